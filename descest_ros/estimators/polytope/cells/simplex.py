"""Bounds on linear functions over a box cut by slabs: many small programs on the same rows.

Multipliers λ of the slabs prove that  c'z = λ'(A z) + (c - A'λ)'z  is at most what the slabs'
limits and the box allow those two terms. The dual simplex method only finds good ones. The bound is
then computed from λ and the rows themselves, so no tolerance or rounding of the search can void it.

A general solver takes a thousand times as long as this to set such a program up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.intervals import (
    FAR,
    INF,
    ROUNDING,
    SMALL,
    magnitude,
    scaled,
)
from descest_ros.model.linalg import Array

#: In the tableau each row ranges over about ±1. A smaller excess or pivot is passed over.
_EXCESS, _PIVOT = 1e-6, 1e-9
#: The search takes a side that has no limit to be this many times as far off as any other.
_DISTANT = 1e5
#: A smaller share of the largest multiplier is taken for zero.
_ZERO = 1e-13
#: What λ leaves of an unbounded variable may be this share of its terms, and then counts times FAR.
_ROUNDED = 1e-10


class Program(NamedTuple):
    """The tableau's columns are the box's sides, and then the slabs that cut the box."""

    tableau: Array  # Each column as a combination of those in the basis.
    lows: Array  # Each column's limits, once it is centred and divided by its size.
    highs: Array
    sizes: Array
    sources: Array  # The slab that each column is.
    basis: Array  # The columns that meet at the present vertex,
    sides: Array  # with 1 for an upper limit and -1 for a lower one,
    multipliers: Array  # and their shares in the cost.
    values: Array  # Of each column at that vertex.
    scratch: Array


@compilable
def program_for(unknowns: int, slabs: int) -> Program:
    """Room for so many."""
    columns = unknowns + slabs
    return Program(
        np.empty((unknowns, columns)),
        np.empty(columns),
        np.empty(columns),
        np.empty(columns),
        np.empty(columns, np.int64),
        np.empty(unknowns, np.int64),
        np.empty(unknowns),
        np.empty(unknowns),
        np.empty(columns),
        np.empty((3, unknowns)),
    )


@allocation_free
def load(program: Program, matrix: Array, limits: Array, count: int, box: Array) -> int:
    """Take the first `count` slabs, and give the number of columns."""
    tableau, lows, highs, sizes, sources, basis, sides, _, values, scratch = program
    n, middle = len(basis), scratch[0]
    for j in range(n):
        low, high = box[j, 0], box[j, 1]
        middle[j], sizes[j] = min(max(0.0, low), high), 1.0
        if high - low < INF:
            middle[j], sizes[j] = (low + high) / 2, (high - low) / 2 + SMALL
        lows[j], highs[j] = (low - middle[j]) / sizes[j], (high - middle[j]) / sizes[j]
        basis[j], sides[j] = j, 1.0 if high < INF else -1.0
        for k in range(n):
            tableau[j, k] = 1.0 if j == k else 0.0
    columns, furthest = n, 1.0
    for i in range(count):
        centre, size, least, most = 0.0, SMALL, 0.0, 0.0
        for j in range(n):
            low, high = scaled(matrix[i, j], (box[j, 0], box[j, 1]))
            least, most = least + low, most + high
            centre, size = centre + matrix[i, j] * middle[j], size + abs(matrix[i, j]) * sizes[j]
        if limits[i, 0] > least or limits[i, 1] < most:
            for j in range(n):
                tableau[j, columns] = matrix[i, j] * sizes[j] * (1 / size)
            low, high = (limits[i, 0] - centre) / size, (limits[i, 1] - centre) / size
            furthest = max(furthest, low if low > 0 else -high)
            lows[columns], highs[columns], sizes[columns], sources[columns] = low, high, size, i
            columns += 1
    for i in range(columns):
        lows[i], highs[i] = max(lows[i], -_DISTANT * furthest), min(highs[i], _DISTANT * furthest)
        values[i] = 0.0
    for j in range(n):
        _add(values, highs[j] if sides[j] > 0 else lows[j], tableau[j], columns)
    return columns


@allocation_free
def _add(target: Array, factor: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@allocation_free
def maximum(
    program: Program, columns: int, matrix: Array, limits: Array, box: Array, cost: Array
) -> float:
    """At least the greatest value of cost @ z; -inf only if no z exists."""
    tableau, lows, highs, sizes, _, basis, sides, multipliers, values, scratch = program
    n = len(basis)
    for j in range(n):
        total = 0.0
        for k in range(n):
            total += tableau[j, k] * cost[k] * sizes[k]
        multipliers[j] = total
        if total * sides[j] < 0:
            _flip(program, columns, j)
    for _ in range(4 * n + 10):  # A vertex short of the best still gives a bound.
        worst, excess = -1, _EXCESS
        for i in range(columns):
            over = max(values[i] - highs[i], lows[i] - values[i])
            if over > excess:
                worst, excess = i, over
        if worst < 0:
            break
        side = 1.0 if values[worst] > highs[worst] else -1.0
        leaving = _leaving(program, columns, worst, side, excess)
        if leaving >= 0:
            _exchange(program, columns, leaving, worst, side)
        elif _is_out_of_reach(program, matrix, limits, box, worst, side):
            return -INF
        else:  # It misses by no more than rounding, so the search goes on without it.
            lows[worst], highs[worst] = -INF, INF
            for j in range(n):
                if multipliers[j] * sides[j] < 0:
                    _flip(program, columns, j)
    for j in range(n):
        scratch[0, j], scratch[1, j] = cost[j], multipliers[j]
    return _proved(program, matrix, limits, box)


@allocation_free
def _flip(program: Program, columns: int, j: int) -> None:
    """Move a column of the basis to its other limit."""
    column, program.sides[j] = program.basis[j], -program.sides[j]
    width = program.highs[column] - program.lows[column]
    _add(program.values, program.sides[j] * width, program.tableau[j], columns)


@allocation_free
def _leaving(program: Program, columns: int, entering: int, side: float, excess: float) -> int:
    """Raise the entering multiplier. Each that it turns round moves to its other limit, which
    takes some of the excess away. The one that takes the last of it leaves; -1 if none does.
    """
    tableau, lows, highs, _, _, basis, sides, multipliers, _, _ = program
    while True:
        first, least, steepness = -1, 1.0, 0.0  # The least ratio is least / steepness.
        for j in range(len(basis)):
            slope, size = side * sides[j] * tableau[j, entering], abs(multipliers[j]) + SMALL
            if slope > _PIVOT and size * steepness < least * slope:
                first, least, steepness = j, size, slope
        if first < 0:
            return first
        excess -= steepness * (highs[basis[first]] - lows[basis[first]])
        if excess <= _EXCESS:
            return first
        _flip(program, columns, first)


@allocation_free
def _exchange(program: Program, columns: int, leaving: int, entering: int, side: float) -> None:
    tableau, lows, highs, _, _, basis, sides, multipliers, values, _ = program
    pivot, scale = tableau[leaving], 1 / tableau[leaving, entering]
    for i in range(columns):
        pivot[i] *= scale
    _add(values, (highs if side > 0 else lows)[entering] - values[entering], pivot, columns)
    multipliers[leaving] *= scale
    for j in range(len(basis)):
        factor = tableau[j, entering]
        if factor and j != leaving:
            multipliers[j] -= factor * multipliers[leaving]
            _add(tableau[j], -factor, pivot, columns)
    basis[leaving], sides[leaving] = entering, side


@allocation_free
def _is_out_of_reach(
    program: Program, matrix: Array, limits: Array, box: Array, column: int, side: float
) -> bool:
    """Whether the basis proves that a column is always beyond its limit on this side."""
    n, slab = len(program.basis), program.sources[column]
    for j in range(n):
        program.scratch[0, j] = -side * (matrix[slab, j] if column >= n else 1.0 * (j == column))
        program.scratch[1, j] = -side * program.tableau[j, column] * program.sizes[column]
    limit = limits[slab, int(side > 0)] if column >= n else box[column, int(side > 0)]
    return _proved(program, matrix, limits, box) < -side * limit


@allocation_free
def _proved(program: Program, matrix: Array, limits: Array, box: Array) -> float:
    """The bound on scratch[0] @ z that the multipliers scratch[1] of the basis prove."""
    basis, scratch = program.basis, program.scratch
    left, multipliers, sizes = scratch[0], scratch[1], scratch[2]  # Of c, and of its terms.
    n, total, terms, largest = len(basis), 0.0, 0.0, 0.0
    for j in range(n):
        largest, sizes[j] = max(largest, abs(multipliers[j])), abs(left[j])
    for j in range(n):
        if basis[j] >= n and abs(multipliers[j]) > _ZERO * largest:
            slab, weight = program.sources[basis[j]], multipliers[j] / program.sizes[basis[j]]
            part = weight * limits[slab, int(weight > 0)]
            if abs(part) < INF:
                total, terms = total + part, terms + abs(part)
                for k in range(n):
                    left[k] -= weight * matrix[slab, k]
                    sizes[k] += abs(weight * matrix[slab, k])
    for j in range(n):
        end = box[j, int(left[j] > 0)]
        if abs(end) < INF:
            total, terms = (
                total + left[j] * end,
                terms + sizes[j] * magnitude((box[j, 0], box[j, 1])),
            )
        elif abs(left[j]) <= _ROUNDED * sizes[j]:
            total += (abs(left[j]) + 1e-3 * ROUNDING * sizes[j]) * FAR
        else:
            return INF
    bound = total + ROUNDING * terms
    return bound if abs(bound) < INF else INF
