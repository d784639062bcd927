"""The rows as linear inequalities in the unknowns z, which hold over the nodes' present ranges:

    limits[i, LOW]  <=  matrix[i] @ z  <=  limits[i, HIGH]

Each operation is linear in its arguments but for a remainder (`enclosure/linear.py`). A row is
walked from its root down, as in reverse-mode differentiation. That gives its coefficients, and the
range of the sum of its remainders, by which its target is widened. So every solution of the rows
within those ranges obeys the inequalities. Each inequality is called a *slab*.

What the remainders add to a slab's width is its *relaxation gap*. The gaps are traced back to the
unknowns whose widths cause them, so that the search knows where to bisect. No guarantee rests on
that part.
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
    TURN,
    Interval,
    at,
    magnitude,
    scaled,
    width,
)
from descest_ros.estimators.polytope.enclosure.linear import band
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    DERIVED,
    EQUATION,
    Stage,
    is_active,
    mean_at,
    operation_at,
    path_at,
)
from descest_ros.model.allowances import ROW_ROUNDING, SMALL
from descest_ros.model.equations.graph import LINEAR, PRODUCT, SIN

#: A gap is measured against its row's noise, plus this share of the states' range in the row.
#: An equation's share is small, since its remainders add up from step to step.
_OF_AN_OUTPUT, _OF_AN_EQUATION = 0.1, 0.003
#: No one remainder counts as a larger gap than this.
_LARGEST_GAP = 10.0


class Relaxation(NamedTuple):
    """The slabs, of which the first are the faces of the last piece; and room to make them."""

    matrix: Matrix  # (slabs, unknowns).
    limits: Matrix  # (slabs, 2).
    gaps: Vector  # (nodes,): the gap that comes from each node's width, relative to the noise.
    averaging: Vector  # (1,): the largest such gap that comes from averaging over the step.
    slopes: Matrix  # (nodes, 2): α and β of each node's band.
    remainders: Matrix  # (nodes, 2): its remainder.
    rounding: Vector  # (nodes,): the most that rounding can have moved that band.
    weights: Vector  # (nodes,): each node's factor in the row at hand; zero between rows.


class _Remainder(NamedTuple):
    """The range of a sum of remainders, and the allowance for the rounding in it."""

    low: float
    high: float
    rounding: float


@compilable
def relaxation_for(stage: Stage, directions: Matrix) -> Relaxation:
    """Room for the stage's rows, after a slab for each of the last piece's `directions`."""
    slabs, nodes = len(directions) + len(stage.roots), len(stage.operations)
    matrix = np.zeros((slabs, stage.unknowns))
    for face in range(len(directions)):
        for j in range(len(stage.before)):
            matrix[face, stage.before[j]] = directions[face, j]
    return Relaxation(
        matrix=matrix,
        limits=np.empty((slabs, 2)),
        gaps=np.zeros(nodes),
        averaging=np.zeros(1),
        slopes=np.empty((nodes, 2)),
        remainders=np.empty((nodes, 2)),
        rounding=np.empty(nodes),
        weights=np.zeros(nodes),
    )


@allocation_free
def relax(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, into: Relaxation, faces: int
) -> int:
    """Write a slab for each active row after the first `faces`, and the gaps. Count all slabs."""
    _find_bands(stage, nodes, ranges, into)
    for node in range(len(into.gaps)):
        into.gaps[node] = 0.0
    slabs, into.averaging[0] = faces, 0.0
    for row in range(len(targets)):
        if not is_active(targets, row) or stage.kinds[row] == DERIVED:
            continue
        root, target, coefficients = stage.roots[row], at(targets, row), into.matrix[slabs]
        noise = width(target)
        if stage.kinds[row] == ANGULAR_OUTPUT:
            target = _with_turns(target, at(ranges, root))
            if TURN <= width(target) < INF:  # Several turns fit, and bisection tells them apart.
                into.gaps[root] += 1.0

        # root = coefficients @ z + remainder + others.
        remainder = _walk_down(stage, row, into)
        lost = _lost_to_averaging(stage, ranges, into.weights)
        averaging = _average_over_the_step(stage, ranges, into.weights)
        others = _collect(stage, ranges, into.weights, coefficients, averaging)
        into.limits[slabs, LOW] = target.low - remainder.high - others.high - remainder.rounding
        into.limits[slabs, HIGH] = target.high - remainder.low - others.low + remainder.rounding
        slabs += 1

        share = _OF_AN_EQUATION if stage.kinds[row] == EQUATION else _OF_AN_OUTPUT
        noise += _spread(stage, ranges, coefficients, share) + others.high - others.low
        per_noise = 1 / (noise + 1e3 * remainder.rounding + SMALL)
        _add_gaps(stage, row, into, per_noise)
        if stage.kinds[row] == EQUATION and lost < INF:
            into.averaging[0] = max(into.averaging[0], lost * per_noise)
    _trace_gaps(stage, nodes, ranges, into)
    return slabs


@allocation_free
def _find_bands(stage: Stage, nodes: IntVector, ranges: Matrix, into: Relaxation) -> None:
    for node in nodes:
        operation = operation_at(stage, node)
        a, b = at(ranges, operation.a), at(ranges, operation.b)
        alpha, beta, low, high = band(operation, at(ranges, node), a, b)
        into.slopes[node, 0], into.slopes[node, 1] = alpha, beta
        into.remainders[node, LOW], into.remainders[node, HIGH] = low, high
        terms = abs(alpha) * magnitude(a) + abs(beta) * magnitude(b)
        into.rounding[node] = ROW_ROUNDING * (terms + magnitude(Interval(low, high))) + SMALL


@allocation_free
def _with_turns(target: Interval, reach: Interval) -> Interval:
    """An angle's target, from the first to the last of its turns that meets the root's range."""
    if not (width(target) < TURN and -FAR < reach.low and reach.high < FAR):
        return reach
    slack = ROW_ROUNDING * (TURN + magnitude(target) + magnitude(reach))
    first = np.ceil((reach.low - slack - target.high) / TURN)
    last = np.floor((reach.high + slack - target.low) / TURN)
    return Interval(
        target.low + TURN * min(first, last) - slack, target.high + TURN * max(first, last) + slack
    )


@allocation_free
def _walk_down(stage: Stage, row: int, into: Relaxation) -> _Remainder:
    """Replace each of the row's nodes by its band, which passes its weight on to its arguments."""
    weights = into.weights
    weights[stage.roots[row]] = 1.0
    low = high = rounding = 0.0
    for place in range(stage.starts[row], stage.starts[row + 1]):
        node = stage.members[place]
        weight = weights[node]
        if weight != 0:
            operation = operation_at(stage, node)
            weights[operation.a] += weight * into.slopes[node, 0]
            weights[operation.b] += weight * into.slopes[node, 1]
            remainder = scaled(weight, at(into.remainders, node))
            low += remainder.low
            high += remainder.high
            rounding += abs(weight) * into.rounding[node]
    return _Remainder(low, high, rounding)


