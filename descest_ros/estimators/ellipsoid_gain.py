"""The ellipsoid's fixed gain as one matrix: [tests; x̂; lower; upper] from the last two samples."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping

import numpy as np

from descest_ros.estimators.base import MAX_SAMPLE
from descest_ros.estimators.certificate import Sensors, certify
from descest_ros.estimators.estimate import ELLIPSOID, Estimate, Track
from descest_ros.estimators.scan import scan
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class FixedGain:
    """Runs the certified recursion on `data` = [x̂; last sample; new sample; 1]."""

    def __init__(self, model: Model, gains: Mapping[str, Array]) -> None:
        proof = certify(model, gains)
        T, N, L, self.S = (gains[key] for key in "TNLS")
        self.steady, self.beta, self._sigma = proof.steady, proof.beta, proof.sigma
        sensors, box = Sensors.of(model, gains["Z"]), model.noise("box")
        n, width = len(T), sensors.data.shape[1]
        B = np.pad(model.B, ((0, 0), (0, len(model.C))))
        self._update = np.hstack([proof.transition, T @ B + L @ sensors.data, N @ sensors.data])

        # What the new estimate leaves of the equations depends on z and the noise alone.
        rows = np.vstack([model.E, sensors.C])
        given = np.block([[model.A, B, 0 * B], [0 * sensors.C, 0 * sensors.data, sensors.data]])
        cause = np.block(
            [
                [model.A @ self.S, box.process, 0 * box.process],
                [0 * sensors.C, 0 * sensors.F, -sensors.F],
            ]
        )
        cause = np.hstack(
            [
                cause - rows @ np.hstack([proof.transition @ self.S, proof.noise]),
                rows * gains["allowance"],
            ]
        )
        size = linalg.row_norms(cause)
        plain = np.eye(len(rows))[size > 0] / size[size > 0, None]
        # Inverse-covariance directions single out the one equation that is off.
        covariance = plain @ cause @ (plain @ cause).T + 1e-6 * np.eye(len(plain))
        probes = np.vstack([plain, np.linalg.solve(covariance, plain)])
        self._tests = probes @ (given - rows @ self._update)
        self._carried_limit = linalg.row_norms(probes @ cause[:, :n])
        self._noise_limit = np.abs(probes @ cause[:, n:]).sum(axis=1)
        self._noise_limit += np.abs(probes) @ np.abs(rows) @ gains["allowance"]

        # Rounding grows with the data; it stays within the allowance while |weights * data| < 1.
        state_size = np.abs(self._update) + np.eye(n, n + 2 * width)
        rounding = 1e-15 * np.abs(self._update) + 2 * proof.defect @ state_size
        weights = (rounding / gains["allowance"][:, None]).max(axis=0) * math.sqrt(n + 2 * width)
        self._weights = np.append(np.maximum(weights, 1 / MAX_SAMPLE), 0.0)

        self._half_widths = linalg.row_norms(self.S)
        ends = np.cumsum([0, len(probes), n, n, n]).tolist()
        self._parts = tuple(map(slice, ends, ends[1:]))
        self._matrix = np.pad(np.vstack([self._tests, *[self._update] * 3]), ((0, 0), (0, 1)))
        self.newest = n + width
        self._own(np.ones(n + 2 * width + 1))
        self._rho = self._next_rho = self._scale = self.alarm = 0.0
        self._reach = 64

    def _own(self, data: Array) -> None:
        n, self.data = len(self.S), data
        self._centre, self._older = data[:n], data[n : self.newest]
        self._newer = data[self.newest : -1]

    def fork(self) -> FixedGain:
        """An independent copy at the same point."""
        twin = copy.copy(self)
        twin._matrix = self._matrix.copy()
        twin._own(self.data.copy())
        return twin

    def start(self, centre: Array, rho: float, sample: Array) -> Array:
        """Begin from this ellipsoid and its instant's sample; return its half-widths."""
        self._centre[:], self._older[:] = centre, sample
        self._prepare(rho)
        return math.sqrt(rho) * self._half_widths

    def last(self) -> tuple[Array, Array, Array]:
        """The centre, factor and sample of the latest step."""
        return self._centre.copy(), math.sqrt(self._rho) * self.S, self._older.copy()

    def step(self) -> Estimate | None:
        """The estimate for the new sample in `data`; None if the certificate does not cover it."""
        data = self.data
        sized = data * self._weights
        if not sized.dot(sized) < 1:
            self.alarm = 0.0
            return None
        tests, state, lower, upper = self._parts
        values = self._matrix.dot(data)
        self.alarm = strain = max(map(abs, values[tests].tolist()), default=0.0)
        if strain > 1:
            return None
        self._centre[:] = centre = values[state]
        self._older[:] = self._newer
        estimate = Estimate(
            centre, values[lower], values[upper], ELLIPSOID, strain, self.S, self._scale
        )
        if self._next_rho != self._rho:
            self._prepare(self._next_rho)
        return estimate

    def sweep(self, samples: Array, track: Track, start: int) -> int:
        """Once ρ has settled, fill the track up to the first sample that `step` would refuse."""
        if self._next_rho != self._rho:
            return 0
        samples, n = samples[: self._reach], len(self.S)
        self._reach = min(2 * self._reach, 8192)
        pairs = np.hstack([np.vstack([self._older, samples[:-1]]), samples])
        centres = scan(self._update[:, :n], self._centre, pairs @ self._update[:, n:].T)
        data = np.hstack([centres[:-1], pairs])
        strain = np.abs(self._matrix[self._parts[0], :-1] @ data.T).max(axis=0, initial=0.0)
        bad = (strain > 1) | ~(linalg.row_norms(data * self._weights[:-1]) < 1)
        done = int(np.argmax(bad)) if bad.any() else len(samples)
        if done < len(samples):
            self._reach = 64
        rows, radius = slice(start, start + done), self._scale * self._half_widths
        track.state[rows], track.statistic[rows] = centres[1 : done + 1], strain[:done]
        np.subtract(track.state[rows], radius, out=track.lower[rows])
        np.add(track.state[rows], radius, out=track.upper[rows])
        track.share_factor(rows, self.S, self._scale)
        if done:
            self._centre[:], self._older[:] = centres[done], samples[done - 1]
        return done

    def _prepare(self, rho: float) -> None:
        """Fold the present ρ into the tests' limits, and the next into the bounds."""
        following = self.beta * rho + self._sigma
        if abs(following - self.steady) < 1e-12 * self.steady:
            following = max(rho, self.steady)  # Any ρ at or above the limit stays valid for ever.
        self._rho, self._next_rho, self._scale = rho, following, math.sqrt(following)
        tests, _, lower, upper = self._parts
        limits = math.sqrt(rho) * self._carried_limit + self._noise_limit
        self._matrix[tests, :-1] = self._tests / (limits[:, None] * (1 + 1e-9))
        self._matrix[upper, -1] = self._scale * self._half_widths
        self._matrix[lower, -1] = -self._matrix[upper, -1]
