"""Zhuk's minimax filter: the shared step, read as the exact set of possible states.

With α the cost so far, that set is (x - c)' inv(P) (x - c) <= budget - α, and α above the budget
disproves the model. With `per_step` bounds, the old cost and budget are discounted by γ at each
step, and the step's own energy adds 1 to the budget. So does the energy of its rounding, which is
small beside that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Belief, Equations
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate
from descest_ros.estimators.core.rounding import FOR_A_STEP, FOR_EVER
from descest_ros.estimators.core.step import Update, update
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model

#: The budget is widened by this share, so that noise exactly at its limit survives rounding.
SLACK = 1e-9
#: About what rounding adds to a step, in balanced units. A discount must not inflate that.
_LEAST_NOISE = 1e-10


class Account(NamedTuple):
    """A belief, and the energy that it may hold."""

    belief: Belief
    used: float
    budget: float


def opening(initial: Prior, box: Prior | None, per_step: bool) -> tuple[Prior, float]:
    """The prior and the budget to start with. A box replaces `initial`, on a budget of its own."""
    prior = initial if box is None else box.scaled(math.sqrt(box.factor.shape[1]))
    own = prior.factor.size > 0 and (per_step or box is not None)
    return prior, float(own + (not per_step))


class MinimaxRecursion:
    """The pure step. A `discount` of 0 picks the γ that keeps the ellipsoid least at each step."""

    def __init__(self, model: Model, *, classic: bool, discount: float, predict: bool) -> None:
        self._classic, self._discount, self.predicts = classic, discount, predict
        self._noise = model.noise("energy")
        self.energies = FOR_A_STEP if self._noise.per_step else FOR_EVER
        self._initial = Prior.of(model.initial_state, self._noise.initial)
        self.equations = Equations(model, self._noise, late=len(model.E) * classic)

    def use(self, model: Model) -> None:
        """Other matrices from now on."""
        units, late = self.equations.units, len(model.E) * self._classic
        self.equations = Equations(model, model.noise("energy"), units=units, late=late)

    def start(self, box: Prior | None) -> Account:
        """From the model's initial set, or from a box."""
        prior, budget = opening(self._initial, box, self._noise.per_step)
        return Account(self.equations.belief(prior), 0.0, budget)

    def forget(self, centre: Array) -> Account:
        """The account that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, account: Account, sample: Array) -> tuple[Account, Estimate]:
        """One step on [u; y], NaN where missing."""
        after, step = self.spend(account, sample)
        estimate = self.estimate(after, step.state, step.factor, step.margin)
        estimate.statistic = after.used / (after.budget * (1 + SLACK))
        return self.forget(np.zeros_like(step.state)) if after.belief.is_huge() else after, estimate

    def predict(self, account: Account, filtered: Estimate, sample: Array) -> Estimate:
        """What to report after a step: its own estimate, or for a predictor the next step's."""
        if not self.predicts:
            return filtered
        estimate = self.advance(account, np.full_like(sample, np.nan))[1]
        estimate.statistic = filtered.statistic
        return estimate

    def spend(
        self, account: Account, sample: Array, discount: float | None = None
    ) -> tuple[Account, Update]:
        """The account after one step, and the step."""
        belief, used, budget = account
        plan, data = self.equations.prepare(belief, sample)
        if self._noise.per_step:
            if discount is None:
                discount = self._discount
                if not discount or np.isnan(sample).any():
                    # The designed γ counts on every sample; without one the bound would explode.
                    rows = slice(plan.tests, plan.tests + len(plan.next.rows))
                    old, new = (
                        float(np.linalg.norm(part))
                        for part in (plan.carried[rows] @ belief.factor, plan.fresh[rows])
                    )
                    best = old / max((new + _LEAST_NOISE) * math.sqrt(budget), 1e-100)
                    discount = float(
                        np.clip(best, max(discount, 0.01), max(1e9 / max(budget, 1), 1))
                    )
            belief = replace(belief, factor=belief.factor / math.sqrt(discount))
            used, budget = discount * used, discount * budget + 1
        step = update(plan, belief, data, budget=(budget, self.energies))
        return Account(step.belief, used + step.cost, budget + step.rounding), step

    def estimate(self, account: Account, state: Array, factor: Array, margin: Array) -> Estimate:
        """The ellipsoid that the energy left allows; all the budget's, if the data overspent it."""
        left = account.budget * (1 + SLACK) - account.used
        scale = math.sqrt(left + SLACK * account.budget if left >= 0 else account.budget)
        radius = scale * row_norms(factor) + margin
        return Estimate(state, state - radius, state + radius, ELLIPSOID, 0.0, factor, scale)

    def window(
        self, account: Account, samples: Array, models: Sequence[Model] | None
    ) -> tuple[Account, list[Update]]:
        """A whole record under one budget: with `per_step` bounds, the sum of the steps'."""
        updates = []
        for k, sample in enumerate(samples):
            if models is not None:
                self.use(models[k])
            account, step = self.spend(account, sample, discount=1.0)
            updates.append(step)
        return account, updates
