"""The guaranteed ellipsoid: a fixed gain, and the radius ρ⁺ = β ρ + σ.

The gain's certificate covers complete samples that fit the model. Everything else (a missing
sample, an unknown start, a fault, a drifting state) is carried by the zonotopic filter. The fixed
gain starts from that filter's set and runs beside it, and leads once it is about as narrow.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrsm

from descest_ros.estimators.core.base import Estimator, Prior, Setup, box_of
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate, Track
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.ellipsoid.certificate import largest_norm, without_drift
from descest_ros.estimators.ellipsoid.enclosure import KERNEL, Enclosure
from descest_ros.estimators.ellipsoid.gain import FixedGain
from descest_ros.estimators.zonotope.step import KERNEL as ZONOTOPE_STEP
from descest_ros.model.linalg import Array

#: The fixed gain leads once none of its intervals is over this many times the filter's. A gain that
#: suits all states at once is up to about twice as wide as one for each, and far quicker.
_WORTH_KEEPING = 2.5
#: Values of ρ within this factor, which is 2 in width, count as alike.
_ALIKE = 4
#: Complete samples after a gap before the fixed gain starts again. Each change of lead costs time
#: and all that the filter remembers, so where gaps are frequent it is better left to the filter.
_CALM = 12


class Ellipsoid(Estimator):
    """The observer of Merhy et al., valid through whatever its certificate does not cover."""

    kind = ELLIPSOID

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [KERNEL, ZONOTOPE_STEP])
        model = setup.model
        seen, self._keep = without_drift(model, setup.options["drifting"])
        self._drifts, self._classic = not self._keep.all(), setup.options["classic"]
        self._gain = FixedGain(seen, setup.gains, classic=self._classic)
        self._enclosure = Enclosure(model, setup.gains["S"], self._keep)
        self._supervisor = Supervisor(self._enclosure, self._enclosure.start(setup.prior), model)
        self._running = False  # The fixed gain has a valid ellipsoid.
        self._leading = False  # That is published; unless states drift, the filter then rests.
        self._calm = 0 if self._classic else _CALM
        self._waiting = 0  # Complete samples that are still wanted.
        # The paper starts from the initial set alone, without the first output.
        box = model.noise("box")
        self._first_rho = None
        if self._classic and setup.prior is None and box.initial is not None:
            spread = solve_triangular(self._gain.S, box.initial[self._keep], lower=True)
            reach = (
                np.linalg.norm(spread, 2)
                if box.round_initial and spread.size
                else largest_norm(spread)
            )
            self._first_rho = float(reach) ** 2 * (1 + 1e-9) + 1e-18

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        gain, alarm = self._gain, 0.0
        if self._leading and not self._drifts:
            self._fill(gain.data, gain.newest, u, y)
            if (estimate := gain.step()) is not None:
                return estimate
            alarm = gain.alarm
            self._hand_over()
        sample = self._sample(u, y)
        fixed = None
        if self._running:
            gain.data[gain.newest : -1] = sample
            fixed, alarm = gain.step(), gain.alarm
        estimate = self._supervisor.step(sample, alarm)
        first_rho, self._first_rho = self._first_rho, None
        if not self._supervisor.healthy or math.isnan(sum(sample.tolist())):
            fixed, self._leading, self._waiting = None, False, self._calm
        elif self._waiting:
            self._waiting -= 1
        elif first_rho is not None:
            fixed = gain.start(self._model.initial_state[self._keep], first_rho, sample)
            self._leading = True
        elif fixed is None or not self._leading:
            fixed = self._restart(estimate, sample, fixed)
            self._leading = fixed is not None and self._may_lead(estimate)
        self._running = fixed is not None
        return self._merge(estimate, fixed) if fixed is not None and self._leading else estimate

    def fork(self) -> Ellipsoid:
        twin = copy.copy(self)
        twin._supervisor, twin._gain = self._supervisor.fork(), self._gain.fork()
        return twin

    def _hand_over(self) -> None:
        """Give the zonotopic filter the last box, by running its step again from there."""
        prior = Prior.box(*box_of(*self._gain.box(), self._model.initial_state))
        belief = self._enclosure.start(prior)
        self._supervisor.belief = self._enclosure.advance(belief, self._gain.sample())[0]
        self._running = self._leading = False

    def _restart(
        self, estimate: Estimate, sample: Array, fixed: Estimate | None
    ) -> Estimate | None:
        """Start the fixed gain from the filter's estimate, unless its own, `fixed`, is as good."""
        gain = self._gain
        if fixed is not None and gain.rho <= _ALIKE * gain.steady:
            return fixed
        assert estimate.factor is not None
        if not np.isfinite(factor := estimate.factor[self._keep]).all():
            return fixed
        spread = dtrsm(1.0, gain.S, factor, lower=1)
        rho = float(np.linalg.eigvalsh(spread.dot(spread.T))[-1]) * (1 + 1e-9)
        if fixed is not None and gain.rho <= _ALIKE * rho:
            return fixed
        return gain.start(estimate.state[self._keep], rho, sample)

    def _may_lead(self, estimate: Estimate) -> bool:
        """Only with ρ near its limit, so that the changes of shape at gaps cannot pump it up."""
        filtered = (estimate.upper - estimate.lower)[self._keep] / 2
        near_limit = self._gain.rho <= _ALIKE * self._gain.steady
        return near_limit and (self._classic or self._gain.is_within(_WORTH_KEEPING * filtered))

    def _merge(self, whole: Estimate, fixed: Estimate) -> Estimate:
        """The fixed gain's ellipsoid, with the zonotope's intervals for the drifting states."""
        keep = self._keep
        state, lower, upper = whole.state.copy(), whole.lower.copy(), whole.upper.copy()
        state[keep], lower[keep], upper[keep] = fixed.state, fixed.lower, fixed.upper
        factor = np.full((len(keep), len(self._gain.S)), np.inf)
        factor[keep] = self._gain.S
        strain = max(whole.statistic, fixed.statistic)
        return Estimate(state, lower, upper, ELLIPSOID, strain, factor, fixed.scale)

    def _sweep(self, samples: Array, track: Track, start: int) -> int:
        alone = self._leading and not self._drifts
        return self._gain.sweep(samples, track, start) if alone else 0
