"""Estimators that compute their gains as they run. The design only finds their steady bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from descest_ros.estimators.base import Estimator, Setup
from descest_ros.estimators.kalman import Kalman
from descest_ros.estimators.zonotope import Zonotope
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains


def kalman(model: Model, options: Mapping[str, Any]) -> Gains:
    """The steady confidence intervals of the filter or predictor; the smoother's are no wider."""
    running = {**options, "mode": options["mode"].replace("smooth", "filter")}
    return Gains(steady_half_widths(Kalman(Setup(at_rest(model), running, {})), model, 1e-10))


def zonotope(model: Model, options: Mapping[str, Any]) -> Gains:
    """The steady intervals; they do not depend on the data."""
    estimator = Zonotope(Setup(at_rest(model), options, {}))
    return Gains(steady_half_widths(estimator, model, 1e-3, steps=1024))


def at_rest(model: Model) -> Model:
    """The model centred on zero, so that zero data fit it."""
    return model.replace(initial_state=None)


def steady_half_widths(
    estimator: Estimator, model: Model, tolerance: float, steps: int = 8192
) -> Array:
    """Run on zero data until the widths settle. One still growing at the end is infinite."""
    done, widths, growth = 0, np.full(len(model.states), np.inf), np.zeros(len(model.states))
    while True:
        count = max(done, 16, 2 * len(widths))
        with np.errstate(all="ignore"):
            track = estimator.run(
                np.zeros((count, len(model.inputs))), np.zeros((count, len(model.outputs)))
            )
            # Order reduction makes widths ripple, so take the largest of the last few.
            latest = np.nan_to_num(
                (track.upper - track.lower)[-8:].max(axis=0) / 2, nan=np.inf, posinf=np.inf
            )
            change = np.where(np.isinf(latest), 0.0, latest - widths)
        done += count
        if np.all(np.abs(change) <= tolerance * latest + 1e-100) or np.any(
            latest[np.isfinite(latest)] > 1e30
        ):
            return np.where(latest > 1e30, np.inf, latest)
        if done >= steps:
            # A drifting bound gains more with each doubling of the time; a settling one gains less.
            return np.where((change > 0.01 * latest) & (change >= growth), np.inf, latest)
        widths, growth = latest, change
