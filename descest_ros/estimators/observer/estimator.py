"""The minimax observers of Zhuk and Petreczky, integrated exactly between samples.

    dc/dt = A c + B s - P C' (C c + D s)        dP/dt = A P + P A' + G G' - P C' C P

c estimates r, the ℓ-observable part of the state, from the held sample s = [u; y]. With a total
energy the error lies in the ellipsoid P. With `per_step` bounds P only gives the gain, and the
error lies in a sum of ellipsoids: what is left of each period's noise.

That finite-horizon observer always runs: it tests the model, and it covers an unknown start and
missing samples. With an infinite horizon, the fixed gain runs beside it, and is published unless
it is much wider. Its bound is its own exact worst case at that time, which tends to the paper's √σ.

`system.py` finds r and the matrices, and `flow.py` makes a stretch of time one step.
`gain.py` chooses its gain, and `belief.py` takes it, on the sets of `sum.py`.
`recursion.py` keeps the budget. This file decides which samples are held, and for how long.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import DataError
from descest_ros.estimators.core.base import Estimator, Setup
from descest_ros.estimators.core.estimate import ELLIPSOID, INCONSISTENT, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.minimax.recursion import SLACK
from descest_ros.estimators.observer.recursion import Core, OverStretch, Stretch
from descest_ros.estimators.observer.system import EPS
from descest_ros.model import functions
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: An output is held until the next step, but for no more than so many periods.
LONGEST_HOLD = 5


def wanted_rows(model: Model, texts: Sequence[str]) -> Array:
    """What the observer reports: each state, then the functions that the user named."""
    return np.vstack([np.eye(len(model.states)), functions.rows(texts, model.states)])


class Observer(Estimator):
    """Each sample is held from its stamp on, so an estimate rests on the samples before it.

    Its arrays are replaced and never changed, so a fork can share them.
    """

    kind, irregular = ELLIPSOID, True

    def __init__(self, setup: Setup, wanted: Array | None = None) -> None:
        """`wanted` replaces the functions that are reported, a row each."""
        super().__init__(setup)
        model = setup.model
        if wanted is None:
            wanted = wanted_rows(model, setup.options["functions"])
        self._core, self._columns = Core(setup, wanted), len(wanted)
        self._steady, self._classic = bool(setup.gains["steady"]), bool(setup.options["classic"])
        self._held = np.full(self._inputs + self._outputs, np.nan)  # Since the last step,
        self._held_model, self._next_model = model, model  # and the matrices, with those to come.
        self._ages = np.zeros(self._outputs)  # Seconds from each output's sample to the last step,
        self._gaps = np.zeros(self._outputs)  # and from the sample before to that one.
        self._seconds, self._started = model.period, False
        at_rest = OverStretch(self._core, Stretch(model, 0.0, 1.0, self._held))
        self._supervisor = Supervisor(at_rest, self._core.start(setup.prior), model)

    def use(self, model: Model) -> None:
        if self._steady:
            super().use(model)
        self._check_like(model)
        self._next_model = model

    def fork(self) -> Observer:
        twin = copy.copy(self)
        twin._supervisor = self._supervisor.fork()
        return twin

    def elapse(self, seconds: float) -> None:
        if not 0 <= seconds < 1e9:
            raise DataError(f"elapse: expected seconds, 0 or more, found {seconds}")
        self._seconds = seconds

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        sample, q, period = self._sample(u, y), self._inputs, self._model.period
        seconds = self._seconds if self._started else 0.0
        holding = min(seconds, LONGEST_HOLD * period)
        estimate = self._over(holding, self._held, sample)
        if seconds > holding:
            inputs_only = np.append(self._held[:q], np.full(self._outputs, np.nan))
            estimate, first = self._over(seconds - holding, inputs_only, sample), estimate
            if first.status == INCONSISTENT:
                estimate.status, estimate.conflicts = first.status, first.conflicts
        if self._next_model.energy is None and not self._classic:
            _cut(estimate, self._next_model, sample[:q], sample[q:])
        # Sensors need not share their stamps: a sample stands until its successor is due.
        absent, ages = np.isnan(sample[q:]), self._ages + seconds
        self._ages, self._gaps = ages * absent, np.where(absent, self._gaps, ages)
        stands = absent & (self._ages < 0.999 * period)
        self._held = np.append(sample[:q], np.where(stands, self._held[q:], sample[q:]))
        self._held_model, self._seconds, self._started = self._next_model, period, True
        return estimate

    def _over(self, seconds: float, held: Array, now: Array) -> Estimate:
        """The estimate after `held` has stood for so long."""
        gap = self._gaps[~np.isnan(held[self._inputs :])].max(initial=0.0)
        weight = max(gap / max(seconds, self._model.period), 1.0)
        stretch = Stretch(self._held_model, seconds, weight, now)
        self._supervisor.recursion = OverStretch(self._core, stretch)
        return self._supervisor.step(held)


def _cut(estimate: Estimate, model: Model, u: Array, y: Array) -> None:
    """Narrow each state that a sensor sees alone to what the box says of this very sample.

    The ellipsoid that stands in for a box does not know that. The bounds stay symmetric.
    """
    alone = np.count_nonzero(model.C, axis=1) == 1
    u = np.where(model.D != 0, u, 0.0)  # A row for each sensor, missing only where that matters.
    reading, terms = y - (model.D * u).sum(axis=1), np.abs(y) + np.abs(model.D * u).sum(axis=1)
    noise = np.abs(model.noise("box").measurement).sum(axis=1) * (1 + SLACK)
    noise += (len(model.inputs) + 4) * EPS * terms
    for j, i in zip(*np.nonzero(model.C * alone[:, None]), strict=True):
        centre, gain = estimate.state[i], model.C[j, i]
        radius = (abs(reading[j] / gain - centre) + noise[j] / abs(gain)) * (1 + SLACK)
        if centre + radius < estimate.upper[i] < np.inf:  # Never true of a missing sample.
            estimate.lower[i], estimate.upper[i] = centre - radius, centre + radius
