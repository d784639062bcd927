"""The array operations that the compiled steps spend their time in.

What an operation computes is defined here, in NumPy. Where Numba lacks that NumPy or is slow at it,
`@twin` names the loops that are compiled in its place. The two differ only in how they round, and
`test_twins.py` holds them to that. Only `place` changes an argument.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dgemv, dtrsm, dtrsv
from scipy.linalg.lapack import dgeqrf

from descest_ros.estimators.compiled import loops
from descest_ros.estimators.compiled.kernel import compilable, twin
from descest_ros.estimators.compiled.loops import Conditioned, Least, Orthonormal, Weighted
from descest_ros.model.linalg import Array

# Putting arrays together.


@twin(loops.place)
def place(target: Array, row: int, column: int, source: Array) -> None:
    """Copy `source` into `target`, in place, with its first entry at this row and column."""
    target[row : row + len(source), column : column + source.shape[1]] = source


@compilable
def padded(matrix: Array, rows: int, columns: int) -> Array:
    """The matrix with zeros below and to the right, up to the shape (rows, columns)."""
    larger = np.zeros((rows, columns))
    place(larger, 0, 0, matrix)
    return larger


@twin(loops.joined)
def joined(parts: tuple[Array, ...]) -> Array:
    """Contiguous vectors of one type, end to end."""
    return np.concatenate(parts)


@twin(loops.beside)
def beside(left: Array, right: Array) -> Array:
    """[left, right]. Of two zonotopes' generators, that is their Minkowski sum."""
    return np.ascontiguousarray(np.concatenate((left, right), axis=1))


@twin(loops.scaled_columns)
def scaled_columns(matrix: Array, columns: Array, factors: Array) -> Array:
    """The columns with these indices, each times its factor."""
    return matrix.take(columns, axis=1) * factors


# Sizes and comparisons.


@twin(loops.extent)
def extent(generators: Array) -> Array:
    """Each row's sum of absolute values: the half-widths of the box around a zonotope."""
    return np.abs(generators).sum(axis=1)


@twin(loops.column_extent)
def column_extent(matrix: Array) -> Array:
    """Each column's sum of absolute values."""
    return np.abs(matrix).sum(axis=0)


@twin(loops.lengths)
def lengths(generators: Array) -> Array:
    """Each column's Euclidean length."""
    return np.sqrt(np.square(generators).sum(axis=0))


@twin(loops.shares_of)
def shares_of(generators: Array, half_widths: Array) -> Array:
    """Each entry's absolute value, over the half-width of its row."""
    return np.abs(generators) / half_widths[:, None]


@twin(loops.largest_finite)
def largest_finite(matrix: Array) -> Array:
    """The largest absolute value among each column's finite entries, or 0 if it has none."""
    return np.where(np.isfinite(matrix), np.abs(matrix), 0.0).max(axis=0, initial=0.0)


@compilable
def all_within(values: Array, limits: Array) -> bool:
    """Whether each value is at most its limit. False if either has a NaN."""
    return bool((values <= limits).all())


@twin(loops.least_usable)
def least_usable(matrix: Array, data: Array, starts: Array, needs: Array, present: Array) -> Least:
    """The least usable entry of matrix @ data in each group of rows, or inf if none is usable.

    A group runs from one of the `starts` up to the next, and is never empty. Row j is unusable if
    its value is NaN, or if needs[k, j] is true for some k that is not `present`.
    """
    values = matrix.dot(data)
    unusable = needs[~present].any(axis=0) | np.isnan(values)
    least = np.minimum.reduceat(np.where(unusable, np.inf, values), starts)
    return Least(least, not unusable.any())


# Products and factorisations.


@twin(loops.less_product)
def less_product(matrix: Array, left: Array, right: Array) -> Array:
    """matrix - left @ right."""
    return matrix - left.dot(right)


@twin(loops.triangular)
def triangular(noise: Array) -> Array:
    """A square lower-triangular L with L @ L.T = noise @ noise.T. A column may have either sign."""
    rows, columns = noise.shape
    if not rows:
        return np.zeros((0, 0))
    if columns < rows:
        noise = padded(noise, rows, rows)
    packed = dgeqrf(noise.T)[0]  # R of a QR factorisation, with other data below its diagonal.
    return np.where(_lower_triangle(rows), packed[:rows].T, 0.0)


@lru_cache(maxsize=256)
def _lower_triangle(size: int) -> Array:
    """Kept, since making it takes as long as `triangular` does, which uncompiled steps call too."""
    return np.tri(size, dtype=bool)


@twin(loops.inverse)
def inverse(triangle: Array) -> Array:
    """The inverse of a lower-triangular matrix. Not finite if the diagonal has a zero."""
    return np.tril(dtrsm(1.0, triangle, np.eye(len(triangle)), lower=1))


@twin(loops.conditioned)
def conditioned(triangle: Array, values: Array, tests: int) -> Conditioned:
    """The square-root Kalman update of  values + triangle @ e,  whose first `tests` rows are 0."""
    if not tests:
        return Conditioned(values, values[:0])
    innovations = dtrsv(triangle[:tests, :tests], values[:tests], lower=1)
    return Conditioned(dgemv(-1.0, triangle[:, :tests], innovations, 1.0, values), innovations)


@twin(loops.orthonormal)
def orthonormal(centre: Array, generators: Array) -> Orthonormal:
    """The rows  centre + generators @ ω,  each combined with those above it to be orthonormal.

    That is the Gram-Schmidt process. There must be a row, and the rows must be independent.
    """
    basis = triangular(generators)
    basis *= np.copysign(1.0, basis.diagonal())
    rows = dtrsm(1.0, basis, generators.T, side=1, lower=1, trans_a=1).T  # inv(basis) @ generators
    return Orthonormal(dtrsv(basis, centre, lower=1), rows, basis)


# Many weighted least-squares problems with the same rows, solved side by side.


@twin(loops.weighted)
def weighted(targets: Array, sizes: Array, floor: float) -> Weighted:
    """The weights 1 / (sizes + floor), and the targets times those. All are of one shape."""
    weights = 1 / (sizes + floor)
    return Weighted(weights, targets * weights)


@twin(loops.pair_products)
def pair_products(rows: Array) -> Array:
    """rows[i] * rows[k] for each k <= i, in the order (0, 0), (1, 0), (1, 1), (2, 0) and so on."""
    i, k = np.nonzero(_lower_triangle(len(rows)))
    return rows[i] * rows[k]


@twin(loops.solve_each)
def solve_each(triangles: Array, sides: Array, ridge: float) -> Array:
    """The solution of (N + ridge I) z = b for each of t systems in m unknowns, shape (t, m).

    Each column of `triangles` is the lower triangle of a positive semidefinite N, in the order of
    `pair_products`. That column of `sides`, (m, t), is its b. The ridge is positive.
    """
    unknowns, systems = sides.shape
    i, k = np.nonzero(_lower_triangle(unknowns))
    matrices = np.empty((systems, unknowns, unknowns))
    matrices[:, i, k] = triangles.T
    matrices[:, k, i] = triangles.T
    return np.linalg.solve(matrices + ridge * np.eye(unknowns), sides.T[:, :, None])[:, :, 0]
