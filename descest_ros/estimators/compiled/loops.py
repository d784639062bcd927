"""Twins in loops of the operations in `algebra.py`, which says what each computes.

Numba compiles these in their place, and only here may it reorder a sum. An inner loop runs along a
row wherever it can, so that the processor takes several entries at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.model.linalg import Array

#: A row that keeps less than this share of its squared length is made orthogonal a second time,
#: since the rounding of what was taken from it is then large beside what is left.
_CANCELLED = 1e-6
#: A squared length below this is about to underflow, and counts as zero.
_UNDERFLOW = 1e-300


class Least(NamedTuple):
    """What `least_usable` gives."""

    values: Array  # One for each group.
    all_usable: bool


class Conditioned(NamedTuple):
    """What `conditioned` gives."""

    values: Array  # The mean of each row, now that the first ones are known to be zero.
    innovations: Array  # Those first rows' values beforehand, whitened.


class Orthonormal(NamedTuple):
    """m rows  centre + generators @ ω,  with generators @ generators.T = I."""

    centre: Array  # (m,)
    generators: Array  # (m, g)
    basis: Array  # (m, m), lower triangular: the rows as they were given are basis @ these.


class Weighted(NamedTuple):
    """What `weighted` gives."""

    weights: Array
    targets: Array


# Putting arrays together.


def place(target: Array, row: int, column: int, source: Array) -> None:
    for i in range(len(source)):
        into = target[row + i, column:]
        for j in range(source.shape[1]):
            into[j] = source[i, j]


def joined(parts: tuple[Array, ...]) -> Array:
    size = 0
    for part in parts:
        size += len(part)
    whole = np.empty(size, parts[0].dtype)
    start = 0
    for part in parts:
        for j in range(len(part)):
            whole[start + j] = part[j]
        start += len(part)
    return whole


def beside(left: Array, right: Array) -> Array:
    split = left.shape[1]
    both = np.empty((len(left), split + right.shape[1]))
    for i in range(len(left)):
        for j in range(split):
            both[i, j] = left[i, j]
        rest = both[i, split:]
        for j in range(len(rest)):
            rest[j] = right[i, j]
    return both


def scaled_columns(matrix: Array, columns: Array, factors: Array) -> Array:
    chosen = np.empty((len(matrix), len(columns)))
    for i in range(len(matrix)):
        for j in range(len(columns)):
            chosen[i, j] = matrix[i, columns[j]] * factors[j]
    return chosen


# Sizes and comparisons.


def extent(generators: Array) -> Array:
    sums = np.empty(len(generators))
    for i in range(len(generators)):
        total = 0.0
        for j in range(generators.shape[1]):
            total += abs(generators[i, j])
        sums[i] = total
    return sums


def column_extent(matrix: Array) -> Array:
    sums = np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        for j in range(len(sums)):
            sums[j] += abs(matrix[i, j])
    return sums


def lengths(generators: Array) -> Array:
    squares = np.zeros(generators.shape[1])
    for i in range(len(generators)):
        for j in range(len(squares)):
            squares[j] += generators[i, j] ** 2
    return np.sqrt(squares)


def shares_of(generators: Array, half_widths: Array) -> Array:
    shares = np.empty(generators.shape)
    for i in range(len(generators)):
        scale = 1 / half_widths[i]
        for j in range(generators.shape[1]):
            shares[i, j] = abs(generators[i, j]) * scale
    return shares


def largest_finite(matrix: Array) -> Array:
    largest = np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        for j in range(len(largest)):
            if largest[j] < abs(matrix[i, j]) < np.inf:  # False for NaN.
                largest[j] = abs(matrix[i, j])
    return largest


def least_usable(matrix: Array, data: Array, starts: Array, needs: Array, present: Array) -> Least:
    rows = len(matrix)
    unusable = np.zeros(rows, np.bool_)
    for k in range(len(present)):
        if not present[k]:
            for j in range(rows):
                unusable[j] |= needs[k, j]
    least = np.full(len(starts), np.inf)
    for group in range(len(starts)):
        end = starts[group + 1] if group + 1 < len(starts) else rows
        for j in range(starts[group], end):
            if unusable[j]:
                continue
            value = 0.0
            for k in range(len(data)):
                value += matrix[j, k] * data[k]
            if math.isnan(value):
                unusable[j] = True
            elif value < least[group]:
                least[group] = value
    return Least(least, not unusable.any())


# Products and factorisations.


def less_product(matrix: Array, left: Array, right: Array) -> Array:
    result = left.dot(right)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            result[i, j] = matrix[i, j] - result[i, j]
    return result


def triangular(noise: Array) -> Array:
    """By modified Gram-Schmidt, whose triangle is as accurate as Householder's."""
    count, columns = noise.shape
    rows = noise.copy()
    triangle = np.zeros((count, count))
    for i in range(count):
        square = 0.0
        for j in range(columns):
            square += rows[i, j] * rows[i, j]
        if square < _UNDERFLOW:
            continue
        triangle[i, i] = math.sqrt(square)
        scale = 1 / triangle[i, i]
        for k in range(i + 1, count):  # Take this row's direction out of each later row.
            product = 0.0
            for j in range(columns):
                product += rows[i, j] * rows[k, j]
            triangle[k, i] = product * scale
            multiple = triangle[k, i] * scale
            for j in range(columns):
                rows[k, j] -= multiple * rows[i, j]
    return triangle


