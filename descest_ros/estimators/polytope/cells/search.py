"""Pieces taken through a stage: narrowed, split where that helps, dropped where they are empty.

A cell is a box of the stage's variables, within one piece. Every solution lies in some cell, and
no operation here removes one. At last each cell is bounded along the new directions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.narrowing import (
    active_nodes,
    enclose_paths,
    evaluate,
    link,
    narrow,
)
from descest_ros.estimators.polytope.cells.relaxation import Relaxation, relax, room_for
from descest_ros.estimators.polytope.cells.simplex import Program, load, maximum, program_for
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    PI,
    ROUNDING,
    TURN,
    magnitude,
    outward,
)
from descest_ros.estimators.polytope.stages.stage import ANGULAR_OUTPUT, OUTPUT, Stage
from descest_ros.model.linalg import Array

#: A cell is relaxed anew, so many times at most, while the programs leave a width below this share.
_ROUNDS, _PROGRESS = 6, 0.5
#: So many cells may be tried for each that is kept: a search from nowhere drops most.
_TRIES = 8


class Effort(NamedTuple):
    """How hard to search."""

    cells: int
    loss: float  # A cell whose remainders blame no unknown for more than this is good enough.


class Found(NamedTuple):
    """A row for each cell that is not empty."""

    bounds: Array  # Cells x directions x 2.
    parents: Array  # The piece that each came from.
    strain: float  # The share of a sample's bound that the prediction alone proves used.


class _Work(NamedTuple):
    spans: Array
    narrowed: Array
    relaxation: Relaxation
    program: Program
    cost: Array


@compilable
def refine(
    stage: Stage,
    ranges: Array,
    targets: Array,
    old: Array,
    pieces: Array,
    new: Array,
    effort: Effort,
) -> Found:
    """From `pieces` along the directions `old`, each with its targets, to bounds along `new`."""
    room, variables, faces = len(pieces) + effort.cells + 1, stage.variables, len(old)
    relaxation, spans = room_for(stage, faces), np.empty((len(stage.operations), 2))
    program = program_for(stage.unknowns, len(relaxation.matrix))
    work = _Work(
        spans, np.empty(len(spans), np.bool_), relaxation, program, np.zeros(stage.unknowns)
    )
    set_faces(stage, old, relaxation.matrix)
    targets, boxes = targets.copy(), np.empty((room, variables, 2))
    bounds, parents = np.empty((room, len(new), 2)), np.empty(room, np.int64)
    # For each open cell: its piece, its loss (infinite until it is tried), and where to split it.
    owners, losses, cuts = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    opened, done, tries, strain = 0, 0, 0, INF
    for piece in range(len(pieces)):
        if predict(stage, ranges, targets[piece], pieces[piece], spans):
            nodes = active_nodes(stage, targets[piece])
            strain = min(strain, _strain(stage, nodes, targets[piece], spans))
            copy_ends(spans, boxes[opened], variables)
            owners[opened], losses[opened] = piece, INF
            opened += 1

    while opened:
        cell = 0
        for other in range(opened):
            cell = other if losses[other] > losses[cell] else cell
        piece, tried = owners[cell], losses[cell] < INF
        if tried and opened + done < effort.cells and tries < _TRIES * effort.cells:
            copy_ends(boxes[cell], boxes[opened], variables)
            cut = cuts[cell]
            middle = (boxes[cell, cut, 0] + boxes[cell, cut, 1]) / 2
            boxes[cell, cut, 1] = boxes[opened, cut, 0] = middle
            owners[opened], losses[cell], losses[opened] = piece, INF, INF
            opened, tries = opened + 1, tries + 1
            continue
        copy_ends(boxes[cell], spans, variables)
        copy_ends(pieces[piece], relaxation.limits, faces)
        nodes = active_nodes(stage, targets[piece])
        columns, loss, cut = _tighten(stage, nodes, targets[piece], work, faces, effort, tried)
        if columns and loss > effort.loss:
            copy_ends(spans, boxes[cell], variables)
            losses[cell], cuts[cell] = loss, cut
            continue
        if columns and _project(stage, work, columns, new, bounds[done]):
            parents[done] = piece
            done += 1
        opened -= 1
        copy_ends(boxes[opened], boxes[cell], variables)
        owners[cell], losses[cell], cuts[cell] = owners[opened], losses[opened], cuts[opened]
    return Found(bounds[:done], parents[:done], strain)


@allocation_free
def copy_ends(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i, 0], target[i, 1] = source[i, 0], source[i, 1]


@allocation_free
def set_faces(stage: Stage, directions: Array, matrix: Array) -> None:
    """The first rows of a relaxation are the faces of the piece that the stage starts from."""
    for i in range(len(directions)):
        for j in range(len(stage.before)):
            matrix[i, stage.before[j]] = directions[i, j]


@compilable
def predict(stage: Stage, ranges: Array, targets: Array, piece: Array, spans: Array) -> bool:
    """The first box, from a piece and the equations. False if it is empty.

    An angle that may have gone round more than once starts afresh within ±π, and nothing ties
    it to its past any more: such rows lose their targets, and its path and rate their ranges.
    """
    # A path may have to be bounded by an unknown input that is measured at its end.
    rows = targets.copy()
    for row in range(len(rows)):
        if stage.kinds[row] == ANGULAR_OUTPUT or (
            stage.kinds[row] == OUTPUT and not len(stage.paths)
        ):
            rows[row, 0] = np.nan
    copy_ends(ranges, spans, len(ranges))
    for j in range(len(stage.before)):
        i = stage.before[j]
        spans[i, 0], spans[i, 1] = max(spans[i, 0], piece[j, 0]), min(spans[i, 1], piece[j, 1])
        if spans[i, 0] > spans[i, 1]:
            return False
    if not enclose_paths(stage, active_nodes(stage, rows), rows, spans):
        return False
    for k in range(len(stage.angles)):
        i = stage.after[stage.angles[k]]
        if spans[i, 1] - spans[i, 0] > 1.5 * TURN:
            spans[i, 0], spans[i, 1] = outward(-PI, PI)
            for row in range(len(targets)):
                if stage.winds[row, k]:
                    targets[row, 0] = np.nan
            for path in stage.paths:
                if path[3] == i:
                    spans[path[0], 0] = spans[path[1], 0] = -INF
                    spans[path[0], 1] = spans[path[1], 1] = INF
    return True


@allocation_free
def _strain(stage: Stage, nodes: Array, targets: Array, spans: Array) -> float:
    evaluate(stage, nodes, spans)
    most = 0.0
    for row in range(len(targets)):
        root, radius = stage.roots[row], (targets[row, 1] - targets[row, 0]) / 2
        if (
            stage.kinds[row] >= OUTPUT
            and 0 < radius < INF
            and spans[root, 1] - spans[root, 0] < INF
        ):
            off = targets[row, 0] + radius - (spans[root, 0] + spans[root, 1]) / 2
            if stage.kinds[row] == ANGULAR_OUTPUT:
                off -= TURN * np.floor(off / TURN + 0.5)
            most = max(most, (abs(off) - (spans[root, 1] - spans[root, 0]) / 2) / radius)
    return most


@allocation_free
def _tighten(
    stage: Stage, nodes: Array, targets: Array, work: _Work, faces: int, effort: Effort, last: bool
) -> tuple[int, float, int]:
    """Narrow a cell and relax its rows, again while the programs narrow it much.

    Give the loaded program's columns, or 0 if the cell is empty; the loss, or 0 if the cell is to
    be projected as it is; and the unknown to split.
    """
    spans, narrowed, relaxation, program, cost = work
    matrix, limits, _, _, blame = relaxation
    columns, loss, cut = 0, 0.0, 0
    for _ in range(_ROUNDS):
        if not (narrow(stage, nodes, targets, spans, narrowed) and link(stage, spans)):
            return 0, 0.0, 0
        count = relax(stage, nodes, targets, spans, relaxation, faces)
        columns, worst = load(program, matrix, limits, count, spans), 0.0
        for j in range(stage.unknowns):
            if spans[j, 1] - spans[j, 0] == INF:
                blame[j] = INF
            worst = max(worst, blame[j])
        if last or worst <= effort.loss:
            return columns, 0.0, 0
        loss, again = 0.0, False
        for j in range(stage.unknowns):
            if blame[j] < min(worst, 1.0) / 10:
                continue
            before = spans[j, 1] - spans[j, 0]
            for side in range(2):
                cost[j] = sign = 2.0 * side - 1
                end = maximum(program, columns, matrix, limits, spans, cost)
                spans[j, side] = sign * min(sign * spans[j, side], end)
            cost[j], width = 0.0, spans[j, 1] - spans[j, 0]
            if not width >= 0:
                return 0, 0.0, 0
            if before == INF:
                again |= width < INF
            elif width > 1e3 * ROUNDING * magnitude((spans[j, 0], spans[j, 1])):
                again |= width < _PROGRESS * before and blame[j] > effort.loss
                if blame[j] * width / before > loss:
                    loss, cut = blame[j] * width / before, j
        if not again:
            break
    return columns, loss, cut


@allocation_free
def _project(stage: Stage, work: _Work, columns: int, directions: Array, bounds: Array) -> bool:
    """A cell's bounds along the directions, of which the first are the axes. False if empty."""
    spans, _, relaxation, program, cost = work
    after, fits = stage.after, True
    for side in range(2):
        sign = 2.0 * side - 1
        for i in range(len(directions)):
            for j in range(len(after)):
                cost[after[j]] = sign * directions[i, j]
            end = maximum(program, columns, relaxation.matrix, relaxation.limits, spans, cost)
            bounds[i, side] = sign * (
                min(end, sign * spans[after[i], side]) if i < len(after) else end
            )
            fits &= end > -INF and not (side and bounds[i, 0] > bounds[i, 1])
            if not fits:
                break
    for j in range(len(after)):
        cost[after[j]] = 0.0
    return fits
