"""A square-root information filter (Bierman, 1977) on the relaxed rows. No guarantee rests on it.

It takes each slab for a measurement of the unknowns, with the slab's half-width as its standard
deviation, and absorbs it into a triangular factor by Givens rotations. The new state's columns come
last, so the factor's last block is the new state's own: the other unknowns are marginalised out.

Its mean is a better point estimate than the middle of a set. And its covariance tells which
directions are worth keeping for the next pieces (`directions.py`).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import evaluate
from descest_ros.estimators.polytope.cells.paths import ENCLOSED
from descest_ros.estimators.polytope.cells.prediction import predict
from descest_ros.estimators.polytope.cells.relaxation import Relaxation, relax, relaxation_for
from descest_ros.estimators.polytope.directions import choose_directions
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    Interval,
    at,
    copy_rows,
    intersection,
    magnitude,
    middle,
    put,
    width,
)
from descest_ros.estimators.polytope.stages.stage import Stage, active_nodes
from descest_ros.model.allowances import LARGE, SMALL

#: Each unknown is held at the middle of its range with this weight, in case nothing else holds it.
_RIDGE = 1e-9
#: The filter takes no sample, and expects no state, beyond so many deviations. For uniform noise
#: that is 3.5 true ones.
_GATE = 2.0
#: No slab counts as narrower than this share of its terms' ranges.
_THINNEST = 1e-6


class Gaussian(NamedTuple):
    """root @ (x - mean) is unit noise, if every noise's half-width is taken for its deviation."""

    mean: Vector  # (n,).
    root: Matrix  # (n, n): the upper triangular square root of the information matrix.


class Filtered(NamedTuple):
    """What the filter's step gives."""

    gaussian: Gaussian
    directions: Matrix  # (faces, n), for the new pieces. The first n are the axes.


class _Columns(NamedTuple):
    """Column j of the filter is  (unknown number order[j] - centre[j]) / unit[j]."""

    order: IntVector
    centre: Vector
    unit: Vector


@compilable
def filter_step(
    stage: Stage,
    given: Matrix,
    targets: Matrix,
    old: Matrix,
    hull: Matrix,
    last: Gaussian,
    faces: int,
) -> Filtered:
    """From the last Gaussian, and the `hull` of the last pieces along the directions `old`."""
    relaxation, ranges = relaxation_for(stage, old), np.empty((len(stage.operations), 2))
    copy_rows(hull, relaxation.limits, len(old))
    targets = targets.copy()
    if predict(stage, given, targets, _likely_box(last, hull), ranges).ending != ENCLOSED:
        # There is nothing to linearise about, and the old directions are the best guess.
        return Filtered(Gaussian(last.mean.copy(), last.root), old)
    nodes = active_nodes(stage, targets)
    evaluate(stage, nodes, ranges)
    slabs = relax(stage, nodes, targets, ranges, relaxation, len(old))

    columns = _columns(stage, ranges, last.mean)
    rows = _whitened(relaxation, slabs, columns)
    triangle = _prior(stage, last, columns)
    for slab in range(len(old), slabs):  # The old faces only say again what the prior says.
        trial, row = triangle.copy(), rows[slab].copy()
        _absorb(trial, row)
        if abs(row[-1]) < _GATE:  # What is left of a row is its whitened innovation.
            triangle = trial
    n = len(stage.after)
    directions = choose_directions(rows, triangle, columns.unit[stage.unknowns - n :], faces)
    return Filtered(_marginal(triangle, columns, n), directions)


@compilable
def _likely_box(gaussian: Gaussian, hull: Matrix) -> Matrix:
    """The part of the hull's box that the filter expects, over which the rows are nearly linear."""
    (mean, root), box = gaussian, hull.copy()
    for i in range(len(mean)):
        row, variance = np.zeros(len(mean)), 0.0  # Row i of the root's inverse, and its square.
        row[i] = 1.0
        for j in range(i, len(mean)):
            row[j] /= root[j, j]
            variance += row[j] ** 2
            for k in range(j + 1, len(mean)):
                row[k] -= row[j] * root[j, k]
        reach, side = _GATE * math.sqrt(variance), at(box, i)
        if reach < width(side) / 4 < INF and side.low <= mean[i] <= side.high:
            put(box, i, intersection(side, Interval(mean[i] - reach, mean[i] + reach)))
    return box


