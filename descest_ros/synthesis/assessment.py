"""What can be estimated of a model, and by which estimators, without designing any."""

from __future__ import annotations

import numpy as np

from descest_ros.errors import DescestError, InfeasibleError
from descest_ros.estimators import catalogue
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.observer.system import associate
from descest_ros.estimators.offline.gains import Gains
from descest_ros.model.analysis import pencil, structure
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise
from descest_ros.model.sampling.sampled import sample
from descest_ros.simulation.run import simulate
from descest_ros.synthesis.design import Design, options_for
from descest_ros.synthesis.system import system_for

#: The verdicts on a state, from best to worst.
VERDICTS = {
    "observable": "the outputs bound it, from any start",
    "detectable": "its bound settles, but rests on the initial set",
    "drifts": "no output corrects it, so its bound grows without end",
    "free": "nothing up to a step bounds it at that step",
}


CONTINUOUS = {
    "ℓ-detectable": "ℓ-detectable: it has a steady bound",
    "ℓ-observable": "ℓ-observable: it has a growing bound, with horizon: finite",
    "neither": "no bound: a free variable or noise moves it at once",
}


#: What a state of a written model is, and what is reported for it.
ROLES = {
    "differential": "it stands under der or next",
    "algebraic": "a constraint fixes it at each instant",
    "multiplier": "it takes the value that makes the other equations hold",
    "unknown input": "no equation fixes it",
    "held": "an unknown input that is measured; it counts as constant over a step",
}
#: The verdicts on a state of a nonlinear model.
ALONG_A_RUN = {
    "observable": "the outputs bound it, from a start near enough",
    "rests on the start": "its bound rests on the initial set",
    "free": "nothing up to a step bounds it at that step",
}
#: Of that run, beyond one for each state: enough for the default waves to move the plant.
_RUN = 20


def roles(model: Model) -> dict[str, str]:
    """The role of each state of a written model."""
    found, free = model.rows.roles, offsets_of(model).free
    marks = {
        "differential": np.isin(range(len(free)), found.differential),
        "held": np.isin(range(len(free)), found.held) & (model.time == "continuous"),
        "unknown input": free,
        "algebraic": np.isin(range(len(free)), found.algebraic),
    }
    names = np.select([*marks.values()], [*marks], "multiplier")
    return dict(zip(model.states, names.tolist(), strict=True))


def states_along_a_run(model: Model) -> dict[str, str]:
    """A verdict on each state, for the model as linearised along a simulated run without noise.

    With noise the filter would linearise off the path, and see what no output does.
    """
    n = len(model.states)
    silent = model.replace(gaussian={"process": 0, "measurement": 0})
    record = simulate(silent, n + _RUN, noise="gaussian")
    noisy = model if model.gaussian or model.is_bounded else model.replace(energy=None)
    options = options_for(noisy.replace(options=None), "kalman", {})
    design = Design(noisy, "kalman", options, noisy, Gains(None))

    def unbounded(half_widths: Array | None) -> Array:
        track = design.start(record.states[0], half_widths).run(record.inputs, record.outputs)
        assert track.std is not None
        return np.isinf(track.std[-1])

    tests = [unbounded(np.ones(n)), unbounded(None)]
    verdicts = np.select(tests, ["free", "rests on the start"], "observable")
    return dict(zip(model.states, verdicts.tolist(), strict=True))


def sampled_states(model: Model) -> dict[str, str]:
    """A verdict on each state, for the estimators that take steps."""
    if model.time == "continuous":
        block = next((key for key in ("box", "gaussian", "energy") if getattr(model, key)), "box")
        model = sample(model.replace(uncertainty=None) if model.uncertainty else model, block).model
    n, silent = len(model.states), Noise(model.B[:, :0], model.D[:, :0], None, {})
    equations = Equations(model, silent)
    complete = np.zeros(len(model.inputs) + len(model.outputs), dtype=bool)

    def unbounded(start: Array | None) -> Array:
        frame = equations.belief(Prior.of(model.initial_state, start)).frame
        for _ in range(2 * n):
            frame = equations.plan(frame, complete).next
        found = np.zeros(n, dtype=bool)
        for _ in range(n):  # A free direction may pass from state to state.
            plan = equations.plan(frame, complete)
            found, frame = found | np.isinf(plan.unbounded), plan.next
        return found

    seen, free = structure.observability(model), unbounded(np.eye(n))
    drifting = pencil.touched(seen.lasting, model.states)
    # Where every mode is seen, the start is forgotten; following that takes up to n eliminations.
    rests_on_start = free if seen.finite else unbounded(None)
    verdicts = np.select(
        [free, [name in drifting for name in model.states], rests_on_start],
        ["free", "drifts", "detectable"],
        "observable",
    )
    return dict(zip(model.states, verdicts.tolist(), strict=True))


def continuous_states(model: Model) -> dict[str, str]:
    """Whether each state is ℓ-detectable, only ℓ-observable, or neither (Zhuk and Petreczky)."""
    (m, n), p = model.A.shape, len(model.outputs)
    complete, papers = (
        np.zeros(len(model.inputs) + p, dtype=bool),
        {"process": [1] * m, "measurement": [1] * p},
    )
    try:
        system = associate(
            model if model.energy or model.box else model.replace(energy=papers),
            np.eye(n),
            complete,
        )
    except InfeasibleError:  # An exact sensor; the papers' conditions assume noise on every row.
        system = associate(model.replace(energy=papers), np.eye(n), complete)
    verdicts = np.select(
        [system.detectable(0.0).estimable, system.estimable],
        ["ℓ-detectable", "ℓ-observable"],
        "neither",
    )
    return dict(zip(model.states, verdicts.tolist(), strict=True))


def objections(model: Model) -> dict[str, str]:
    """For each estimator, why it does not suit the model and what to change; empty if it does."""
    found, systems = {}, {}
    for name in catalogue.FAMILIES:
        family = catalogue.family(name, model)
        # Sampling a large model is slow, and estimators that are alike in these share the result.
        options = options_for(model, name, {})
        form = (
            family.noise,
            family.as_written,
            family.promises,
            family.robust and bool(model.uncertainty or model.tolerances),
            family.estimator().irregular,
            options.get("drifting", ()) if model.limits else (),
        )
        try:
            if form not in systems:
                systems[form] = system_for(model, name, options).model
            catalogue.check_cost(systems[form], name, options)
            if precheck := family.offline("precheck"):
                precheck(systems[form], options)
            found[name] = ""
        except DescestError as error:
            why = str(error).removesuffix(f"\n{model.nonlinear}")
            found[name] = why.removeprefix(f"{name}: ").removeprefix(f"{name} ")
    return found
