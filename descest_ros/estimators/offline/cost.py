"""What a design will cost, foreseen from the model's size, so that too large a one is refused.

Each formula is fitted to designs of dense random models on one core of a server, and errs on the
low side: what is refused would not have finished in time. The estimators without a formula need
little design work, and `online` bounds the time that their steady widths may take.
An estimator's modules are imported only for its own formula.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from descest_ros.errors import DesignError
from descest_ros.model import linalg
from descest_ros.model.model import Model
from descest_ros.synthesis import catalogue

MAX_MINUTES, MAX_GIGABYTES = 30, 4
#: The options that can make a design of a small model too costly.
_COSTLY = {
    "interval": ("window", "certificates", "every"),
    "exact": ("window",),
    "ellipsoid": ("classic",),
}


class Cost(NamedTuple):
    """Of one design."""

    seconds: float
    memory: float = 0.0  # In bytes, where it can pass the limit before the time does.


def check(model: Model, name: str, options: Mapping[str, Any]) -> None:
    """Refuse a design that would pass a limit, and say what to use instead."""
    family = catalogue.family(name)
    if not family.cost or not (model.box or getattr(model, family.noise)):
        return  # Without its noise block the estimator is refused for that.
    cost = family.load("cost")(model, options)
    if cost.memory > 1e9 * MAX_GIGABYTES:
        excess = f"about {cost.memory / 1e9:,.0f} GB, above the limit of {MAX_GIGABYTES} GB"
    elif cost.seconds > 60 * MAX_MINUTES:
        excess = f"at least {cost.seconds / 60:,.0f} minutes, above the limit of {MAX_MINUTES}"
    else:
        return
    if family.noise == "gaussian":
        other = "kalman, which ignores the uncertainty block"
    elif model.box:
        other = "zonotope, which gives a guarantee with no design work"
    else:
        other = "zonotope with a box block, or kalman with a gaussian one"
    chosen = [key for key in _COSTLY.get(name, ()) if options[key]]
    raise DesignError(
        f"{name}: a design for {len(model.states)} states would take {excess}; "
        + f"leave out {' or '.join(chosen)}, or " * bool(chosen)
        + f"use {other}"
    )


def interval(model: Model, options: Mapping[str, Any]) -> Cost:
    """Programs for each state, output and phase. Measured: 7 s for 30 states, 28 s for 50."""
    from descest_ros.synthesis.interval import read_pattern

    phases = len(read_pattern(model, options["every"]))
    draws = 1 + 8 * (options["certificates"] > 1)  # The default keeps a large model to one.
    return _programs(model, options["window"] or 3 + phases, phases * draws)


def exact(model: Model, options: Mapping[str, Any]) -> Cost:
    """The same over a longer window. Measured: 6 s for 20 states, over 100 s for 50."""
    return _programs(model, options["window"] or 20, 1)


def _programs(model: Model, window: int, rounds: int) -> Cost:
    """A linear program's time grows with its window, and with the square of a step's entries."""
    rows, outputs, units = model.scales
    step = np.vstack([rows[:, None] * model.E, rows[:, None] * model.A, outputs[:, None] * model.C])
    entries, n = np.count_nonzero(np.abs(step * units) > linalg.RANK_TOLERANCE), len(units)
    return Cost(2.3e-7 * window * entries**2 / n * rounds * (n + len(outputs)))


def minimax(model: Model, options: Mapping[str, Any]) -> Cost:
    """A run of the filter for each discount tried. Measured: 27 s for 100 states."""
    searched = not options["discount"] and (model.energy is None or model.energy.per_step)
    return Cost(1.2 * (12 if searched else 1) * (len(model.states) / 100) ** 3.5)


def ellipsoid(model: Model, options: Mapping[str, Any]) -> Cost:
    """Riccati iterations, 11 s for 100 states and 57 s for 200; or the paper's far dearer LMIs."""
    n = len(model.states)
    if not options["classic"]:
        return Cost(10 * (n / 100) ** 2.4)
    # Measured: 45 s and 0.4 GB for 16 states with 4 vertices. The noise of this step's equations
    # and sensors counts, and that of the next step's sensors. Over 11 sources are refused anyway.
    box = model.noise("box")
    sensed = box.measurement.any(axis=0)
    sources = int(np.sum(box.process.any(axis=0) | sensed) + np.sum(sensed))
    size = 2.0 ** (min(sources, 11) - 1) * (n / 16) ** 4
    return Cost(10 * size, 6e7 * size)


def robust(model: Model, options: Mapping[str, Any]) -> Cost:
    """A solve for each frequency and plant. Measured: 86 s and 0.6 GB for a chain of 100 states."""
    from descest_ros.estimators.robust import tried_deltas
    from descest_ros.synthesis.robust import frequencies

    if model.uncertainty is None or model.time == "continuous":  # The poles come with sampling.
        return Cost(0.0)
    n, p = len(model.states), len(model.outputs)
    spectra = len(frequencies([model])) * len(tried_deltas(model.uncertainty))
    return Cost(2e-9 * spectra * n**3, 16 * spectra * (n + p) * p)
