"""The first box of a stage's variables, from one piece and the equations."""

from __future__ import annotations

from descest_ros.estimators.compiled.arrays import IntVector, Matrix
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import evaluate, restrict
from descest_ros.estimators.polytope.cells.paths import enclose_paths
from descest_ros.estimators.polytope.enclosure.intervals import (
    EVERYTHING,
    INF,
    PI,
    TURN,
    at,
    copy_rows,
    is_empty,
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
def predict(stage: Stage, given: Matrix, targets: Matrix, piece: Matrix, ranges: Matrix) -> bool:
    """Fill `ranges` (nodes, 2) from the variables' `given` ranges. False if the box is empty.

    The piece's first n faces are its box. Rows of `targets` may be left out, in place.
    """
    copy_rows(given, ranges, len(given))
    for j in range(len(stage.before)):
        restrict(ranges, stage.before[j], at(piece, j))
        if is_empty(at(ranges, stage.before[j])):
            return False

    # The samples wait, but for this: a path may be bounded only by an unknown input, which is
    # measured at the end of the step.
    equations = targets.copy()
    for row in range(len(equations)):
        kind = stage.kinds[row]
        if kind == ANGULAR_OUTPUT or (kind == OUTPUT and len(stage.paths) == 0):
            leave_out(equations, row)
    if not enclose_paths(stage, active_nodes(stage, equations), equations, ranges):
        return False

    for k in range(len(stage.angles)):
        if width(at(ranges, stage.after[stage.angles[k]])) > 1.5 * TURN:
            _start_angle_afresh(stage, k, targets, ranges)
    return True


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
