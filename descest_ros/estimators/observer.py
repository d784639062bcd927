"""The minimax observers of Zhuk and Petreczky, integrated exactly between samples.

The finite-horizon observer always runs: it tests the model, and it covers an unknown start and
missing samples. With an infinite horizon, the fixed gain runs beside it whenever it can. Its
published bound is its own exact worst case at that time, which tends to the paper's √σ.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import DataError
from descest_ros.estimators.base import Estimator, Prior, Setup
from descest_ros.estimators.equations import ROUNDING
from descest_ros.estimators.estimate import ELLIPSOID, INCONSISTENT, Estimate
from descest_ros.estimators.minimax import SLACK, opening
from descest_ros.estimators.observer_belief import Knowledge
from descest_ros.estimators.observer_flow import Flow, flow, steady_shape
from descest_ros.estimators.observer_system import Associated, associate
from descest_ros.estimators.supervisor import Supervisor
from descest_ros.model import functions, linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: An output is held until the next step, but for no more than so many periods.
LONGEST_HOLD = 5


@dataclass(frozen=True, eq=False)
class _Belief:
    system: Associated
    optimal: Knowledge
    fixed: Knowledge | None  # What the fixed gain knows.
    budget: float  # The energy allowed up to `age` seconds ago, discounted to that time.
    age: float = 0.0
    rate: float = 0.0  # Of the discount since then.


class _Recursion:
    """Advances by `seconds` on a held sample, and reports for the input `now`."""

    def __init__(self, setup: Setup, wanted: Array) -> None:
        self._model = model = setup.model
        self._wanted = wanted
        self._rate, self._steady = float(setup.gains["rate"]), bool(setup.gains["steady"])
        noise = model.noise("energy")
        self._initial = Prior.of(model.initial_state, noise.initial)
        self._per_step, self._units = noise.per_step, model.scales[2]
        self._system, self._flow = lru_cache(64)(self._associate), lru_cache(64)(self._integrate)
        self._complete = bytes(len(model.inputs) + len(model.outputs))
        self._nominal = system = self._system(model, self._complete)
        self._gain = steady_shape(system, self._rate) @ system.C.T if self._steady else None
        self.model, self.seconds, self.now = model, 0.0, np.zeros(len(self._complete))

    def start(self, box: Prior | None) -> _Belief:
        """From the model's initial set, or from a box."""
        prior, budget = opening(self._initial, box, self._per_step)
        system = self._nominal
        spread = system.rows @ prior.factor
        loose = linalg.unit_columns(prior.free / self._units[:, None])
        free = linalg.span(system.rows * self._units @ loose)
        known = Knowledge.of(system, system.rows @ prior.centre, spread @ spread.T, free, 0.0)
        return _Belief(system, known, None, budget)

    def forget(self, centre: Array) -> _Belief:
        """The belief that knows nothing. It needs no guess, since what is free is not carried."""
        return self.start(Prior.of(0 * self._units, None))

    def advance(self, belief: _Belief, sample: Array) -> tuple[_Belief, Estimate]:
        """One stretch on [u; y], NaN where missing."""
        if self.seconds:
            with np.errstate(over="ignore", invalid="ignore"):
                belief = self._pass(belief, sample)
            known = belief.optimal
            if not np.all(np.abs(np.hstack([known.centres, known.shape])) < 1e120):
                belief = self.forget(self._units)
        return belief, self._report(belief)

    def _pass(self, belief: _Belief, sample: Array) -> _Belief:
        missing, held = np.isnan(sample), np.nan_to_num(sample)
        system, optimal = self._system(self.model, missing.tobytes()), belief.optimal
        if system is not belief.system:
            optimal = optimal.moved(belief.system.rows, system, self._units)
        # With no output, a discount would only inflate the bound.
        rate = (
            0.0 if missing[len(self._model.inputs) :].all() and self._model.outputs else self._rate
        )
        budget, age = (
            (belief.budget, belief.age) if rate == belief.rate else (self._budget(belief), 0)
        )
        fixed = None
        if self._steady and system is self._nominal and optimal.settled and not optimal.hidden.size:
            stretch = self._flow(system, self.seconds, rate, True)
            fixed = (belief.fixed or optimal).after(stretch, held)
        optimal = optimal.after(self._flow(system, self.seconds, rate, False), held)
        return _Belief(system, optimal, fixed, budget, age + self.seconds, rate)

    def _budget(self, belief: _Belief) -> float:
        """With `per_step` bounds, each period begun adds 1, discounted from its end."""
        if not self._per_step:
            return belief.budget
        periods, decay = math.ceil(belief.age / self._model.period - 1e-9), 2 * belief.rate
        each = -decay * self._model.period
        fresh = math.expm1(each * periods) / math.expm1(each) if decay else periods
        return belief.budget * math.exp(-decay * belief.age) + fresh

    def _report(self, belief: _Belief) -> Estimate:
        system, known = belief.system, belief.fixed or belief.optimal
        budget, now = self._budget(belief) * (1 + SLACK), np.nan_to_num(self.now)
        bounded = system.estimable & ~system.direct[:, np.isnan(self.now)].any(axis=1)
        if known.hidden.size or not known.settled:
            loose = np.hstack([known.hidden, linalg.unit_columns(known.centres[:, 1:])])
            bounded &= ~system.moves(loose)
        size = np.sqrt(np.abs(np.diag(known.shape))) + 1e-150
        levels, axes = np.linalg.eigh(known.shape / np.outer(size, size))
        factor = system.read @ (size[:, None] * axes * np.sqrt(np.abs(levels) + 1e-14))
        centre = known.centres[:, 0]
        state = system.read @ centre + system.direct @ now
        terms = np.abs(system.read) @ np.abs(centre) + np.abs(system.direct) @ np.abs(now)
        terms += np.abs(self._wanted) @ self._units * (1 + np.abs(centre).max(initial=0.0))
        radius = math.sqrt(budget) * linalg.row_norms(factor) + 100 * ROUNDING * terms
        radius[~bounded] = np.inf
        used = max(belief.optimal.cost, 0.0) / max(budget, 1e-300)
        lower, upper = state - radius, state + radius
        return Estimate(state, lower, upper, ELLIPSOID, used, factor, math.sqrt(budget))

    def _associate(self, model: Model, missing: bytes) -> Associated:
        system = associate(model, self._wanted, np.frombuffer(missing, dtype=bool))
        return system.detectable(self._rate) if self._steady and not any(missing) else system

    def _integrate(self, system: Associated, seconds: float, rate: float, fixed: bool) -> Flow:
        return flow(system, seconds, rate, self._gain if fixed else None)


