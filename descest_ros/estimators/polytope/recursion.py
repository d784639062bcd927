"""The union of polytopes as a recursion on beliefs. `step.py` has the step itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core import equations
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import DISPROVED
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.estimators.polytope.step import Outcome, Polytopes
from descest_ros.estimators.polytope.tries import companion
from descest_ros.estimators.polytope.tries.division import Pace
from descest_ros.estimators.polytope.tries.stepper import Stepper
from descest_ros.model.allowances import LARGE, ROW_ROUNDING
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class Belief(NamedTuple):
    """What passes from one step to the next."""

    polytopes: Polytopes
    of_companion: equations.Belief | None
    pace: Pace
    is_started: bool  # Before the first step, the polytopes are about that step's state.


class PolytopeRecursion:
    """A sample is [u; y], and then the age of each, if the model has a `slew`."""

    def __init__(self, model: Model, pieces: int) -> None:
        plan = plan_for(model)
        self._model, self._initial, self._stepper = model, plan.initial, Stepper(model, pieces)
        self.companion = companion.Companion(model, plan) if companion.suits(model, plan) else None

    def start(self, prior: Prior | None) -> Belief:
        """The belief before the first step. An initial set that is no box lies inside its hull."""
        prior = prior or self._initial
        tolerances = self._stepper.carried - len(prior.centre)  # Each of those lies within ±1.
        centre = np.append(prior.centre, np.zeros(tolerances))
        radius = np.where(prior.free.any(axis=1), np.inf, np.abs(prior.factor).sum(axis=1))
        radius = np.append(radius, np.ones(tolerances))
        radius += ROW_ROUNDING * (np.abs(centre) + radius)
        box = centre[:, None] + np.outer(np.where(radius < LARGE, radius, np.inf), [-1, 1])
        of_companion = self.companion.start(prior) if self.companion else None
        return Belief(self._stepper.around(box, centre), of_companion, Pace(), is_started=False)

    def forget(self, centre: Array) -> Belief:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        """One step. NaN marks a missing sample."""
        polytopes, of_companion, pace, is_started = belief
        with np.errstate(all="ignore"):
            outcome, pace = self._stepper.step(polytopes, sample, pace, moves=is_started)
            if self.companion and of_companion and len(outcome.boxes):
                trusted = self._stepper.without_doubtful(sample)
                of_companion, outcome = self.companion.advance(of_companion, trusted, outcome)
        if len(outcome.boxes):
            belief = Belief(outcome.belief, of_companion, pace, is_started=True)
        return belief, self._estimate(outcome)

    def _estimate(self, outcome: Outcome) -> Estimate:
        n, ratio = len(self._model.states), outcome.report.residual_ratio
        lower, upper = outcome.bounds[:n].T.copy()
        estimate = Estimate(outcome.point[:n], lower, upper, BOX, min(ratio, 1.0))
        if len(outcome.boxes) == 0:
            estimate.statistic = ratio if DISPROVED < ratio < LARGE else DISPROVED
            return estimate
        estimate.pieces, estimate.gave_up = outcome.boxes[:, :n], outcome.report.gave_up
        if self._model.outliers:  # A sample is proved wrong if every piece takes it for an outlier.
            outputs = self._model.outputs
            is_wrong = outcome.belief.countdowns[:, : len(outputs)].all(axis=0)
            estimate.conflicts = tuple(outputs[j] for j in np.flatnonzero(is_wrong))
        return estimate
