"""The fields of our own messages, for the nodes and the bag writer alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from descest_ros.estimators.estimate import BOX, COVARIANCE, ELLIPSOID, Estimate

KINDS = {COVARIANCE: 0, ELLIPSOID: 1, BOX: 2}  # The constants of Estimate.msg.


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
