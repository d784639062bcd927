"""Bounds on linear functions over a box cut by slabs: many small linear programs on the same rows.

    maximise  c'z    over  z in the box,  with  limits[i, LOW] <= A[i] z <= limits[i, HIGH]

For any multipliers λ of the slabs,  c'z = λ'(A z) + (c - A'λ)'z.  The slabs' limits bound the
first term, and the box the second. That is weak duality. The dual simplex method only looks for
good multipliers, and `_proved` then computes the bound from them and from the slabs themselves. So
no tolerance or rounding of the search can void a bound.

A general solver takes a thousand times as long as this to set such a program up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.intervals import (
    FAR,
    HIGH,
    INF,
    LOW,
    at,
    magnitude,
    middle,
    scaled,
    width,
)
from descest_ros.model.allowances import ROW_ROUNDING, SMALL

#: In the tableau each constraint ranges over about ±1. A smaller violation or pivot is passed over.
_VIOLATION, _PIVOT = 1e-6, 1e-9
#: The search takes a side that has no limit to be this many times as far off as any other.
_DISTANT = 1e5
#: A smaller share of the largest multiplier is taken for zero.
_ZERO = 1e-13
#: What λ leaves of an unbounded variable may be this share of its terms, and then counts times FAR.
_CANCELLED = 1e-10


class Tableau(NamedTuple):
    """The search, for n unknowns. The *constraints* are the box's n sides, and then the slabs.

    Each constraint is centred and divided by its size. The *basis* is the n constraints that meet
    at the present vertex. It is kept from one cost to the next, as a warm start.
    """

    loaded: IntVector  # (1,): how many constraints there are.
    entries: Matrix  # (n, constraints): each as a combination of those in the basis.
    lows: Vector  # (constraints,): the lower limit of each,
    highs: Vector  # its upper limit,
    values: Vector  # and its value at the vertex.
    basis: IntVector  # (n,).
    sides: Vector  # (n,): 1 where the vertex is at an upper limit, and -1 at a lower one.
    multipliers: Vector  # (n,): the cost as a combination of the basis.


class Program(NamedTuple):
    """The first three arrays are the caller's own. After a change to a slab, `load` them again."""

    matrix: Matrix  # (slabs, n).
    limits: Matrix  # (slabs, 2).
    box: Matrix  # (n or more, 2). It may be narrowed between two costs.
    tableau: Tableau
    slabs: IntVector  # (constraints,): the slab that each constraint after the first n is.
    sizes: Vector  # (constraints,): what each constraint was divided by.
    centre: Vector  # (n,): of the box.
    ray: Vector  # (n,): the multipliers with which `_is_infeasible` tries its proof.
    residual: Vector  # (n,): in `_proved`, c - A'λ,
    terms: Vector  # (n,): and the sizes of the terms that it is summed from.


@compilable
def program_for(matrix: Matrix, limits: Matrix, box: Matrix) -> Program:
    """Room for programs on these arrays."""
    n = matrix.shape[1]
    most = n + len(matrix)
    tableau = Tableau(
        loaded=np.zeros(1, np.int64),
        entries=np.empty((n, most)),
        lows=np.empty(most),
        highs=np.empty(most),
        values=np.empty(most),
        basis=np.empty(n, np.int64),
        sides=np.empty(n),
        multipliers=np.empty(n),
    )
    slabs, sizes = np.empty(most, np.int64), np.empty(most)
    centre, ray, residual, terms = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    return Program(matrix, limits, box, tableau, slabs, sizes, centre, ray, residual, terms)


@allocation_free
def load(program: Program, slabs: int) -> None:
    """Take the box and the first so many slabs, and start at a corner of the box."""
    tableau, n = program.tableau, len(program.centre)
    _load_box(program)
    count, furthest = n, 1.0
    for slab in range(slabs):
        if _load_slab(program, slab, count):
            distance = tableau.lows[count] if tableau.lows[count] > 0 else -tableau.highs[count]
            furthest = max(furthest, distance)
            count += 1
    tableau.loaded[0] = count
    for i in range(count):
        tableau.lows[i] = max(tableau.lows[i], -_DISTANT * furthest)
        tableau.highs[i] = min(tableau.highs[i], _DISTANT * furthest)
        tableau.values[i] = 0.0
    for j in range(n):
        _add(tableau.values, _limit(tableau, j, tableau.sides[j]), tableau.entries[j], count)


