"""The fields of the messages that carry an estimate, for the nodes and the bag writer alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from descest_ros.estimators.core.estimate import BOX, COVARIANCE, ELLIPSOID, INCONSISTENT, Estimate
from descest_ros.model.linalg import Array

KINDS = {COVARIANCE: 0, ELLIPSOID: 1, BOX: 2}  # The constants of Estimate.msg.
#: The variance of what is not known: large enough that no filter heeds it.
UNKNOWN_VARIANCE = 1e12
#: That of what is known exactly. A filter takes a zero for no covariance at all.
_LEAST_VARIANCE = 1e-12


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    """The fields of descest_ros/Estimate that change from step to step, but for the header."""
    shape = estimate.shape
    return {
        "state": estimate.state,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "kind": KINDS[estimate.kind],
        "shape": np.zeros(0) if shape is None else shape.ravel(),
        "status": estimate.status,
        "guaranteed": estimate.guaranteed,
        "statistic": float(estimate.statistic),
        "conflicts": list(estimate.conflicts),
    }


def is_known(estimate: Estimate, states: Array) -> Array:
    """Which of these states have a bound that a standard message may vouch for."""
    gaussian = estimate.kind == COVARIANCE
    stands = estimate.status != INCONSISTENT if gaussian else estimate.guaranteed
    return ((estimate.upper - estimate.lower)[states] < 1e100) & stands


def covariance_of(estimate: Estimate, states: Array) -> Array:
    """A positive definite covariance of these states, for a standard message.

    For a guarantee, its 3σ ellipsoid holds the whole box of bounds.
    """
    reach = np.maximum(estimate.upper - estimate.state, estimate.state - estimate.lower)[states]
    known = is_known(estimate, states)
    if estimate.kind == COVARIANCE and (shape := estimate.shape) is not None:
        known &= np.isfinite(np.diag(shape))[states]
        covariance = np.where(np.outer(known, known), shape[np.ix_(states, states)], 0.0)
    else:
        covariance = np.diag(known.sum() * (np.where(known, reach, 0.0) / 3) ** 2)
    margin = 1e-9 * np.diag(covariance) + _LEAST_VARIANCE
    return covariance + np.diag(np.where(known, margin, UNKNOWN_VARIANCE))
