"""Beliefs z = centre + factor @ e + free @ f, for unit Gaussian e and any f, in balanced units.

The columns of `free` are orthonormal. No covariance is formed or inverted, so any may be singular.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import conditioned, triangular
from descest_ros.estimators.core.base import Prior
from descest_ros.model import linalg
from descest_ros.model.linalg import Array

#: A slope below this counts as none. It is above the linear estimators' tolerance, since a point
#: of linearisation is itself only nearly right.
NEGLIGIBLE = 1e-8


class Linear(NamedTuple):
    """Rows that must be zero, near a point: values + jacobian @ (z - point)."""

    point: Array
    values: Array
    jacobian: Array
    sizes: Array  # Of the terms of each row, for its rounding.

    def only(self, rows: Array) -> Linear:
        """Some of the rows."""
        return Linear(self.point, self.values[rows], self.jacobian[rows], self.sizes[rows])

    def at(self, point: Array) -> Array:
        """The values that it predicts."""
        return self.values + self.jacobian @ (point - self.point)

    @property
    def defined(self) -> Array:
        """Which rows have a value and finite slopes."""
        return np.isfinite(self.values + self.jacobian.sum(axis=1))

    @property
    def weights(self) -> Array:
        """Factors that give each row a slope of 1."""
        lengths = linalg.row_norms(self.jacobian)
        return 1 / np.where(lengths > 1e-100, lengths, 1.0)


class Posterior(NamedTuple):
    """A belief given some rows, of which `tests` combinations could have refuted it."""

    belief: Prior
    cost: float = 0.0  # The normalised innovation squared.
    tests: int = 0


def condition(prior: Prior, rows: Linear, rounding: float) -> Posterior:
    """`rounding` is the share of its size that each row may be off by."""
    weights = rows.weights
    values, slopes = weights * rows.at(prior.centre), weights[:, None] * rows.jacobian
    if not len(values):
        return Posterior(prior)
    blur = rounding * (weights * rows.sizes + np.abs(slopes) @ np.abs(rows.point) + 1)
    # Each has the centre as its first column, and then what each noise adds.
    misfit = np.column_stack([values, slopes @ prior.factor, np.diag(blur)])
    z = np.column_stack([prior.centre, prior.factor, np.zeros((len(prior.centre), len(blur)))])
    free = prior.free
    if free.size:  # Some rows fix what was unknown. Only the others test anything.
        left, gains, right = np.linalg.svd(slopes @ free)
        fixed = int(np.sum(gains > NEGLIGIBLE))
        z -= free @ (right[:fixed].T / gains[:fixed]) @ left[:, :fixed].T @ misfit
        misfit, free = left[:, fixed:].T @ misfit, free @ right[fixed:].T
    tests, both = len(misfit), np.vstack([misfit, z])
    triangle = triangular(both[:, 1:])
    centre, whitened = conditioned(triangle, both[:, 0].copy(), tests)
    belief = Prior(centre[tests:], triangle[tests:, tests:], free)
    return Posterior(belief, float(whitened @ whitened), tests)


def joined(prior: Prior, centre: Array, noisy: Array, unknown: Array) -> Prior:
    """With more variables at `centre`. The `noisy` ones have unit variance."""
    axes = np.eye(len(centre))
    return Prior(
        np.append(prior.centre, centre),
        _diagonal(prior.factor, axes[:, noisy]),
        _diagonal(prior.free, axes[:, unknown]),
    )


def tidied(centre: Array, factor: Array, free: Array) -> Prior:
    """From any columns. Noise along a free direction says nothing, and could grow for ever."""
    if free.size:
        free = span(free)
        factor = factor - free @ (free.T @ factor)
    return Prior(centre, linalg.compress(factor), free)


def span(columns: Array) -> Array:
    """Orthonormal columns for those that are not negligible."""
    return linalg.span(columns * (linalg.RANK_TOLERANCE / NEGLIGIBLE))


def plausible_points(prior: Prior, count: int = 30) -> Iterator[Array]:
    """The centre, and then points ever further from it, the same each time."""
    yield prior.centre
    rng = np.random.default_rng(0)
    for i in range(count):
        e, f = (rng.standard_normal(part.shape[1]) for part in (prior.factor, prior.free))
        yield prior.centre + prior.factor @ e * (1 + i / count) + prior.free @ f * 2 ** (i + 2)


def _diagonal(first: Array, second: Array) -> Array:
    found = np.zeros(np.add(first.shape, second.shape))
    found[: len(first), : first.shape[1]], found[len(first) :, first.shape[1] :] = first, second
    return found
