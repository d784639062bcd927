"""The tightest intervals: certificates found offline, applied to a window of samples.

    upper[i] = the least, over state i's certificates, of weights @ (the window's samples) + radius

and likewise `lower`. `bank.py` holds the certificates. They know nothing of the initial
set, of a missing sample or of a fault, so the zonotopic filter runs beside them, and each
certificate that applies narrows its box. It rests once they all apply and are about as narrow.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg.blas import dgemv

from descest_ros.estimators.core.base import Estimator, Prior, Setup, box_of
from descest_ros.estimators.core.constraints import Constraints
from descest_ros.estimators.core.estimate import BOX, OK, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.core.window import Window
from descest_ros.estimators.interval.bank import Bank, Proofs
from descest_ros.estimators.interval.reading import KERNEL, Steps, entries, publish
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.estimators.zonotope.step import KERNEL as ZONOTOPE_STEP
from descest_ros.model.linalg import Array

#: Once woken, the filter rests only after this many steps in a row with every certificate. Each
#: waking costs time and all that it remembers, so where gaps are frequent it is better left awake.
CALM = 4

_least = np.minimum.reduceat


class _History:
    """The latest steps, a row each. The window slides along, and moves back when they run out."""

    def __init__(self, length: int, width: int, states: int) -> None:
        self.length, self.width, self.capacity = length, width, 2 * length + 256
        self.row = length - 1  # Of the coming step.
        #: [u; y] end to end, with room for the 1 that a bank's matrix wants after the window.
        self.flat = np.zeros(self.capacity * width + 1)
        self.samples = self.flat[:-1].reshape(self.capacity, width)  # NaN where missing.
        #: 1 for a step whose equations hold. NaN before the first step, and up to a fault.
        self.trusted = np.where(np.arange(self.capacity) < self.row, np.nan, 1.0)
        self.boxes = np.full((self.capacity, 2 * states), np.inf)  # [upper; -lower], as published.

    def fork(self) -> _History:
        twin = copy.copy(self)
        twin.flat, twin.boxes = self.flat.copy(), self.boxes.copy()
        twin.trusted = self.trusted.copy()
        twin.samples = twin.flat[:-1].reshape(self.samples.shape)
        return twin

    def window(self) -> Steps:
        """The rows up to and with the coming step's."""
        rows = slice(self.row + 1 - self.length, self.row + 1)
        return Steps(self.trusted[rows], self.samples[rows], self.boxes[rows])

    def distrust(self) -> None:
        """Let no certificate rest on a step that is over."""
        self.trusted[: self.row], self.boxes[: self.row] = np.nan, np.inf

    def rewind(self) -> None:
        for rows in (self.samples, self.trusted, self.boxes):
            rows[: self.length] = rows[-self.length :]
        self.trusted[self.length :], self.row = 1.0, self.length