@compilable
def _columns(stage: Stage, ranges: Matrix, last_mean: Vector) -> _Columns:
    """Each unknown is scaled to its range, and the new state's come last."""
    count, n = stage.unknowns, len(stage.after)
    order, is_new = np.empty(count, np.int64), np.zeros(count, np.bool_)
    for j in range(n):
        order[count - n + j] = stage.after[j]
        is_new[stage.after[j]] = True
    others = 0
    for unknown in range(count):
        if not is_new[unknown]:
            order[others] = unknown
            others += 1

    centre, unit = np.empty(count), np.empty(count)
    for j in range(count):
        side = at(ranges, order[j])
        if width(side) < INF:
            centre[j], unit[j] = middle(side), width(side) / 2 + 1e-12 * magnitude(side) + 1e-30
        else:  # A new state that nothing moves then stays where it was.
            guess = last_mean[j - others] if j >= others else 0.0
            centre[j], unit[j] = min(max(guess, side.low), side.high), 1.0
    return _Columns(order, centre, unit)


@compilable
def _whitened(relaxation: Relaxation, slabs: int, columns: _Columns) -> Matrix:
    """(slabs, columns + 1): each slab's coefficients and its value, scaled to unit noise.

    A slab that is open on one side has a row of zeros.
    """
    order, centre, unit = columns
    rows = np.zeros((slabs, len(order) + 1))
    for slab in range(slabs):
        limits, row = at(relaxation.limits, slab), rows[slab]
        deviation, extent = width(limits) / 2, SMALL
        if deviation < INF:
            row[-1] = limits.low + deviation
            for j in range(len(order)):
                coefficient = relaxation.matrix[slab, order[j]]
                row[j] = coefficient * unit[j]
                row[-1] -= coefficient * centre[j]
                extent += abs(row[j])
            for j in range(len(row)):
                row[j] /= max(deviation, _THINNEST * extent)
    return rows


@compilable
def _prior(stage: Stage, last: Gaussian, columns: _Columns) -> Matrix:
    """(columns, columns + 1): the square root of the information, beside its right-hand side."""
    order, centre, unit = columns
    count, n = len(order), len(stage.before)
    triangle = np.zeros((count, count + 1))
    for j in range(count):
        if not stage.is_carried[order[j]]:  # A noise, whose half-width is its deviation.
            triangle[j, j] = 1.0
        else:  # Where the old and the new state are tied only to each other, the new one rules.
            triangle[j, j] = _RIDGE if j >= count - n else _RIDGE**2
    for i in range(n):
        row = np.zeros(count + 1)
        for k in range(n):
            for j in range(count):
                if order[j] == stage.before[k]:
                    row[j] = last.root[i, k] * unit[j]
                    row[-1] += last.root[i, k] * (last.mean[k] - centre[j])
        if abs(row[-1]) < LARGE:
            _absorb(triangle, row)
    return triangle


@allocation_free
def _absorb(triangle: Matrix, row: Vector) -> None:
    """Rotate one more row into the triangle. Both are changed."""
    for j in range(len(triangle)):
        if row[j] != 0:
            length = math.sqrt(triangle[j, j] ** 2 + row[j] ** 2)
            cos, sin = triangle[j, j] / length, row[j] / length
            for k in range(j, len(row)):
                upper, lower = triangle[j, k], row[k]
                triangle[j, k] = cos * upper + sin * lower
                row[k] = cos * lower - sin * upper


@compilable
def _marginal(triangle: Matrix, columns: _Columns, n: int) -> Gaussian:
    """The last n columns by themselves, in the model's units. The mean is by back substitution."""
    first = len(triangle) - n
    mean, root = np.zeros(n), np.zeros((n, n))
    for j in range(n - 1, -1, -1):
        row = triangle[first + j]
        total = row[-1]
        for k in range(j, n):
            total -= row[first + k] * mean[k]
            root[j, k] = row[first + k] / columns.unit[first + k]
        mean[j] = total / row[first + j]
    for j in range(n):
        mean[j] = columns.centre[first + j] + columns.unit[first + j] * mean[j]
    return Gaussian(mean, root)
