"""What the minimax observer knows of r, and how a stretch of time changes that.

For any gain K, a stretch (Φ, F, H) takes the estimate c and its error e to

    c⁺ = c + (Φ - L H) (0, f, g)        e⁺ = M e + L η' + F ε' + (rounding)

with L = Φₑ K and M = Φₑ - L Hₑ, where Φₑ and Hₑ are the columns that e meets. The bound is that
recursion itself, run on sets. So it holds whatever the gain, and rounding is carried like noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.observer.flow import Flow
from descest_ros.estimators.observer.gain import correction, discounted
from descest_ros.estimators.observer.sum import Ellipsoids, around_box, lengths, square
from descest_ros.estimators.observer.system import EPS, Associated
from descest_ros.model import linalg
from descest_ros.model.linalg import Array


class Budget(NamedTuple):
    """What a stretch's noise may be."""

    energy: float  # The most that it may have,
    shared: bool  # and whether that is together with the newest ellipsoid of earlier noise.


class Steering(NamedTuple):
    """How the gain departs from the Riccati equation's. No bound rests on this."""

    weight: float = 1.0  # The stretch counts so many times.
    start_weight: float = 1.0  # So does the initial set.
    growth: float = 1.0  # The discount first widens P's factor by this.


class Evidence(NamedTuple):
    """What a stretch's residual proves, once all that rounding can explain is taken off."""

    energy: float  # At least this much was spent, if the gain was the optimal one.
    strain: float  # The share of the largest residual that the bounds allow, squared.


