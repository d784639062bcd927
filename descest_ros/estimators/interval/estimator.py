"""The tightest intervals: certificates found offline, applied to a window of samples.

    upper[i] = the least, over state i's certificates, of weights @ (the window's samples) + radius

and likewise `lower`. `bank.py` holds the certificates. They know nothing of the initial
set, of a missing sample or of a fault, so the zonotopic filter runs beside them, and each
certificate that applies narrows its box. It rests once they all apply and are about as narrow.
"""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg.blas import dgemv

from descest_ros.estimators.core.base import MAX_SAMPLE, Estimator, Prior, Setup, box_of
from descest_ros.estimators.core.constraints import Constraints
from descest_ros.estimators.core.estimate import BOX, OK, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.core.window import Window
from descest_ros.estimators.interval.bank import Bank, Proofs
from descest_ros.estimators.interval.reading import Reading
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model.linalg import Array

#: The filter rests once no certificate is over this many times as wide as it. Until then it knows
#: something that is worth steps a hundred times as long, such as a bias from the initial set.
WORTH_KEEPING = 1.5
#: In balanced units, a width below this is only rounding.
NEGLIGIBLE = 1e-9

_least = np.minimum.reduceat


class _History:
    """The latest steps, a row each. The window slides along, and moves back when they run out."""

    def __init__(self, length: int, width: int, states: int) -> None:
        self.length, self.width, self.capacity = length, width, 2 * length + 256
        self.row = length - 1  # Of the coming step.
        #: [u; y] end to end, with room for the 1 that a bank's matrix wants after the window.
        self.flat = np.zeros(self.capacity * width + 1)
        self.samples = self.flat[:-1].reshape(self.capacity, width)  # Zero where missing.
        self.gaps = np.zeros((self.capacity, width))  # One where missing.
        self.trusted_from = self.row  # No equation holds before the first step, or over a fault.
        self.boxes = np.full((self.capacity, 2 * states), np.inf)  # [upper; -lower], as published.

    def fork(self) -> _History:
        twin = copy.copy(self)
        twin.flat, twin.gaps, twin.boxes = self.flat.copy(), self.gaps.copy(), self.boxes.copy()
        twin.samples = twin.flat[:-1].reshape(self.samples.shape)
        return twin

    @property
    def window(self) -> slice:
        """The rows up to and with the coming step's."""
        return slice(self.row + 1 - self.length, self.row + 1)

    def lacking(self) -> Array:
        """One for each sample of the window, side of its first box, and step that is not there."""
        window = self.window
        untrusted = np.arange(window.start, window.stop) < self.trusted_from
        samples = np.maximum(self.gaps[window], untrusted[:, None])
        return np.concatenate((samples.ravel(), np.isinf(self.boxes[window.start]), untrusted))

    def distrust(self) -> None:
        """Let no certificate rest on a step that is over."""
        self.trusted_from, self.boxes[: self.row] = self.row, np.inf

    def rewind(self) -> None:
        for rows in (self.samples, self.gaps, self.boxes):
            rows[: self.length] = rows[-self.length :]
        self.trusted_from -= self.row - self.length
        self.gaps[self.length :], self.row = 0, self.length


class Interval(Estimator):
    """One bank of certificates for each phase of a multi-rate pattern; otherwise just one."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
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
        history, missing = self._history, np.isnan(sample)
        row = history.row
        history.samples[row], history.gaps[row] = np.where(missing, 0, sample), missing
        reading, whole = self._certify()
        if self._resting and whole is not None and reading.strain <= 1:
            guess = self._model.initial_state.copy()
            estimate = Estimate(guess, reading.lower, reading.upper, BOX, reading.strain)
        else:
            estimate = self._accompany(sample, reading, whole)
        history.row, self._quick = row + 1, None
        if estimate.status != OK:
            history.distrust()
            self._streak = 0
            return estimate
        # A bound that grows without end is let go before it overflows.
        bounded = np.maximum(estimate.upper, -estimate.lower) <= MAX_SAMPLE
        if all_bounded := np.count_nonzero(bounded) == len(bounded):
            estimate.state = (estimate.lower + estimate.upper) / 2
        else:
            estimate.lower[~bounded], estimate.upper[~bounded] = -np.inf, np.inf
            estimate.state[bounded] = (estimate.lower[bounded] + estimate.upper[bounded]) / 2
        history.boxes[row] = np.concatenate((estimate.upper, -estimate.lower))
        if self._constraints is not None:
            self._constraints.obey(estimate, sample)
        self._streak = self._streak + 1 if all_bounded and not np.count_nonzero(missing) else 0
        if self._resting and self._streak >= history.length and len(self._banks) == 1:
            self._quick = self._banks[0] if self._banks[0].bounds_all else None
        return estimate

    def _certify(self) -> tuple[Reading, Bank | None]:
        """What the bank that lacks least says; and that bank, if all its certificates applied."""
        history, window = self._history, self._history.window
        if not self._banks or not self._supervisor.healthy:
            unbounded = np.full(len(self._units), np.inf)
            return Reading(-unbounded, unbounded, 0.0, unbounded, True), None
        boxes, gaps = history.boxes[window][:-1], history.lacking()
        lacking = self._needs.dot(gaps).tolist()
        bank = self._banks[lacking.index(min(lacking))]
        return bank.read(history.samples[window], boxes, gaps), None if min(lacking) else bank

    def _accompany(self, sample: Array, reading: Reading, whole: Bank | None) -> Estimate:
        """The zonotopic filter's step, narrowed by the certificates."""
        supervisor, history = self._supervisor, self._history
        if self._resting:
            self._wake()
        before, estimate = supervisor.belief, supervisor.step(sample, reading.strain)
        if estimate.status != OK:
            return estimate
        lower = np.maximum(reading.lower, estimate.lower)
        upper = np.minimum(reading.upper, estimate.upper)
        if np.count_nonzero(lower > upper):  # The two disagree: take the step again, with an alarm.
            supervisor.belief = before
            return supervisor.step(sample, 2.0)
        # While the window holds a state that has only since been bounded, rounding counts as large.
        if whole is not None and self._may_rest:
            boxes = history.boxes[history.window][:-1]
            if np.isfinite(boxes[:, np.isfinite(np.append(upper, lower))]).all():
                filtered = (estimate.upper - estimate.lower) / 2 + NEGLIGIBLE * self._units
                certified = whole.worst_case(boxes[0])
                self._resting = bool(np.all(certified <= WORTH_KEEPING * filtered))
        estimate.lower, estimate.upper = lower, upper
        return estimate

    def _wake(self) -> None:
        """Start the filter from the last box, by running that step again."""
        history, row = self._history, self._history.row - 1
        upper, minus_lower = np.split(history.boxes[row], 2)
        prior = Prior.box(*box_of(-minus_lower, upper, self._model.initial_state))
        sample = np.where(history.gaps[row], np.nan, history.samples[row])
        self._supervisor.belief = self._zonotope.advance(self._zonotope.start(prior), sample)[0]
        self._resting = False
