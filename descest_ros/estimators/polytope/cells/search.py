"""Pieces taken through a stage, by branch and prune.

A *cell* is a box of the stage's variables, within one piece. Each piece starts as one cell. A cell
is contracted, and its rows are relaxed. If that proves it empty, it is dropped. If its relaxation
gap is large and there is room, it is bisected. Otherwise linear programs bound it along the new
directions, and it becomes a new piece.

The two halves of a cell cover it, and nothing else here removes a solution. So the truth, which
was in some piece, is in some new piece. Only the programs' unknowns are ever bisected, since each
of them is one number. A variable that varies within the step could visit both halves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import BoolVector, IntVector, Matrices, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import contract, restrict
from descest_ros.estimators.polytope.cells.paths import NO_SOLUTION, RAN_AWAY, link_paths
from descest_ros.estimators.polytope.cells.prediction import predict, residual_ratio
from descest_ros.estimators.polytope.cells.relaxation import (
    Relaxation,
    gap_of_time,
    relax,
    relaxation_for,
)
from descest_ros.estimators.polytope.cells.simplex import Program, load, maximum, program_for
from descest_ros.estimators.polytope.enclosure.intervals import (
    HIGH,
    INF,
    LOW,
    Interval,
    at,
    copy_rows,
    is_empty,
    magnitude,
    middle,
    width,
)
from descest_ros.estimators.polytope.stages.stage import Stage, active_nodes
from descest_ros.model.allowances import ROW_ROUNDING, SMALL

#: A cell is relaxed anew, so many times at most, while the programs leave a width below this share.
_ROUNDS, _PROGRESS = 6, 0.5
#: The programs resolve about a millionth of a box, so one this many times too wide is taken again.
_FAR_TOO_WIDE = 1e3
#: Work is counted in rounds. One takes about as long as so many passes of the contractor.
_CONTRACTIONS_A_ROUND = 5


class Effort(NamedTuple):
    """How hard to search."""

    cells: int  # No cell is bisected once there are so many.
    gap: float  # A cell is good enough if no unknown causes a larger relaxation gap.
    rounds: int  # Once it has relaxed so many times, it only finishes the cells that are open.


class Report(NamedTuple):
    """How a search went."""

    residual_ratio: float  # The least over the old pieces; see `prediction.py`.
    gap_of_time: float  # The largest over the cells; see `relaxation.py`.
    ran_away: bool  # Whether any piece's paths did; see `paths.py`.
    rounds: int  # The work done: how often a cell was predicted, relaxed or projected.
    gave_up: bool  # Whether the rounds ran out while a cell still had a large gap.


class Found(NamedTuple):
    """The cells that are not empty, as new pieces."""

    pieces: Matrices  # (cells, directions, 2).
    parents: IntVector  # (cells,): the old piece that each came from.
    report: Report


class _Cells(NamedTuple):
    """The cells that are still open, in no order."""

    boxes: Matrices  # (cells, variables, 2).
    parents: IntVector
    gaps: Vector  # Infinite until the cell has been tightened, so that it is taken first.
    to_bisect: IntVector  # The unknown that causes that gap.


class _Work(NamedTuple):
    """The arrays of the cell at hand."""

    ranges: Matrix  # (nodes, 2). It is the program's box too.
    is_cut: BoolVector  # (nodes,): for the contractor.
    relaxation: Relaxation
    faces: int  # The slabs that are the old piece's.
    program: Program
    cost: Vector  # (unknowns,): zero between programs.


class _Tightened(NamedTuple):
    """What `_tighten` found out about a cell."""

    is_empty: bool
    gap: float  # The largest that is left; zero if the cell is to be projected as it is.
    to_bisect: int
    rounds: int


@compilable
def search(
    stage: Stage,
    given: Matrix,
    targets: Matrices,
    old: Matrix,
    pieces: Matrices,
    new: Matrix,
    effort: Effort,
) -> Found:
    """From `pieces` along the directions `old`, to pieces along the directions `new`.

    `given` (variables, 2) is what is known of the variables beforehand. `targets` (pieces, rows, 2)
    has each piece's own, since they differ in which samples they take for outliers.
    """
    room = len(pieces) + effort.cells + 1
    work, targets = _work_for(stage, old), targets.copy()
    boxes = np.empty((room, stage.variables, 2))
    cells = _Cells(boxes, np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64))
    opened, least_ratio, ran_away, rounds = 0, INF, False, 0
    for piece in range(len(pieces)):
        ending, contractions = predict(stage, given, targets[piece], pieces[piece], work.ranges)
        rounds += 1 + contractions // _CONTRACTIONS_A_ROUND
        ran_away |= ending == RAN_AWAY
        if ending != NO_SOLUTION:
            nodes = active_nodes(stage, targets[piece])
            ratio = residual_ratio(stage, nodes, targets[piece], work.ranges)
            least_ratio = min(least_ratio, ratio)
            _store(cells, opened, work.ranges, piece, INF, 0)
            opened += 1

    found, parents = np.empty((room, len(new), 2)), np.empty(room, np.int64)
    done, largest_gap_of_time, gave_up = 0, 0.0, False
    # A cell is closed, or it is bisected or put back, which only happens while rounds are left.
    while opened > 0:
        cell = _with_largest_gap(cells, opened)
        piece, was_tightened = cells.parents[cell], cells.gaps[cell] < INF
        has_time = rounds + 2 * opened < effort.rounds  # Each open cell needs two more at least.
        if was_tightened and cells.gaps[cell] > effort.gap:
            gave_up |= not has_time
            if has_time and opened + done < effort.cells:
                _bisect(cells, cell, opened)
                opened += 1
                continue

        copy_rows(boxes[cell], work.ranges, stage.variables)
        copy_rows(pieces[piece], work.relaxation.limits, work.faces)
        nodes = active_nodes(stage, targets[piece])
        # A cell that was tightened before, and cannot be bisected, has to do as it is.
        tolerated = INF if was_tightened else effort.gap
        tightened = _tighten(
            stage, nodes, targets[piece], work, tolerated, _ROUNDS if has_time else 1
        )
        rounds += tightened.rounds
        if tightened.gap > effort.gap:
            _store(cells, cell, work.ranges, piece, tightened.gap, tightened.to_bisect)
            continue
        if not tightened.is_empty and _project(stage, work, new, found[done]):
            rounds += 1
            if not was_tightened and _shrink_far_too_wide_box(stage, found[done], work.ranges):
                _store(cells, cell, work.ranges, piece, INF if has_time else 0.0, 0)
                continue
            parents[done] = piece
            done += 1
            gap = gap_of_time(stage, work.ranges, work.relaxation)
            largest_gap_of_time = max(largest_gap_of_time, gap)
        opened -= 1  # The last open cell takes the place of this one.
        parent, gap, to_bisect = cells.parents[opened], cells.gaps[opened], cells.to_bisect[opened]
        _store(cells, cell, boxes[opened], parent, gap, to_bisect)
    report = Report(least_ratio, largest_gap_of_time, ran_away, rounds, gave_up)
    return Found(found[:done], parents[:done], report)


@compilable
def _work_for(stage: Stage, old: Matrix) -> _Work:
    ranges, relaxation = np.empty((len(stage.operations), 2)), relaxation_for(stage, old)
    program = program_for(relaxation.matrix, relaxation.limits, ranges)
    is_cut, cost = np.empty(len(ranges), np.bool_), np.zeros(stage.unknowns)
    return _Work(ranges, is_cut, relaxation, len(old), program, cost)


@allocation_free
def _store(cells: _Cells, cell: int, box: Matrix, parent: int, gap: float, to_bisect: int) -> None:
    copy_rows(box, cells.boxes[cell], cells.boxes.shape[1])
    cells.parents[cell] = parent
    cells.gaps[cell] = gap
    cells.to_bisect[cell] = to_bisect


@allocation_free
def _with_largest_gap(cells: _Cells, count: int) -> int:
    largest = 0
    for cell in range(count):
        if cells.gaps[cell] > cells.gaps[largest]:
            largest = cell
    return largest


@allocation_free
def _bisect(cells: _Cells, cell: int, other: int) -> None:
    """The cell keeps its lower half, and the upper half goes to the free place `other`."""
    unknown = cells.to_bisect[cell]
    _store(cells, other, cells.boxes[cell], cells.parents[cell], INF, unknown)
    cut = middle(at(cells.boxes[cell], unknown))
    cells.boxes[cell, unknown, HIGH] = cells.boxes[other, unknown, LOW] = cut
    cells.gaps[cell] = INF


@allocation_free
def _tighten(
    stage: Stage, nodes: IntVector, targets: Matrix, work: _Work, tolerated: float, most: int
) -> _Tightened:
    """Contract the cell and relax its rows, and leave the program loaded with them.

    While a gap is above what is `tolerated`, linear programs narrow the unknowns that cause it, and
    the rows are relaxed again over the smaller box: optimisation-based bound tightening.
    """
    ranges, gaps = work.ranges, work.relaxation.gaps
    gap, to_bisect, rounds = 0.0, 0, 0
    while rounds < most:
        rounds += 1
        if not (contract(stage, nodes, targets, ranges, work.is_cut) and link_paths(stage, ranges)):
            return _Tightened(True, 0.0, 0, rounds)
        load(work.program, relax(stage, nodes, targets, ranges, work.relaxation, work.faces))
        largest = 0.0
        for j in range(stage.unknowns):
            if width(at(ranges, j)) == INF:
                gaps[j] = INF
            largest = max(largest, gaps[j])
        if largest <= tolerated:
            return _Tightened(False, 0.0, 0, rounds)

        gap, is_worth_repeating = 0.0, False
        for j in range(stage.unknowns):
            if gaps[j] < min(largest, 1.0) / 10:  # This one hardly matters.
                continue
            before = width(at(ranges, j))
            _narrow_by_programs(work, j)
            after = width(at(ranges, j))
            if not after >= 0:
                return _Tightened(True, 0.0, 0, rounds)
            if before == INF:
                is_worth_repeating |= after < INF
            elif after > 1e3 * ROW_ROUNDING * magnitude(at(ranges, j)):  # It can be bisected.
                is_worth_repeating |= after < _PROGRESS * before and gaps[j] > tolerated
                if gaps[j] * after / before > gap:
                    gap, to_bisect = gaps[j] * after / before, j
        if not is_worth_repeating:
            break
    return _Tightened(False, gap, to_bisect, rounds)


@allocation_free
def _narrow_by_programs(work: _Work, unknown: int) -> None:
    work.cost[unknown] = -1.0
    restrict(work.ranges, unknown, Interval(-maximum(work.program, work.cost), INF))
    work.cost[unknown] = 1.0
    restrict(work.ranges, unknown, Interval(-INF, maximum(work.program, work.cost)))
    work.cost[unknown] = 0.0


@allocation_free
def _project(stage: Stage, work: _Work, directions: Matrix, piece: Matrix) -> bool:
    """Fill `piece` with the cell's bounds along the directions. False if the cell is empty."""
    after, has_solutions = stage.after, True
    for side, sign in ((LOW, -1.0), (HIGH, 1.0)):
        for face in range(len(directions)):
            for j in range(len(after)):
                work.cost[after[j]] = sign * directions[face, j]
            piece[face, side] = sign * maximum(work.program, work.cost)
            has_solutions &= sign * piece[face, side] > -INF
            if not has_solutions:
                break
    for j in range(len(after)):  # The first directions are the axes, which have a range already.
        work.cost[after[j]] = 0.0
        restrict(piece, j, at(work.ranges, after[j]))
    for face in range(len(directions)):
        has_solutions &= not is_empty(at(piece, face))
    return has_solutions


@allocation_free
def _shrink_far_too_wide_box(stage: Stage, piece: Matrix, ranges: Matrix) -> bool:
    """Cut the cell's box to the piece that it gave, and say whether it was far too wide."""
    was_too_wide = False
    for j in range(len(stage.after)):
        box, bounds = at(ranges, stage.after[j]), at(piece, j)
        resolved = _FAR_TOO_WIDE * (width(bounds) + ROW_ROUNDING * magnitude(bounds) + SMALL)
        was_too_wide |= resolved < width(box) < INF
        restrict(ranges, stage.after[j], bounds)
    return was_too_wide
