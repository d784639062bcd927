"""Fewer pieces around the same states. All share their directions, so a hull is a least and a most.

A piece also has `marks`, which say what it has had to assume of outliers. Of two pieces' marks the
smaller is the more lenient, and their hull keeps that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.search import Found
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    LARGE,
    PI,
    SMALL,
    TURN,
    Interval,
    combined,
    outward,
)
from descest_ros.model.linalg import Array

#: Two pieces are merged even if there is room for both, when one so nearly holds the other. Two
#: halves are not: what tells them apart may take many steps to show.
_FILLED, _SLIVER = 0.7, 0.05
#: A piece whose hull forgives it one whole outlier counts as this many times smaller.
_FORGIVEN = 30.0
#: In choosing a point, each outlier makes a piece this many times less likely.
_UNLIKELY = 100.0


class Merged(NamedTuple):
    """The fewer pieces, and what was known before they were merged."""

    pieces: Array
    marks: Array
    boxes: Array  # Of the pieces as they came, with their angles on one branch.
    hull: Array  # Along every direction.
    centre: Array  # NaN for what is unbounded.


@compilable
def merge(
    found: Found, marks: Array, worth: Array, directions: Array, angles: Array, keep: int
) -> Merged:
    """Down to `keep` pieces, and further while that costs little. `found` is used up.

    `marks` are those of the cells' parents, and `worth` the share of an outlier in one of each.
    """
    pieces, inherited = found.bounds, marks
    marks = np.empty((len(pieces), len(worth)), np.int64)
    for a in range(len(pieces)):
        for i in range(len(worth)):
            marks[a, i] = inherited[found.parents[a], i]
    (count, faces, _), n = pieces.shape, directions.shape[1]
    for k in range(len(angles)):
        _unwind(pieces, directions, angles[k])
    boxes, hull = np.empty((count, n, 2)), np.empty((faces, 2))
    for i in range(faces):
        hull[i, 0], hull[i, 1] = INF, -INF
        for a in range(count):
            hull[i, 0], hull[i, 1] = (
                min(hull[i, 0], pieces[a, i, 0]),
                max(hull[i, 1], pieces[a, i, 1]),
            )
            if i < n:
                boxes[a, i, 0], boxes[a, i, 1] = pieces[a, i, 0], pieces[a, i, 1]
    centre = _centre(pieces, marks, worth, hull, n)

    fills = np.empty((count, count))
    for a in range(count):
        for b in range(a):
            fills[a, b] = _fill(pieces, marks, worth, a, b)
    while count > 1:
        gone, kept = 1, 0
        for a in range(count):
            for b in range(a):
                if fills[a, b] > fills[gone, kept]:
                    gone, kept = a, b
        if count <= keep and fills[gone, kept] < _FILLED:
            break
        count -= 1
        for i in range(faces):  # The last piece takes the place that is freed.
            pieces[kept, i, 0] = min(pieces[kept, i, 0], pieces[gone, i, 0])
            pieces[kept, i, 1] = max(pieces[kept, i, 1], pieces[gone, i, 1])
            pieces[gone, i, 0], pieces[gone, i, 1] = pieces[count, i, 0], pieces[count, i, 1]
        for i in range(len(worth)):
            marks[kept, i] = min(marks[kept, i], marks[gone, i])
            marks[gone, i] = marks[count, i]
        for a in range(count):
            fills[max(a, gone), min(a, gone)] = fills[count, a]
        for a in range(count):
            fills[max(a, kept), min(a, kept)] = _fill(pieces, marks, worth, a, kept)
    return Merged(pieces[:count], marks[:count], boxes, hull, centre)


@allocation_free
def _share(part: Interval, whole: Interval) -> float:
    """Never nothing, since a piece may be flat and yet matter."""
    if whole[1] - whole[0] == INF:
        same = (part[0] == -INF) == (whole[0] == -INF) and (part[1] == INF) == (whole[1] == INF)
        return 1.0 if same else 0.01
    return 0.01 + 0.99 * (part[1] - part[0] + SMALL) / (whole[1] - whole[0] + SMALL)


@allocation_free
def _held(guest: Interval, host: Interval) -> float:
    """1 if the host need not grow to take the guest in, and ½ if it grows by the guest's width.

    A guest counts as a little wider than it is, so that a sliver next to its host is taken in.
    """
    growth = (host[0] - guest[0] if guest[0] < host[0] else 0.0) + (
        guest[1] - host[1] if guest[1] > host[1] else 0.0
    )
    width = min(guest[1] - guest[0] + _SLIVER * (host[1] - host[0]), LARGE) + SMALL
    return width / (width + growth) if width < LARGE or growth == 0 else 0.0


@allocation_free
def _fill(pieces: Array, marks: Array, worth: Array, a: int, b: int) -> float:
    """How nearly one of two pieces holds the other, in the direction where it least does."""
    first = second = 1.0
    for i in range(pieces.shape[1]):
        one, other = (pieces[a, i, 0], pieces[a, i, 1]), (pieces[b, i, 0], pieces[b, i, 1])
        first, second = min(first, _held(other, one)), min(second, _held(one, other))
    gained = lost = 0.0
    for i in range(len(worth)):
        gained += worth[i] * max(marks[a, i] - marks[b, i], 0)
        lost += worth[i] * max(marks[b, i] - marks[a, i], 0)
    fill = max(first / (1 + _FORGIVEN * gained), second / (1 + _FORGIVEN * lost))
    # An outlier that is forgiven could be claimed again, so that is free only if nothing grows.
    return fill * (_FILLED / 0.99 if gained or lost else 1.0)


@compilable
def _centre(pieces: Array, marks: Array, worth: Array, hull: Array, n: int) -> Array:
    """The mean of the pieces' middles, each weighed by its volume and its likelihood."""
    centre, total = np.zeros(n), 0.0
    for a in range(len(pieces)):
        weight, outliers = 1.0, 0.0
        for i in range(len(hull)):
            weight *= _share((pieces[a, i, 0], pieces[a, i, 1]), (hull[i, 0], hull[i, 1]))
        for i in range(len(worth)):
            outliers += worth[i] * marks[a, i]
        weight = weight ** (n / len(hull)) * _UNLIKELY**-outliers + SMALL
        total += weight
        for j in range(n):
            centre[j] += weight * (pieces[a, j, 0] + pieces[a, j, 1]) / 2
    for j in range(n):
        centre[j] = centre[j] / total if 0 <= hull[j, 1] - hull[j, 0] < INF else np.nan
    return centre