@allocation_free
def _load_box(program: Program) -> None:
    tableau, n = program.tableau, len(program.centre)
    for j in range(n):
        side = at(program.box, j)
        if width(side) < INF:
            centre, size = middle(side), width(side) / 2 + SMALL
        else:
            centre, size = min(max(0.0, side.low), side.high), 1.0
        program.centre[j], program.sizes[j] = centre, size
        tableau.lows[j], tableau.highs[j] = (side.low - centre) / size, (side.high - centre) / size
        tableau.basis[j] = j
        tableau.sides[j] = 1.0 if side.high < INF else -1.0
        for k in range(n):
            tableau.entries[j, k] = 1.0 if j == k else 0.0


@allocation_free
def _load_slab(program: Program, slab: int, constraint: int) -> bool:
    """Make the slab this constraint, if it cuts the box at all; and say whether it does."""
    row, limits, tableau = program.matrix[slab], at(program.limits, slab), program.tableau
    centre, size, least, most = 0.0, SMALL, 0.0, 0.0
    for j in range(len(row)):
        term = scaled(row[j], at(program.box, j))
        least += term.low
        most += term.high
        centre += row[j] * program.centre[j]
        size += abs(row[j]) * program.sizes[j]
    if not (limits.low > least or limits.high < most):
        return False
    for j in range(len(row)):
        tableau.entries[j, constraint] = row[j] * program.sizes[j] * (1 / size)
    tableau.lows[constraint] = (limits.low - centre) / size
    tableau.highs[constraint] = (limits.high - centre) / size
    program.sizes[constraint], program.slabs[constraint] = size, slab
    return True


@allocation_free
def maximum(program: Program, cost: Vector) -> float:
    """A number that cost @ z never exceeds, and nearly the least such. -inf only if no z exists."""
    tableau, n = program.tableau, len(cost)
    for j in range(n):
        multiplier = 0.0
        for k in range(n):
            multiplier += tableau.entries[j, k] * cost[k] * program.sizes[k]
        tableau.multipliers[j] = multiplier
    _face_the_cost(tableau)
    for _ in range(4 * n + 10):  # A vertex short of the best still gives a bound.
        entering = _most_violated(tableau)
        if entering < 0:
            break
        side = 1.0 if tableau.values[entering] > tableau.highs[entering] else -1.0
        leaving = _ratio_test(tableau, entering, side)
        if leaving >= 0:
            _pivot(tableau, leaving, entering, side)
        elif _is_infeasible(program, entering, side):
            return -INF
        else:  # It is violated by no more than rounding, so the search goes on without it.
            tableau.lows[entering], tableau.highs[entering] = -INF, INF
            _face_the_cost(tableau)
    for j in range(n):
        program.residual[j] = cost[j]
    return _proved(program, tableau.multipliers)