class Interval(Estimator):
    """One bank of certificates for each phase of a multi-rate pattern; otherwise just one."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [KERNEL, ZONOTOPE_STEP])
        model, gains = setup.model, setup.gains
        n, length = len(model.states), int(gains["window"])
        self._zonotope = zonotope = ZonotopeRecursion(model)
        self._supervisor = Supervisor(zonotope, zonotope.start(setup.prior), model)
        self._constraints = Constraints(zonotope.equations) or None
        self._units, window = zonotope.equations.units, Window(zonotope.equations, length)
        targets, phases = gains["targets"].astype(int), gains["phases"].astype(int)
        places = tuple(gains["places"].astype(int))
        multipliers = sparse.csr_matrix(
            (gains["multipliers"], places), (len(targets), window.M.shape[0])
        )
        self._banks = [
            Bank(Proofs(window, multipliers[chosen], targets[chosen]), self._units)
            for chosen in (np.flatnonzero(phases == phase) for phase in np.unique(phases))
        ]
        self._needs = np.array([bank.needs for bank in self._banks], dtype=float)
        self._may_rest = not gains["companion"]
        self._history = _History(length, self._inputs + self._outputs, n)
        self._parts = slice(n), slice(n, 2 * n), slice(2 * n, None), slice(2 * n)
        self._resting = False  # The zonotopic filter is not being stepped.
        self._waiting = 0  # Steps with every certificate that are still wanted before it may rest.
        self._streak = 0  # Steps in a row with every sample present and every state bounded.
        self._quick: Bank | None = None  # Set while the filter rests and the window is in order.

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        history, bank = self._history, self._quick
        if history.row == history.capacity:
            history.rewind()
        if bank is None:
            return self._step_with_care(self._sample(u, y))
        # `Bank.read` for a window without gaps, in as few calls as can be.
        row, width, flat = history.row, history.width, history.flat
        end = (row + 1) * width
        self._fill(flat, end - width, u, y)
        flat[end] = 1.0
        values = dgemv(1.0, bank.matrix, flat[end - history.length * width : end + 1])
        if bank.anchored:
            values += bank.from_box.dot(history.boxes[row + 1 - history.length])
        ends = _least(values, bank.starts)
        if ends[-1] >= 0:  # The guard; false for NaN too.
            first, second, margins, box = self._parts
            results = bank.finish.dot(ends)
            if (margin := min(results[margins].tolist())) >= 0:
                history.boxes[row], history.row = ends[box], row + 1
                state, lower, upper = results[first], results[second], ends[first]
                estimate = Estimate(state, lower, upper, BOX, 1 - margin)
                if self._constraints is not None:
                    self._constraints.obey(estimate, flat[end - width : end])
                return estimate
        return self._step_with_care(self._sample(u, y))

    def fork(self) -> Interval:
        twin = copy.copy(self)
        twin._supervisor, twin._banks = self._supervisor.fork(), list(map(copy.copy, self._banks))
        twin._history, twin._quick = self._history.fork(), self._quick and twin._banks[0]
        return twin

    def _step_with_care(self, sample: Array) -> Estimate:
        history, self._quick = self._history, None
        history.samples[history.row] = sample
        estimate, bounded = (self._resting and self._certify_alone()) or self._accompany(sample)
        history.row += 1
        if estimate.status != OK:
            history.distrust()
            self._streak = 0
            return estimate
        if self._constraints is not None:
            self._constraints.obey(estimate, sample)
        complete = bounded and not math.isnan(sum(sample.tolist()))
        self._streak = self._streak + 1 if complete else 0
        if self._resting and self._streak >= history.length and len(self._banks) == 1:
            self._quick = self._banks[0] if self._banks[0].bounds_all else None
        return estimate

    def _bank(self, window: Steps) -> Bank:
        """The one that lacks least."""
        if len(self._banks) == 1:
            return self._banks[0]
        return self._banks[self._needs.dot(~np.isfinite(entries(window))).argmin()]

    def _certify_alone(self) -> tuple[Estimate, bool] | None:
        """The estimate while the filter rests, and if all is bounded; or it wakes the filter."""
        window, unbounded = self._history.window(), np.full(len(self._units), np.inf)
        estimate = Estimate(self._model.initial_state.copy(), -unbounded, unbounded, BOX)
        reading = self._bank(window).narrow(estimate, window)
        if reading.all_applied and reading.residual_ratio <= 1:
            estimate.statistic = reading.residual_ratio
            return estimate, reading.all_bounded
        self._wake()
        return None

    def _accompany(self, sample: Array) -> tuple[Estimate, bool]:
        """The zonotopic filter's step, narrowed by the certificates; and if all is bounded."""
        supervisor, window = self._supervisor, self._history.window()
        before, certifies = supervisor.belief, self._banks and supervisor.healthy
        estimate = supervisor.step(sample)
        if estimate.status != OK:
            return estimate, False
        if not certifies:
            box = np.append(estimate.upper, -estimate.lower)
            arrays = estimate.state, estimate.lower, estimate.upper
            return estimate, publish(box, *arrays, window.boxes[-1])
        reading = self._bank(window).narrow(estimate, window)
        if reading.residual_ratio > 1:  # Take the step again, with an alarm.
            supervisor.belief = before
            return supervisor.step(sample, reading.residual_ratio), False
        estimate.statistic = max(estimate.statistic, reading.residual_ratio)
        if self._waiting:
            self._waiting = self._waiting - 1 if reading.all_applied else CALM
        else:
            self._resting = reading.filter_may_rest and self._may_rest
        return estimate, reading.all_bounded

    def _wake(self) -> None:
        """Start the filter from the last box, by running that step again."""
        history, row = self._history, self._history.row - 1
        upper, minus_lower = np.split(history.boxes[row], 2)
        prior = Prior.box(*box_of(-minus_lower, upper, self._model.initial_state))
        sample = history.samples[row]
        self._supervisor.belief = self._zonotope.advance(self._zonotope.start(prior), sample)[0]
        self._resting, self._waiting = False, CALM
