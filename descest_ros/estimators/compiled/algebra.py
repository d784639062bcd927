"""The few array operations that the compiled steps spend their time in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dgemv, dtrsm, dtrsv
from scipy.linalg.lapack import dgeqrf, dpotrf, dtrtri

from descest_ros.estimators.compiled import loops
from descest_ros.estimators.compiled.kernel import compilable, twin
from descest_ros.estimators.compiled.loops import RIDGE, TINY, Orthogonal
from descest_ros.model.linalg import Array

#: Cholesky's factor loses half the digits. Rows nearer than this to dependence take QR instead.
_INDEPENDENT = 1e-3


@lru_cache(maxsize=1024)
def _ones(size: int) -> Array:
    return np.ones(size)


@lru_cache(maxsize=256)
def _lower(size: int) -> Array:
    return np.tri(size)


@lru_cache(maxsize=256)
def _ridge(size: int) -> Array:
    return RIDGE * np.eye(size)


@lru_cache(maxsize=256)
def _pairs(size: int) -> tuple[Array, Array, Array]:
    """i and k of each pair with k <= i, and the matrix of each entry's place among them."""
    i, k = np.tril_indices(size)
    places = np.zeros((size, size), int)
    places[i, k] = places[k, i] = np.arange(len(i))
    return i, k, places


@twin(loops.padded)
def padded(matrix: Array, rows: int, columns: int) -> Array:
    """A copy with zeros below and to the right."""
    larger = np.zeros((rows, columns))
    larger[: len(matrix), : matrix.shape[1]] = matrix
    return larger


@twin(loops.extent)
def extent(generators: Array) -> Array:
    """The half-width of each row of a zonotope: the sum of its absolute values."""
    return np.abs(generators).dot(_ones(generators.shape[1]))


@twin(loops.lengths)
def lengths(generators: Array) -> Array:
    """The length of each column."""
    return np.sqrt(_ones(len(generators)).dot(generators * generators))


@twin(loops.beside)
def beside(left: Array, right: Array) -> Array:
    """The columns of both."""
    return np.ascontiguousarray(np.concatenate((left, right), axis=1))


@twin(loops.triangular)
def triangular(noise: Array) -> Array:
    """The square lower-triangular L with L L' = noise @ noise'."""
    rows, columns = noise.shape
    if columns < rows:
        noise = np.concatenate((noise, np.zeros((rows, rows - columns))), axis=1)
    return dgeqrf(noise.T)[0][:rows].T * _lower(rows) if rows else noise[:, :0]


@twin(loops.conditioned)
def conditioned(triangle: Array, values: Array, tests: int) -> tuple[Array, Array]:
    """values - triangle @ e, with the first entries of e that zero the tests; and those."""
    if not tests:
        return values, values[:0]
    whitened = dtrsv(triangle[:tests, :tests], values[:tests], 1, 0, 1)  # Lower.
    return dgemv(-1.0, triangle[:, :tests], whitened, 1.0, values), whitened


@twin(loops.least_of_groups)
def least_of_groups(values: Array, starts: Array) -> Array:
    """The least from each start up to the next."""
    return np.minimum.reduceat(values, starts)


@twin(loops.orthonormal)
def orthonormal(values: Array, generators: Array) -> Orthogonal:
    """Independent rows made orthonormal, in order."""
    basis, failed = dpotrf(generators.dot(generators.T), 1)
    if failed or (basis.diagonal() < _INDEPENDENT * extent(basis)).any():
        basis = triangular(generators)
    rows = dtrsm(1.0, basis, generators.T, 1, 1, 1).T  # From the right, lower, transposed.
    return Orthogonal(dtrsv(basis, values, 1, 0, 1), rows, basis)


@compilable
def orthogonalise(values: Array, generators: Array, count: int) -> Orthogonal:
    """Make the first `count` rows orthonormal, and the others orthogonal to them.

    If the first rows are tests, this is the Kalman update of the others.
    """
    if not count:
        return Orthogonal(values, generators, np.zeros((0, 0)))
    first, leading, basis = orthonormal(values[:count], generators[:count])
    # All rows at once: the leading ones are left as rounding, and then overwritten.
    gain = generators.dot(leading.T)
    values, generators = values - gain.dot(first), generators - gain.dot(leading)
    overwrite(values, 0, first)
    overwrite(generators, 0, leading)
    return Orthogonal(values, generators, basis)


@twin(loops.overwrite)
def overwrite(target: Array, row: int, source: Array) -> None:
    """Replace whole rows of a contiguous array, from this one on."""
    target[row : row + len(source)] = source


@twin(loops.weights_for)
def weights_for(sizes: Array, floor: float) -> Array:
    """1 / size, from 1 for a row's largest to 1 / floor for a zero."""
    top = np.maximum.reduce(sizes, 1)[:, None] + TINY
    return (top / (sizes + floor * top)).astype(np.float32)


@twin(loops.pair_products)
def pair_products(rows: Array) -> Array:
    """Row i times row k, for each k <= i in turn. Single precision will do for a proposal."""
    single, (i, k) = rows.astype(np.float32), _pairs(len(rows))[:2]
    return single[i] * single[k]


@twin(loops.solve_each)
def solve_each(triangles: Array, sides: Array) -> Array:
    """A row of unknowns for each column of both: a symmetric matrix as its pairs, and its side."""
    matrices = triangles.T[:, _pairs(len(sides))[2]] + _ridge(len(sides))
    return np.linalg.solve(matrices, sides.T[:, :, None])[:, :, 0]


@compilable
def fit_each(targets: Array, rows: Array, products: Array, weights: Array) -> Array:
    """For each target, the multiples of `rows` nearest to it, by least squares with its weights.

    The rows are orthonormal, with these `pair_products`, and the weights between 1 and 1000.
    """
    return solve_each(products.dot(weights.T), rows.dot((targets * weights).T))


@twin(loops.largest)
def largest(matrix: Array) -> Array:
    """The largest entry of each column."""
    return np.maximum.reduce(matrix)


@twin(loops.inverse)
def inverse(triangle: Array) -> Array:
    """Of a lower-triangular matrix."""
    return dtrtri(triangle, 1)[0]


@twin(loops.least_place)
def least_place(matrix: Array) -> Array:
    """The column of each row's least entry."""
    return matrix.argmin(axis=1)


@twin(loops.column_extent)
def column_extent(matrix: Array) -> Array:
    """The sum of each column's absolute values."""
    return _ones(len(matrix)).dot(np.abs(matrix))


@twin(loops.columns_of)
def columns_of(matrix: Array, columns: Array, factors: Array) -> Array:
    """These columns, each times its factor."""
    return matrix.take(columns, axis=1) * factors