@allocation_free
def _add(target: Vector, factor: float, source: Vector, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@allocation_free
def _limit(tableau: Tableau, constraint: int, side: float) -> float:
    return tableau.highs[constraint] if side > 0 else tableau.lows[constraint]


@allocation_free
def _violation(tableau: Tableau, constraint: int) -> float:
    value = tableau.values[constraint]
    return max(value - tableau.highs[constraint], tableau.lows[constraint] - value)


@allocation_free
def _most_violated(tableau: Tableau) -> int:
    """The constraint that the vertex breaks most; -1 if it breaks none, and so is the best."""
    worst, largest = -1, _VIOLATION
    for constraint in range(tableau.loaded[0]):
        violation = _violation(tableau, constraint)
        if violation > largest:
            worst, largest = constraint, violation
    return worst


@allocation_free
def _face_the_cost(tableau: Tableau) -> None:
    """Put each constraint of the basis at the limit that the cost pushes it to."""
    for j in range(len(tableau.basis)):
        if tableau.multipliers[j] * tableau.sides[j] < 0:
            _flip(tableau, j)


@allocation_free
def _flip(tableau: Tableau, j: int) -> None:
    """Move the j-th constraint of the basis to its other limit."""
    constraint = tableau.basis[j]
    tableau.sides[j] = -tableau.sides[j]
    move = tableau.sides[j] * (tableau.highs[constraint] - tableau.lows[constraint])
    _add(tableau.values, move, tableau.entries[j], tableau.loaded[0])


@allocation_free
def _ratio_test(tableau: Tableau, entering: int, side: float) -> int:
    """The place in the basis that the entering constraint takes; -1 if there is none.

    This is the bound-flipping ratio test. As the entering multiplier grows, those of the basis pass
    zero one by one. Each that does is flipped to its other limit, which takes some of the violation
    away. The one that would take the last of it leaves.
    """
    violation = _violation(tableau, entering)
    while True:
        first, first_size, first_slope = -1, 1.0, 0.0  # The least ratio of size to slope so far.
        for j in range(len(tableau.basis)):
            slope = side * tableau.sides[j] * tableau.entries[j, entering]
            size = abs(tableau.multipliers[j]) + SMALL
            if slope > _PIVOT and size * first_slope < first_size * slope:
                first, first_size, first_slope = j, size, slope
        if first < 0:
            return first
        constraint = tableau.basis[first]
        violation -= first_slope * (tableau.highs[constraint] - tableau.lows[constraint])
        if violation <= _VIOLATION:
            return first
        _flip(tableau, first)


@allocation_free
def _pivot(tableau: Tableau, leaving: int, entering: int, side: float) -> None:
    """Put the entering constraint into the basis at this side, by Gauss-Jordan elimination."""
    count, entries, multipliers = tableau.loaded[0], tableau.entries, tableau.multipliers
    pivot_row, scale = entries[leaving], 1 / entries[leaving, entering]
    for i in range(count):
        pivot_row[i] *= scale
    move = _limit(tableau, entering, side) - tableau.values[entering]
    _add(tableau.values, move, pivot_row, count)
    multipliers[leaving] *= scale
    for j in range(len(entries)):
        factor = entries[j, entering]
        if factor != 0 and j != leaving:
            multipliers[j] -= factor * multipliers[leaving]
            _add(entries[j], -factor, pivot_row, count)
    tableau.basis[leaving], tableau.sides[leaving] = entering, side


@allocation_free
def _is_infeasible(program: Program, constraint: int, side: float) -> bool:
    """Whether the basis proves that a constraint is always beyond its limit on this side.

    That is Farkas' lemma: it bounds the constraint itself, as a cost, from the other side.
    """
    n, end = len(program.centre), HIGH if side > 0 else LOW
    for j in range(n):
        program.ray[j] = -side * program.tableau.entries[j, constraint] * program.sizes[constraint]
        program.residual[j] = 0.0
    if constraint < n:
        program.residual[constraint] = -side
        limit = program.box[constraint, end]
    else:
        slab = program.slabs[constraint]
        _add(program.residual, -side, program.matrix[slab], n)
        limit = program.limits[slab, end]
    return _proved(program, program.ray) < -side * limit


@allocation_free
def _proved(program: Program, multipliers: Vector) -> float:
    """The bound on c'z that these multipliers of the basis prove. `residual` holds c at first."""
    basis, residual, terms = program.tableau.basis, program.residual, program.terms
    n, largest = len(basis), 0.0
    for j in range(n):
        largest = max(largest, abs(multipliers[j]))
        terms[j] = abs(residual[j])

    bound = sizes = 0.0  # The bound, and the sizes of its terms for the rounding.
    for j in range(n):  # λ'(A z), from the slabs' limits.
        if basis[j] >= n and abs(multipliers[j]) > _ZERO * largest:
            slab, weight = program.slabs[basis[j]], multipliers[j] / program.sizes[basis[j]]
            part = weight * program.limits[slab, HIGH if weight > 0 else LOW]
            if abs(part) < INF:
                bound += part
                sizes += abs(part)
                for k in range(n):
                    residual[k] -= weight * program.matrix[slab, k]
                    terms[k] += abs(weight * program.matrix[slab, k])
    for j in range(n):  # (c - A'λ)'z, from the box.
        end = program.box[j, HIGH if residual[j] > 0 else LOW]
        if abs(end) < INF:
            bound += residual[j] * end
            sizes += terms[j] * magnitude(at(program.box, j))
        elif abs(residual[j]) <= _CANCELLED * terms[j]:
            bound += (abs(residual[j]) + 1e-3 * ROW_ROUNDING * terms[j]) * FAR
        else:
            return INF
    bound += ROW_ROUNDING * sizes
    return bound if abs(bound) < INF else INF
