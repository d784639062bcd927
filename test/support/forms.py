"""Each estimator in each of its modes, and the model that it is given for a structured plant."""

from typing import NamedTuple

import numpy as np

import descest_ros as de

STEPS = 200  # Enough for rounding to grow from 1e-16 to 1 through a pole or zero at 1.2.


class Form(NamedTuple):
    estimator: str
    options: dict
    every: int = 1  # Unless it is asked for by name, it runs on one seed in so many.
    steps: int = STEPS

    @property
    def mode(self):
        return self.options.get("mode", "filter")

    @property
    def classic(self):
        return self.options.get("classic", False)

    @property
    def guaranteed(self):
        return not self.estimator.endswith("kalman")

    @property
    def observer(self):
        return self.estimator == "minimax-observer"


def _modes(estimator, every, others):
    return {
        estimator: Form(estimator, {}, every),
        f"{estimator}:predict": Form(estimator, {"mode": "predict"}, others),
        f"{estimator}:smooth": Form(estimator, {"mode": "smooth"}, others),
        f"{estimator}:classic": Form(estimator, {"classic": True}, others),
    }


FORMS = {
    "zonotope": Form("zonotope", {}),
    "interval": Form("interval", {"certificates": 2}, every=4),  # Choosing a window is slow.
    "interval:short": Form("interval", {"certificates": 2, "window": 12}),
    "polytope": Form("polytope", {}),
    "exact": Form("exact", {"window": 4}, steps=9),
    "ellipsoid": Form("ellipsoid", {}),
    "ellipsoid:classic": Form("ellipsoid", {"classic": True}, every=4),
    **_modes("minimax", 1, 3),
    "minimax-observer": Form("minimax-observer", {}),
    "minimax-observer:finite": Form("minimax-observer", {"horizon": "finite"}),
    **_modes("kalman", 1, 1),
    **_modes("robust-kalman", 3, 6),
}


def applies(form, plant):
    if form.observer:
        return plant.continuous
    if form.estimator == "ellipsoid" and form.classic:
        # The paper's LMI has a block for each vertex of the noise, and sampling adds sources.
        sources = np.count_nonzero(plant.process) + np.count_nonzero(plant.measurement)
        return not plant.continuous and sources <= 3
    return True


def options(form, plant):
    """What a user who has read the manual would set."""
    extra = {}
    if form.estimator == "ellipsoid" and not form.classic:
        extra["drifting"] = [state.name for state in plant.states if state.unseen]
    if form.estimator == "interval" and 1 < plant.every.max() <= 3:
        extra["every"] = ",".join(f"y{j + 1}={n}" for j, n in enumerate(plant.every) if n > 1)
    return {**form.options, **{name: value for name, value in extra.items() if value}}


class Noise(NamedTuple):
    """The half-widths of the least box around the noise that a form is told of."""

    process: tuple
    measurement: tuple
    initial: tuple
    energy: str = ""  # If set, it is told of an energy that reaches each of these alone.


def noise(form, plant, holding):
    """The plant's box, or an energy that the box's vertices just use up."""
    w, v, start = plant.process, plant.measurement, plant.initial
    if form.observer:
        # `holding` is measured at a few points a step, hence the margin. No sensor may be exact.
        v = np.maximum(v + 1.5 * holding, 1e-3 * abs(plant.C) @ plant.units)
    energy = plant.energy if form.estimator.startswith("minimax") else ""
    if energy:
        slack = 1 + 1e-9  # For the rounding of the shapes.
        sources, starts = np.count_nonzero(w) + np.count_nonzero(v), np.count_nonzero(start)
        if energy == "total":  # Half for the start, and half for the record and one step more.
            sources, starts = 2 * (STEPS + 1) * sources, 2 * starts
        w, v, start = (x * slack * n**0.5 for x, n in ((w, sources), (v, sources), (start, starts)))
    return Noise(tuple(w), tuple(v), tuple(start), energy)


def model(plant, noise):
    keys = {key: np.array(getattr(noise, key)) for key in ("process", "measurement", "initial")}
    if noise.energy:
        span = plant.period if plant.continuous else 1  # There the energy is an integral.
        keys = {key: half**2 * (1 if key == "initial" else span) for key, half in keys.items()}
        keys["per_step"] = noise.energy == "per_step"
    if not plant.has_prior:
        del keys["initial"]
    return de.Model(
        time="continuous" if plant.continuous else "discrete",
        period=plant.period,
        states=[state.name for state in plant.states],
        E=plant.E,
        A=plant.A,
        C=plant.C,
        **({"B": plant.B, "D": plant.D} if plant.B.size else {}),
        initial_state=plant.centre * plant.has_prior,
        **{"energy" if noise.energy else "box": keys},
    )
