"""A Kalman filter whose covariance has converged: one matrix-vector product a step."""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.base import MAX_SAMPLE
from descest_ros.estimators.estimate import COVARIANCE, Estimate, Track
from descest_ros.estimators.scan import is_stable, scan
from descest_ros.estimators.step import Update, fails, linear_maps
from descest_ros.model.linalg import Array


def converged(before: Update, after: Update, tolerance: float = 4e-15) -> bool:
    """Whether the step leaves the covariance as it found it, to rounding."""
    old, new = (step.belief.factor @ step.belief.factor.T for step in (before, after))
    size = np.sqrt(np.diag(new))
    healthy = np.all(np.diag(after.triangle)[: after.plan.tests])
    return bool(healthy and np.all(np.abs(new - old) <= tolerance * np.outer(size, size)))


class SteadyKalman:
    """[whitened tests; c⁺; state; lower; upper] = matrix @ [c; u; y; 1]."""

    def __init__(self, step: Update, shown: Update, radius: Array, limit: float) -> None:
        h, r = step.plan.tests, len(step.belief.centre)
        whitened, values = linear_maps(step)
        state = values[r:]
        if shown is not step:
            state = linear_maps(shown)[1][r:, :r] @ values[:r]
        offsets = np.concatenate([np.zeros(h + r + len(state)), -radius, radius])
        self._matrix = np.column_stack([np.vstack([whitened, values[:r], *[state] * 3]), offsets])
        ends = np.cumsum([0, h, r, *[len(state)] * 3]).tolist()
        self._parts = tuple(map(slice, ends, ends[1:]))
        self._exact, self._spread = step.plan.exact, step.belief.factor
        self._factor, self._radius, self._limit = shown.factor, radius, limit
        self._reach = 64 if is_stable(values[:r, :r]) else 0
        self.carried = r
        self.data = np.concatenate([step.belief.centre, np.ones(self._matrix.shape[1] - r)])

    def step(self) -> Estimate | None:
        """The estimate for the sample in `data`; None if it is incomplete or implausible."""
        data = self.data
        if not data.dot(data) < MAX_SAMPLE:
            return None
        tests, carried, state, lower, upper = self._parts
        values = self._matrix.dot(data)
        whitened = values[tests]
        cost = whitened.dot(whitened)
        if cost > self._limit or (self._exact.size and fails(self._exact, data[:-1], self._spread)):
            return None
        data[: self.carried] = values[carried]
        return Estimate(values[state], values[lower], values[upper], COVARIANCE, cost, self._factor)

    def sweep(self, samples: Array, track: Track, start: int) -> int:
        """Fill the track up to the first implausible sample."""
        # The reach doubles while all goes well, so little work is thrown away at an outlier.
        samples, r = samples[: self._reach], self.carried
        self._reach = min(2 * self._reach, 8192)
        if not len(samples):
            return 0
        tests, carried, state = (self._matrix[part, :-1] for part in self._parts[:3])
        centres = scan(carried[:, :r], self.data[:r], samples @ carried[:, r:].T)
        data = np.hstack([centres[:-1], samples])
        whitened = data @ tests.T
        costs = np.einsum("ij,ij->i", whitened, whitened)
        bad = costs > self._limit
        if self._exact.size:
            bad |= fails(self._exact, data, self._spread)
        done = int(np.argmax(bad)) if bad.any() else len(samples)
        rows = slice(start, start + done)
        np.matmul(data[:done], state.T, out=track.state[rows])
        np.subtract(track.state[rows], self._radius, out=track.lower[rows])
        np.add(track.state[rows], self._radius, out=track.upper[rows])
        track.statistic[rows] = costs[:done]
        track.share_factor(rows, self._factor)
        self.data[:r] = centres[done]
        return done