def inverse(triangle: Array) -> Array:
    """By forward substitution, for each column of the identity."""
    inverted = np.zeros(triangle.shape)
    for j in range(len(triangle)):
        for i in range(j, len(triangle)):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= triangle[i, k] * inverted[k, j]
            inverted[i, j] = total / triangle[i, i]
    return inverted


def conditioned(triangle: Array, values: Array, tests: int) -> Conditioned:
    """By forward substitution."""
    updated = values.copy()
    innovations = np.empty(tests)
    for i in range(tests):
        innovations[i] = updated[i] / triangle[i, i]
        for k in range(i, len(updated)):
            updated[k] -= triangle[k, i] * innovations[i]
    return Conditioned(updated, innovations)


def orthonormal(centre: Array, generators: Array) -> Orthonormal:
    """By modified Gram-Schmidt, twice for a row that loses most of its length."""
    count, columns = generators.shape
    centre = centre.copy()
    rows = generators.copy()
    basis = np.zeros((count, count))
    for i in range(count):
        row = rows[i]
        square = 0.0
        for _ in range(2):
            removed = 0.0
            for k in range(i):
                earlier = rows[k]
                along = 0.0
                for j in range(columns):
                    along += row[j] * earlier[j]
                for j in range(columns):
                    row[j] -= along * earlier[j]
                centre[i] -= along * centre[k]
                basis[i, k] += along
                removed += along * along
            square = 0.0
            for j in range(columns):
                square += row[j] * row[j]
            if square > _CANCELLED * removed:
                break
        basis[i, i] = math.sqrt(square)
        scale = 1 / basis[i, i]
        centre[i] *= scale
        for j in range(columns):
            row[j] *= scale
    return Orthonormal(centre, rows, basis)


# Many weighted least-squares problems with the same rows, solved side by side.


def weighted(targets: Array, sizes: Array, floor: float) -> Weighted:
    weights = np.empty(sizes.shape)
    products = np.empty(sizes.shape)
    for i in range(len(sizes)):
        for j in range(sizes.shape[1]):
            weight = 1 / (sizes[i, j] + floor)
            weights[i, j] = weight
            products[i, j] = targets[i, j] * weight
    return Weighted(weights, products)


def pair_products(rows: Array) -> Array:
    count, columns = rows.shape
    products = np.empty((count * (count + 1) // 2, columns))
    pair = 0
    for i in range(count):
        for k in range(i + 1):
            for j in range(columns):
                products[pair, j] = rows[i, j] * rows[k, j]
            pair += 1
    return products


def solve_each(triangles: Array, sides: Array, ridge: float) -> Array:
    """By Gaussian elimination, which a positive definite matrix needs no pivoting for.

    Every inner loop runs over the systems, t. By symmetry only the lower triangles are kept.
    """
    unknowns, systems = sides.shape
    lower = np.empty((unknowns, unknowns, systems))
    pair = 0
    for i in range(unknowns):
        for k in range(i + 1):
            for t in range(systems):
                lower[i, k, t] = triangles[pair, t]
            pair += 1
    right = sides.copy()

    over_pivot = np.empty((unknowns, systems))
    multiple = np.empty(systems)
    for k in range(unknowns):  # Eliminate unknown k from each later equation, i.
        for t in range(systems):
            over_pivot[k, t] = 1 / (lower[k, k, t] + ridge)
        for i in range(k + 1, unknowns):
            for t in range(systems):
                multiple[t] = lower[i, k, t] * over_pivot[k, t]
                right[i, t] -= multiple[t] * right[k, t]
            for j in range(k + 1, i + 1):
                for t in range(systems):
                    lower[i, j, t] -= multiple[t] * lower[j, k, t]

    for i in range(unknowns - 1, -1, -1):  # Substitute back, which turns `right` into z.
        for t in range(systems):
            right[i, t] *= over_pivot[i, t]
        for k in range(i):
            for t in range(systems):
                right[k, t] -= lower[i, k, t] * right[i, t]
    return right.T.copy()
