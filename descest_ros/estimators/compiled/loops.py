"""Twins in loops of the operations in `algebra.py`, for Numba. A test holds each pair equal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.model.linalg import Array

#: Added to a size that may be zero before dividing by it. Its square is still a normal number.
TINY = 1e-140
#: Keeps a fit's matrix invertible in single precision, if the rows are not quite orthonormal.
RIDGE = 1e-3


class Orthogonal(NamedTuple):
    """Rows `values + generators @ ω` after `orthogonalise`."""

    values: Array
    generators: Array
    basis: Array  # Lower triangular: the leading rows as they were, from the same as they are.


def extent(generators: Array) -> Array:
    found = np.empty(len(generators))
    for i in range(len(generators)):
        total = 0.0
        for j in range(generators.shape[1]):
            total += abs(generators[i, j])
        found[i] = total
    return found


def lengths(generators: Array) -> Array:
    found = np.zeros(generators.shape[1])
    for i in range(len(generators)):
        for j in range(len(found)):
            found[j] += generators[i, j] ** 2
    return np.sqrt(found)


def padded(matrix: Array, rows: int, columns: int) -> Array:
    larger = np.zeros((rows, columns))
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            larger[i, j] = matrix[i, j]
    return larger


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


def overwrite(target: Array, row: int, source: Array) -> None:
    into, flat = target[row:].reshape(-1), source.reshape(-1)
    for j in range(len(flat)):
        into[j] = flat[j]


def weights_for(sizes: Array, floor: float) -> Array:
    found = np.empty(sizes.shape, np.float32)
    bits, largest_bits = sizes.view(np.int64), np.zeros(1, np.int64)
    for i in range(len(sizes)):
        most = 0  # Sizes sort as their bits do, and a search among integers is vectorised.
        for j in range(sizes.shape[1]):
            most = max(most, bits[i, j])
        largest_bits[0] = most
        scale = 1 / (largest_bits.view(np.float64)[0] + TINY)
        for j in range(sizes.shape[1]):
            found[i, j] = np.float32(1) / np.float32(sizes[i, j] * scale + floor)
    return found


def pair_products(rows: Array) -> Array:
    count, columns = rows.shape
    single = np.empty((count, columns), np.float32)
    products = np.empty((count * (count + 1) // 2, columns), np.float32)
    for i in range(count):
        for j in range(columns):
            single[i, j] = rows[i, j]
        for k in range(i + 1):
            product = products[i * (i + 1) // 2 + k]
            for j in range(columns):
                product[j] = single[i, j] * single[k, j]
    return products


def solve_each(triangles: Array, sides: Array) -> Array:
    """By Cholesky's method, for all side by side. The factor's diagonal is stored inverted."""
    (count, fits), normal, fit = sides.shape, triangles.copy(), sides.copy()
    for i in range(count):
        own = i * (i + 1) // 2
        for k in range(i + 1):
            other = k * (k + 1) // 2
            for j in range(k):
                for t in range(fits):
                    normal[own + k, t] -= normal[own + j, t] * normal[other + j, t]
            for t in range(fits):
                if k < i:
                    normal[own + k, t] *= normal[other + k, t]
                    fit[i, t] -= normal[own + k, t] * fit[k, t]
                else:
                    normal[own + i, t] = 1 / math.sqrt(max(normal[own + i, t], 0.0) + RIDGE)
                    fit[i, t] *= normal[own + i, t]
    found = np.empty((fits, count))
    for i in range(count - 1, -1, -1):
        own = i * (i + 1) // 2
        for t in range(fits):
            found[t, i] = fit[i, t] * normal[own + i, t]
            for k in range(i):
                fit[k, t] -= normal[own + k, t] * found[t, i]
    return found


def largest(matrix: Array) -> Array:
    found = matrix[0].copy()
    for i in range(1, len(matrix)):
        for j in range(len(found)):
            found[j] = np.maximum(found[j], matrix[i, j])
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


def least_of_groups(values: Array, starts: Array) -> Array:
    found = np.empty(len(starts))
    for i in range(len(starts)):
        found[i] = values[starts[i] : starts[i + 1] if i + 1 < len(starts) else len(values)].min()
    return found
