"""The design of `zonotope`: nothing is needed offline but its steady bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from descest_ros.estimators.core.base import Setup
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.steady import affordable, at_rest, steady_half_widths
from descest_ros.estimators.zonotope.estimator import Zonotope
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Steps times n³ times the order that take about two minutes: the most spent on steady widths.
_WORK = 2e10


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Nothing is needed offline."""
    notes = ("the bounds grow with the state; the steady ones are for a state at rest",)
    return Gains(
        partial(zonotope_widths, model, options["order"]), notes=notes if model.uncertainty else ()
    )


def zonotope_widths(model: Model, order: int, gaps: Array | None = None) -> Array:
    """The steady intervals. They do not depend on the data, unless the matrices are uncertain."""
    estimator = Zonotope(Setup(at_rest(model), {"order": order}, {}))
    most_steps = affordable(model, _WORK / max(order, 20))
    return steady_half_widths(estimator, model, 1e-3, 1024, gaps, most_steps)
