"""The guaranteed ellipsoid: a fixed gain, and the radius ρ⁺ = β ρ + σ.

The gain's certificate covers complete samples that fit the model. Everything else (a missing
sample, an unknown start, a fault, a drifting state) is carried by the zonotopic filter, and the
fixed gain takes over again once that set fits in the designed ellipsoid.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from descest_ros.estimators.base import Estimator, Prior, Setup
from descest_ros.estimators.certificate import largest_norm, outer_factor, without_drift
from descest_ros.estimators.ellipsoid_gain import FixedGain
from descest_ros.estimators.equations import Belief
from descest_ros.estimators.estimate import ELLIPSOID, Estimate, Track
from descest_ros.estimators.supervisor import Supervisor
from descest_ros.estimators.zonotope_step import ZonotopeRecursion
from descest_ros.model import linalg
from descest_ros.model.linalg import Array


class _Enclosure(ZonotopeRecursion):
    """The zonotopic filter, reporting an ellipsoid around its set."""

    def __init__(self, setup: Setup, keep: Array) -> None:
        super().__init__(setup.model)
        self._keep, self._S = keep, setup.gains["S"]

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        after, box, error = self.enclose(belief, sample)
        inside = self._keep & np.isfinite(box.upper)
        whitened = (error * inside[:, None])[self._keep] / linalg.row_norms(self._S)[:, None]
        if inside.sum() == len(self._S):
            whitened = solve_triangular(self._S, error[self._keep], lower=True)
        lengths = linalg.row_norms(whitened.T)
        used = lengths > 0
        factor = outer_factor(error[:, used], lengths[used]) if used.any() else error[:, :1] * 0
        radius = linalg.row_norms(factor)
        factor[~inside] = np.inf
        lower = np.where(inside, box.state - radius, box.lower)
        upper = np.where(inside, box.state + radius, box.upper)
        return after, Estimate(box.state, lower, upper, ELLIPSOID, box.statistic, factor)


class Ellipsoid(Estimator):
    """The observer of Merhy et al., valid through whatever its certificate does not cover."""

    kind = ELLIPSOID

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model = setup.model
        seen, self._keep = without_drift(model, setup.options["drifting"])
        self._drifts = not self._keep.all()
        self._gain = FixedGain(seen, setup.gains)
        self._enclosure = _Enclosure(setup, self._keep)
        self._supervisor = Supervisor(self._enclosure, self._enclosure.start(setup.prior), model)
        self._fixed = False
        self._streak = 0  # Complete samples since the fixed gain was left.
        # The paper starts from the initial set alone, without the first output.
        box = model.noise("box")
        self._first_rho = None
        if setup.options["classic"] and setup.prior is None and box.initial is not None:
            spread = solve_triangular(self._gain.S, box.initial[self._keep], lower=True)
            reach = (
                np.linalg.norm(spread, 2)
                if box.round_initial and spread.size
                else largest_norm(spread)
            )
            self._first_rho = float(reach) ** 2 * (1 + 1e-9) + 1e-18

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        gain, alarm = self._gain, 0.0
        if self._fixed and not self._drifts:
            self._fill(gain.data, gain.newest, u, y)
            if (estimate := gain.step()) is not None:
                return estimate
            alarm = gain.alarm
            self._hand_over()
        sample = self._sample(u, y)
        fixed = None
        if self._fixed:  # With drifting states, both run side by side.
            gain.data[gain.newest : -1] = sample
            fixed, alarm = gain.step(), gain.alarm
        estimate = self._supervisor.step(sample, alarm)
        if fixed is None or not self._supervisor.healthy:
            fixed = self._rejoin(estimate, sample)
        return estimate if fixed is None else self._merge(estimate, fixed)

    def fork(self) -> Ellipsoid:
        twin = copy.copy(self)
        twin._supervisor, twin._gain = self._supervisor.fork(), self._gain.fork()
        return twin

    def _hand_over(self) -> None:
        """Give the zonotopic filter the last ellipsoid, by running its step again from there."""
        centre, factor, sample = self._gain.last()
        prior = Prior(centre, factor, np.zeros((len(centre), 0)))
        self._supervisor.belief = self._enclosure.advance(self._enclosure.start(prior), sample)[0]
        self._fixed = False

    def _rejoin(self, estimate: Estimate, sample: Array) -> Estimate | None:
        """Start the fixed gain from this estimate, if its certificate covers that."""
        gain, keep = self._gain, self._keep
        first_rho, self._first_rho, self._fixed = self._first_rho, None, False
        if not self._supervisor.healthy or np.isnan(sample).any():
            self._streak = 0
            return None
        self._streak += 1
        if first_rho is not None:
            centre, rho = self._model.initial_state[keep], first_rho
        else:
            assert estimate._factor is not None
            if not np.isfinite(estimate._factor[keep]).all():
                return None
            spread = solve_triangular(gain.S, estimate._factor[keep], lower=True)
            centre, rho = estimate.state[keep], float(np.linalg.norm(spread, 2)) ** 2 * (1 + 1e-9)
            # Each change of shape costs width. Wait as long as the gain would need to win it
            # back, so that frequent gaps cannot pump the bound up.
            if rho * gain.beta**self._streak > gain.steady:
                return None
            rho = max(rho, gain.steady)
        self._fixed, self._streak = True, 0
        radius = gain.start(centre, rho, sample)
        lower, upper = centre - radius, centre + radius
        return Estimate(centre, lower, upper, ELLIPSOID, estimate.statistic, gain.S, math.sqrt(rho))

    def _merge(self, whole: Estimate, fixed: Estimate) -> Estimate:
        """The fixed gain's ellipsoid, with the zonotope's intervals for the drifting states."""
        keep = self._keep
        state, lower, upper = whole.state.copy(), whole.lower.copy(), whole.upper.copy()
        state[keep], lower[keep], upper[keep] = fixed.state, fixed.lower, fixed.upper
        factor = np.full((len(keep), len(self._gain.S)), np.inf)
        factor[keep] = self._gain.S
        strain = max(whole.statistic, fixed.statistic)
        return Estimate(state, lower, upper, ELLIPSOID, strain, factor, fixed._scale)

    def _sweep(self, samples: Array, track: Track, start: int) -> int:
        return self._gain.sweep(samples, track, start) if self._fixed and not self._drifts else 0