def wanted_rows(model: Model, texts: Sequence[str]) -> Array:
    """What the observer reports: each state, then the functions that the user named."""
    return np.vstack([np.eye(len(model.states)), functions.rows(texts, model.states)])


class Observer(Estimator):
    """Each sample is held from its stamp on, so an estimate rests on the samples before it."""

    kind, irregular = ELLIPSOID, True

    def __init__(self, setup: Setup, wanted: Array | None = None) -> None:
        """`wanted` replaces the functions that are reported, a row each."""
        super().__init__(setup)
        if wanted is None:
            wanted = wanted_rows(setup.model, setup.options["functions"])
        self._recursion, self._columns = _Recursion(setup, wanted), len(wanted)
        self._steady, self._next = bool(setup.gains["steady"]), setup.model
        start = self._recursion.start(setup.prior)
        self._supervisor = Supervisor(self._recursion, start, setup.model)
        self._held = np.full(self._inputs + self._outputs, np.nan)
        self._ages = np.zeros(self._outputs)
        self._seconds, self._started = setup.model.period, False

    def use(self, model: Model) -> None:
        if self._steady:
            super().use(model)
        self._check_like(model)
        self._next = model

    def fork(self) -> Observer:
        twin = copy.copy(self)
        twin._supervisor, twin._held = self._supervisor.fork(), self._held.copy()
        return twin

    def elapse(self, seconds: float) -> None:
        if not 0 <= seconds < 1e9:
            raise DataError(f"elapse: expected seconds, 0 or more, found {seconds}")
        self._seconds = seconds

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        sample, q, period = self._sample(u, y), self._inputs, self._model.period
        recursion, seconds = self._recursion, self._seconds * self._started
        recursion.now, recursion.seconds = sample, min(seconds, LONGEST_HOLD * period)
        estimate = self._supervisor.step(self._held)
        if seconds > recursion.seconds:
            self._held[q:], recursion.seconds = np.nan, seconds - recursion.seconds
            estimate, first = self._supervisor.step(self._held), estimate
            if first.status == INCONSISTENT:
                estimate.status, estimate.conflicts = first.status, first.conflicts
        # Sensors need not share their stamps: a sample stands until its successor is due.
        absent = np.isnan(sample[q:])
        self._ages = (self._ages + seconds) * absent
        stands = absent & (self._ages < 0.999 * period)
        self._held = np.append(sample[:q], np.where(stands, self._held[q:], sample[q:]))
        recursion.model, self._seconds, self._started = self._next, period, True
        return estimate
