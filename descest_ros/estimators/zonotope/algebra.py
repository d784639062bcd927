"""The few array operations that the zonotopic step spends its time in."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dtrtri

from descest_ros.estimators.core.step import triangular
from descest_ros.model.linalg import Array

#: Added to a size that may be zero before dividing by it. Its square is still a normal number.
TINY = 1e-140
#: Cholesky's factor loses half the digits. Rows nearer than this to dependence take QR instead.
_INDEPENDENT = 1e-3
#: Keeps a fit's matrix invertible in single precision, if the rows are not quite orthonormal.
RIDGE = 1e-3


class Orthogonal(NamedTuple):
    """Rows `values + generators @ ω` after `orthogonalise`."""

    values: Array
    generators: Array
    basis: Array  # Lower triangular: the leading rows as they were, from the same as they are.


@lru_cache(maxsize=1024)
def _ones(size: int) -> Array:
    return np.ones(size)


@lru_cache(maxsize=256)
def _ridge(size: int) -> Array:
    return RIDGE * np.eye(size)


def padded(matrix: Array, rows: int, columns: int) -> Array:
    """A copy with zeros below and to the right."""
    larger = np.zeros((rows, columns))
    larger[: len(matrix), : matrix.shape[1]] = matrix
    return larger


def extent(generators: Array) -> Array:
    """The half-width of each row of a zonotope: the sum of its absolute values."""
    return np.abs(generators).dot(_ones(generators.shape[1]))


def lengths(generators: Array) -> Array:
    """The length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", generators, generators))


def orthogonalise(values: Array, generators: Array, count: int) -> Orthogonal:
    """Make the first `count` rows orthonormal, in order, and the others orthogonal to them.

    If the first rows are tests, this is the Kalman update of the others. They must be independent.
    """
    if not count:
        return Orthogonal(values, generators, np.zeros((0, 0)))
    leading, others = generators[:count], generators[count:]
    basis, failed = dpotrf(leading.dot(leading.T), 1)
    if failed or (basis.diagonal() < _INDEPENDENT * extent(basis)).any():
        basis = triangular(leading)
    leading = dtrsm(1.0, basis, leading.T, 1, 1, 1).T  # From the right, lower, transposed.
    first, gain = dtrsv(basis, values[:count], 1, 0, 1), others.dot(leading.T)
    return Orthogonal(
        np.concatenate((first, values[count:] - gain.dot(first))),
        np.concatenate((leading, others - gain.dot(leading))),
        basis,
    )


def fit_each(targets: Array, rows: Array, weights: Array) -> Array:
    """For each target, the multiples of `rows` nearest to it, by least squares with its weights.

    The rows are orthonormal, and the weights between 1 and 1000. The result is only a proposal, so
    single precision will do.
    """
    single = rows.astype(np.float32)
    weighted = (single * weights.astype(np.float32)[:, None]).reshape(-1, rows.shape[1])
    normal = weighted.dot(single.T).reshape(-1, len(rows), len(rows))
    normal = normal + _ridge(len(rows))
    return np.linalg.solve(normal, (targets * weights).dot(rows.T)[:, :, None])[:, :, 0]


def largest(matrix: Array) -> Array:
    """The largest entry of each row."""
    return np.maximum.reduce(matrix, 1)


def inverse(triangle: Array) -> Array:
    """Of a lower-triangular matrix."""
    return dtrtri(triangle, 1)[0]
