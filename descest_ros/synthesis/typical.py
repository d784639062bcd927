"""The half-widths of an estimator whose bounds depend on the path that the plant takes."""

from __future__ import annotations

import logging

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.estimators.core.base import Estimator
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.simulation.run import simulate

STEPS = 100


def typical_half_widths(model: Model, estimator: Estimator) -> Array:
    """The mean over the later half of a simulated run; infinite if there is no such run."""
    try:
        record = simulate(model, STEPS)
    except ModelError as error:
        logging.getLogger("descest_ros").warning(
            "the half-widths are those of a simulated run, so none are given: %s", error
        )
        return np.full(len(model.states), np.inf)
    track = estimator.run(record.inputs, record.outputs)
    widths = (track.upper - track.lower)[STEPS // 2 :].mean(axis=0) / 2
    if lost := [name for name, width in zip(model.states, widths, strict=True) if np.isinf(width)]:
        logging.getLogger("descest_ros").warning(
            "%s had no bound in a simulated run; if the sensors should show it, give `limits`",
            ", ".join(lost),
        )
    return widths
