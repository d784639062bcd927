"""Ranges narrowed through the rows: the forward-backward contractor, also known as HC4.

`ranges` has the shape (nodes, 2), begins with the variables' box, and is changed in place. The
forward pass gives each node the range of its operation. Each root is then cut to its target, and
the backward pass cuts the arguments of each node to those that can give its range. No cut removes
a point that obeys the rows, so the truth stays in the box.

This needs no derivative, so it works where a linear relaxation is useless: for a heading that is
unknown all round, or a variable with no bound yet. `nodes` are the `active_nodes` of the targets.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.arrays import BoolVector, IntVector, Matrix
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.backward import arguments
from descest_ros.estimators.polytope.enclosure.forward import domain, result
from descest_ros.estimators.polytope.enclosure.intervals import (
    EMPTY,
    FAR,
    HIGH,
    INF,
    LOW,
    TURN,
    Interval,
    at,
    hull,
    intersection,
    is_empty,
    middle,
    put,
    width,
    within_turns,
)
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    Stage,
    is_active,
    operation_at,
)
from descest_ros.model.equations.graph import SIN

#: `contract_repeatedly` makes at most so many passes, and two more for each variable.
_MOST_PASSES = 10


@allocation_free
def restrict(ranges: Matrix, node: int, bounds: Interval) -> bool:
    """Cut a node's range to these bounds, and say whether that narrowed it."""
    before = at(ranges, node)
    put(ranges, node, intersection(before, bounds))
    return bounds.low > before.low or bounds.high < before.high


@allocation_free
def evaluate(stage: Stage, nodes: IntVector, ranges: Matrix) -> None:
    """The forward pass: each node's range, from the variables' ranges."""
    for node in nodes:
        operation = operation_at(stage, node)
        put(ranges, node, result(operation, at(ranges, operation.a), at(ranges, operation.b)))


@allocation_free
def contract(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, is_cut: BoolVector
) -> bool:
    """Once forwards and once backwards. False if no point of the box obeys the rows.

    `is_cut`, with an entry for each node, is scratch space to mark those that have been narrowed.
    """
    evaluate(stage, nodes, ranges)
    for node in range(len(is_cut)):
        is_cut[node] = False
    for row in range(len(targets)):
        if is_active(targets, row):
            root, target = stage.roots[row], at(targets, row)
            if stage.kinds[row] == ANGULAR_OUTPUT:
                target = within_turns(at(ranges, root), target, TURN)
            is_cut[root] |= restrict(ranges, root, target)

    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        operation = operation_at(stage, node)
        # An uncut node says nothing new of its arguments, except that they are in its domain.
        if not is_cut[node] and domain(operation.kind, operation.p).low == -INF:
            continue
        z, a, b = at(ranges, node), at(ranges, operation.a), at(ranges, operation.b)
        if is_empty(z) or is_empty(a) or is_empty(b):
            return False
        possible = arguments(operation, z, a, b)
        is_cut[operation.a] |= restrict(ranges, operation.a, possible.a)
        if operation.kind < SIN:  # It has two arguments.
            is_cut[operation.b] |= restrict(ranges, operation.b, possible.b)

    for node in range(len(ranges)):
        if is_cut[node] and is_empty(at(ranges, node)):
            return False
    return True


@compilable
def contract_repeatedly(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, is_thorough: bool
) -> bool:
    """`contract` for as long as that gains much. False if the box is empty.

    Where a pass gains little, cases are told apart. In z + z³ = x no bound follows for z until its
    sign is known. And of two equations in two algebraic states, neither gives a state by itself.
    That is done for the implicit variables, and if `is_thorough` for every unbounded one.
    """
    is_cut = np.empty(len(ranges), np.bool_)
    for _ in range(_MOST_PASSES + 2 * stage.variables):
        before = ranges.copy()
        if not contract(stage, nodes, targets, ranges, is_cut):
            return False
        if _has_gained(stage, before, ranges):
            continue
        for i in range(stage.variables):
            whole, is_implicit = at(ranges, i), _is_implicit(stage, i)
            is_open = is_thorough and width(whole) > FAR
            if whole.low < 0 < whole.high and (is_implicit or is_open):
                cut = 0.0
            elif is_implicit and width(whole) < INF:
                cut = middle(whole)
            else:
                continue
            if not _contract_both_sides(stage, nodes, targets, ranges, i, cut):
                return False
        if not _has_gained(stage, before, ranges):
            break
    return True


@compilable
def _contract_both_sides(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, variable: int, cut: float
) -> bool:
    """Contract with the variable below the cut and above it, and keep the hull of both results.

    This is constructive interval disjunction. False if both sides are empty.
    """
    below, above, is_cut = ranges.copy(), ranges.copy(), np.empty(len(ranges), np.bool_)
    below[variable, HIGH] = above[variable, LOW] = cut
    may_be_below = contract(stage, nodes, targets, below, is_cut)
    may_be_above = contract(stage, nodes, targets, above, is_cut)
    for i in range(stage.variables):
        of_below = at(below, i) if may_be_below else EMPTY
        put(ranges, i, hull(of_below, at(above, i) if may_be_above else EMPTY))
    return may_be_below or may_be_above


@allocation_free
def _is_implicit(stage: Stage, variable: int) -> bool:
    for each in stage.implicit:
        if each == variable:
            return True
    return False


@allocation_free
def _has_gained(stage: Stage, before: Matrix, ranges: Matrix) -> bool:
    """Whether an open end was closed while others are open, or a range has shrunk by much.

    The linear programs soon narrow what is bounded. So shrinking counts only where they cannot
    help: for the range of a path, and for an implicit variable that is still too wide to relax.
    """
    has_closed = is_still_open = has_halved = False
    for i in range(stage.variables):
        for side in (LOW, HIGH):
            is_still_open |= abs(ranges[i, side]) == INF
            has_closed |= abs(ranges[i, side]) < abs(before[i, side]) == INF
        has_halved |= 2 * width(at(ranges, i)) < width(at(before, i))
    for i in stage.implicit:  # Dropping one of two halves leaves just half.
        if width(at(ranges, i)) < 0.75 * width(at(before, i)):
            return True
    return (has_closed and is_still_open) or (has_halved and len(stage.paths) > 0)
