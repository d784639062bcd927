"""One step on a union of polytopes, as a pure function of arrays.

    outline  choose the new directions, and fit a point
    refine   take each piece through the equations and the samples that must be good
    weigh    take each other sample as good, and as an outlier; an empty piece is dropped
    merge    after each of those, back to a few pieces

Each keeps every state that the model and the data allow, so the truth stays in some piece.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntMatrix, Matrices, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.search import Effort, copy_ends, refine
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    LARGE,
    PI,
    ROUNDING,
    TURN,
    combined,
)
from descest_ros.estimators.polytope.merging import Merged, merge
from descest_ros.estimators.polytope.outliers import Promises, elsewhere, mark_wrong, may_be_wrong
from descest_ros.estimators.polytope.outline import Guide, outline
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DURING,
    NOW,
    Problem,
)
from descest_ros.model.linalg import Array


class Setting(NamedTuple):
    """What no data change."""

    first: Problem  # The stage that a step begins with,
    parts: int  # and how many times.
    standing: Problem
    slews: Vector  # Of [u; y].
    within: Vector  # How far each input may move within a step.
    promises: Promises
    effort: Effort
    faces: int
    keep: int  # Pieces between steps.


class Union(NamedTuple):
    """For at least one piece: pieces[piece, :, 0] <= directions @ x <= pieces[piece, :, 1].

    x is the last state, and then the parameters' tolerances. The first directions are its axes.
    """

    directions: Matrix
    pieces: Matrices
    marks: IntMatrix  # Of each piece; see `outliers.py`.
    hull: Matrix  # Of them all, along each direction.
    guide: Guide
    inputs: Matrix  # Their ranges at the last step.


class Outcome(NamedTuple):
    """If no piece is left, there are no `boxes`, and the rest is of the belief as it was."""

    belief: Union
    estimate: Array  # The point, the lower bounds and the upper bounds, in rows.
    boxes: Array
    strain: float


def step(setting: Setting, belief: Union, sample: Vector) -> Outcome:
    """On [u; y], NaN where missing, and then the age of each if any has a slew."""
    q, count = len(setting.within), len(setting.slews)
    known = _known(sample, setting.slews)
    inputs, after = np.empty((3, q, 2)), belief
    for i in range(q):
        for side in range(2):
            inputs[BEFORE, i, side] = belief.inputs[i, side]
            inputs[DURING, i, side] = belief.inputs[i, side] + (2 * side - 1) * setting.within[i]
    marks, boxes, strain = np.maximum(belief.marks - 1, 0), belief.pieces, 0.0
    for part in range(setting.parts):
        last = part == setting.parts - 1  # No sample comes between the parts of a step.
        copy_ends(known if last else inputs[DURING], inputs[NOW], q)
        outputs = known[q : count if last else q]
        directions, merged, guide, strain = _move(setting, after, marks, inputs, outputs)
        marks, boxes = merged.marks, merged.boxes
        if not len(boxes):
            return Outcome(belief, _estimate(belief, setting.standing.stage.angles), boxes, strain)
        after = Union(directions, merged.pieces, marks, merged.hull, guide, known[:q])
        copy_ends(inputs[DURING], inputs[BEFORE], q)
    return Outcome(after, _estimate(after, setting.standing.stage.angles), boxes, strain)


@compilable
def _known(sample: Array, slews: Array) -> Array:
    """The range of each signal's sample, had it been taken at the step's instant."""
    count = len(slews)
    known = np.empty((count, 2))
    for i in range(count):
        slack = slews[i] * abs(sample[count + i]) if slews[i] else 0.0
        known[i, 0], known[i, 1] = -INF, INF
        if not np.isnan(sample[i]):
            known[i, 0], known[i, 1] = combined(slack, (-1.0, 1.0), 0.0, (0.0, 0.0), sample[i])
    return known


@compilable
def _filled(problem: Problem, inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """The variables' ranges and the rows' targets."""
    ranges, targets, q = problem.ranges.copy(), problem.targets.copy(), inputs.shape[1]
    for place in range(3 * q):
        for side in range(2):
            ranges[problem.inputs[place], side] = inputs[place // q, place % q, side]
    for j in range(len(problem.blur)):
        row, present = j - len(problem.blur), j < len(outputs) and outputs[j, 1] < INF
        for side in range(2):
            targets[row, side] += outputs[j, side] if present else np.nan
    return ranges, targets


@compilable
def _move(
    setting: Setting, belief: Union, marks: Array, inputs: Array, outputs: Array
) -> tuple[Array, Merged, Guide, float]:
    """Through the first stage, and then through a standing one for each doubtful sample."""
    problem, old, pieces, strain = setting.first, belief.directions, belief.pieces, 0.0
    promises, count, stage = setting.promises, len(setting.first.blur), setting.first.stage
    ranges, targets = _filled(problem, inputs, outputs)
    new, guide = outline(stage, ranges, targets, old, belief.hull, belief.guide, setting.faces)
    each, weighed = _for_each_piece(promises, marks, targets, -1), -1
    while True:
        found = refine(problem.stage, ranges, each, old, pieces, new, setting.effort)
        merged = merge(found, marks, promises.worth, new, stage.angles, setting.keep)
        strain = found.strain if weighed < 0 else strain
        weighed += 1
        while weighed < len(outputs) and not (
            promises.doubtful[weighed] and outputs[weighed, 1] < INF
        ):
            weighed += 1
        if weighed >= min(count, len(outputs)) or not len(merged.pieces):
            _settle(guide.mean, belief.guide.mean, merged, stage.angles)
            return new, merged, guide, strain
        problem, old = setting.standing, new
        ranges, targets = _filled(problem, inputs, outputs)
        pieces, marks, each = _weigh(problem, promises, merged, targets, outputs, weighed)


@compilable
def _for_each_piece(promises: Promises, marks: Array, targets: Array, weighed: int) -> Array:
    """A piece takes the sample that is being weighed, and each later one that it cannot doubt."""
    each, count = np.empty((len(marks), len(targets), 2)), len(promises.doubtful)
    for piece in range(len(marks)):
        copy_ends(targets, each[piece], len(targets))
        for j in range(count):
            done = weighed >= 0 and (j < weighed or not promises.doubtful[j])
            if done or (j != weighed and may_be_wrong(promises, marks[piece], j)):
                each[piece, j - count, 0] = np.nan
    return each


@compilable
def _weigh(
    problem: Problem, promises: Promises, merged: Merged, targets: Array, outputs: Array, j: int
) -> tuple[Array, Array, Array]:
    """Each piece with output j's sample good, and again with it wrong: bounds, marks, targets."""
    most, row = 3 * len(merged.pieces), j - len(promises.doubtful)
    pieces, ends = np.empty((most, merged.pieces.shape[1], 2)), np.empty((most, 2))
    marks, count = np.empty((most, merged.marks.shape[1]), np.int64), 0
    sample, slack = (outputs[j, 0] + outputs[j, 1]) / 2, (outputs[j, 1] - outputs[j, 0]) / 2
    least = promises.least[j] - slack - problem.blur[j]
    for piece in range(len(merged.pieces)):
        for guess in range(3 if may_be_wrong(promises, merged.marks[piece], j) else 1):
            low, high = targets[row, 0], targets[row, 1]
            if guess:
                low, high = elsewhere(
                    sample, least, problem.stage.kinds[row] == ANGULAR_OUTPUT, guess == 1
                )
            if not low > high:
                copy_ends(merged.pieces[piece], pieces[count], pieces.shape[1])
                for i in range(marks.shape[1]):
                    marks[count, i] = merged.marks[piece, i]
                if guess:
                    mark_wrong(promises, marks[count], j)
                ends[count, 0], ends[count, 1] = low, high
                count += 1
    each = _for_each_piece(promises, marks[:count], targets, j)
    for piece in range(count):
        each[piece, row, 0], each[piece, row, 1] = ends[piece, 0], ends[piece, 1]
    return pieces[:count], marks[:count], each