@allocation_free
def _collect(
    stage: Stage, ranges: Matrix, weights: Vector, coefficients: Vector, slack: float
) -> Interval:
    """Move the unknowns' weights into `coefficients`, and give the range of all other terms."""
    low, high = -slack, slack
    for i in range(stage.variables):
        if i < stage.unknowns:
            coefficients[i] = weights[i]
        else:
            term = scaled(weights[i], at(ranges, i))
            low += term.low
            high += term.high
        weights[i] = 0.0
    return Interval(low, high)


@allocation_free
def _average_over_the_step(stage: Stage, ranges: Matrix, weights: Vector) -> float:
    """Move the weights of what varies within the step to unknowns. Give the most that is lost.

    A linear inequality that holds at every moment holds for the means too. A path's mean rate is
    (after - before) / period. Its mean is (before + after) / 2, by the trapezoidal rule, give or
    take period / 8 times the width of its rate: at worst the rate switches ends half way.
    """
    slack = 0.0
    for k in range(len(stage.paths)):
        path = path_at(stage, k)
        of_rate = weights[path.rate] / stage.period
        weights[path.rate] = 0.0
        of_mean, error = 0.0, stage.period * width(at(ranges, path.rate)) / 8
        if 2 * error < width(at(ranges, path.during)):
            of_mean = weights[path.during]
            weights[path.during] = 0.0
        else:  # The path's own range is narrower than that rule, so it keeps its weight.
            error = 0.0
        weights[path.before] += of_mean / 2 - of_rate
        weights[path.after] += of_mean / 2 + of_rate
        size = magnitude(at(ranges, path.during))
        slack += abs(of_mean) * error + ROW_ROUNDING * (abs(of_mean) + abs(of_rate)) * size
    for k in range(len(stage.means)):
        during, mean = mean_at(stage, k)
        weights[mean] += weights[during]
        weights[during] = 0.0
    return slack


