"""A stretch of time over which the sample s is held, as one exact discrete step.

Measure r from the estimate c at the stretch's start, so that nothing depends on the origin:

    dδ/dt = A δ + f + G ε        0 = C δ + g + η        δ = r - c,  f = A c + B s,  g = C c + D s

With z = (δ, f, g) at the start, all that the stretch says is

    δ at its end = Φ z + F ε'        H z = η'

where |ε'|² + |η'|² is at most the energy of ε and η. A Kalman step on that solves the Riccati
equation (21). A short stretch comes from Gauss collocation, and a long one from doubling it, so
stiffness does no harm. Only factors are formed, so a small direction is not lost in a square.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dtrtrs

from descest_ros.estimators.observer.sum import lengths, square
from descest_ros.estimators.observer.system import EPS, Associated
from descest_ros.model.linalg import Array

#: Eight nodes are of order 16. Over half a time constant they miss under 1e-22 of an entry of Φ
#: or of F F'. That matters only far along a chain, where the true entry is smaller still.
_NODES, _SHORT, _TRUNCATION = 8, 0.5, 1e-22
#: The relative error of a short stretch: some tens of roundings. Each doubling may double it.
_SHORT_ACCURACY = 64 * EPS


class Flow(NamedTuple):
    """One stretch, and how far rounding may have moved it."""

    transition: Array  # Φ.
    noise: Array  # F.
    tests: Array  # H.
    accuracy: float  # The error of H, beside the length of each column, and of Φ, beside `terms`.
    terms: Array  # For each entry of Φ, the largest terms that it was summed from.

    @property
    def finite(self) -> bool:
        """False once an unstable mode has outgrown a double."""
        return all(np.isfinite(part).all() for part in self)

    def doubled(self) -> Flow:
        """The same stretch twice. f and g stay as they are."""
        (r, width), h = self.transition.shape, len(self.tests)
        first = np.concatenate([self.transition, np.eye(width)[r:]])  # z after the first stretch.
        # The columns of the noise: η' of the second stretch, ε' of the first, ε' of the second.
        tests_noise = np.hstack([np.eye(h), -self.tests[:, :r] @ self.noise, np.zeros((h, r))])
        end_noise = np.hstack([np.zeros((r, h)), self.transition[:, :r] @ self.noise, self.noise])
        transition, noise, tests = _separated(
            self.transition @ first, end_noise, self.tests @ first, tests_noise
        )
        terms = np.maximum(self.terms, np.abs(self.transition) @ np.abs(first))
        tests = _fewest(np.concatenate([self.tests, tests]))
        return Flow(transition, noise, tests, 2 * self.accuracy, terms)


def flow(system: Associated, seconds: float, gain: Array | None = None) -> Flow:
    """For the optimal observer (21), or for one with a fixed `gain` (24), which leaves no test."""
    t, r = system.C.shape
    slope = np.hstack([system.A, np.eye(r), np.zeros((r, t))])  # Both as maps of z.
    tests, G = np.hstack([system.C, np.zeros((t, r)), np.eye(t)]), system.G
    if gain is not None:
        slope, G, tests = slope - gain @ tests, np.hstack([G, gain]), tests[:0]
    pace = _pace(slope[:, :r], G, tests[:, :r])
    halvings = math.ceil(math.log2(max(pace * seconds / _SHORT, 1.0)))
    stretch = _short(slope, G, tests, seconds / 2**halvings)
    for _ in range(halvings):
        stretch = stretch.doubled()
    # An entry of z that moves nothing and is not tested has an exact column of Φ.
    return stretch._replace(terms=stretch.terms * (slope.any(axis=0) | tests.any(axis=0)))


def _pace(A: Array, G: Array, C: Array) -> float:
    """The least norm that any units give the Riccati equation's Hamiltonian: its Perron root."""
    hamiltonian = np.abs(np.vstack([np.hstack([A, G @ G.T]), np.hstack([C.T @ C, A.T])]))
    roots = np.abs(np.linalg.eigvals(hamiltonian))
    # A chain of integrators has no root but zero, and yet it moves.
    return float(max(roots.max(initial=0.0), np.abs(A).max(initial=0.0)))


