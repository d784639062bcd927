"""The robust Kalman filter, predictor and one-lag smoother, with bounds that are honest.

The paper's P is a weight, not a covariance, so it is never published. Instead an exact Kalman
filter runs for each Δ tried. Given the data and that Δ, the state is Gaussian around that filter's
estimate. The published interval covers every one of those filters' intervals, and the published
matrix exceeds the mean squared error of the robust estimate under each.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.estimators.core.base import Estimator, Prior, Setup
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import COVARIANCE, INCONSISTENT, Estimate, Track
from descest_ros.estimators.core.smoother import smooth
from descest_ros.estimators.core.step import Update
from descest_ros.estimators.kalman.estimator import Kalman, quantile
from descest_ros.estimators.robust.step import RobustStep
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Uncertainty


def tried_deltas(bounds: Uncertainty) -> list[Callable[[int, int], Array]]:
    """Δ = 0, ±½, ±1, and ±1 in each entry of a matrix Δ; each as a function of its shape."""
    deltas: list[Callable[[int, int], Array]] = [
        partial(_diagonal, level) for level in (0, -1, -0.5, 0.5, 1)
    ]
    entries = max(bounds.Mf.shape[1] * len(bounds.Nf), bounds.Mh.shape[1] * len(bounds.Nh))
    if entries > 1:
        deltas += [partial(_entry, i, sign) for i in range(min(entries, 16)) for sign in (-1, 1)]
    return deltas


def tried_plants(model: Model) -> list[Model]:
    """The plants that the bounds hold for: one for each Δ tried."""
    bounds = model.uncertainty
    if bounds is None:
        return [model]
    keys = {**model.to_dict(), "uncertainty": None}
    changes = (bounds.changes(delta) for delta in tried_deltas(bounds))
    return [
        Model.from_dict({**keys, "E": model.E + dE, "A": model.A + dA, "C": model.C + dC})
        for dE, dA, dC in changes
    ]


def _diagonal(level: float, rows: int, columns: int) -> Array:
    return level * np.eye(rows, columns)


def _entry(place: int, sign: int, rows: int, columns: int) -> Array:
    return sign * np.eye(1, rows * columns, place).reshape(rows, columns)


class _Last(NamedTuple):
    """The previous step, kept so that its transition can be run again with another λ."""

    step: RobustStep
    belief: Belief
    sample: Array
    sensing: float
    result: Update


class RobustKalman(Estimator):
    """λ is `factor` times its least value; a factor of 0 minimises (24) at each step."""

    kind = COVARIANCE

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model, options = setup.model, setup.options
        self._classic, self._mode = options["classic"], options["mode"]
        self._factor = float(setup.gains["factor"])
        self._step = RobustStep(model, classic=self._classic)
        prior = Prior.of(model.initial_state, self._step.noise.initial)
        if setup.prior:
            prior = setup.prior.scaled(1 / quantile(options["confidence"]))
        self._belief = self._step.equations.belief(prior)
        self._last: _Last | None = None
        self._lagged = prior.centre
        nominal = {**options, "gate": 0.0}
        self._bank = [
            Kalman(Setup(plant, nominal, {}, setup.prior)) for plant in tried_plants(model)
        ]

    def use(self, model: Model) -> None:
        self._check_like(model)
        self._step = RobustStep(model, classic=self._classic, units=self._step.equations.units)
        plants = tried_plants(model)
        self._fill_bank(len(plants))
        for exact, plant in zip(self._bank, self._one_a_filter(plants), strict=True):
            exact.use(plant)

    def _fill_bank(self, count: int) -> None:
        """A time-varying model may turn uncertain. Until then, every Δ had the same filter."""
        if len(self._bank) == 1:
            self._bank += [self._bank[0].fork() for _ in range(count - 1)]

    def _one_a_filter(self, plants: list[Model]) -> list[Model]:
        return plants * len(self._bank) if len(plants) == 1 else plants

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        return _cover(self.fit(self._sample(u, y)), [exact.step(u, y) for exact in self._bank])

    def fork(self) -> RobustKalman:
        twin = copy.copy(self)
        twin._bank = [exact.fork() for exact in self._bank]
        return twin

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        if self._mode != "smooth":
            return super().run(inputs, outputs, models)
        samples, states = self._record(inputs, outputs, models), []
        for k, sample in enumerate(samples):
            if models is not None:
                self._step = RobustStep(
                    models[k], classic=self._classic, units=self._step.equations.units
                )
            states.append(self.fit(sample))
            if k:
                states[k - 1] = self._lagged
        tried = [tried_plants(model) for model in models or ()]
        self._fill_bank(max(map(len, tried), default=1))
        plants = (
            zip(*map(self._one_a_filter, tried), strict=True) if tried else [None] * len(self._bank)
        )
        tracks = [
            exact.run(inputs, outputs, own) for exact, own in zip(self._bank, plants, strict=False)
        ]
        estimates = [
            _cover(state, [track[k] for track in tracks]) for k, state in enumerate(states)
        ]
        return Track.of(estimates, self.kind, self._columns)

    def fit(self, sample: Array) -> Array:
        """Advance the robust fit alone, and return its estimate."""
        step, belief, last = self._step, self._belief, self._last
        if self._mode == "predict":
            # (18): one λ for this step's outputs and its transition.
            def attempt(lam: float) -> tuple[Update, ...]:
                now = step(belief, sample, lam, lam)
                return now, step(now.belief, np.full_like(sample, np.nan), lam, lam)

            least = step.least
        elif last is None:
            # (16): the first outputs alone.
            def attempt(lam: float) -> tuple[Update, ...]:
                return (step(belief, sample, lam, (self._factor or 2) * step.least),)

            least = step.least_at_start
        else:
            # (17): one λ for the last transition and this step's outputs.
            def attempt(lam: float) -> tuple[Update, ...]:
                before = last.result
                if not self._factor or last.step is not step:
                    before = last.step(last.belief, last.sample, last.sensing, lam)
                return before, step(before.belief, sample, lam, (self._factor or 2) * step.least)

            least = (
                step.least
                if last.step is step
                else max(last.step.least_for_transition, step.least_at_start)
            )

        lam = self._factor * least if self._factor or not least else _best_lambda(attempt, least)
        updates = attempt(lam)
        if self._mode == "predict":
            self._belief = updates[0].belief
        else:
            self._last = _Last(
                step, updates[0].belief if last else belief, sample, lam, updates[-1]
            )
            self._belief = updates[-1].belief
            if self._mode == "smooth":
                self._lagged = smooth(updates, step.equations)[0].state
        if self._belief.is_huge():
            self._belief, self._last = (
                step.equations.belief(Prior.of(self._model.initial_state, None)),
                None,
            )
        return updates[-1].state


def _best_lambda(attempt: Callable[[float], tuple[Update, ...]], least: float) -> float:
    """The minimiser of G(λ), which has one valley above the least λ."""
    from scipy.optimize import minimize_scalar

    def cost(exponent: float) -> float:
        return sum(result.cost for result in attempt(least * (1 + math.exp(exponent))))

    return least * (
        1
        + math.exp(
            minimize_scalar(cost, bounds=(-14, 14), method="bounded", options={"xatol": 1e-7}).x
        )
    )


def _cover(state: Array, exact: list[Estimate]) -> Estimate:
    """The robust state, with bounds that cover what each exact filter allows."""
    lower, upper = (
        np.min([e.lower for e in exact] + [state], axis=0),
        np.max([e.upper for e in exact] + [state], axis=0),
    )
    bounded = np.isfinite(upper)
    roots = [np.column_stack([e.factor, e.state - state])[bounded] for e in exact]  # type: ignore[list-item]
    # Each second moment is at most the sum of all; scale the sum down until one of them touches it.
    total = linalg.compress(np.hstack(roots))
    factor = np.zeros((len(state), total.shape[1]))
    if total.size:
        size = np.maximum(linalg.row_norms(total), 1e-150)[:, None]
        whiten = np.linalg.pinv(total / size, rcond=1e-12) / size.T
        moments = np.array(
            [whitened @ whitened.T for whitened in (whiten @ root for root in roots)]
        )
        factor[bounded] = total * math.sqrt(np.linalg.eigvalsh(moments).max())
    likeliest = min(exact, key=lambda e: (e.status == INCONSISTENT, e.statistic))
    return Estimate(
        state,
        lower,
        upper,
        COVARIANCE,
        likeliest.statistic,
        factor,
        1.0,
        likeliest.status,
        likeliest.conflicts,
    )