@allocation_free
def _lost_to_averaging(stage: Stage, ranges: Matrix, weights: Vector) -> float:
    """The width that a slab gains since the paths' means are not known exactly from their ends."""
    lost = 0.0
    for k in range(len(stage.paths)):
        path = path_at(stage, k)
        if weights[path.during] != 0:
            by_trapezoid = stage.period * width(at(ranges, path.rate)) / 4
            lost += abs(weights[path.during]) * min(by_trapezoid, width(at(ranges, path.during)))
    return lost


@allocation_free
def _spread(stage: Stage, ranges: Matrix, coefficients: Vector, share: float) -> float:
    """What a slab's bounded terms range over: a noise's in full, and a state's by this share."""
    total = 0.0
    for i in range(len(coefficients)):
        term = abs(coefficients[i]) * width(at(ranges, i))
        if term < INF:
            total += term * share if stage.is_carried[i] else term
    return total


@allocation_free
def _add_gaps(stage: Stage, row: int, into: Relaxation, per_noise: float) -> None:
    """Charge each of the row's nodes with what its remainder adds, and clear its weight."""
    for place in range(stage.starts[row], stage.starts[row + 1]):
        node = stage.members[place]
        gap = abs(into.weights[node]) * width(at(into.remainders, node)) * per_noise
        if 0 < gap < INF:
            into.gaps[node] += min(gap, _LARGEST_GAP)
        into.weights[node] = 0.0


@allocation_free
def _trace_gaps(stage: Stage, nodes: IntVector, ranges: Matrix, into: Relaxation) -> None:
    """Pass each node's gap on to its arguments, by how much of its width each one makes."""
    gaps = into.gaps
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        if gaps[node] == 0:
            continue
        operation = operation_at(stage, node)
        from_a = min(width(at(ranges, operation.a)), 1e50)
        from_b = min(width(at(ranges, operation.b)), 1e50)
        if operation.kind == LINEAR:
            from_a, from_b = from_a * abs(operation.p), from_b * abs(operation.q)
        elif operation.kind == PRODUCT or operation.kind >= SIN:
            from_a = from_b = 1.0  # Halving either factor halves the remainder of a product.
        share = gaps[node] / (from_a + from_b + SMALL)
        gaps[operation.a] += share * from_a
        gaps[operation.b] += share * from_b
    for k in range(len(stage.paths)):  # Of a path's width, only that of its start can be bisected.
        path = path_at(stage, k)
        whole = width(at(ranges, path.during))
        if 0 < whole < INF:
            gaps[path.before] += gaps[path.during] * width(at(ranges, path.before)) / whole


@allocation_free
def gap_of_time(stage: Stage, ranges: Matrix, relaxation: Relaxation) -> float:
    """The part of the last relaxation's gaps that a shorter step would close.

    That is the error of averaging, and a path's gap as far as its range is wider than its ends.
    Whatever else varies within the step is taken to move as much as the paths do.
    """
    gap, most_motion = relaxation.averaging[0], 0.0
    for k in range(len(stage.paths)):
        path = path_at(stage, k)
        whole = width(at(ranges, path.during))
        ends = max(width(at(ranges, path.before)), width(at(ranges, path.after)))
        if ends < whole < INF:
            motion = 1 - ends / whole
            gap += motion * relaxation.gaps[path.during]
            most_motion = max(most_motion, motion)
    for k in range(len(stage.paths)):
        gap += most_motion * relaxation.gaps[path_at(stage, k).rate]
    for k in range(len(stage.means)):
        gap += most_motion * relaxation.gaps[mean_at(stage, k).during]
    return gap
