"""A sum of ellipsoids, for an error to which every step adds its own worst case.

    e = F₁ ε₁ + F₂ ε₂ + ... + Fₙ εₙ,        each |εⱼ| <= 1

Its half-width in entry i is the sum of the lengths of row i of each F. A single ellipsoid around
it would need one rate of forgetting for all states, which makes a drifting state explode. So old
terms are merged only with others of like age, which act alike: k steps leave under 2 log₂ k + 2.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array


class Ellipsoids(NamedTuple):
    """The square factors F, oldest first, and how many steps each stands for."""

    factors: Array
    counts: tuple[int, ...]

    @classmethod
    def of(cls, factor: Array) -> Ellipsoids:
        """One term."""
        return cls(square(factor)[None], (1,))

    def mapped(self, matrix: Array) -> Ellipsoids:
        """The set of matrix @ e."""
        return Ellipsoids(matrix @ self.factors, self.counts)

    def half_widths(self) -> Array:
        """The most that each entry of e can be."""
        return lengths(self.factors).sum(axis=0)

    def joined(self, factor: Array) -> Ellipsoids:
        """With more noise that shares the newest term's budget."""
        newest = square(np.concatenate([self.factors[-1], factor], axis=1))
        return Ellipsoids(np.concatenate([self.factors[:-1], newest[None]]), self.counts)

    def plus(self, factor: Array) -> Ellipsoids:
        """With a term that has a budget of its own. Of three equal counts, the older two merge."""
        factors, counts = [*self.factors, square(factor)], [*self.counts, 1]
        # With the new term, or a fast state's faded past would count as much as all of a slow one.
        newest, sizes = len(counts) - 1, self.half_widths() + lengths(factor)
        while newest >= 2 and counts[newest - 2] == counts[newest]:
            pair, newest = slice(newest - 2, newest), newest - 2
            factors[pair] = [enclosure(np.array(factors[pair]), sizes)]
            counts[pair] = [sum(counts[pair])]
        return Ellipsoids(np.array(factors), tuple(counts))


def enclosure(factors: Array, sizes: Array) -> Array:
    """The factor of one ellipsoid around the sum of these, tightest for rows of these sizes.

    For any shares λ that add up to 1, Cauchy and Schwarz put the sum inside Σ F F' / λ. The least
    trace, with each row over its size, has λ in proportion to each term's norm.
    """
    norms = lengths(lengths(factors) / (sizes + TINY)) + 1e-30
    scaled = factors * np.sqrt(norms.sum() / norms)[:, None, None]
    return square(np.concatenate(scaled, axis=1))


def around_box(half_widths: Array) -> Array:
    """The factor of an ellipsoid around a box."""
    return np.diag(len(half_widths) ** 0.5 * half_widths)


def lengths(factors: Array) -> Array:
    """The length of each row, of a matrix or of a stack of them."""
    return np.sqrt((factors * factors).sum(axis=-1))


def square(factor: Array) -> Array:
    """The lower triangle L with L L' = factor @ factor'."""
    rows, columns = factor.shape
    if columns < rows:
        factor = np.concatenate([factor, np.zeros((rows, rows - columns))], axis=1)
    return dgeqrf(factor.T)[0][:rows].T * _lower(rows) if rows else factor[:, :0]


@lru_cache(maxsize=64)
def _lower(size: int) -> Array:
    return np.tri(size)
