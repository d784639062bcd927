"""The union of polytopes as a recursion on beliefs. `step.py` has the step itself."""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import DISPROVED
from descest_ros.estimators.polytope import unbounded
from descest_ros.estimators.polytope.cells.search import Effort
from descest_ros.estimators.polytope.filter import Gaussian
from descest_ros.estimators.polytope.outliers import promises_of
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.estimators.polytope.step import KERNEL, Outcome, Polytopes, Setting
from descest_ros.model.allowances import LARGE, ROW_ROUNDING
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: The relaxation gap that is tolerated is this over the pieces allowed, but at most the noise.
_GAP_TIMES_PIECES = 9.0
#: The most pieces that are kept beyond the option's, for different counts of outliers.
_FOR_OUTLIERS = 24
#: A step whose path finds no bound is taken again in so many parts, until it does.
_FINER = (8, 64, 512)
#: Faces for each state, its axis included. A linear model's one cell can afford more.
_FACES, _LINEAR_FACES = 3, 5


class PolytopeRecursion:
    """A sample is [u; y], and then the age of each, if the model has a `slew`."""

    def __init__(self, model: Model, pieces: int) -> None:
        self._model, self._plan = model, plan_for(model)
        self._carried = len(self._plan.standing.stage.after)
        promises = promises_of(model)
        faces = self._carried * (_FACES if model.nonlinear else _LINEAR_FACES)
        self._moving = Setting(
            first=self._plan.moving,
            parts=self._plan.parts,
            standing=self._plan.standing,
            slews=np.array([model.slews.get(name, 0.0) for name in model.inputs + model.outputs]),
            input_drift=self._plan.input_drift,
            promises=promises,
            effort=Effort(cells=pieces, gap=min(_GAP_TIMES_PIECES / pieces, 1.0)),
            faces=faces if self._carried > 1 else 1,
            keep=pieces + min(int(np.count_nonzero(promises.shares)), _FOR_OUTLIERS),
        )
        self._starting = self._moving._replace(first=self._plan.standing, parts=1)
        self._no_inputs = np.zeros((len(model.inputs), 2))  # Marks a belief before its first step.

    def start(self, prior: Prior | None) -> Polytopes:
        """The belief before the first step. An initial set that is no box lies inside its hull."""
        prior = prior or self._plan.initial
        tolerances = self._carried - len(prior.centre)  # Each of those lies within ±1.
        centre = np.append(prior.centre, np.zeros(tolerances))
        radius = np.where(prior.free.any(axis=1), np.inf, np.abs(prior.factor).sum(axis=1))
        radius = np.append(radius, np.ones(tolerances))
        radius += ROW_ROUNDING * (np.abs(centre) + radius)
        box = centre[:, None] + np.outer(np.where(radius < LARGE, radius, np.inf), [-1, 1])
        return Polytopes(
            directions=np.eye(self._carried),
            pieces=box[None].copy(),
            countdowns=np.zeros((1, len(self._moving.promises.shares)), np.int64),
            hull=box,
            gaussian=Gaussian(centre, np.diag(1 / (radius + 1e-30))),
            inputs=self._no_inputs,
        )

    def forget(self, centre: Array) -> Polytopes:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Polytopes, sample: Array) -> tuple[Polytopes, Estimate]:
        """One step. NaN marks a missing sample."""
        setting = self._starting if belief.inputs is self._no_inputs else self._moving
        with np.errstate(all="ignore"):
            outcome = KERNEL.run(setting, belief, sample)
            if self._plan.is_as_written and len(outcome.boxes) and np.isinf(outcome.bounds).any():
                outcome = self._try_again(setting, belief, sample, outcome)
        n, ratio = len(self._model.states), outcome.residual_ratio
        lower, upper = outcome.bounds[:n].T.copy()
        estimate = Estimate(outcome.point[:n], lower, upper, BOX, min(ratio, 1.0))
        if len(outcome.boxes) == 0:
            estimate.statistic = ratio if DISPROVED < ratio < LARGE else DISPROVED
            return belief, estimate
        estimate.pieces = outcome.boxes[:, :n]
        if self._model.outliers:  # A sample is proved wrong if every piece takes it for an outlier.
            outputs = self._model.outputs
            is_wrong = outcome.belief.countdowns[:, : len(outputs)].all(axis=0)
            estimate.conflicts = tuple(outputs[j] for j in np.flatnonzero(is_wrong))
        return outcome.belief, estimate

    def _try_again(
        self, setting: Setting, belief: Polytopes, sample: Array, best: Outcome
    ) -> Outcome:
        """Try from a finite range, and then in shorter parts. Take what bounds the most states."""
        unbounded_before, confined = unbounded.count(belief), unbounded.confined(belief)
        if unbounded_before:
            best = unbounded.better(best, KERNEL.run(setting, confined, sample))
        is_divisible = self._plan.is_divisible and setting is self._moving
        if not is_divisible or not np.isfinite(belief.inputs).all():
            return best
        for parts in _FINER:
            if parts > 2 * setting.parts and unbounded.count(best.belief) > unbounded_before:
                stage = setting.first.stage._replace(period=self._model.period / parts)
                finer = setting._replace(first=setting.first._replace(stage=stage), parts=parts)
                best = unbounded.better(best, KERNEL.run(finer, confined, sample))
        return best
