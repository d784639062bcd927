"""One step on a union of polytopes, as a pure function of arrays.

    filter   fit a point, and choose the new directions
    search   take each piece through the equations, and the samples that it must take as good
    branch   take each doubtful sample as good, and as an outlier; an empty piece is dropped
    merge    after each search, go back to a few pieces

Each keeps every state that the model and the data allow, so the truth stays in some piece.
`docs/polytope.md` gives the whole argument.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntMatrix, IntVector, Matrices, Matrix, Vector
from descest_ros.estimators.compiled.kernel import Kernel, allocation_free, compilable
from descest_ros.estimators.polytope.cells.search import Effort, Report, search
from descest_ros.estimators.polytope.enclosure.intervals import (
    EVERYTHING,
    HIGH,
    INF,
    LOW,
    PI,
    TURN,
    Interval,
    at,
    linear,
    put,
    whole_turns,
)
from descest_ros.estimators.polytope.filter import Gaussian, filter_step
from descest_ros.estimators.polytope.hypotheses import branch, targets_of_pieces
from descest_ros.estimators.polytope.merging import Merged, merge
from descest_ros.estimators.polytope.outliers import Promises
from descest_ros.estimators.polytope.stages.stage import BEFORE, DURING, NOW, Problem, leave_out
from descest_ros.model.allowances import LARGE, ROW_ROUNDING


class Setting(NamedTuple):
    """What no data change."""

    first: Problem  # The stage that a step begins with.
    standing: Problem
    slews: Vector  # (inputs + outputs,).
    input_drift: Vector  # (inputs,): how far each may move within a step.
    promises: Promises
    effort: Effort
    faces: int  # The most directions of a piece.
    keep: int  # The most pieces between two steps.


class Polytopes(NamedTuple):
    """The belief. For at least one piece:  piece[:, LOW] <= directions @ x <= piece[:, HIGH].

    x has the n carried quantities: the last state, and then the parameters' tolerances.
    """

    directions: Matrix  # (faces, n). The first n are the axes.
    pieces: Matrices  # (pieces, faces, 2).
    countdowns: IntMatrix  # (pieces, countdowns); see `outliers.py`.
    hull: Matrix  # (faces, 2): of all the pieces.
    gaussian: Gaussian
    inputs: Matrix  # (inputs, 2): their ranges at the last step.


class Outcome(NamedTuple):
    """If no piece is left, there are no `boxes`, and the rest is of the belief as it was."""

    belief: Polytopes
    point: Vector  # (n,).
    bounds: Matrix  # (n, 2).
    boxes: Matrices  # (cells, n, 2): at least one holds the state.
    report: Report  # Of the first search.


class Part(NamedTuple):
    """A step of continuous time may be taken in parts. No sample comes between two of them."""

    is_first: bool
    is_last: bool


WHOLE = Part(is_first=True, is_last=True)


class _Filled(NamedTuple):
    """A `Problem`'s ranges and targets, with one step's data."""

    ranges: Matrix
    targets: Matrix


def step(setting: Setting, belief: Polytopes, sample: Vector, part: Part) -> Outcome:
    """On [u; y], NaN where missing, and then the age of each if any has a slew."""
    q, promises, effort = len(setting.input_drift), setting.promises, setting.effort
    signals = _signal_ranges(sample, setting.slews)
    inputs = _input_ranges(belief.inputs, signals, setting.input_drift, part)
    outputs = signals[q:] if part.is_last else signals[q:q]
    countdowns = np.maximum(belief.countdowns - 1, 0) if part.is_first else belief.countdowns

    stage, old = setting.first.stage, belief.directions
    ranges, targets = _filled(setting.first, inputs, outputs)
    gaussian, new = filter_step(
        stage, ranges, targets, old, belief.hull, belief.gaussian, setting.faces
    )
    own_targets = targets_of_pieces(promises, countdowns, targets)
    found = search(stage, ranges, own_targets, old, belief.pieces, new, effort)
    merged = merge(found, countdowns, promises.shares, new, stage.angles, setting.keep)

    for j in range(len(outputs)):
        if promises.is_doubtful[j] and _is_present(outputs, j) and len(merged.pieces) > 0:
            ranges, targets = _filled(setting.standing, inputs, outputs)
            pieces, countdowns, own_targets = branch(
                setting.standing, promises, merged, targets, j, at(outputs, j)
            )
            left = search(setting.standing.stage, ranges, own_targets, new, pieces, new, effort)
            merged = merge(left, countdowns, promises.shares, new, stage.angles, setting.keep)

    if len(merged.pieces) > 0:
        _keep_inside(gaussian.mean, belief.gaussian.mean, merged, stage.angles)
        held = signals[:q] if part.is_last else belief.inputs
        belief = Polytopes(new, merged.pieces, merged.countdowns, merged.hull, gaussian, held)
    return _outcome(belief, merged.boxes, found.report, stage.angles)


@compilable
def _input_ranges(last: Matrix, signals: Matrix, drift: Vector, part: Part) -> Matrices:
    """(3, inputs, 2): the inputs BEFORE this part of the step, DURING it, and NOW at its end."""
    inputs = np.empty((3, len(last), 2))
    for i in range(len(last)):
        held = Interval(last[i, LOW] - drift[i], last[i, HIGH] + drift[i])
        put(inputs[BEFORE], i, at(last, i) if part.is_first else held)
        put(inputs[DURING], i, held)
        put(inputs[NOW], i, at(signals, i) if part.is_last else held)
    return inputs


@compilable
def _signal_ranges(sample: Vector, slews: Vector) -> Matrix:
    """(inputs + outputs, 2): where each sample would be, if taken at the step's instant."""
    count = len(slews)
    ranges = np.empty((count, 2))
    for i in range(count):
        if np.isnan(sample[i]):
            put(ranges, i, EVERYTHING)
        else:
            slack = slews[i] * abs(sample[count + i]) if slews[i] > 0 else 0.0
            put(ranges, i, linear(slack, Interval(-1.0, 1.0), 0.0, EVERYTHING, sample[i]))
    return ranges


