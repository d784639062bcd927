"""Twins in loops of the operations in `algebra.py`, for Numba. A test holds each pair equal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.model.linalg import Array

#: Added to a size that may be zero before dividing by it, in single precision.
LEAST_SINGLE = np.float64(1e-18)
#: The least pivot of a fit's matrix. None is near it, unless the rows are far from orthonormal.
_PIVOT = np.float64(1e-3)
#: Numbers of single precision that most processors take at once.
_LANES = 8


class Orthogonal(NamedTuple):
    """Rows `values + generators @ ω` that are orthonormal."""

    values: Array
    generators: Array
    basis: Array  # Lower triangular: the rows as they were, from the same as they are.


def less_product(matrix: Array, left: Array, right: Array) -> Array:
    found = left.dot(right)
    into, flat = found.ravel(), matrix.ravel()
    for j in range(len(flat)):
        into[j] = flat[j] - into[j]
    return found


def single(matrix: Array) -> Array:
    found = np.empty(matrix.shape, np.float64)
    into, flat = found.ravel(), matrix.ravel()
    for j in range(len(flat)):
        into[j] = flat[j]
    return found


def single_over(matrix: Array, divisors: Array) -> Array:
    found = np.empty(matrix.shape, np.float64)
    for i in range(len(matrix)):
        factor = 1 / divisors[i]
        for j in range(matrix.shape[1]):
            found[i, j] = matrix[i, j] * factor
    return found


def weighed(targets: Array, sizes: Array, floor: np.float64) -> tuple[Array, Array]:
    both = np.empty((2, *sizes.shape), np.float64)
    weights, products = both[0].ravel(), both[1].ravel()
    flat_sizes, flat_targets = sizes.ravel(), targets.ravel()
    for j in range(len(weights)):
        weights[j] = weight = np.float64(1) / (flat_sizes[j] + floor)
        products[j] = flat_targets[j] * weight
    return both[0], both[1]


def extent(generators: Array) -> Array:
    found = np.empty(len(generators))
    for i in range(len(generators)):
        total = 0.0
        for j in range(generators.shape[1]):
            total += abs(generators[i, j])
        found[i] = total
    return found


def shares(rows: Array) -> tuple[Array, Array]:
    sizes, extents = np.empty(rows.shape, np.float64), np.empty(len(rows), np.float64)
    for i in range(len(rows)):
        total = np.float64(0)
        for j in range(rows.shape[1]):
            total += abs(rows[i, j])
        extents[i] = total + LEAST_SINGLE
        scale = np.float64(1) / extents[i]
        for j in range(rows.shape[1]):
            sizes[i, j] = abs(rows[i, j]) * scale
    return sizes, extents


def lengths(generators: Array) -> Array:
    found = np.zeros(generators.shape[1])
    for i in range(len(generators)):
        for j in range(len(found)):
            found[j] += generators[i, j] ** 2
    return np.sqrt(found)


def beside(left: Array, right: Array) -> Array:
    first = left.shape[1]
    both = np.empty((len(left), first + right.shape[1]))
    for i in range(len(left)):
        row, rest = both[i], both[i, first:]
        for j in range(first):
            row[j] = left[i, j]
        for j in range(len(rest)):
            rest[j] = right[i, j]
    return both


def orthonormal(values: Array, generators: Array) -> Orthogonal:
    """By Gram-Schmidt, twice for a row that loses most of its length."""
    count, columns = generators.shape
    values, rows, basis = values.copy(), generators.copy(), np.zeros((count, count))
    for i in range(count):
        row, square = rows[i], 0.0
        for _ in range(2):
            removed = 0.0
            for k in range(i):
                other, gain = rows[k], 0.0
                for j in range(columns):
                    gain += row[j] * other[j]
                for j in range(columns):
                    row[j] -= gain * other[j]
                values[i] -= gain * values[k]
                basis[i, k] += gain
                removed += gain * gain
            square = 0.0
            for j in range(columns):
                square += row[j] * row[j]
            if square > 1e-6 * removed:
                break
        basis[i, i] = math.sqrt(square)
        scale = 1 / basis[i, i]
        values[i] *= scale
        for j in range(columns):
            row[j] *= scale
    return Orthogonal(values, rows, basis)


def place(target: Array, row: int, column: int, source: Array) -> None:
    for i in range(len(source)):
        into = target[row + i, column:]
        for j in range(source.shape[1]):
            into[j] = source[i, j]


def joined(parts: tuple[Array, ...]) -> Array:
    size = 0
    for part in parts:
        size += len(part)
    whole, start = np.empty(size, parts[0].dtype), 0
    for part in parts:
        for j in range(len(part)):
            whole[start + j] = part[j]
        start += len(part)
    return whole


def all_within(values: Array, limits: Array) -> bool:
    within = True
    for i in range(len(values)):
        within &= values[i] <= limits[i]
    return within


def eliminate(matrix: Array, row: int, column: int) -> None:
    pivot = matrix[row].copy()
    for i in range(len(matrix)):
        gain = matrix[i, column] / pivot[column]
        for j in range(len(pivot)):
            matrix[i, j] -= gain * pivot[j]


def pair_products(rows: Array) -> Array:
    count, columns = rows.shape
    products = np.empty((count * (count + 1) // 2, columns), np.float64)
    for i in range(count):
        for k in range(i + 1):
            product = products[i * (i + 1) // 2 + k]
            for j in range(columns):
                product[j] = rows[i, j] * rows[k, j]
    return products


def solve_each(triangles: Array, sides: Array) -> Array:
    """By Cholesky's method, for all side by side. The factor's diagonal is stored inverted.

    The sides are one more row of the matrix, whose factor then holds half the solution.
    """
    (count, fits), pairs = sides.shape, len(triangles)
    lanes = _LANES * math.ceil(fits / _LANES)
    factor = np.zeros((pairs + count, lanes), np.float64)
    for k in range(pairs + count):
        for t in range(fits):
            factor[k, t] = triangles[k, t] if k < pairs else sides[k - pairs, t]
    for i in range(count + 1):
        own = i * (i + 1) // 2
        for k in range(min(i + 1, count)):
            other, entry = k * (k + 1) // 2, factor[own + k]
            for j in range(k):
                left, right = factor[own + j], factor[other + j]
                for t in range(lanes):
                    entry[t] -= left[t] * right[t]
            if k < i:
                pivot = factor[other + k]
                for t in range(lanes):
                    entry[t] *= pivot[t]
            else:
                for t in range(lanes):
                    entry[t] = np.float64(1) / np.sqrt(max(entry[t], _PIVOT))
    found = np.empty((fits, count), np.float64)
    for i in range(count - 1, -1, -1):
        own = i * (i + 1) // 2
        unknown, pivot = factor[pairs + i], factor[own + i]
        for t in range(fits):
            found[t, i] = unknown[t] = unknown[t] * pivot[t]
        for k in range(i):
            side, entry = factor[pairs + k], factor[own + k]
            for t in range(lanes):
                side[t] -= entry[t] * unknown[t]
    return found


def largest_finite(matrix: Array) -> Array:
    found = np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        for j in range(len(found)):
            if found[j] < abs(matrix[i, j]) < np.inf:
                found[j] = abs(matrix[i, j])
    return found


def least_place(matrix: Array) -> Array:
    found = np.zeros(len(matrix), np.int64)
    for i in range(len(matrix)):
        least = matrix[i, 0]
        for j in range(1, matrix.shape[1]):
            if matrix[i, j] < least:
                found[i], least = j, matrix[i, j]
    return found


def column_extent(matrix: Array) -> Array:
    found = np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        for j in range(len(found)):
            found[j] += abs(matrix[i, j])
    return found


def columns_of(matrix: Array, columns: Array, factors: Array) -> Array:
    found = np.empty((len(matrix), len(columns)))
    for i in range(len(matrix)):
        for j in range(len(columns)):
            found[i, j] = matrix[i, columns[j]] * factors[j]
    return found


def inverse(triangle: Array) -> Array:
    found = np.zeros(triangle.shape)
    for j in range(len(triangle)):
        for i in range(j, len(triangle)):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= triangle[i, k] * found[k, j]
            found[i, j] = total / triangle[i, i]
    return found


def triangular(noise: Array) -> Array:
    """By modified Gram-Schmidt, whose triangle is as accurate as Householder's."""
    (count, columns), rows = noise.shape, noise.copy()
    triangle = np.zeros((count, count))
    for i in range(count):
        own, square = rows[i], 0.0
        for j in range(columns):
            square += own[j] * own[j]
        if square < 1e-300:  # Nothing is left of this row.
            continue
        triangle[i, i] = math.sqrt(square)
        scale = 1 / triangle[i, i]
        for k in range(i + 1, count):
            other, gain = rows[k], 0.0
            for j in range(columns):
                gain += own[j] * other[j]
            triangle[k, i] = gain * scale
            for j in range(columns):
                other[j] -= triangle[k, i] * scale * own[j]
    return triangle


def conditioned(triangle: Array, values: Array, tests: int) -> tuple[Array, Array]:
    values, whitened = values.copy(), np.empty(tests)
    for i in range(tests):
        whitened[i] = values[i] / triangle[i, i]
        for k in range(i, len(values)):
            values[k] -= triangle[k, i] * whitened[i]
    return values, whitened


def least_usable(
    matrix: Array, data: Array, starts: Array, needs: Array, there: Array
) -> tuple[Array, bool]:
    unusable = np.zeros(len(matrix), np.bool_)
    for k in range(len(there)):
        if not there[k]:
            for j in range(len(matrix)):
                unusable[j] |= needs[k, j]
    found, whole = np.full(len(starts), np.inf), True
    for i in range(len(starts)):
        for j in range(starts[i], starts[i + 1] if i + 1 < len(starts) else len(matrix)):
            if unusable[j]:
                whole = False
                continue
            value = 0.0
            for k in range(len(data)):
                value += matrix[j, k] * data[k]
            found[i] = min(found[i], value)
    return found, whole
