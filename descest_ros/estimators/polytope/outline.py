"""A Kalman filter on the same linear rows, as a guide. No guarantee rests on it.

Its mean is a better point estimate than the middle of a set. And it chooses the new directions: a
sensor's gradient, or an old face as the equations carry it on, is the part of that row which the
new state explains. Faces that are carried on in this way lose nothing as the set turns or shears.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.narrowing import active_nodes, evaluate
from descest_ros.estimators.polytope.cells.relaxation import relax, room_for
from descest_ros.estimators.polytope.cells.search import copy_ends, predict, set_faces
from descest_ros.estimators.polytope.enclosure.intervals import INF, magnitude
from descest_ros.estimators.polytope.stages.stage import Stage
from descest_ros.model.linalg import Array

#: Each unknown is held at the middle of its range with this weight, in case nothing else holds it.
_RIDGE = 1e-9
#: The guide takes no sample, and expects no state, beyond so many deviations. For uniform noise
#: that is 3.5 true ones.
_GATE = 2.0
#: No row counts as narrower than this share of its terms' ranges.
_THINNEST = 1e-6
#: A face that is within this squared sine of an axis adds less to it.
_NEAR_AN_AXIS = 0.01
#: A face of less merit than this is left out, and so is a smaller share of one.
_NEGLIGIBLE = 1e-12


class Guide(NamedTuple):
    """root @ (x - mean) is unit noise, if every noise's half-width is taken for its deviation."""

    mean: Vector
    root: Matrix


@compilable
def outline(
    stage: Stage, ranges: Array, targets: Array, old: Array, hull: Array, guide: Guide, faces: int
) -> tuple[Array, Guide]:
    """At most `faces` directions for the new state, the axes first; and the next guide."""
    first, n, unknowns = len(old), len(stage.after), stage.unknowns
    relaxation, spans = room_for(stage, first), np.empty((len(stage.operations), 2))
    matrix, limits, targets = relaxation.matrix, relaxation.limits, targets.copy()
    set_faces(stage, old, matrix)
    copy_ends(hull, limits, first)
    if not predict(stage, ranges, targets, _likely(guide, hull), spans):
        return old, Guide(guide.mean.copy(), guide.root)
    nodes = active_nodes(stage, targets)
    evaluate(stage, nodes, spans)
    count = relax(stage, nodes, targets, spans, relaxation, first)

    # Each unknown is scaled to its range, and the new state's come last.
    order, middle, unit = _ordered(stage), np.empty(unknowns), np.empty(unknowns)
    for j in range(unknowns):
        low, high = spans[order[j], 0], spans[order[j], 1]
        last = guide.mean[j + n - unknowns] if j + n >= unknowns else 0.0  # If nothing moves it.
        middle[j], unit[j] = min(max(last, low), high), 1.0
        if high - low < INF:
            middle[j], unit[j] = (
                (low + high) / 2,
                (high - low) / 2 + 1e-12 * magnitude((low, high)) + 1e-30,
            )
    rows = _weighted(matrix, limits, count, order, middle, unit)
    triangle = _prior(stage, guide, order, middle, unit)
    for i in range(first, count):
        trial, row = triangle.copy(), rows[i].copy()
        _absorb(trial, row)
        if abs(row[unknowns]) < _GATE:  # What is left of a row is its whitened innovation.
            triangle = trial

    rest, mean, root = unknowns - n, np.zeros(n), np.zeros((n, n))
    for j in range(n - 1, -1, -1):
        total = triangle[rest + j, unknowns]
        for k in range(j, n):
            total -= triangle[rest + j, rest + k] * mean[k]
            root[j, k] = triangle[rest + j, rest + k] / unit[rest + k]
        mean[j] = total / triangle[rest + j, rest + j]
    for j in range(n):
        mean[j] = middle[rest + j] + unit[rest + j] * mean[j]
    return _choose(rows, triangle, unit, n, faces), Guide(mean, root)


@compilable
def _likely(guide: Guide, hull: Array) -> Array:
    """The part of the hull's box that the guide expects, over which the rows are nearly linear."""
    (mean, root), box = guide, hull.copy()
    for i in range(len(mean)):
        row, variance = np.zeros(len(mean)), 0.0  # Of the root's inverse.
        row[i] = 1.0
        for j in range(i, len(mean)):
            row[j] /= root[j, j]
            variance += row[j] ** 2
            for k in range(j + 1, len(mean)):
                row[k] -= row[j] * root[j, k]
        reach = _GATE * math.sqrt(variance)
        if reach < (box[i, 1] - box[i, 0]) / 4 < INF and box[i, 0] <= mean[i] <= box[i, 1]:
            box[i, 0], box[i, 1] = max(box[i, 0], mean[i] - reach), min(box[i, 1], mean[i] + reach)
    return box