@allocation_free
def _settle(mean: Array, last: Array, merged: Merged, angles: Array) -> None:
    """The guide's mean stays if a piece has it, and else moves to the pieces' centre."""
    boxes, centre, inside = merged.boxes, merged.centre, False
    for i in angles:
        mean[i] -= TURN * np.floor((mean[i] - centre[i]) / TURN + 0.5)
    for piece in range(len(boxes)):
        fits = True
        for i in range(len(mean)):
            fits &= boxes[piece, i, 0] <= mean[i] <= boxes[piece, i, 1]
        inside |= fits
    for i in range(len(mean)):
        if not inside and not np.isnan(centre[i]):
            mean[i] = centre[i]
        elif not abs(mean[i]) < LARGE:
            mean[i] = last[i]


@compilable
def _estimate(belief: Union, angles: Array) -> Array:
    """An angle's point is within ±π, and its bounds lie around that."""
    found = np.empty((3, len(belief.guide.mean)))
    for i in range(found.shape[1]):
        low, high = belief.hull[i, 0], belief.hull[i, 1]
        found[0, i], found[1, i], found[2, i] = min(max(belief.guide.mean[i], low), high), low, high
    for i in angles:
        turns = TURN * np.floor(found[0, i] / TURN + 0.5)
        found[0, i] -= turns
        found[1, i] -= turns + ROUNDING * abs(turns)
        found[2, i] -= turns - ROUNDING * abs(turns)
        if found[2, i] - found[1, i] >= TURN:
            found[1, i], found[2, i] = found[0, i] - PI, found[0, i] + PI
    return found
