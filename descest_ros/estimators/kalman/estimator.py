"""The descriptor Kalman filter, predictor and smoother: the shared step with Gaussian noise."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from descest_ros.estimators.core.base import MAX_SAMPLE, Estimator, Prior, Setup
from descest_ros.estimators.core.equations import MAX_PLANS, Belief, Equations, Plan
from descest_ros.estimators.core.estimate import COVARIANCE, INCONSISTENT, REJECTED, Estimate, Track
from descest_ros.estimators.core.smoother import smooth
from descest_ros.estimators.core.step import Update, update
from descest_ros.estimators.kalman.plain import KERNEL, Constants
from descest_ros.estimators.kalman.steady import SteadyKalman, converged
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Without a gate, an innovation less likely than this is still used, but called inconsistent.
IMPLAUSIBLE = 1e-12
#: Before an exact row counts as failed, its rounding is taken so many times as large: that of
#: samples written with nine digits.
_FEW_DIGITS = 1e5
#: After each so many like steps, the last two are compared to see if the filter has converged.
_REVIEW = 32

Result = TypeVar("Result", bound=Any)  # An update, with its `cost`.


@lru_cache(maxsize=1024)
def chi_square(tests: int, tail: float) -> float:
    """The cost of so many tests that is passed with the probability `tail`."""
    return float(chdtri(tests, tail)) if tests else np.inf


@lru_cache(maxsize=1024)
def _weights(columns: int, tests: int, quantile: float) -> Array:
    """From the squares in a row of a factor to its half-width's, leaving out the tests' columns."""
    return quantile**2 * (np.arange(columns) >= tests)


def quantile(confidence: float) -> float:
    """The half-width of a Gaussian's central interval, in standard deviations."""
    return float(ndtri((1 + confidence) / 2))


def leave_out(
    given: Callable[[Array], Result], plausible: Callable[[Result], bool], present: Array
) -> tuple[Result, list[int]]:
    """Drop the output that strains the model most, and again, until the rest are plausible."""
    result, dropped, each = given(present), [], np.arange(len(present))
    while not plausible(result) and present.any():
        costs = {i: given(present & (each != i)).cost for i in np.flatnonzero(present).tolist()}
        best = min(costs.values())
        # Where the data cannot tell which is wrong, keeping either could keep the outlier.
        dropped += [i for i, cost in costs.items() if not cost - 1 > best]
        present = present & ~np.isin(each, dropped)
        result = given(present)
    return result, dropped


