"""An estimator of a model's plain form, as an estimator of the model itself.

It appends the constant input and the limits' readings to each sample, and cuts each guaranteed
bound to its state's limits. That holds also while the readings are left out, as in a prediction.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import DataError
from descest_ros.estimators.core.base import LACKING, Estimator, Setup
from descest_ros.estimators.core.estimate import BOX, COVARIANCE, INCONSISTENT, Estimate, Track
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import limit_sensor, padding, plain


def with_bounds(estimate: Estimate, state: Array, lower: Array, upper: Array) -> Estimate:
    """With other bounds. A state that had none stays out of the shape."""
    factor, free = estimate.factor, np.isinf(estimate.upper)
    if factor is not None and free.any():
        factor = np.where(free[:, None], np.inf, factor)
    return replace(estimate, state=state, lower=lower, upper=upper, factor=factor)


class Padded(Estimator):
    """`inner` runs on `system`, and its estimates have so many `columns`."""

    def __init__(self, inner: Estimator, model: Model, system: Model, columns: int) -> None:
        super().__init__(Setup(model, {}, {}), inner.kernels)
        self.kind, self.irregular, self._columns = inner.kind, inner.irregular, columns
        self.inner, self._padding = inner, padding(model, system)
        self._sensed = {k: v for k, v in model.limits.items() if limit_sensor(k) in system.outputs}
        ends = np.tile([-np.inf, np.inf], (columns, 1))
        for name, limits in model.limits.items() if inner.kind != COVARIANCE else ():
            ends[model.states.index(name)] = limits
        self._low, self._high = ends.T

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        return self._cut(self.inner.step(*self._pad(self._sample(u, y))))

    def skip(self, u: ArrayLike | None, y: ArrayLike) -> None:
        self.inner.skip(*self._pad(self._sample(u, y)))

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        systems = None if models is None else [self._plain(each) for each in models]
        u, y = self._pad(self._record(inputs, outputs, models))
        track = self.inner.run(u, y, systems)
        beyond = (track.lower < self._low) | (track.upper > self._high)
        for k in np.flatnonzero(beyond.any(axis=1)).tolist():
            track[k] = self._cut(track[k])
        return track

    def use(self, model: Model) -> None:
        self.inner.use(self._plain(model))

    def elapse(self, seconds: float) -> None:
        self.inner.elapse(seconds)

    def fork(self) -> Padded:
        twin = copy.copy(self)
        twin.inner = self.inner.fork()
        return twin

    def adopt(self, previous: Estimator) -> bool:
        return isinstance(previous, Padded) and self.inner.adopt(previous.inner)

    def _plain(self, model: Model) -> Model:
        """A step's model in the form of the design's."""
        constant = bool(len(self._padding[0]))
        if (model.tolerances and self.kind != COVARIANCE) or (model.offsets.any() and not constant):
            raise DataError(LACKING)
        return plain(model, self._sensed, constant=constant)

    def _pad(self, samples: Array) -> list[Array]:
        """The inputs and the outputs of one step, or of many."""
        parts = np.split(samples, [self._inputs], axis=-1)
        return [
            np.concatenate((part, np.broadcast_to(more, (*part.shape[:-1], len(more)))), axis=-1)
            for part, more in zip(parts, self._padding, strict=True)
        ]

    def _cut(self, estimate: Estimate) -> Estimate:
        if not np.any((estimate.lower < self._low) | (estimate.upper > self._high)):
            return estimate
        lower, upper = (
            np.clip(end, self._low, self._high) for end in (estimate.lower, estimate.upper)
        )
        # The centre of an ellipsoid must stay where it is.
        movable = np.isinf(estimate.upper) | (self.kind == BOX)
        state = np.where(movable, np.clip(estimate.state, lower, upper), estimate.state)
        cut = with_bounds(estimate, state, np.minimum(lower, state), np.maximum(upper, state))
        if (outside := (estimate.lower > self._high) | (estimate.upper < self._low)).any():
            names = (limit_sensor(self._model.states[i]) for i in np.flatnonzero(outside))
            cut.status, cut.conflicts = INCONSISTENT, (*dict.fromkeys((*cut.conflicts, *names)),)
        return cut
