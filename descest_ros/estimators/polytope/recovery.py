"""What a model must say for its bounds to come back.

After a fault, a lost input or an unknown start, nothing is known of the state but its `limits`. The
sensors and constraints bound some states at once. The others have to be found from the motion,
which works from any start if they enter the equations linearly. It fails for a state that

- is multiplied by another, as in drag or a Coriolis term, since no line encloses that term;
- is seen only through an angle, since the samples cannot tell how many whole turns were made; or
- is a force that no equation has without another, since a path's range is found row by row.

This is judged from which equation has which term. It holds at every point, and takes no run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from descest_ros.estimators.polytope.enclosure.forward import Ranges
from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING, Interval, intersection
from descest_ros.estimators.polytope.stages.hidden import hidden_constraints
from descest_ros.model.equations import graph as g
from descest_ros.model.equations.rows import matched
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

AFTER_AN_UPSET = "after a fault, a lost input or an unknown start"
#: What stands for a range that only the user knows.
RANGE = "[LEAST, GREATEST]"

#: The value of these is bounded, whatever their arguments are.
_BOUNDED = (g.SIN, g.ASIN, g.ATAN, g.TANH, g.ATAN2, g.BEARING)
_PERIODIC = "it stands in a periodic function, and is not in `angles`"
_PRODUCT, _POWER = "it stands in a product", "it stands in a power"


def has_range(model: Model, state: str) -> bool:
    """Whether the model itself bounds the state for ever."""
    low, high = model.limits.get(state, EVERYTHING)
    return state in model.angles or math.isfinite(high - low)


def unknown_inputs_without_range(model: Model) -> list[str]:
    """Those that nothing bounds between two samples, so that nothing bounds the path."""
    if model.time != "continuous" or not (model.nonlinear or model.tolerances):
        return []
    averaged = [model.states[i] for i in model.rows.roles.averaged]
    open_ended = [name for name in averaged if not has_range(model, name)]
    # A constraint on the rates bounds the force that holds it.
    return open_ended if len(open_ended) > len(hidden_constraints(model).of_rates) else []


def needs_limits(model: Model) -> dict[str, str]:
    """The states that need `limits`, each with the reason."""
    if not (model.nonlinear or model.tolerances):
        return {}
    found = dict.fromkeys(unknown_inputs_without_range(model), "no equation or sensor bounds it")
    for state in _coupled_forces(model) if model.time == "continuous" else ():
        found.setdefault(state, "it shares an equation with another unknown force")
    sensed = _sensed(model)
    curved = _curved(model)
    drivers = _drivers(model, curved, np.asarray(sensed.any(axis=0)))
    for state, reason in (curved | drivers).items():
        given = [name for name in model.states if name in found or has_range(model, name)]
        unknown = ~np.isin(model.states, given)
        others = unknown & (np.array(model.states) != state)
        # Pair each such row with an unknown state of its own. If as many pairs are found without
        # this state, then no row is left over to fix it.
        if state not in given and matched(sensed[:, others]) == matched(sensed[:, unknown]):
            found[state] = reason
    return {state: found[state] for state in model.states if state in found}


def advice(needed: Iterable[str]) -> str:
    """The end of a sentence that says what to add to the model."""
    ranges = ", ".join(f"{name}: {RANGE}" for name in needed)
    return f"add `limits: {{{ranges}}}` to the model"


def _coupled_forces(model: Model) -> list[str]:
    """Those without a range that no equation gives by itself, once the state is lost."""
    forces = [i for i in model.rows.roles.averaged if not has_range(model, model.states[i])]
    uses = model.rows.uses[:, model.rows.blocks.states][:, forces]
    is_alone = uses[uses.sum(axis=1) == 1].any(axis=0)
    return [model.states[i] for i in np.array(forces, dtype=int)[~is_alone]]


def _state_leaves(model: Model) -> dict[int, str]:
    """The leaf of each state that is carried from step to step."""
    rows = model.rows
    leaves = range(rows.size)[rows.blocks.states]
    return {leaves[i]: model.states[i] for i in rows.roles.differential}


def _sensed(model: Model) -> Array:
    """(rows, states): which states each constraint and each sensor has in it.

    A sensor of an angle is left out, and so is a state that a row has only inside a sine or the
    like, since neither tells how many whole turns were made.
    """
    rows, count = model.rows, len(model.equations or ())
    roots = [rows.roots[i] for i in rows.roles.constraints]
    outputs = zip(rows.roots[count:], model.outputs, strict=True)
    roots += [root for root, name in outputs if name not in model.angles]
    leaves = range(rows.size)[rows.blocks.states]
    turns = np.array([rows.graph.gains([leaf], full_turn=True) for leaf in leaves])
    return turns[:, roots].T != 0


def _curved(model: Model) -> dict[str, str]:
    """The states with which some term of the equations grows faster than a line, or goes round."""
    rows, states = model.rows, _state_leaves(model)
    found: dict[str, str] = {}
    hidden = hidden_constraints(model)
    roots = [*rows.roots, *hidden.of_rates] if model.time == "continuous" else rows.roots
    graph, inputs = hidden.graph, set(range(rows.size)[rows.blocks.inputs])
    grows_with: dict[int, set[int]] = {}
    for node in graph.below(roots):
        operation = graph.nodes[node]
        kind = operation.kind
        inner = {leaf for each in operation.arguments for leaf in grows_with[each]}
        grows_with[node] = set() if kind in _BOUNDED else inner | ({node} & states.keys())
        if kind in (g.SIN, g.TAN):
            why = _PERIODIC
        elif kind == g.PRODUCT and all(graph.leaves_of(n) - inputs for n in operation.arguments):
            why = _PRODUCT
        elif kind == g.EXP or (kind == g.POWER and not 0 < operation.p < 1):
            why = _POWER
        else:
            continue
        for leaf in sorted(inner):
            found.setdefault(states[leaf], why)
    return found


def _drivers(model: Model, curved: dict[str, str], is_sensed: Array) -> dict[str, str]:
    """The states that stand in the rate of another, whose samples cannot bound that rate.

    That is so for an angle, which may have gone round between two samples; and for a state in a
    power, whose path between two samples is unbounded while its rate is.
    """
    rows, states, found = model.rows, _state_leaves(model), {}
    for i, moved in enumerate(model.states):
        if moved in model.angles or (curved.get(moved) == _PERIODIC and not is_sensed[i]):
            reason = f"it turns {moved}, whose whole turns no sensor counts"
        elif curved.get(moved) == _POWER and is_sensed[i] and not has_range(model, moved):
            reason = f"it moves {moved}, which stands in a power"
        else:
            continue
        for row in np.flatnonzero(rows.uses[:, rows.blocks.changes][:, i]).tolist():
            for leaf in sorted(rows.graph.leaves_of(rows.roots[row]) & states.keys()):
                if states[leaf] != moved:
                    found[states[leaf]] = reason
    return found


def divisors_that_can_be_zero(model: Model) -> list[list[str]]:
    """The states in each divisor that can be zero, from their `initial` sets and `limits`."""
    if not model.nonlinear:
        return []
    rows, ranges = model.rows, {}
    leaves, states = range(rows.size), range(rows.size)[rows.blocks.states]
    assert model.written is not None
    for leaf, size in zip(
        leaves[rows.blocks.disturbances], model.written.disturbances.values(), strict=True
    ):
        ranges[leaf] = Interval(-size, size)
    ranges.update(dict.fromkeys(leaves[rows.blocks.tolerances], Interval(-1.0, 1.0)))
    widths = np.full(len(states), np.inf) if model.initial_widths is None else model.initial_widths
    for leaf, name, centre, width in zip(
        states, model.states, model.initial_state, widths, strict=True
    ):
        limits = Interval(*model.limits.get(name, EVERYTHING))
        ranges[leaf] = intersection(Interval(centre - width, centre + width), limits)
    values, found = Ranges(rows.graph, lambda leaf: ranges.get(leaf, EVERYTHING)), []
    for node in rows.graph.below(rows.roots):
        kind, divisor, _, exponent, _, _ = rows.graph.nodes[node]
        is_division = kind == g.POWER and exponent < 0
        if is_division and values.of(divisor).low <= 0 <= values.of(divisor).high:
            own = rows.graph.leaves_of(divisor)
            names = [name for leaf, name in zip(states, model.states, strict=True) if leaf in own]
            if names and names not in found:
                found.append(names)
    return found