@allocation_free
def _unwind(pieces: Array, directions: Array, angle: int) -> None:
    """Turn each piece so that together they span the least, around a middle within ±π."""
    for a in range(len(pieces)):
        if not pieces[a, angle, 1] - pieces[a, angle, 0] < TURN:
            for i in range(len(directions)):
                if directions[i, angle]:
                    pieces[a, i, 0], pieces[a, i, 1] = -INF, INF
            pieces[a, angle, 0], pieces[a, angle, 1] = outward(-PI, PI)
    start, least = 0.0, INF
    for first in range(len(pieces)):
        begin, span = pieces[first, angle, 0] - 1e-6, 0.0
        for a in range(len(pieces)):
            turns = np.floor((pieces[a, angle, 0] - begin) / TURN)
            span = max(span, pieces[a, angle, 1] - TURN * turns - begin)
        if span < least:
            start, least = begin, span
    common = np.floor((start + least / 2) / TURN + 0.5)
    for a in range(len(pieces)):
        shift = -TURN * (np.floor((pieces[a, angle, 0] - start) / TURN) + common)
        if shift:
            for i in range(len(directions)):
                ends = pieces[a, i, 0], pieces[a, i, 1]
                moved = combined(1.0, ends, directions[i, angle], (shift, shift), 0.0)
                pieces[a, i, 0], pieces[a, i, 1] = moved
