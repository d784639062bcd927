"""For a linear model, the zonotopic filter runs beside the polytopes.

After an unknown start, a state may be fixed only by many samples together. The zonotopic filter
keeps the unknown directions apart exactly, by ranks. Linear programs over a few faces cannot, and
would leave that state unbounded for ever. So where the companion is far narrower,
the polytopes are cut to it.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.polytope.stages.plan import Plan
from descest_ros.estimators.polytope.step import Outcome
from descest_ros.estimators.polytope.tries.unbounded import cut
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def suits(model: Model, plan: Plan) -> bool:
    """That filter knows nothing of whole turns, or of a sample's age."""
    return plan.sampled is not None and not (model.angles or model.slews)


class Companion:
    """It takes the model's own samples."""

    def __init__(self, model: Model, plan: Plan) -> None:
        assert plan.sampled is not None
        self._filter, self._inputs = ZonotopeRecursion(plan.sampled), len(model.inputs)
        self._constants = np.ones(len(plan.sampled.inputs) - self._inputs)

    def start(self, prior: Prior) -> Belief:
        """The belief before the first step."""
        return self._filter.start(prior)

    def advance(self, belief: Belief, sample: Array, outcome: Outcome) -> tuple[Belief, Outcome]:
        """Its next belief, and the polytopes' outcome, which it may have cut."""
        padded = np.concatenate((sample[: self._inputs], self._constants, sample[self._inputs :]))
        after, estimate = self._filter.advance(belief, padded)
        if not estimate.statistic <= 1:  # It has found a fault, which the polytopes may not show.
            return belief, outcome._replace(boxes=outcome.boxes[:0])
        if np.any(2 * (estimate.upper - estimate.lower) < np.ptp(outcome.bounds, axis=1)):
            outcome = cut(outcome, np.column_stack([estimate.lower, estimate.upper]), [])
        return after, outcome
