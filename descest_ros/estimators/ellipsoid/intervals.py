"""Each state's own interval under the ellipsoid's fixed gain.

One ellipsoid has one β, so the slowest mode widens it along every state. The recursion of
`certificate.py`, z⁺ = Φ z + G ω + G⁺ ω⁺, unrolled over a lag of K steps, has no such cost:

    z(k) = Φ^K z(k-K) + G⁺ ω(k) + Σ Φ^(j-1) (G + Φ G⁺) ω(k-j) + Φ^(K-1) G ω(k-K)        0 < j < K

The noise adds its absolute values, and the ellipsoid of step k-K bounds the first term. Every lag
gives a valid interval; with none it is the ellipsoid's own extent.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.ellipsoid.certificate import Certificate
from descest_ros.model.linalg import Array, row_norms

#: The longest lag. It is unrolled at each start, which then takes about 10 ms.
_LONGEST = 1024
#: A lag is long enough once the old ellipsoid gives no more than this share of any interval.
_FADED = 2e-4
#: A share of the ellipsoid's extent, for the rounding in a thousand powers of Φ.
_MARGIN = 1e-9


class Intervals:
    """The three parts of each state's half-width, for the lags 0, 1, 2, 4, 8 and so on."""

    def __init__(self, proof: Certificate, S: Array, *, unroll: bool) -> None:
        n, transition = len(S), proof.transition
        now, following = np.hsplit(proof.noise, 2)  # G and G⁺.
        between = now + transition @ following
        self._margin = _MARGIN * row_norms(S)
        lags, carried, noise, rounding = [0], [row_norms(S)], [np.zeros(n)], [np.zeros((n, n))]
        power, powers, summed = np.eye(n), np.zeros((n, n)), np.abs(following).sum(axis=1)
        for lag in range(1, _LONGEST * unroll + 1):  # `power` is Φ^(lag-1).
            powers = powers + np.abs(power)
            if lag & (lag - 1) == 0:
                lags.append(lag)
                carried.append(row_norms(power @ transition @ S) + self._margin)
                noise.append(summed + np.abs(power @ now).sum(axis=1))
                rounding.append(powers)
                old = np.sqrt(proof.steady) * (carried[-1] - self._margin)
                if np.all(old <= _FADED * noise[-1] + self._margin):
                    break
            summed = summed + np.abs(power @ between).sum(axis=1)
            power = power @ transition
        self.lags, self._carried, self._noise, self._rounding = map(
            np.array, (lags, carried, noise, rounding)
        )

    def half_widths(self, rho: Array, allowance: Array) -> Array:
        """The least over the first lags, given the ρ of that many steps ago for each of them."""
        usable = slice(len(rho))
        parts = np.sqrt(rho)[:, None] * self._carried[usable] + self._noise[usable]
        return np.min(parts + self._rounding[usable] @ allowance, axis=0)

    def floor(self, rho: float, allowance: Array) -> Array:
        """The part of each steady half-width that only allows for rounding."""
        return self._rounding[-1] @ allowance + np.sqrt(rho) * self._margin