@compilable
def _ordered(stage: Stage) -> Array:
    order, is_new = np.empty(stage.unknowns, np.int64), np.zeros(stage.unknowns, np.bool_)
    for j in range(len(stage.after)):
        order[j - len(stage.after)], is_new[stage.after[j]] = stage.after[j], True
    place = 0
    for j in range(stage.unknowns):
        if not is_new[j]:
            order[place] = j
            place += 1
    return order


@compilable
def _weighted(
    matrix: Array, limits: Array, count: int, order: Array, middle: Array, unit: Array
) -> Array:
    """Each slab as [coefficients, value] with unit noise; zero if it lacks a side."""
    unknowns = len(order)
    rows = np.zeros((count, unknowns + 1))
    for i in range(count):
        radius, extent = (limits[i, 1] - limits[i, 0]) / 2, 1e-100
        if radius < INF:
            rows[i, unknowns] = limits[i, 0] + radius
            for j in range(unknowns):
                rows[i, j] = matrix[i, order[j]] * unit[j]
                rows[i, unknowns] -= matrix[i, order[j]] * middle[j]
                extent += abs(rows[i, j])
            for j in range(unknowns + 1):
                rows[i, j] /= max(radius, _THINNEST * extent)
    return rows


@compilable
def _prior(stage: Stage, guide: Guide, order: Array, middle: Array, unit: Array) -> Array:
    """The square root of the information, beside its right-hand side."""
    unknowns, before = len(order), stage.before
    triangle = np.zeros((unknowns, unknowns + 1))
    for j in range(unknowns):
        triangle[j, j] = _RIDGE if j + len(before) >= unknowns else _RIDGE**2
        if not stage.is_carried[order[j]]:  # A noise.
            triangle[j, j] = 1.0
    for i in range(len(before)):
        row = np.zeros(unknowns + 1)
        for k in range(len(before)):
            for j in range(unknowns):
                if order[j] == before[k]:
                    row[j] = guide.root[i, k] * unit[j]
                    row[unknowns] += guide.root[i, k] * (guide.mean[k] - middle[j])
        if abs(row[unknowns]) < 1e100:
            _absorb(triangle, row)
    return triangle


@allocation_free
def _absorb(triangle: Array, row: Array) -> None:
    """Rotate one more row into the triangle."""
    for j in range(len(triangle)):
        if row[j]:
            length = math.sqrt(triangle[j, j] ** 2 + row[j] ** 2)
            cos, sin = triangle[j, j] / length, row[j] / length
            for k in range(j, len(row)):
                triangle[j, k], row[k] = (
                    cos * triangle[j, k] + sin * row[k],
                    cos * row[k] - sin * triangle[j, k],
                )


@compilable
def _choose(rows: Array, triangle: Array, unit: Array, n: int, faces: int) -> Array:
    """Take the row with the most merit, again and again.

    That is the share of its own width that the new state explains, times the squared sine of its
    angle to the nearest that was taken. Angles are measured where the guide's shape is round.
    """
    unknowns, count = len(triangle), n + len(rows)
    rest = unknowns - n
    plain, rounded = np.zeros((count, n)), np.zeros((count, n))
    merit, apart = np.zeros(count), np.ones(count)
    for i in range(count):
        row = rows[i - n] if i >= n else np.zeros(unknowns + 1)
        if i < n:
            row[rest + i] = 1.0
        for j in range(unknowns):
            if j == rest:  # The other unknowns are eliminated.
                for k in range(n):
                    plain[i, k] = row[rest + k]
            row[j] /= triangle[j, j]
            for k in range(j + 1, unknowns):
                row[k] -= row[j] * triangle[j, k]
        for k in range(n):
            merit[i] += row[rest + k] ** 2
        for k in range(n):
            rounded[i, k] = row[rest + k] / math.sqrt(merit[i] + 1e-300)

    directions = np.zeros((faces, n))
    for face in range(faces):
        best = face
        if face >= n:
            most = _NEGLIGIBLE
            for i in range(n, count):
                if most < min(merit[i], 1.0) * apart[i] and merit[i] < INF:
                    best, most = i, min(merit[i], 1.0) * apart[i]
            if most == _NEGLIGIBLE:
                return directions[:face]
        largest = 0.0
        for k in range(n):
            largest = max(largest, abs(plain[best, k]))
        for k in range(n):
            if abs(plain[best, k]) > _NEGLIGIBLE * largest:
                directions[face, k] = (
                    plain[best, k] / largest / unit[rest + k] if face >= n else 1.0
                )
        for i in range(n, count):
            cosine = 0.0
            for k in range(n):
                cosine += rounded[i, k] * rounded[best, k]
            sine = 1 - 1e-9 - cosine * cosine
            apart[i] = min(apart[i], sine / _NEAR_AN_AXIS if face < n else sine)
    return directions
