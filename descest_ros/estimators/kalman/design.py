"""The design of `kalman`. It computes its gains as it runs, so these are the steady bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from descest_ros.estimators.core.base import Setup
from descest_ros.estimators.kalman.estimator import Kalman
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.steady import affordable, at_rest, steady_half_widths
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Steps times n³ that take about two minutes: the most that is spent on the steady widths.
_WORK = 1e11


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Nothing is needed offline."""
    return Gains(partial(kalman_widths, model, options))


def kalman_widths(model: Model, options: Mapping[str, Any]) -> Array:
    """The steady confidence intervals of the filter or predictor; the smoother's are no wider."""
    running = {**options, "mode": options["mode"].replace("smooth", "filter")}
    estimator = Kalman(Setup(at_rest(model), running, {}))
    return steady_half_widths(estimator, model, 1e-10, longest=affordable(model, _WORK))
