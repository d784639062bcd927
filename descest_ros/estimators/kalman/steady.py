"""A Kalman filter whose covariance has converged: one matrix-vector product a step."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import COVARIANCE, Estimate, Track
from descest_ros.estimators.core.scan import is_stable, scan
from descest_ros.estimators.core.step import Update, linear_maps
from descest_ros.model.linalg import Array


def converged(before: Update, after: Update, tolerance: float = 4e-15) -> bool:
    """Whether the step leaves the covariance as it found it, to rounding."""
    old, new = (step.belief.factor @ step.belief.factor.T for step in (before, after))
    size = np.sqrt(np.diag(new))
    allowed = tolerance * np.outer(size, size)
    if after.plan.thin:
        # The noise that stands for rounding varies with the data. It matters only while it has yet
        # to make the gain stable.
        h, r = after.plan.tests, len(new)
        rounding = np.abs(after.noise[h : h + r, -len(after.plan.sources.noise) :]).max(initial=0)
        allowed += 100 * rounding**2 * is_stable(linear_maps(after)[1][:r, :r])
    return bool(np.all(np.abs(new - old) <= allowed))


class SteadyKalman:
    """[whitened tests; c⁺; state; lower; upper; filtered state; u] = matrix @ [c; u; y; 1]."""

    def __init__(
        self, step: Update, shown: Update, radius: Array, limit: float, inputs: int
    ) -> None:
        """`shown` is the step that is reported: `step` itself, or the prediction after it."""
        h, r = step.plan.tests, len(step.belief.centre)
        whitened, values = linear_maps(step)
        state, n = values[r:], len(step.state)
        recent = np.vstack([state, np.eye(inputs, values.shape[1], r)])
        if shown is not step:
            ahead = linear_maps(shown)[1][r:]
            state = ahead[:, :r] @ values[:r] + ahead[:, r : r + inputs] @ recent[n:]
            if shown.plan.carry_on is not None:
                state += shown.plan.carry_on[-n:] @ recent[:n]
        offsets = np.concatenate([np.zeros(h + r + n), -radius, radius, np.zeros(len(recent))])
        rows = np.vstack([whitened, values[:r], *[state] * 3, recent])
        self._matrix, self._belief = np.column_stack([rows, offsets]), step.belief
        self._values: Array | None = None  # The last product.
        self._recent = slice(h + r + 3 * n, None)
        ends = np.cumsum([0, h, r, n, n, n]).tolist()
        self._parts = tuple(map(slice, ends, ends[1:]))
        self._factor, self._radius, self._limit = shown.factor, radius, limit
        self._reach = 64 if is_stable(values[:r, :r]) else 0
        self.carried = r
        self.data = np.concatenate([step.belief.centre, np.ones(self._matrix.shape[1] - r)])

    def fork(self) -> SteadyKalman:
        """An independent copy at the same point."""
        twin = copy.copy(self)
        twin.data = self.data.copy()
        return twin

    def belief(self) -> Belief:
        """For the shared step to go on from."""
        if self._values is None:
            return self._belief
        r, n = self.carried, len(self._radius)
        recent, sample = self._values[self._recent], np.zeros(len(self.data) - r - 1)
        sample[: len(recent) - n] = recent[n:]
        return replace(self._belief, centre=self.data[:r].copy(), state=recent[:n], data=sample)

    def step(self) -> Estimate | None:
        """The estimate for the sample in `data`; None if it is incomplete or implausible."""
        data = self.data
        if not data.dot(data) < MAX_SAMPLE:
            return None
        tests, carried, state, lower, upper = self._parts
        values = self._matrix.dot(data)
        whitened = values[tests]
        cost = whitened.dot(whitened)
        if cost > self._limit:
            return None
        data[: self.carried], self._values = values[carried], values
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
        done = int(np.argmax(bad)) if bad.any() else len(samples)
        rows = slice(start, start + done)
        np.matmul(data[:done], state.T, out=track.state[rows])
        np.subtract(track.state[rows], self._radius, out=track.lower[rows])
        np.add(track.state[rows], self._radius, out=track.upper[rows])
        track.statistic[rows] = costs[:done]
        track.share_factor(rows, self._factor)
        if done:
            self.data[:r], self._values = centres[done], self._matrix[:, :-1] @ data[done - 1]
        return done