@compilable
def _filled(problem: Problem, inputs: Matrices, outputs: Matrix) -> _Filled:
    """`inputs` is (3, inputs, 2). `outputs` is (outputs, 2), or empty where no sample comes."""
    ranges, targets = problem.ranges.copy(), problem.targets.copy()
    for when in (BEFORE, DURING, NOW):
        for i in range(inputs.shape[1]):
            put(ranges, problem.inputs[when, i], at(inputs[when], i))
    count = len(problem.outlier_slack)
    for j in range(count):
        row = len(targets) - count + j
        if _is_present(outputs, j):
            targets[row, LOW] += outputs[j, LOW]
            targets[row, HIGH] += outputs[j, HIGH]
        else:
            leave_out(targets, row)
    return _Filled(ranges, targets)


@allocation_free
def _is_present(outputs: Matrix, j: int) -> bool:
    return j < len(outputs) and outputs[j, HIGH] < INF


@allocation_free
def _keep_inside(mean: Vector, last: Vector, merged: Merged, angles: IntVector) -> None:
    """The filter's mean stays if a piece's box has it, and else moves to the pieces' centre."""
    for i in angles:
        mean[i] -= whole_turns(mean[i] - merged.centre[i])
    is_inside = False
    for box in merged.boxes:
        is_in_box = True
        for i in range(len(mean)):
            is_in_box &= box[i, LOW] <= mean[i] <= box[i, HIGH]
        is_inside |= is_in_box
    for i in range(len(mean)):
        if not is_inside and not np.isnan(merged.centre[i]):
            mean[i] = merged.centre[i]
        elif not abs(mean[i]) < LARGE:
            mean[i] = last[i]


@compilable
def _outcome(belief: Polytopes, boxes: Matrices, report: Report, angles: IntVector) -> Outcome:
    """An angle's point is within ±π, and its bounds lie around that point."""
    point = belief.gaussian.mean.copy()
    bounds = belief.hull[: len(point)].copy()
    for i in range(len(point)):
        point[i] = min(max(point[i], bounds[i, LOW]), bounds[i, HIGH])
    for i in angles:
        turns = whole_turns(point[i])
        point[i] -= turns
        bounds[i, LOW] -= turns + ROW_ROUNDING * abs(turns)
        bounds[i, HIGH] -= turns - ROW_ROUNDING * abs(turns)
        if bounds[i, HIGH] - bounds[i, LOW] >= TURN:
            put(bounds, i, Interval(point[i] - PI, point[i] + PI))
    return Outcome(belief, point, bounds, boxes, report)


KERNEL = Kernel("polytope", step)
