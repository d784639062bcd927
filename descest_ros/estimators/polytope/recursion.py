"""The union of polytopes as a recursion on beliefs. `step.py` has the step itself."""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.polytope import unbounded
from descest_ros.estimators.polytope.cells.search import Effort
from descest_ros.estimators.polytope.enclosure.intervals import LARGE, ROUNDING
from descest_ros.estimators.polytope.outliers import promises_of
from descest_ros.estimators.polytope.outline import Guide
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.estimators.polytope.step import Outcome, Setting, Union, step
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Python takes over 100 times as long over these loops, so a few steps are worth compiling for.
KERNEL = Kernel("polytope", step)
#: The least statistic that disproves the model.
_DISPROVED = 1 + 1e-15
#: The loss to remainders that is put up with, times the pieces allowed. With fewer, it is 1.
_LOSS = 9.0
#: The most pieces that are kept beyond the option's, for different counts of outliers.
_FOR_OUTLIERS = 24
#: A step whose path finds no bound is taken again in so many parts, until it does.
_FINER = (8, 64, 512)
#: Directions beyond the axes, for each state. A linear model's one cell can afford more.
_FACES, _LINEAR_FACES = 2, 4


class PolytopeRecursion:
    """A sample is [u; y], and then the age of each, if the model has a `slew`."""

    def __init__(self, model: Model, pieces: int) -> None:
        self._model, self._plan, promises = model, plan_for(model), promises_of(model)
        plan, carried = self._plan, len(self._plan.standing.stage.after)
        self._moving = Setting(
            first=plan.moving,
            parts=plan.parts,
            standing=plan.standing,
            slews=np.array([model.slews.get(name, 0.0) for name in model.inputs + model.outputs]),
            within=plan.within,
            promises=promises,
            effort=Effort(pieces, min(_LOSS / pieces, 1.0)),
            faces=carried * (1 + (_FACES if model.nonlinear else _LINEAR_FACES) * (carried > 1)),
            keep=pieces + min(int(np.count_nonzero(promises.worth)), _FOR_OUTLIERS),
        )
        self._starting = self._moving._replace(first=plan.standing, parts=1)
        self._no_inputs = np.zeros((len(model.inputs), 2))  # Marks a belief before its first step.

    def start(self, prior: Prior | None) -> Union:
        """The belief before the first step. An initial set that is no box lies inside its hull."""
        prior = prior or self._plan.initial
        tolerances = len(self._plan.standing.stage.after) - len(prior.centre)
        radius = np.where(prior.free.any(axis=1), np.inf, np.abs(prior.factor).sum(axis=1))
        centre = np.append(prior.centre, np.zeros(tolerances))
        radius = np.append(radius, np.ones(tolerances))
        radius += ROUNDING * (np.abs(centre) + radius)
        box = centre[:, None] + np.outer(np.where(radius < LARGE, radius, np.inf), [-1, 1])
        marks = np.zeros((1, len(self._moving.promises.worth)), np.int64)
        guide = Guide(centre, np.diag(1 / (radius + 1e-30)))
        return Union(np.eye(len(box)), box[None].copy(), marks, box, guide, self._no_inputs)

    def forget(self, centre: Array) -> Union:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Union, sample: Array) -> tuple[Union, Estimate]:
        """One step. NaN marks a missing sample."""
        setting = self._starting if belief.inputs is self._no_inputs else self._moving
        with np.errstate(all="ignore"):
            outcome = KERNEL.run(setting, belief, sample)
            open_ended = np.isinf(outcome.estimate).any() and len(outcome.boxes)
            if open_ended and self._plan.is_curved:
                outcome = self._again(setting, belief, sample, outcome)
        after, found, boxes, strain = outcome
        n, outputs = len(self._model.states), self._model.outputs
        estimate = Estimate(found[0, :n], found[1, :n], found[2, :n], BOX, min(strain, 1.0))
        if not len(boxes):
            estimate.statistic = strain if _DISPROVED < strain < LARGE else _DISPROVED
            return belief, estimate
        estimate.pieces = boxes[:, :n]
        if self._model.outliers:
            wrong = after.marks[:, : len(outputs)].all(axis=0)
            estimate.conflicts = tuple(outputs[j] for j in np.flatnonzero(wrong))
        return after, estimate

    def _again(self, setting: Setting, belief: Union, sample: Array, best: Outcome) -> Outcome:
        """Try from a finite range, and then in shorter parts. Take what bounds the most states."""
        before, confined = unbounded.count(belief), unbounded.confined(belief)
        if before:
            best = unbounded.better(best, KERNEL.run(setting, confined, sample))
        divisible = self._plan.is_divisible and setting is self._moving
        for parts in _FINER if divisible and np.isfinite(belief.inputs).all() else ():
            if parts > 2 * setting.parts and unbounded.count(best.belief) > before:
                stage = setting.first.stage._replace(period=self._model.period / parts)
                finer = setting._replace(first=setting.first._replace(stage=stage), parts=parts)
                best = unbounded.better(best, KERNEL.run(finer, confined, sample))
        return best
