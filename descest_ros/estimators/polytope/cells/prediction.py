"""The first box of a stage's variables, from one piece and the equations."""

from __future__ import annotations

from descest_ros.estimators.compiled.arrays import IntVector, Matrix
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import contract_repeatedly, evaluate, restrict
from descest_ros.estimators.polytope.cells.paths import NO_SOLUTION, Enclosure, enclose_paths
from descest_ros.estimators.polytope.enclosure.intervals import (
    EVERYTHING,
    INF,
    PI,
    TURN,
    at,
    copy_rows,
    is_empty,
    linear,
    middle,
    outward,
    put,
    whole_turns,
    width,
)
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    OUTPUT,
    Stage,
    active_nodes,
    is_output,
    leave_out,
    path_at,
)


@compilable
def predict(
    stage: Stage, given: Matrix, targets: Matrix, piece: Matrix, ranges: Matrix
) -> Enclosure:
    """Fill `ranges` (nodes, 2) from the variables' `given` ranges.

    The piece's first n faces are its box. Rows of `targets` may be left out, in place.
    """
    copy_rows(given, ranges, len(given))
    for j in range(len(stage.before)):
        restrict(ranges, stage.before[j], at(piece, j))
        if is_empty(at(ranges, stage.before[j])):
            return Enclosure(NO_SOLUTION, 0)

    for j in stage.free_angles:  # Of the angle's turns, take the one nearest to its past.
        past = at(ranges, stage.before[j])
        centre = middle(past) if width(past) < INF else 0.0
        put(ranges, stage.after[j], linear(1.0, outward(-PI, PI), 0.0, past, centre))

    # The samples wait, but for this: a path may be bounded only by an unknown input, which is
    # measured at the end of the step.
    equations = targets.copy()
    for row in range(len(equations)):
        kind = stage.kinds[row]
        if kind == ANGULAR_OUTPUT or (kind == OUTPUT and len(stage.paths) == 0):
            leave_out(equations, row)
    enclosure = enclose_paths(stage, active_nodes(stage, equations), equations, ranges)
    if enclosure.ending == NO_SOLUTION:
        return enclosure
    # Where the equations alone leave a state open, the samples may close it, and others with it.
    is_open = len(stage.free_angles) > 0
    for i in stage.after:
        is_open |= width(at(ranges, i)) == INF
    if is_open and not contract_repeatedly(
        stage, active_nodes(stage, targets), targets, ranges, False
    ):
        return Enclosure(NO_SOLUTION, enclosure.contractions)

    for k in range(len(stage.angles)):
        if width(at(ranges, stage.after[stage.angles[k]])) > 1.5 * TURN:
            _start_angle_afresh(stage, k, targets, ranges)
    return enclosure


@allocation_free
def _start_angle_afresh(stage: Stage, k: int, targets: Matrix, ranges: Matrix) -> None:
    """An angle that may have gone round more than once is taken within ±π.

    That changes it by an unknown number of turns, so nothing may tie it to its past any more: such
    rows are left out, and its path and rate lose their ranges.
    """
    angle = stage.after[stage.angles[k]]
    put(ranges, angle, outward(-PI, PI))
    for row in range(len(targets)):
        if stage.ties_angle[row, k]:
            leave_out(targets, row)
    for i in range(len(stage.paths)):
        path = path_at(stage, i)
        if path.after == angle:
            put(ranges, path.during, EVERYTHING)
            put(ranges, path.rate, EVERYTHING)


@allocation_free
def residual_ratio(stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix) -> float:
    """The largest distance of a sample from its predicted range, over the sample's half-width."""
    evaluate(stage, nodes, ranges)
    largest = 0.0
    for row in range(len(targets)):
        target, predicted = at(targets, row), at(ranges, stage.roots[row])
        noise = width(target) / 2
        if is_output(stage, row) and 0 < noise < INF and width(predicted) < INF:
            residual = target.low + noise - middle(predicted)
            if stage.kinds[row] == ANGULAR_OUTPUT:
                residual -= whole_turns(residual)
            largest = max(largest, (abs(residual) - width(predicted) / 2) / noise)
    return largest
