"""Each piece with a doubtful sample taken as good, and again with it taken as an outlier.

A sample is either within its bound or an outlier, above or below. So of a piece that holds the
truth, one branch still does. Doubtful samples are branched on one at a time, with a merge after
each, so that the number of pieces stays small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntMatrix, Matrices, Matrix
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.estimators.polytope.enclosure.intervals import (
    HIGH,
    LOW,
    Interval,
    at,
    copy_rows,
    is_empty,
    middle,
    put,
    width,
)
from descest_ros.estimators.polytope.merging import Merged
from descest_ros.estimators.polytope.outliers import (
    Promises,
    count_outlier,
    may_be_outlier,
    outlier_target,
)
from descest_ros.estimators.polytope.stages.stage import ANGULAR_OUTPUT, Problem, leave_out


class Branches(NamedTuple):
    """Pieces, each with the targets that its hypothesis gives the rows."""

    pieces: Matrices  # (branches, faces, 2).
    countdowns: IntMatrix  # (branches, countdowns).
    targets: Matrices  # (branches, rows, 2).


@compilable
def targets_of_pieces(promises: Promises, countdowns: IntMatrix, targets: Matrix) -> Matrices:
    """(pieces, rows, 2): each piece leaves out the samples that it may take for outliers."""
    outputs = len(promises.is_doubtful)
    found = np.empty((len(countdowns), len(targets), 2))
    for piece in range(len(countdowns)):
        copy_rows(targets, found[piece], len(targets))
        for j in range(outputs):
            if may_be_outlier(promises, countdowns[piece], j):
                leave_out(found[piece], len(targets) - outputs + j)
    return found


@compilable
def branch(
    problem: Problem,
    promises: Promises,
    merged: Merged,
    targets: Matrix,
    output: int,
    sample: Interval,
) -> Branches:
    """On the sample of this output, which lies in `sample` once its age is allowed for."""
    first_row = len(targets) - len(promises.is_doubtful)  # Of the outputs.
    row = first_row + output
    is_angle = problem.stage.kinds[row] == ANGULAR_OUTPUT
    at_least = promises.at_least[output] - width(sample) / 2 - problem.outlier_slack[output]
    hypotheses = (
        at(targets, row),  # The sample is good.
        outlier_target(middle(sample), at_least, is_angle, HIGH),
        outlier_target(middle(sample), at_least, is_angle, LOW),
    )

    most, faces = len(hypotheses) * len(merged.pieces), len(merged.hull)
    pieces, assumed = np.empty((most, faces, 2)), np.empty((most, 2))
    countdowns, count = np.empty((most, len(promises.shares)), np.int64), 0
    for piece in range(len(merged.pieces)):
        is_doubted = may_be_outlier(promises, merged.countdowns[piece], output)
        for k in range(len(hypotheses) if is_doubted else 1):
            if not is_empty(hypotheses[k]):
                copy_rows(merged.pieces[piece], pieces[count], faces)
                for i in range(len(promises.shares)):
                    countdowns[count, i] = merged.countdowns[piece, i]
                if k > 0:
                    count_outlier(promises, countdowns[count], output)
                put(assumed, count, hypotheses[k])
                count += 1

    # A branch that has used up its outliers takes the later doubtful samples at once. The earlier
    # ones, and those that were never in doubt, are in the pieces already.
    own_targets = targets_of_pieces(promises, countdowns[:count], targets)
    for piece in range(count):
        for j in range(len(promises.is_doubtful)):
            if j < output or not promises.is_doubtful[j]:
                leave_out(own_targets[piece], first_row + j)
        put(own_targets[piece], row, at(assumed, piece))
    return Branches(pieces[:count], countdowns[:count], own_targets)
