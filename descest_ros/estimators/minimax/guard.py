"""Keep the minimax filter narrow under `per_step` bounds, where its ellipsoid is no longer exact.

One discount must then serve all states. A state that drifts unseen wants almost none, a measured
one wants much, and a slow sensor's sample counts for little beside the budget gathered since the
last. No ellipsoid suits them all. But each step's noise also lies in the box around its energy
bound, so the zonotopic filter holds the truth too. Its intervals narrow the ellipsoid's, and an
ellipsoid that has grown far wider than them starts again from them.

The zonotopic filter sleeps until a sample is missing, unless the design found that it is needed.
Under a total budget it runs only where rounding, which can take little of that, would be magnified.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.base import Prior, box_of
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.estimators.minimax.recursion import Account, MinimaxRecursion
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: An ellipsoid starts again once it is so many times as wide as a fresh one could be.
_STALE = 2


class Pair(NamedTuple):
    """The two beliefs. While the zonotopic filter sleeps, what it would be woken from."""

    account: Account
    box: Belief | None
    prior: Prior | None = None  # Before the first step.
    last: tuple[Estimate, Array] | None = None  # After it: the filter's estimate and its sample.


def boxed(model: Model) -> Model:
    """The model with a box that holds each step's noise, and the initial set."""
    if model.energy is None:
        return model
    noise = model.energy
    box = {"process": noise.process, "measurement": noise.measurement, "initial": noise.initial}
    return model.replace(energy=None, gaussian=None, box={**box, "shared": True})


class Guarded:
    """The minimax recursion with the zonotopic filter beside it."""

    def __init__(self, recursion: MinimaxRecursion, model: Model, enabled: bool) -> None:
        self._recursion, self._model, self._enabled = recursion, model, enabled

    @cached_property
    def _zonotope(self) -> ZonotopeRecursion:
        return ZonotopeRecursion(boxed(self._model))

    def dismiss(self) -> None:
        """Go on without the zonotopic filter, whose matrices are fixed."""
        self._enabled = False

    def start(self, prior: Prior | None, *, awake: bool) -> Pair:
        """From the model's initial set, or from a box."""
        box = self._zonotope.start(prior) if awake and self._enabled else None
        return Pair(self._recursion.start(prior), box, prior)

    def forget(self, centre: Array) -> Pair:
        """The pair that knows nothing."""
        return self.start(Prior.of(centre, None), awake=True)

    def advance(self, pair: Pair, sample: Array) -> tuple[Pair, Estimate]:
        """One step on [u; y], NaN where missing."""
        recursion = self._recursion
        account, estimate = recursion.advance(pair.account, sample)
        if not self._enabled or (pair.box is None and not math.isnan(sample.sum())):
            after = Pair(account, None, None, (estimate, sample))
            return after, recursion.predict(account, estimate, sample)
        box, intervals = self._zonotope.advance(pair.box or self._wake(pair), sample)
        lower, upper, strain = _common(estimate, intervals)
        if strain <= 1 and self._is_stale(estimate, lower, upper):
            # The intervals are about this step, so run it again; for sets, twice does no harm.
            fresh = recursion.start(Prior.box(*box_of(lower, upper, estimate.state)))
            last = pair.account.belief  # It guides what a missing sample leaves free.
            fresh = fresh._replace(belief=replace(fresh.belief, state=last.state, data=last.data))
            account, estimate = recursion.advance(fresh, sample)
        if recursion.predicts:
            estimate = recursion.predict(account, estimate, sample)
            ahead = self._zonotope.advance(box, np.full_like(sample, np.nan))[1]
            lower, upper, _ = _common(estimate, ahead)
        estimate.statistic = strain
        if strain <= 1:
            estimate.lower = np.minimum(lower, estimate.state)
            estimate.upper = np.maximum(upper, estimate.state)
        return Pair(account, box), estimate

    def _wake(self, pair: Pair) -> Belief:
        if pair.last is None:
            return self._zonotope.start(pair.prior)
        estimate, sample = pair.last
        prior = Prior.box(*box_of(estimate.lower, estimate.upper, estimate.state))
        return self._zonotope.advance(self._zonotope.start(prior), sample)[0]

    def _is_stale(self, estimate: Estimate, lower: Array, upper: Array) -> bool:
        """Whether the ellipsoid is far wider than the intervals, or its centre is outside them."""
        # Rounding alone makes it this wide.
        floor = 1e-5 * self._recursion.equations.units + 1e-9 * np.abs(estimate.state)
        # A fresh one is √n times the box, on a budget of 2.
        limit = _STALE * math.sqrt(2 * len(lower)) * (upper - lower) + floor
        inside = (lower - floor <= estimate.state) & (estimate.state <= upper + floor)
        return not np.all(inside & (estimate.upper - estimate.lower <= limit))


def _common(one: Estimate, other: Estimate) -> tuple[Array, Array, float]:
    """The bounds that both allow, and the statistic: above 1 if they allow nothing."""
    lower, upper = np.maximum(one.lower, other.lower), np.minimum(one.upper, other.upper)
    return lower, upper, max(one.statistic, other.statistic, 2.0 * bool(np.any(lower > upper)))
