"""One step of a model, from as many tries at the compiled step as it is worth."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.polytope.cells.search import Effort
from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING, HIGH, LOW
from descest_ros.estimators.polytope.filter import Gaussian
from descest_ros.estimators.polytope.outliers import promises_of
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.estimators.polytope.step import KERNEL, WHOLE, Outcome, Part, Polytopes, Setting
from descest_ros.estimators.polytope.tries import unbounded
from descest_ros.estimators.polytope.tries.division import Division, Pace
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: The relaxation gap that is tolerated is this over the pieces allowed, but at most the noise.
_GAP_TIMES_PIECES = 9.0
#: The most pieces that are kept beyond the option's, for different counts of outliers.
_FOR_OUTLIERS = 24
#: A search may take so many rounds for each piece that it may keep, and the second many at least.
_ROUNDS_A_PIECE, _LEAST_ROUNDS = 8, 128
#: A piece needs so many rounds just to be predicted, relaxed and projected.
_TO_CARRY_A_PIECE = 3
#: The rounds for a search on the samples alone.
_FOR_THE_SAMPLES = 32
#: Faces for each state, its axis included. A linear model's one cell can afford more. A step in
#: parts needs more, since each part wraps the set in them again.
_FACES, _MORE_FACES = 3, 5


class Stepped(NamedTuple):
    """A whole step, and what it showed for the next."""

    outcome: Outcome
    pace: Pace


class Stepper:
    """It keeps nothing between steps."""

    def __init__(self, model: Model, pieces: int) -> None:
        self._model, self._plan = model, plan_for(model)
        self.carried = len(self._plan.standing.stage.after)
        self.means = model.rows.roles.averaged if self._plan.is_divisible else []
        promises = promises_of(model)
        faces = self.carried * (_FACES if model.nonlinear else _MORE_FACES)
        self._moving = Setting(
            first=self._plan.moving,
            standing=self._plan.standing,
            slews=np.array([model.slews.get(name, 0.0) for name in model.inputs + model.outputs]),
            input_drift=self._plan.input_drift,
            promises=promises,
            effort=Effort(
                cells=pieces,
                gap=min(_GAP_TIMES_PIECES / pieces, 1.0),
                rounds=max(_ROUNDS_A_PIECE * pieces, _LEAST_ROUNDS),
            ),
            faces=faces if self.carried > 1 else 1,
            keep=pieces + min(int(np.count_nonzero(promises.shares)), _FOR_OUTLIERS),
        )
        self._standing = self._moving._replace(first=self._plan.standing)

    def around(self, box: Array, centre: Array) -> Polytopes:
        """One piece, which is this box (n, 2) of the carried quantities."""
        radius = (box[:, HIGH] - box[:, LOW]) / 2
        return Polytopes(
            directions=np.eye(self.carried),
            pieces=box[None].copy(),
            countdowns=np.zeros((1, len(self._moving.promises.shares)), np.int64),
            hull=box,
            gaussian=Gaussian(centre, np.diag(1 / (radius + 1e-30))),
            inputs=np.zeros((len(self._model.inputs), 2)),
        )

    def step(self, belief: Polytopes, sample: Array, pace: Pace, *, moves: bool) -> Stepped:
        """The first step of a run `moves` nowhere: its belief is about that step's own state."""
        setting = self._moving if moves else self._standing
        # Nothing bounds a path whose input is missing, however short it is.
        has_inputs = bool(np.isfinite(belief.inputs).all())
        is_divisible = moves and self._plan.is_divisible and has_inputs
        take = partial(self._part, setting, sample)
        division = Division(take, pace, setting.effort.rounds, self.means, is_divisible)
        outcome = division.best(belief, has_reserve=True)

        is_open = self._plan.sampled is None and np.isinf(outcome.bounds).any()
        if is_open and len(outcome.boxes) and unbounded.count(belief):
            second = division.best(unbounded.confined(belief), has_reserve=False)
            outcome = unbounded.better(outcome, second, self.means)
        is_full = len(outcome.boxes) >= setting.effort.cells > 1
        if moves and len(outcome.boxes) and (is_full or outcome.report.gave_up):
            wild = np.ptp(outcome.bounds, axis=1)
            outcome = self._cut_to_the_samples(outcome, sample)
            # From a far smaller box, the same samples prove more.
            if len(outcome.boxes) and np.any(np.ptp(outcome.bounds, axis=1) < wild / 2):
                outcome = self._cut_to_the_samples(outcome, sample)
        return Stepped(outcome, division.pace)

    def without_doubtful(self, sample: Array) -> Array:
        """The sample with only those outputs that cannot be outliers."""
        trusted, first = sample.copy(), len(self._model.inputs)
        trusted[first + np.flatnonzero(self._moving.promises.is_doubtful)] = np.nan
        return trusted

    def _cut_to_the_samples(self, outcome: Outcome, sample: Array) -> Outcome:
        """Cut the outcome to what the samples and the constraints prove of its box by themselves.

        A search that has spent its effort on a wild prediction may not have got that far. A state
        that is a mean over the step stands in none of those rows, so it keeps its bounds.
        """
        box, trusted = self.around(outcome.bounds, outcome.point), self.without_doubtful(sample)
        sensed = self._part(self._standing, trusted, box, WHOLE, 0, _FOR_THE_SAMPLES)
        if len(sensed.boxes) == 0:
            return outcome._replace(boxes=sensed.boxes)
        sensed.bounds[self._plan.standing.stage.angles] = EVERYTHING  # Their turns may differ.
        return unbounded.cut(outcome, sensed.bounds, self.means)

    def _part(
        self,
        setting: Setting,
        sample: Array,
        belief: Polytopes,
        part: Part,
        halvings: int,
        rounds: int,
    ) -> Outcome:
        """One call of the compiled step, over the period halved so often."""
        if rounds != setting.effort.rounds:
            setting = setting._replace(effort=setting.effort._replace(rounds=rounds))
        if halvings:
            stage = setting.first.stage._replace(period=self._model.period / 2**halvings)
            faces = self.carried * _MORE_FACES if self.carried > 1 else 1
            setting = setting._replace(first=setting.first._replace(stage=stage), faces=faces)
        # Each piece costs its rounds again in each part, so fewer are kept. Where they count
        # outliers, merging them would cost too much width.
        if halvings and not self._model.outliers:
            setting = setting._replace(keep=min(setting.keep, rounds // _TO_CARRY_A_PIECE + 1))
            if len(belief.pieces) > 2 * setting.keep:
                hull, countdowns = belief.hull[None].copy(), belief.countdowns[:1]
                belief = belief._replace(pieces=hull, countdowns=countdowns)
        return KERNEL.run(setting, belief, sample, part)
