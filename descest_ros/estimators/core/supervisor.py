"""Fault detection and recovery, the same for every guaranteed estimator.

A sample that no admissible noise explains disproves the model, and with it the guarantee. The
supervisor leaves out the outputs in conflict and carries on, but claims nothing: the fault may have
begun earlier, or the plant itself may have jumped. Beside that it starts afresh, with no prior.
Once the fresh run has met no conflict for a while it takes over, and its bounds are guaranteed
again, because they rest on the data since then and on nothing else.
"""

from __future__ import annotations

import copy
from typing import Generic, Protocol, TypeVar

import numpy as np

from descest_ros.estimators.core.estimate import INCONSISTENT, RECOVERING, Estimate
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

B = TypeVar("B")
#: The least statistic that disproves the model.
DISPROVED = 1 + 1e-15
#: The seconds that a suspect sensor is waited for at least, while its rhythm is not known.
_SLOWEST = 5.0


def patience(model: Model) -> int:
    """The steps without a conflict that end a fault: enough to fix the state, and test it twice."""
    return 10 + 2 * len(model.states)


class Recursion(Protocol[B]):
    """A guaranteed estimator as pure functions of an immutable belief."""

    def advance(self, belief: B, sample: Array) -> tuple[B, Estimate]:
        """One step on [u; y], NaN where missing. A `statistic` above 1 disproves the model."""

    def forget(self, centre: Array) -> B:
        """The belief that knows nothing; `centre` is only a guess for states that stay free."""


class Supervisor(Generic[B]):
    """Runs a recursion, and keeps faults out of it."""

    def __init__(self, recursion: Recursion[B], belief: B, model: Model) -> None:
        self.recursion, self.belief = recursion, belief
        self._model = model
        self._patience = patience(model)
        self._fresh: B | None = None
        self._seen = np.zeros(len(model.outputs), dtype=int)  # Samples since the fresh start.
        self._suspects = np.zeros(len(model.outputs), dtype=bool)
        self._age = 0
        #: During a fault: the steps since each output's last sample, and between its last two.
        self._silence = self._gaps = np.full(len(model.outputs), np.inf)

    @property
    def healthy(self) -> bool:
        """Whether the guarantee stands."""
        return self._fresh is None

    def fork(self) -> Supervisor[B]:
        """An independent supervisor at the same point, of the same recursion."""
        twin = copy.copy(self)
        twin._seen, twin._suspects = self._seen.copy(), self._suspects.copy()
        return twin

    def step(self, sample: Array, alarm: float = 0.0) -> Estimate:
        """One step on [u; y], NaN where missing. `alarm` is the caller's own test statistic."""
        belief, estimate = self.recursion.advance(self.belief, sample)
        if not estimate.statistic <= 1 or alarm > 1:
            belief, estimate = self._isolate(sample, estimate.statistic)
        estimate.statistic = max(estimate.statistic, alarm)
        self.belief = belief
        if self._fresh is not None:
            return self._recover(self._fresh, sample, estimate)
        if estimate.status == INCONSISTENT:
            self._gaps = np.full(len(self._gaps), np.inf)
            self._silence = np.where(np.isnan(self._outputs(sample)), np.inf, 0.0)
            self._start_afresh(estimate.state)
        return estimate

    def _isolate(self, sample: Array, strain: float) -> tuple[B, Estimate]:
        """Leave out every output that could alone be at fault; failing that, all of them."""
        q = len(self._model.inputs)
        present = (q + np.flatnonzero(~np.isnan(self._outputs(sample)))).tolist()
        # Where only the caller's finer test failed, blame those that strain the coarser one.
        cleared = 1.0 if not strain <= 1 else 0.75 * strain
        suspects = [i for i in present if self._without(sample, [i])[1].statistic <= cleared]
        suspects = suspects or present
        belief, estimate = self._without(sample, suspects)
        if not estimate.statistic <= 1:  # The equations themselves fail.
            belief, estimate = self.recursion.advance(self.recursion.forget(estimate.state), sample)
            if not estimate.statistic <= 1:
                belief = self.recursion.forget(estimate.state)
        self._suspects[[i - q for i in suspects]] = True
        estimate.status, estimate.statistic = INCONSISTENT, strain
        estimate.conflicts = tuple(self._model.outputs[i - q] for i in suspects)
        return belief, estimate

    def _outputs(self, sample: Array) -> Array:
        """What follows them is the recursion's own."""
        return sample[len(self._model.inputs) :][: len(self._model.outputs)]

    def _without(self, sample: Array, indices: list[int]) -> tuple[B, Estimate]:
        reduced = sample.copy()
        reduced[indices] = np.nan
        return self.recursion.advance(self.belief, reduced)

    def _start_afresh(self, centre: Array) -> None:
        self._fresh = self.recursion.forget(centre)
        self._seen[:], self._age = 0, 0

    def _recover(self, fresh: B, sample: Array, estimate: Estimate) -> Estimate:
        self._fresh, candidate = self.recursion.advance(fresh, sample)
        self._age += 1
        present = ~np.isnan(self._outputs(sample))
        self._seen += present
        self._gaps = np.where(present, self._silence + 1, self._gaps)
        self._silence = np.where(present, 0.0, self._silence + 1)
        if not candidate.statistic <= 1:
            self._start_afresh(estimate.state)
        elif self._age >= self._patience:
            # A slow sensor needs several samples to be tested at all, and to bound what it sees.
            tested = np.all(self._seen[self._awaited()] >= min(self._patience, 5))
            bounded = np.all(np.isfinite(candidate.upper) | np.isinf(estimate.upper))
            if (tested or self._age >= 100 * self._patience) and (bounded or self._well_seen()):
                self.belief, self._fresh = self._fresh, None
                self._suspects[:] = False
                return candidate
        if estimate.status != INCONSISTENT:
            estimate.status = RECOVERING
        return estimate

    def _awaited(self) -> Array:
        """The suspects, but for those that have fallen silent, as a landmark out of view does."""
        unknown = max(5 * self._patience, _SLOWEST / self._model.period)
        due = np.where(np.isinf(self._gaps), unknown, np.maximum(3 * self._gaps, self._patience))
        return self._suspects & (self._silence <= due)

    def _well_seen(self) -> bool:
        """Whether more data would not bound more: a state that only drifts stays free."""
        return (
            bool(np.all(self._seen >= len(self._model.states))) or self._age >= 100 * self._patience
        )
