"""Estimators that compute their gains as they run. The design only finds their steady bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from descest_ros.estimators.base import Estimator, Setup
from descest_ros.estimators.kalman import Kalman
from descest_ros.estimators.zonotope import Zonotope
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains


def kalman(model: Model, options: Mapping[str, Any]) -> Gains:
    """Nothing is needed offline."""
    return Gains(partial(kalman_widths, model, options))


def kalman_widths(model: Model, options: Mapping[str, Any]) -> Array:
    """The steady confidence intervals of the filter or predictor; the smoother's are no wider."""
    running = {**options, "mode": options["mode"].replace("smooth", "filter")}
    return steady_half_widths(Kalman(Setup(at_rest(model), running, {})), model, 1e-10)


def zonotope(model: Model, options: Mapping[str, Any]) -> Gains:
    """Nothing is needed offline."""
    notes = ("the bounds grow with the state; the steady ones are for a state at rest",)
    return Gains(
        partial(zonotope_widths, model, options["order"]), notes=notes if model.uncertainty else ()
    )


def zonotope_widths(model: Model, order: int, gaps: Array | None = None) -> Array:
    """The steady intervals. They do not depend on the data, unless the matrices are uncertain."""
    estimator = Zonotope(Setup(at_rest(model), {"order": order}, {}))
    return steady_half_widths(estimator, model, 1e-3, 1024, gaps)


def at_rest(model: Model) -> Model:
    """The model centred on zero, so that zero data fit it."""
    return model.replace(initial_state=None)


def steady_half_widths(
    estimator: Estimator,
    model: Model,
    tolerance: float,
    steps: int = 8192,
    gaps: Array | None = None,
) -> Array:
    """Run on zero data until the widths settle. One still growing at the end is infinite.

    `gaps` marks the absent entries of [u; y] over one period of a pattern.
    """
    q = len(model.inputs)
    zeros = np.zeros((1, q + len(model.outputs))) if gaps is None else np.where(gaps, np.nan, 0.0)
    done, widths, growth = 0, np.full(len(model.states), np.inf), np.zeros(len(model.states))
    while True:
        count = max(done, 16, 2 * len(widths))
        with np.errstate(all="ignore"):
            samples = np.tile(zeros, (-(-count // len(zeros)), 1))
            track = estimator.run(samples[:, :q], samples[:, q:])
            # Order reduction makes widths ripple, so take the largest of the last few.
            latest = np.nan_to_num(
                (track.upper - track.lower)[-max(8, len(zeros)) :].max(axis=0) / 2,
                nan=np.inf,
                posinf=np.inf,
            )
            change = np.where(np.isinf(latest), 0.0, latest - widths)
        done += len(track)
        if np.all(np.abs(change) <= tolerance * latest + 1e-100) or np.any(
            latest[np.isfinite(latest)] > 1e30
        ):
            return np.where(latest > 1e30, np.inf, latest)
        if done >= steps:
            # A drifting bound gains more with each doubling of the time; a settling one gains less.
            return np.where((change > 0.01 * latest) & (change >= growth), np.inf, latest)
        widths, growth = latest, change