def _collocation() -> tuple[Array, Array]:
    """On [0, 1]: Gauss's weights, and the map from values at the nodes to integrals to each."""
    nodes, weights = legendre.leggauss(_NODES)
    integrals = legendre.legval(nodes, legendre.legint(np.eye(_NODES), lbnd=-1)).T
    return weights / 2, integrals @ np.linalg.inv(legendre.legvander(nodes, _NODES - 1)) / 2


_WEIGHTS, _INTEGRALS = _collocation()


def _short(slope: Array, G: Array, tests: Array, seconds: float) -> Flow:
    """A stretch of dδ/dt = slope @ z + G ε, with tests @ z = -η, that is short beside its pace.

    All is a map of (z at the start, ε at each node). ε is scaled so that its energy is its length
    squared, and so is η.
    """
    (r, width), k, h = slope.shape, G.shape[1], _NODES * len(tests)
    A, roots, columns = slope[:, :r], np.sqrt(_WEIGHTS * seconds), width + _NODES * k
    # dδ/dt at each node, were δ to stay where it starts; then with δ's own movement.
    pushes = np.hstack([np.tile(slope, (_NODES, 1)), np.kron(np.diag(1 / roots), G)])
    slopes = np.linalg.solve(np.eye(_NODES * r) - np.kron(_INTEGRALS * seconds, A), pushes)
    slopes = slopes.reshape(_NODES, r, columns)
    moved = np.tensordot(_INTEGRALS * seconds, slopes, 1)
    end = np.eye(r, columns) + np.tensordot(_WEIGHTS * seconds, slopes, 1)
    at_nodes = roots[:, None, None] * (tests @ np.eye(width, columns) + tests[:, :r] @ moved)
    at_nodes = at_nodes.reshape(h, columns)

    reaches = end[:, :r] != 0  # Which entries of δ act on which.
    missed = math.sqrt(_TRUNCATION * seconds) * (reaches @ lengths(G))
    # The columns of the noise: η at each node, ε at each node, and what the nodes miss.
    tests_noise = np.hstack([np.eye(h), -at_nodes[:, width:], np.zeros((h, r))])
    end_noise = np.hstack([np.zeros((r, h)), end[:, width:], np.diag(missed)])
    transition, noise, tests = _separated(
        end[:, :width], end_noise, at_nodes[:, :width], tests_noise
    )
    terms = np.eye(r, width) + np.abs(end[:, :r]) @ np.abs(slope) * seconds
    terms += np.abs(transition) + _TRUNCATION / _SHORT_ACCURACY * (reaches @ terms)
    return Flow(transition, noise, _fewest(tests), _SHORT_ACCURACY, terms)


def _separated(
    end: Array, end_noise: Array, tests: Array, tests_noise: Array
) -> tuple[Array, Array, Array]:
    """Φ, F and H, from δ⁺ = end @ z + end_noise @ ω and tests @ z = tests_noise @ ω.

    Turn ω so that the tests hold only its first entries. Those are then η', and equal to H z.
    """
    h = len(tests)
    triangle = square(np.concatenate([tests_noise, end_noise]))
    white = whiten(triangle[:h, :h], tests)
    return end + triangle[h:, :h] @ white, triangle[h:, h:], white


def whiten(triangle: Array, rows: Array) -> Array:
    """inv(triangle) @ rows, for a lower triangle."""
    return dtrtrs(triangle, rows, lower=1)[0] if rows.size else rows


def _fewest(tests: Array) -> Array:
    """Tests that give each z the same energy, and are no more than its entries."""
    return square(tests.T).T if len(tests) > tests.shape[1] else tests
