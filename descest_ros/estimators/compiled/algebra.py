"""The few array operations that the compiled steps spend their time in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dgemv, dger, dtrsm, dtrsv
from scipy.linalg.lapack import dgeqrf, dpotrf, dtrtri, dpbsv

from descest_ros.estimators.compiled import loops
from descest_ros.estimators.compiled.kernel import compilable, twin
from descest_ros.estimators.compiled.loops import LEAST_SINGLE, Orthogonal
from descest_ros.model.linalg import Array

#: Cholesky's factor loses half the digits. Rows nearer than this to dependence take QR instead.
_INDEPENDENT = 0.5


@lru_cache(maxsize=1024)
def _ones(size: int) -> Array:
    return np.ones(size)


@lru_cache(maxsize=1024)
def _single_ones(size: int) -> Array:
    return np.ones(size, np.float64)


@lru_cache(maxsize=256)
def _lower(size: int) -> Array:
    return np.tri(size)


@lru_cache(maxsize=256)
def _pairs(size: int) -> tuple[Array, Array, Array]:
    """i and k of each pair with k <= i, and the pair's place in LAPACK's band storage."""
    i, k = np.tril_indices(size)
    return i, k, k * size + i - k


@twin(loops.place)
def place(target: Array, row: int, column: int, source: Array) -> None:
    """Overwrite the block that starts at this row and column."""
    target[row : row + len(source), column : column + source.shape[1]] = source


@compilable
def padded(matrix: Array, rows: int, columns: int) -> Array:
    """A copy with zeros below and to the right."""
    larger = np.zeros((rows, columns), matrix.dtype)
    place(larger, 0, 0, matrix)
    return larger


@twin(loops.joined)
def joined(parts: tuple[Array, ...]) -> Array:
    """Contiguous vectors of one type, end to end."""
    return np.concatenate(parts)


@twin(loops.all_within)
def all_within(values: Array, limits: Array) -> bool:
    """Whether no value is over its limit, or NaN."""
    return np.count_nonzero(values <= limits) == len(values)


@twin(loops.less_product)
def less_product(matrix: Array, left: Array, right: Array) -> Array:
    """matrix - left @ right."""
    product = left.dot(right)
    return np.subtract(matrix, product, product)


@twin(loops.single)
def single(matrix: Array) -> Array:
    """In single precision."""
    return matrix.astype(np.float64)


@twin(loops.single_over)
def single_over(matrix: Array, divisors: Array) -> Array:
    """Each row over its divisor, in single precision."""
    return (matrix / divisors[:, None]).astype(np.float64)


@twin(loops.extent)
def extent(generators: Array) -> Array:
    """The half-width of each row of a zonotope: the sum of its absolute values."""
    return np.abs(generators).dot(_ones(generators.shape[1]))


@twin(loops.shares)
def shares(rows: Array) -> tuple[Array, Array]:
    """Each entry's share of its row's extent, and those extents, in single precision."""
    sizes = np.abs(rows)
    extents = sizes.dot(_single_ones(rows.shape[1])) + LEAST_SINGLE
    sizes /= extents[:, None]
    return sizes, extents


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


@twin(loops.least_usable)
def least_usable(
    matrix: Array, data: Array, starts: Array, needs: Array, there: Array
) -> tuple[Array, bool]:
    """The least of matrix @ data from each start up to the next, and whether every row was usable.

    `needs` has a row for each entry of `there`, which marks the rows that are unusable without it.
    """
    unusable = np.logical_or.reduce(needs[~there])
    values = np.where(unusable, np.inf, matrix.dot(data))
    return np.minimum.reduceat(values, starts), not np.count_nonzero(unusable)


@twin(loops.orthonormal)
def orthonormal(values: Array, generators: Array) -> Orthogonal:
    """Independent rows made orthonormal, in order."""
    gram = generators.dot(generators.T)
    if len(gram) == 1:
        basis = np.sqrt(gram)
        scale = 1 / basis[0, 0]
        return Orthogonal(values * scale, generators * scale, basis)
    basis, failed = dpotrf(gram, 1)
    pairs = zip(basis.diagonal().tolist(), gram.diagonal().tolist(), strict=True)
    if failed or any(new < _INDEPENDENT * whole**0.5 for new, whole in pairs):
        basis = triangular(generators)
    rows = dtrsm(1.0, basis, generators.T, 1, 1, 1).T  # From the right, lower, transposed.
    return Orthogonal(dtrsv(basis, values, 1, 0, 1), rows, basis)


@compilable
def projected(values: Array, generators: Array, others: Orthogonal) -> tuple[Array, Array]:
    """Rows made orthogonal to the others. If those are tests, this is the Kalman update."""
    gain = generators.dot(others.generators.T)
    return values - gain.dot(others.values), less_product(generators, gain, others.generators)


@twin(loops.eliminate)
def eliminate(matrix: Array, row: int, column: int) -> None:
    """Clear a column of a contiguous matrix, by taking a multiple of this row from each."""
    pivot = matrix[row].copy()
    dger(-1.0, pivot, matrix[:, column] / pivot[column], a=matrix.T, overwrite_a=True)


@twin(loops.pair_products)
def pair_products(rows: Array) -> Array:
    """Row i times row k, for each k <= i in turn, in single precision like the rows."""
    i, k, _ = _pairs(len(rows))
    products = rows.take(i, 0)
    products *= rows.take(k, 0)
    return products


@twin(loops.solve_each)
def solve_each(triangles: Array, sides: Array) -> Array:
    """A row of unknowns for each column of both: a positive definite matrix's pairs, and a side."""
    count, fits = sides.shape
    bands = np.zeros((count * count, fits), np.float64)  # All of them as one banded matrix.
    bands[_pairs(count)[2]] = triangles
    _, found, failed = dpbsv(bands.T.reshape(-1, count).T, sides.T.ravel(), 1)  # Lower.
    return np.zeros((fits, count), np.float64) if failed else found.reshape(fits, count)


@twin(loops.weighed)
def weighed(targets: Array, sizes: Array, floor: np.float64) -> tuple[Array, Array]:
    """The weights 1 / (sizes + floor), and the targets times those."""
    weights = np.reciprocal(sizes + floor)
    return weights, targets * weights


@twin(loops.largest_finite)
def largest_finite(matrix: Array) -> Array:
    """The largest size of a finite entry in each column, or 0."""
    return np.maximum.reduce(np.where(np.isfinite(matrix), np.abs(matrix), 0.0))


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
