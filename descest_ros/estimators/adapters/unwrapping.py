"""Any estimator, for a model with `angles`.

The estimator sees each angular output with as many full turns added as bring it nearest to its
prediction, and keeps the turns in its state. They are taken off again in what is reported.

For a guarantee that choice must be the only one that fits: the prediction, with the sensor's noise,
must be narrower than a turn. The step's other outputs help to predict. If it is wider, the
estimator starts again from its bounds with that angle unknown, and then any number of turns is as
good as another. An output that no angle among the states moves by a turn is missing instead.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.estimators.adapters.padded import with_bounds
from descest_ros.estimators.core.base import Estimator, Prior, Setup, box_of
from descest_ros.estimators.core.estimate import Estimate, Track
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model
from descest_ros.model.plain import largest_noise
from descest_ros.model.ranges import TURN, wrapped

#: Makes an estimator that starts from a prior, in a mode.
Starter = Callable[[Prior | None, str], Estimator]


class Unwrapping(Estimator):
    """A filter chooses the turns. A predictor or smoother beside it gets the same samples."""

    def __init__(
        self, start: Starter, prior: Prior | None, model: Model, mode: str, columns: int
    ) -> None:
        self._filter = start(prior, "filter")
        super().__init__(Setup(model, {}, {}), self._filter.kernels)
        self._start, self._prior, self._mode, self._columns = start, prior, mode, columns
        self._predictor = start(prior, mode) if mode == "predict" else None
        self.kind, self.irregular = self._filter.kind, self._filter.irregular
        self._is_angle = np.pad(
            np.isin(model.states, model.angles), (0, columns - len(model.states))
        )
        self._angular = np.flatnonzero(np.isin(model.outputs, model.angles)).tolist()
        self._now, self._noise = model, largest_noise(model)[len(model.A) :]

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        sample = self._unwrap(self._sample(u, y))[0]
        u, y = sample[: self._inputs], sample[self._inputs :]
        estimate = self._filter.step(u, y)
        return self._wrap(self._predictor.step(u, y) if self._predictor else estimate)

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        if self._mode != "smooth":
            return super().run(inputs, outputs, models)
        samples, starts = self._record(inputs, outputs, models), {0: self._prior}
        for k, sample in enumerate(samples):
            if models is not None:
                self.use(models[k])
            samples[k], prior = self._unwrap(sample)
            starts.update({k: prior} if prior else {})
            self._filter.skip(*np.split(samples[k], [self._inputs]))
        estimates: list[Estimate] = []
        for first, end in pairwise([*starts, len(samples)]):
            u, y = np.hsplit(samples[first:end], [self._inputs])
            track = self._start(starts[first], "smooth").run(u, y, models and models[first:end])
            estimates += [self._wrap(track[k]) for k in range(len(track))]
        return Track.of(estimates, self.kind, self._columns)

    def use(self, model: Model) -> None:
        for estimator in filter(None, (self._filter, self._predictor)):
            estimator.use(model)
        self._now, self._noise = model, largest_noise(model)[len(model.A) :]

    def elapse(self, seconds: float) -> None:
        self._filter.elapse(seconds)

    def fork(self) -> Unwrapping:
        twin = copy.copy(self)
        twin._filter = self._filter.fork()
        twin._predictor = self._predictor and self._predictor.fork()
        return twin

    def _unwrap(self, sample: Array) -> tuple[Array, Prior | None]:
        """The sample with its turns, and the prior if the estimator had to start again."""
        u, given = sample[: self._inputs], sample[self._inputs :]
        waiting = [j for j in self._angular if not math.isnan(given[j])]
        y, prior = given.copy(), None
        y[waiting] = np.nan
        while waiting:
            trial = self._filter.fork().step(u, y)
            predicted, reach = self._predict(trial, u)
            # With no guarantee at stake, the nearest is simply the likeliest.
            certain = [j for j in waiting if reach[j] < math.pi or not trial.guaranteed]
            if not certain:
                if (pair := self._turning(waiting, y)) is None:
                    break
                prior, certain = self._forget(pair[1], trial), [pair[0]]
            y[certain] = given[certain] + TURN * np.round((predicted - given)[certain] / TURN)
            waiting = [j for j in waiting if j not in certain]
        return np.concatenate((u, y)), prior

    def _predict(self, trial: Estimate, u: Array) -> tuple[Array, Array]:
        """Each output's prediction, and how far from that its sample may be."""
        model, n, m = self._now, len(self._now.states), len(self._now.A)
        centre, radius = box_of(trial.lower[:n], trial.upper[:n], trial.state[:n])
        # Nothing times an unknown value is nothing, so that is a large number and not infinity.
        centre = np.concatenate((centre, np.nan_to_num(u), [1.0]))
        radius = np.concatenate((np.minimum(radius, 1e150), 1e150 * np.isnan(u), [0.0]))
        rows = np.column_stack([model.C, model.D, model.offsets[m:]])
        reach, sizes = np.abs(rows) @ radius + self._noise, np.abs(centre) + radius
        if model.uncertainty:
            bounds = model.uncertainty
            reach += row_norms(bounds.Mh) * np.linalg.norm(np.abs(bounds.Nh) @ sizes[:n])
        if model.tolerances:
            owners, reads = model.tolerances
            reach += np.bincount(owners, np.abs(reads[:, n:]) @ sizes, m + len(rows))[m:]
        return rows @ centre, reach

    def _turning(self, waiting: list[int], y: Array) -> tuple[int, int] | None:
        """An output, and an angle that turns it once and moves none that has its turns yet."""
        C = self._now.C
        for i in np.flatnonzero(self._is_angle).tolist():
            for j in waiting:
                if abs(C[j, i]) == 1 and not C[~np.isnan(y), i].any():
                    return j, i
        return None

    def _forget(self, angle: int, trial: Estimate) -> Prior:
        n = len(self._now.states)
        centre, widths = box_of(trial.lower[:n], trial.upper[:n], trial.state[:n])
        widths[angle] = np.inf
        prior = Prior.box(centre, np.where(widths < 1e100, widths, np.inf))
        self._filter = self._start(prior, "filter")
        self._predictor = self._predictor and self._start(prior, "predict")
        if self._now is not self._model:
            self.use(self._now)
        return prior

    def _wrap(self, estimate: Estimate) -> Estimate:
        turns = np.where(self._is_angle, estimate.state - wrapped(estimate.state), 0.0)
        state, rounding = estimate.state - turns, 4 * np.spacing(np.abs(turns)) * (turns != 0)
        lower, upper = estimate.lower - turns - rounding, estimate.upper - turns + rounding
        anywhere = self._is_angle & (upper - lower > TURN)
        lower[anywhere], upper[anywhere] = state[anywhere] - math.pi, state[anywhere] + math.pi
        return with_bounds(estimate, state, lower, upper)
