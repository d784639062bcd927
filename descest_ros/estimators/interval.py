"""The tightest intervals: certificates found offline, applied to a window of samples.

While a sample that they read is missing, and through a fault, the zonotopic filter runs as well.
Each certificate that still applies then narrows its box.
"""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg.blas import dgemv

from descest_ros.estimators.base import MAX_SAMPLE, Estimator, Prior, Setup, box_of
from descest_ros.estimators.constraints import Constraints
from descest_ros.estimators.estimate import BOX, OK, Estimate
from descest_ros.estimators.interval_bank import Bank, Proofs
from descest_ros.estimators.supervisor import Supervisor
from descest_ros.estimators.window import Window
from descest_ros.estimators.zonotope_step import ZonotopeRecursion
from descest_ros.model.linalg import Array

_least = np.minimum.reduceat


class Interval(Estimator):
    """One bank of certificates for each phase of a multi-rate pattern; otherwise just one."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model, gains = setup.model, setup.gains
        self._zonotope = zonotope = ZonotopeRecursion(model)
        self._supervisor = Supervisor(zonotope, zonotope.start(setup.prior), model)
        self._constraints = Constraints(zonotope.equations) or None
        self._length, self._width = int(gains["window"]), self._inputs + self._outputs
        window, n = Window(zonotope.equations, self._length), len(model.states)
        targets, phases = gains["targets"].astype(int), gains["phases"].astype(int)
        places = tuple(gains["places"].astype(int))
        multipliers = sparse.csr_matrix(
            (gains["multipliers"], places), (len(targets), window.M.shape[0])
        )
        self._banks = [
            Bank(Proofs(window, multipliers[chosen], targets[chosen]), zonotope.equations.units)
            for chosen in (np.flatnonzero(phases == phase) for phase in np.unique(phases))
        ]
        self._needs = np.array([bank.needs for bank in self._banks], dtype=float)
        self._always = bool(gains["companion"]) or not self._banks
        # Histories with a row a step, which slide along and are moved back when they run out.
        self._capacity, self._row = 2 * self._length + 256, self._length - 1
        self._samples = np.zeros((self._capacity + 1) * self._width + 1)
        self._gaps = np.zeros((self._capacity, self._width))
        self._boxes = np.full((self._capacity, 2 * n), np.inf)  # [upper; -lower]
        self._gaps[: self._row] = 1
        self._parts = slice(n), slice(n, 2 * n), slice(2 * n, None), slice(2 * n)
        self._quick: Bank | None = None  # Set while the whole window is in order.
        self._streak = 0
        self._resting = False  # The zonotopic filter is not being stepped.

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        if self._row == self._capacity:
            self._rewind()
        bank, row, width, samples = self._quick, self._row, self._width, self._samples
        if bank is None:
            return self._step_with_care(self._sample(u, y))
        end = (row + 1) * width
        self._fill(samples, end - width, u, y)
        samples[end] = 1.0
        values = dgemv(1.0, bank.matrix, samples[end - self._length * width : end + 1])
        if bank.anchored:
            values += bank.from_box.dot(self._boxes[row + 1 - self._length])
        ends = _least(values, bank.starts)
        if ends[-1] >= 0:  # False for NaN too.
            first, second, margins, box = self._parts
            results = bank.finish.dot(ends)
            if (margin := min(results[margins].tolist())) >= 0:
                self._boxes[row], self._row = ends[box], row + 1
                estimate = Estimate(results[first], results[second], ends[first], BOX, 1 - margin)
                if self._constraints is not None:
                    self._constraints.obey(estimate, samples[end - width : end])
                return estimate
        return self._step_with_care(self._sample(u, y))

    def fork(self) -> Interval:
        twin = copy.copy(self)
        twin._supervisor, twin._banks = self._supervisor.fork(), list(map(copy.copy, self._banks))
        twin._samples, twin._gaps = self._samples.copy(), self._gaps.copy()
        twin._boxes, twin._quick = self._boxes.copy(), self._quick and twin._banks[0]
        return twin

    def _step_with_care(self, sample: Array) -> Estimate:
        row, n = self._row, len(self._model.states)
        missing = np.isnan(sample)
        self._samples[row * self._width :][: self._width + 1] = *np.where(missing, 0, sample), 1.0
        self._gaps[row] = missing
        lower, upper, strain, complete = self._certify()
        if complete and strain <= 1 and not self._always:
            self._resting = True
            estimate = Estimate(self._model.initial_state.copy(), lower, upper, BOX, strain)
        else:
            estimate = self._accompany(sample, lower, upper, strain)
        self._row, self._quick = row + 1, None
        if estimate.status != OK:  # Nothing up to here may be trusted again.
            self._gaps[: row + 1], self._boxes[: row + 1], self._streak = 1, np.inf, 0
            return estimate
        # A bound that grows without end is let go before it overflows.
        bounded = np.maximum(estimate.upper, -estimate.lower) <= MAX_SAMPLE
        estimate.lower[~bounded], estimate.upper[~bounded] = -np.inf, np.inf
        self._boxes[row] = np.append(estimate.upper, -estimate.lower)
        estimate.state[bounded] = (estimate.lower[bounded] + estimate.upper[bounded]) / 2
        if self._constraints is not None:
            self._constraints.obey(estimate, sample)
        self._streak = self._streak + 1 if bounded.sum() == n and not missing.any() else 0
        if self._resting and self._streak >= self._length and len(self._banks) == 1:
            self._quick = self._banks[0] if self._banks[0].bounds_all else None
        return estimate

    def _certify(self) -> tuple[Array, Array, float, bool]:
        """The certificates' bounds and their statistic, and whether a whole bank applied."""
        n, first = len(self._model.states), self._row + 1 - self._length
        if not self._banks or not self._supervisor.healthy:
            return np.full(n, -np.inf), np.full(n, np.inf), 0.0, False
        box = self._boxes[first]
        gaps = np.append(self._gaps[first : self._row + 1], np.isinf(box))
        lacking = self._needs @ gaps
        bank = self._banks[int(lacking.argmin())]
        data = self._samples[first * self._width : (self._row + 1) * self._width + 1]
        ends = bank.careful(data, np.where(np.isinf(box), 0.0, box), gaps)
        margin = min(ends[2 * n], max(np.min((ends[:n] + ends[n : 2 * n]) * bank.per_width), -1.0))
        return -ends[n : 2 * n], ends[:n], float(1 - margin), not lacking.min()

    def _accompany(self, sample: Array, lower: Array, upper: Array, strain: float) -> Estimate:
        """The zonotopic filter's step, narrowed by the certificates."""
        supervisor = self._supervisor
        if self._resting:  # Wake it at the last box, by running that step again.
            self._resting, row = False, self._row - 1
            last = self._samples[row * self._width :][: self._width]
            above, below = np.split(self._boxes[row], 2)
            start = self._zonotope.start(
                Prior.box(*box_of(-below, above, self._model.initial_state))
            )
            supervisor.belief = self._zonotope.advance(
                start, np.where(self._gaps[row], np.nan, last)
            )[0]
        before, estimate = supervisor.belief, supervisor.step(sample, strain)
        if estimate.status == OK:
            lower, upper = np.maximum(lower, estimate.lower), np.minimum(upper, estimate.upper)
            if np.any(lower > upper):
                supervisor.belief = before
                return supervisor.step(sample, 2.0)
            estimate.lower, estimate.upper = lower, upper
        return estimate

    def _rewind(self) -> None:
        kept, width = self._length, self._width
        self._samples[: kept * width] = self._samples[
            (self._row - kept) * width : self._row * width
        ]
        self._gaps[:kept], self._boxes[:kept] = self._gaps[-kept:], self._boxes[-kept:]
        self._gaps[kept:], self._row = 0, kept