@dataclass(frozen=True, eq=False)
class Knowledge:
    """r = centre + start @ (unit ball) + noise + rounding + (anything along pending or hidden)."""

    system: Associated
    centre: Array
    start: Array  # What is left of an initial set that has a budget of its own.
    noise: Ellipsoids
    rounding: Ellipsoids
    pending: Array  # Orthonormal unknown directions, which the tests may yet fix,
    hidden: Array  # and those that this system's tests never will.
    spread: Array  # The factor of the Riccati equation's P, less `start`. Only the gain uses it.
    waited: int = 0  # Stretches with tests since an unknown direction was last fixed.

    @classmethod
    def of(cls, system: Associated, prior: Prior, units: Array, shared: float) -> Knowledge:
        """From a prior on x, whose balanced units are `units`.

        `shared` is the energy of the prior and all noise together; 0 if each has its own.
        """
        factor = square(system.rows @ prior.factor)
        start, spread = (0 * factor, factor) if shared else (factor, 0 * factor)
        extent = np.abs(prior.centre) + lengths(prior.factor)
        rounding = around_box(system.accuracy * np.abs(system.rows) @ extent)
        free = system.rows * units @ linalg.unit_columns(prior.free / units[:, None])
        return cls(
            system,
            system.rows @ prior.centre,
            start,
            Ellipsoids.of(math.sqrt(shared) * spread),
            Ellipsoids.of(rounding),
            *_split(system, linalg.span(free)),
            spread,
        )

    def ellipsoids(self) -> Array:
        """The stacked factors of all that makes up the error, but for its unknown directions."""
        return np.concatenate([self.start[None], self.noise.factors, self.rounding.factors])

    def half_widths(self) -> Array:
        """Their extent in each entry of r."""
        return lengths(self.ellipsoids()).sum(axis=0)

    def without(self, directions: Array) -> Knowledge:
        """With nothing known along these orthonormal directions either."""
        free = linalg.span(np.hstack([self.pending, self.hidden, directions]))
        pending, hidden = _split(self.system, free)
        return replace(self, pending=pending, hidden=hidden)

    def moved(self, system: Associated, units: Array) -> Knowledge:
        """The same about another system's r, as when a sample goes missing."""
        free = np.hstack([self.pending, self.hidden])
        if np.array_equal(system.rows, self.system.rows):
            pending, hidden = _split(system, free)
            return replace(self, system=system, pending=pending, hidden=hidden)
        old, new = self.system.rows * units, system.rows * units
        change = new @ linalg.pinv(old)
        extent = np.abs(self.centre) + self.half_widths()
        rounding = around_box(max(system.accuracy, self.system.accuracy) * np.abs(change) @ extent)

        def changed(terms: Ellipsoids) -> Ellipsoids:
            return Ellipsoids(np.array([square(change @ F) for F in terms.factors]), terms.counts)

        return Knowledge(
            system,
            change @ self.centre,
            square(change @ self.start),
            changed(self.noise),
            changed(self.rounding).plus(rounding),
            *_split(system, linalg.span(np.hstack([new @ linalg.null(old), change @ free]))),
            square(change @ self.spread),
        )

    def after(
        self, flow: Flow, sample: Array, budget: Budget, steering: Steering
    ) -> tuple[Knowledge, Evidence]:
        """At the end of a stretch over which `sample` was held."""
        r, Phi, H = len(self.centre), flow.transition, flow.tests
        spread = discounted(self.spread, self.system.seen, steering.growth)
        whole = np.concatenate([spread, self.start / math.sqrt(steering.start_weight)], axis=1)
        K, whitener, pending, doubt = correction(
            H[:, :r], whole * math.sqrt(steering.weight), self.pending, self.waited
        )
        L = Phi[:, :r] @ K
        # r⁺ = origin + closed @ (e, f, g) + fresh @ (η', ε').
        origin, closed, fresh = self.centre, Phi - L @ H, np.concatenate([L, flow.noise], axis=1)
        if self.hidden.size:  # What happens along these says nothing, and could grow for ever.
            origin, closed, fresh = map(self._unhidden, (origin, closed, fresh))
        drive = self.system.equations @ np.concatenate([self.centre, sample])  # (f, g).
        M, residual = closed[:, :r], H[:, r:] @ drive

        ellipsoids = self.ellipsoids()
        error = lengths(ellipsoids).sum(axis=0)  # Bounds |e|.
        fixing = pending.shape != self.pending.shape
        if fixing:  # With the unknown part that K has just fixed.
            error += np.abs(K) @ (np.abs(residual) + np.abs(H[:, :r]) @ error + budget.energy**0.5)
        slips = self._slips(flow, L, closed, sample, drive, error)
        # Rounding enters as f and g do, as r does, and as the noise does. Each column of the first
        # two may be at its limit, and so may the third as a whole.
        parts = [closed[:, r:] * slips.drive, np.diag(slips.state), fresh * slips.tests]
        rounding = square(math.sqrt(len(drive) + r + 1) * np.concatenate(parts, axis=1))

        evidence = Evidence(0.0, 0.0)
        if residual.size and not (pending.size and (H[:, :r] @ pending).any()):
            sight = whitener @ H
            blur = lengths(lengths(sight[:, :r] @ self.rounding.factors)).sum()
            blur += lengths(sight[:, r:].T) @ slips.drive + slips.tests
            evidence = _evidence(whitener, residual, H[:, :r] @ ellipsoids, budget.energy, blur)

        noise, added = self.noise.mapped(M), math.sqrt(budget.energy) * fresh
        # The gain counts rounding as noise, or it would ignore an unstable mode that is exact.
        spreads = [M @ spread, L * (doubt / math.sqrt(steering.weight)), flow.noise, rounding]
        after = Knowledge(
            self.system,
            origin + closed[:, r:] @ drive,
            M @ self.start,
            noise.joined(added) if budget.shared else noise.plus(added),
            self.rounding.mapped(M).plus(rounding),
            np.linalg.qr(M @ pending)[0] if pending.size else pending,
            self.hidden,
            square(np.concatenate(spreads, axis=1)),
            self.waited + bool(len(H)) if pending.size and not fixing else 0,
        )
        return after, evidence

    def _unhidden(self, columns: Array) -> Array:
        return columns - self.hidden @ (self.hidden.T @ columns)

    def _slips(
        self, flow: Flow, L: Array, closed: Array, sample: Array, drive: Array, error: Array
    ) -> _Slips:
        """One stretch's rounding, to first order, where |e| <= error.

        The estimate itself, which may be far from zero, enters only through f and g and one sum.
        """
        system, r = self.system, len(error)
        z = np.concatenate([error, np.abs(drive)])
        change = np.abs(closed) @ z
        reach = np.abs(self.centre) + error + change  # Bounds |r| at both ends.
        state = flow.accuracy * (flow.terms @ z) + EPS * np.abs(self.centre)
        state += system.accuracy * (change + np.abs(L) @ (np.abs(flow.tests) @ z))
        if self.hidden.size:
            along = np.abs(self.hidden) @ np.abs(self.hidden.T)
            state += along @ (state + r * EPS * reach)
        return _Slips(
            system.equations_error @ np.concatenate([reach, np.abs(sample)]),
            state,
            flow.accuracy * (lengths(flow.tests.T) @ z),
        )


class _Slips(NamedTuple):
    """Bounds on what rounding does in one stretch."""

    drive: Array  # To each entry of (f, g).
    state: Array  # To each entry of r at the end.
    tests: float  # To the length of H z.


def _evidence(
    whitener: Array, residual: Array, seen: Array, energy: float, blur: float
) -> Evidence:
    """`seen` holds the error's ellipsoids as the tests see them, and `blur` is rounding's part.

    The residual is η' - Hₑ e. Along any direction it is at most what those two reach together.
    """
    innovation = whitener @ residual
    length = math.sqrt(innovation @ innovation)
    if length <= blur:
        return Evidence(0.0, 0.0)
    direction = innovation / length @ whitener
    allowed = lengths(direction @ seen).sum() + math.sqrt(energy * (direction @ direction))
    return Evidence((length - blur) ** 2, ((length - blur) / allowed) ** 2)


def _split(system: Associated, free: Array) -> tuple[Array, Array]:
    """Orthonormal unknown directions, as those that are pending and those that are hidden."""
    if not free.size:
        return free, free
    hidden = system.unseen(free)
    return free @ linalg.null(hidden.T @ free), hidden
