"""The ellipsoid's fixed gain as one matrix: [tests; x̂; lower; upper] from the last two samples.

    x̂⁺ = Φ x̂ + (T B + L) (the last sample) + N (the new sample)        ρ⁺ = β ρ + σ

`certificate.py` proves that recursion, and `intervals.py` bounds each state under it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping

import numpy as np

from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate, Track
from descest_ros.estimators.core.scan import scan
from descest_ros.estimators.ellipsoid.certificate import Certificate, Sensors, certify
from descest_ros.estimators.ellipsoid.intervals import Intervals
from descest_ros.model import linalg
from descest_ros.model.allowances import ENTRY_ROUNDING, EPSILON
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Data may grow to this many times their size at the start before the gain must start again.
_HEADROOM = 4
#: Fewer steps than this are quicker one by one than as a `sweep`.
_SHORTEST_SWEEP = 32


class _Tests:
    """What a new estimate leaves of the equations, which depends on z and the noise alone:

    |rows @ data| <= √ρ carried + noise + on_allowance @ allowance
    """

    def __init__(
        self, model: Model, sensors: Sensors, proof: Certificate, S: Array, update: Array
    ) -> None:
        B, process = np.pad(model.B, ((0, 0), (0, len(model.C)))), model.noise("box").process
        # left @ x⁺ = given @ [x; last sample; new sample] + pushed @ (ω, ω⁺)
        left, old = np.vstack([model.E, sensors.C]), np.vstack([model.A, 0 * sensors.C])
        given = np.hstack([old, np.block([[B, 0 * B], [0 * sensors.data, sensors.data]])])
        pushed = np.block([[process, 0 * process], [0 * sensors.F, -sensors.F]])
        by_error, by_noise = (old - left @ proof.transition) @ S, pushed - left @ proof.noise
        causes = np.hstack([by_error, by_noise, left * proof.allowance])
        size = linalg.row_norms(causes)
        plain = np.eye(len(left))[size > 0] / size[size > 0, None]
        # Inverse-covariance directions single out the one equation that is off.
        covariance = plain @ causes @ (plain @ causes).T + 1e-6 * np.eye(len(plain))
        probes = np.vstack([plain, np.linalg.solve(covariance, plain)])
        self.rows = probes @ (given - left @ update)
        self.carried = linalg.row_norms(probes @ by_error)
        self.noise = np.abs(probes @ by_noise).sum(axis=1)
        self.on_allowance = 2 * np.abs(probes) @ np.abs(left)  # For x̂⁺, and for the row's own sum.


class FixedGain:
    """Runs the certified recursion on `data` = [x̂; last sample; new sample; 1]."""

    def __init__(self, model: Model, gains: Mapping[str, Array], *, classic: bool) -> None:
        self._proof = proof = certify(model, gains)
        T, N, L, self.S = (gains[key] for key in "TNLS")
        sensors = Sensors.of(model, gains["Z"])
        n, width = len(T), sensors.data.shape[1]
        B = np.pad(model.B, ((0, 0), (0, len(model.C))))
        self._update = np.hstack([proof.transition, T @ B + L @ sensors.data, N @ sensors.data])
        self._tests = _Tests(model, sensors, proof, self.S, self._update)
        self._intervals, self._classic = Intervals(proof, self.S, unroll=not classic), classic

        # A step rounds x̂ by at most rounding @ |data|.
        terms = np.hstack(
            [
                abs(T) @ abs(model.A) + abs(L) @ abs(sensors.C),
                abs(T) @ abs(B) + abs(L) @ abs(sensors.data),
                abs(N) @ abs(sensors.data),
            ]
        )
        count = terms.shape[1]
        self._rounding = (ENTRY_ROUNDING + count * EPSILON) * terms
        self._rounding += 2 * proof.defect @ (terms + np.eye(n, count))
        # That is within the design's allowance while data / covered is shorter than 1.
        shares = (self._rounding / proof.allowance[:, None]).max(axis=0) * math.sqrt(count)
        self._covered = 1 / np.maximum(shares, 1 / MAX_SAMPLE)

        ends = np.cumsum([0, len(self._tests.rows), n, n, n]).tolist()
        self._parts = tuple(map(slice, ends, ends[1:]))
        self._matrix = np.pad(np.vstack([self._tests.rows, *[self._update] * 3]), ((0, 0), (0, 1)))
        self.newest = n + width
        self.use(np.ones(count + 1))
        self.alarm = 0.0
        self._reach = 2 * _SHORTEST_SWEEP
        self.start(np.zeros(n), 0.0, np.zeros(width))

    def use(self, data: Array) -> None:
        """Work on this array, [centre; older sample; newer sample; 1], from now on."""
        n, self.data = len(self.S), data
        self._centre, self._older = data[:n], data[n : self.newest]
        self._newer = data[self.newest : -1]

    def fork(self) -> FixedGain:
        """An independent copy at the same point."""
        twin = copy.copy(self)
        twin._matrix = self._matrix.copy()
        twin.use(self.data.copy())
        return twin

    def start(self, centre: Array, rho: float, sample: Array) -> Estimate:
        """Begin from this ellipsoid and its instant's sample."""
        self._centre[:], self._older[:], self._newer[:] = centre, sample, sample
        # Data beyond what the design's allowance covers get a larger one, state by state.
        sizes = _HEADROOM * math.sqrt(len(self._covered)) * np.abs(self.data[:-1])
        limits = np.clip(sizes, self._covered, MAX_SAMPLE)
        self._weights = np.append(1 / limits, 0.0)
        # A step is taken only while data / limits is shorter than 1; the rest is Cauchy-Schwarz.
        self._allowance = linalg.row_norms(self._rounding * limits)
        sigma = self._proof.sigma_with(np.maximum(self._allowance, self._proof.allowance))
        self.steady = sigma / (1 - self._proof.beta)
        # ρ = steady + excess β^age. Unless excess < 0 it never rises, so an old ρ stays valid.
        # A ρ far below `steady` would be lost in that sum, so the excess is rounded upwards.
        excess = rho - self.steady + 4 * EPSILON * self.steady
        self._excess = excess if self._classic else max(rho - self.steady, 0.0)
        self._age = 0
        self._prepare()
        lower, upper = self.box()
        return Estimate(centre, lower, upper, ELLIPSOID, 0.0, self.S, math.sqrt(self.rho))

    def box(self) -> tuple[Array, Array]:
        """Bounds on the state of the latest step."""
        lower, upper = self._centre - self._half_widths, self._centre + self._half_widths
        return np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)

    def sample(self) -> Array:
        """The sample of the latest step."""
        return self._older.copy()

    def steady_half_widths(self) -> Array:
        """What the intervals tend to."""
        rho = np.full(len(self._intervals.lags), self.steady)
        return self._intervals.half_widths(rho, self._allowance)

    def is_within(self, half_widths: Array) -> bool:
        """Whether the intervals are no wider than these, but for what they allow for rounding."""
        floor = self._intervals.floor(self.rho, self._allowance)
        return bool(np.all(self._half_widths <= half_widths + 2 * floor))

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
        self._age += 1
        if self._age == self._review:
            self._prepare()
        return estimate

    def sweep(self, samples: Array, track: Track, start: int) -> int:
        """Fill the track up to the next review, or to the first sample that `step` would refuse."""
        steady_for = self._reach if self._review < 0 else self._review - self._age
        if steady_for < _SHORTEST_SWEEP:
            return 0
        samples, n = samples[: min(self._reach, steady_for)], len(self.S)
        self._reach = min(2 * self._reach, 8192)
        tests, _, _, upper = self._parts
        pairs = np.hstack([np.vstack([self._older, samples[:-1]]), samples])
        centres = scan(self._update[:, :n], self._centre, pairs @ self._update[:, n:].T)
        data = np.hstack([centres[:-1], pairs])
        strain = np.abs(self._matrix[tests, :-1] @ data.T).max(axis=0, initial=0.0)
        bad = (strain > 1) | ~(linalg.row_norms(data * self._weights[:-1]) < 1)
        done = int(np.argmax(bad)) if bad.any() else len(samples)
        if done < len(samples):
            self._reach = 2 * _SHORTEST_SWEEP
        rows, radius = slice(start, start + done), self._matrix[upper, -1]
        track.state[rows], track.statistic[rows] = centres[1 : done + 1], strain[:done]
        np.subtract(track.state[rows], radius, out=track.lower[rows])
        np.add(track.state[rows], radius, out=track.upper[rows])
        track.share_factor(rows, self.S, self._scale)
        if done:
            self._centre[:], self._older[:] = centres[done], samples[done - 1]
        self._age += done
        if self._age == self._review:
            self._prepare()
        return done

    def _prepare(self) -> None:
        """Fold the present ρ into the tests' limits, and the next into the bounds."""
        age, beta, longest = self._age, self._proof.beta, int(self._intervals.lags[-1])
        if age >= longest and abs(self._excess) * beta ** (age - longest) < 1e-12 * self.steady:
            self._excess, self._review = max(self._excess, 0.0), -1  # Settled for good.
        else:  # The paper updates ρ at every step. Ever more seldom is as valid, and quicker.
            self._review = age + 1 + (0 if self._classic else age // 8)
        self.rho, self._half_widths = self._bound_at(age)
        following, half_widths = self._bound_at(age + 1)
        self._scale = math.sqrt(following)
        tests, _, lower, upper = self._parts
        limits = math.sqrt(self.rho) * self._tests.carried + self._tests.noise
        limits += self._tests.on_allowance @ np.maximum(self._allowance, self._proof.allowance)
        self._matrix[tests, :-1] = self._tests.rows / (limits[:, None] * (1 + 1e-9))
        self._matrix[lower, -1], self._matrix[upper, -1] = -half_widths, half_widths

    def _bound_at(self, age: int) -> tuple[float, Array]:
        """ρ and the half-widths, so many steps after the start."""
        lags = self._intervals.lags
        rho = self.steady + self._excess * self._proof.beta ** (age - lags[lags <= age])
        return float(rho[0]), self._intervals.half_widths(rho, self._allowance)