class Kalman(Estimator):
    """Minimises the sum of squares of the whitened noise over all data so far."""

    kind = COVARIANCE

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [KERNEL])
        model, options = setup.model, setup.options
        noise = model.noise("gaussian")
        self._classic, self._mode = options["classic"], options["mode"]
        self._quantile = quantile(options["confidence"])
        self._gated = options["gate"] > 0
        self._tail = 1 - options["gate"] if self._gated else IMPLAUSIBLE
        self._equations = Equations(model, noise, late=len(model.E) * self._classic)
        prior = Prior.of(model.initial_state, noise.initial)
        if setup.prior:
            prior = setup.prior.scaled(1 / self._quantile)
        self._belief = self._equations.belief(prior)
        self._buffer = np.empty(self._inputs + self._outputs)
        self._current = model
        self._steady: SteadyKalman | None = None
        self._last: Update | None = None
        self._plan: Plan | None = None  # Of the last step, and how many before had it too.
        self._steps = self._repeats = 0
        self._plain_plans: dict[Plan, tuple[Constants, int, float]] = {}

    def use(self, model: Model) -> None:
        if model is self._current:
            return
        self._check_like(model)
        self._thaw()
        self._current, self._plain_plans = model, {}
        units, late = self._equations.units, len(model.E) * self._classic
        self._equations = Equations(model, model.noise("gaussian"), units=units, late=late)

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        if (steady := self._steady) is not None:
            self._fill(steady.data, steady.carried, u, y)
            if (estimate := steady.step()) is not None:
                return estimate
            self._thaw()
        self._fill(self._buffer, 0, u, y)
        return self._plain(self._buffer) or self._advance(self._buffer)[1]

    def fork(self) -> Kalman:
        twin = copy.copy(self)
        twin._steady = self._steady and self._steady.fork()
        return twin

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        if self._mode != "smooth":
            return super().run(inputs, outputs, models)
        updates, filtered = [], []
        for k, sample in enumerate(self._record(inputs, outputs, models)):
            if models is not None:
                self.use(models[k])
            result, estimate = self._advance(sample)
            updates.append(result)
            filtered.append(estimate)
        smoothed = smooth(updates, self._equations)
        for k, (state, factor, margin, _) in enumerate(smoothed):
            estimate = self._estimate(state, factor, margin, filtered[k].statistic)
            estimate.status, estimate.conflicts = filtered[k].status, filtered[k].conflicts
            filtered[k] = estimate
        return Track.of(filtered, self.kind, self._columns)

    def _plain(self, sample: Array) -> Estimate | None:
        """The step, unless something about it needs `_advance`."""
        if self._mode != "filter" or (self._plan is not None and not self._plan.is_plain):
            return None
        belief = self._belief
        plan, data = self._equations.prepare(belief, sample)
        repeats = self._repeats + 1 if plan is self._plan else 0
        if not plan.is_plain or repeats % _REVIEW >= _REVIEW - 2:
            return None
        constants, end, limit = self._plain_plans.get(plan) or self._learn(plan)
        values, lower, upper, triangle, cost = KERNEL.run(constants, belief.factor.copy(), data)
        h, state = plan.tests, values[end:]
        after = Belief(plan.next, values[h:end], triangle[h:end, h:end], state, data)
        if not cost <= limit or (self._steps % 16 == 15 and after.is_huge()):
            return None
        self._belief, self._plan, self._last, self._repeats = after, plan, None, repeats
        self._steps += 1
        return Estimate(state, lower, upper, COVARIANCE, cost, triangle[end:, h:])

    def _learn(self, plan: Plan) -> tuple[Constants, int, float]:
        """What `plain_step` takes of a plan, the row where x starts, and the limit on the cost."""
        if len(self._plain_plans) >= MAX_PLANS:
            self._plain_plans.clear()
        h = plan.tests
        weights = _weights(len(plan.data), h, self._quantile)
        data, carried, fresh = map(np.ascontiguousarray, (plan.data, plan.carried, plan.fresh))
        constants = Constants(data, carried, fresh, plan.unbounded, h, weights)
        found = constants, h + len(plan.next.rows), chi_square(h, self._tail)
        return self._plain_plans.setdefault(plan, found)

    def _advance(self, sample: Array) -> tuple[Update, Estimate]:
        plan, data = self._equations.prepare(self._belief, sample)
        result = update(plan, self._belief, data)
        cost, status = result.cost, None
        conflicts: tuple[str, ...] = ()
        # `_plausible`, written out: this is every step's path.
        if not cost <= chi_square(plan.tests, self._tail):
            result = self._update(self._belief, sample, np.ones(len(sample), dtype=bool))
            cost = result.cost
        if not cost <= chi_square(plan.tests, self._tail):
            # Where only rounding could explain it, an exact row fails. That sample is never used.
            blurred = update(plan, self._belief, data, blur=10 * _FEW_DIGITS)
            exact = not blurred.cost > cost / 10
            status = REJECTED if self._gated and not exact else INCONSISTENT
            cleaned, conflicts = self._leave_out(sample)
            if self._gated or exact:
                result = cleaned
        self._belief = result.belief
        self._steps += 1
        if self._steps % 16 == 0 and self._mode != "smooth" and self._belief.is_huge():
            self._belief = self._equations.belief(Prior.of(self._model.initial_state, None))
        shown = result
        if self._mode == "predict":
            shown = self._update(result.belief, sample, np.zeros(len(sample), dtype=bool))
        estimate = self._estimate(shown.state, shown.factor, shown.margin, cost)
        if status:
            estimate.status, estimate.conflicts = status, conflicts
        last, self._last = self._last, result
        self._repeats = self._repeats + 1 if result.plan is self._plan else 0
        self._plan = result.plan
        if self._repeats % _REVIEW == _REVIEW - 1 and last and self._mode != "smooth":
            if np.all(np.abs(sample) <= MAX_SAMPLE) and converged(last, result):
                radius = self._radius(shown.factor, shown.margin)
                limit = chi_square(result.plan.tests, self._tail)
                self._steady = SteadyKalman(result, shown, radius, limit, self._inputs)
        return result, estimate

    def _update(self, belief: Belief, sample: Array, present: Array) -> Update:
        plan, data = self._equations.prepare(belief, np.where(present, sample, np.nan))
        result = update(plan, belief, data)
        if plan.thin and not self._plausible(result):
            return update(plan, belief, data, blur=_FEW_DIGITS)
        return result

    def _plausible(self, result: Update) -> bool:
        return result.cost <= chi_square(result.plan.tests, self._tail)

    def _leave_out(self, sample: Array) -> tuple[Update, tuple[str, ...]]:
        inputs = np.ones(self._inputs, dtype=bool)
        result, dropped = leave_out(
            lambda present: self._update(self._belief, sample, np.append(inputs, present)),
            self._plausible,
            np.abs(sample[self._inputs :]) <= MAX_SAMPLE,
        )
        return result, tuple(self._model.outputs[i] for i in dropped)

    def _radius(self, factor: Array, margin: Array) -> Array:
        squares = np.square(factor).dot(_weights(factor.shape[1], 0, self._quantile))
        return np.sqrt(squares) + margin

    def _estimate(self, state: Array, factor: Array, margin: Array, cost: float) -> Estimate:
        radius = self._radius(factor, margin)
        return Estimate(state, state - radius, state + radius, COVARIANCE, cost, factor)

    def belief(self) -> Belief:
        """What it knows of the coming step."""
        return self._steady.belief() if self._steady else self._belief

    def _thaw(self) -> None:
        if self._steady is not None:
            self._belief = self._steady.belief()
            self._steady, self._last = None, None

    def _sweep(self, samples: Array, track: Track, start: int) -> int:
        return self._steady.sweep(samples, track, start) if self._steady else 0

    def adopt(self, previous: Estimator) -> bool:
        if not isinstance(previous, Kalman):
            return False
        self._belief = previous.belief()
        return True
