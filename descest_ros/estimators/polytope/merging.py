"""Fewer pieces around the same states.

All pieces share their directions, so the hull of two has the lesser low end and the greater high
end along each. It has the lower of each pair of countdowns (`outliers.py`), which allows whatever
either did. So a merge loses no state and no hypothesis; which pieces merge decides only the width.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntMatrix, IntVector, Matrices, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.search import Found
from descest_ros.estimators.polytope.enclosure.intervals import (
    EMPTY,
    EVERYTHING,
    HIGH,
    INF,
    LOW,
    PI,
    TURN,
    Interval,
    at,
    copy_rows,
    hull,
    linear,
    outward,
    put,
    width,
)
from descest_ros.model.allowances import LARGE, SMALL

#: Two pieces are merged even if there is room for both, when their overlap is this large. That of
#: two halves is not: what tells them apart may take many steps to show.
_REDUNDANT = 0.7
#: A piece counts as wider by this share of its neighbour, so that a sliver beside one is taken in.
_SLIVER = 0.05
#: A merge that forgets one whole outlier counts as an overlap this many times smaller.
_PER_FORGOTTEN_OUTLIER = 30.0
#: In choosing a point, each outlier makes a piece this many times less likely.
_UNLIKELY = 100.0


class Merged(NamedTuple):
    """The fewer pieces, and what was known before they were merged."""

    pieces: Matrices  # (pieces, faces, 2).
    countdowns: IntMatrix  # (pieces, countdowns).
    boxes: Matrices  # (cells, n, 2): of the pieces as they came, with their angles on one branch.
    hull: Matrix  # (faces, 2): of them all.
    centre: Vector  # (n,): of their volume; NaN for what is unbounded.


@compilable
def merge(
    found: Found,
    of_parents: IntMatrix,
    shares: Vector,
    directions: Matrix,
    angles: IntVector,
    keep: int,
) -> Merged:
    """Down to `keep` pieces, and further while that costs little. `found` is used up.

    `of_parents` are the old pieces' countdowns, and `shares` those of the `Promises`.
    """
    pieces, n = found.pieces, directions.shape[1]
    countdowns = np.empty((len(pieces), len(shares)), np.int64)
    for piece in range(len(pieces)):
        for i in range(len(shares)):
            countdowns[piece, i] = of_parents[found.parents[piece], i]
    for angle in angles:
        _to_one_branch(pieces, directions, angle)

    boxes, whole = np.empty((len(pieces), n, 2)), np.empty((len(directions), 2))
    for face in range(len(directions)):
        put(whole, face, EMPTY)
    for piece in range(len(pieces)):
        copy_rows(pieces[piece], boxes[piece], n)
        _grow(whole, pieces[piece])
    centre = _centre(pieces, countdowns, shares, whole, n)
    count = _merge_greedily(pieces, countdowns, shares, keep)
    return Merged(pieces[:count], countdowns[:count], boxes, whole, centre)


@allocation_free
def _grow(host: Matrix, guest: Matrix) -> None:
    """Make the host the hull of both."""
    for face in range(len(host)):
        put(host, face, hull(at(host, face), at(guest, face)))


@compilable
def _merge_greedily(pieces: Matrices, countdowns: IntMatrix, shares: Vector, keep: int) -> int:
    """Merge the pair that overlaps most, again and again, in place. Give how many are left."""
    count = len(pieces)
    overlaps = np.empty((count, count))  # Only below the diagonal.
    for a in range(count):
        for b in range(a):
            overlaps[a, b] = _overlap(pieces, countdowns, shares, a, b)
    while count > 1:
        gone, kept = 1, 0
        for a in range(count):
            for b in range(a):
                if overlaps[a, b] > overlaps[gone, kept]:
                    gone, kept = a, b
        if count <= keep and overlaps[gone, kept] < _REDUNDANT:
            break
        _grow(pieces[kept], pieces[gone])
        count -= 1  # The last piece takes the place that is freed.
        copy_rows(pieces[count], pieces[gone], pieces.shape[1])
        for i in range(len(shares)):
            countdowns[kept, i] = min(countdowns[kept, i], countdowns[gone, i])
            countdowns[gone, i] = countdowns[count, i]
        for a in range(count):
            overlaps[max(a, gone), min(a, gone)] = overlaps[count, a]
        for a in range(count):
            overlaps[max(a, kept), min(a, kept)] = _overlap(pieces, countdowns, shares, a, kept)
    return count


@allocation_free
def _overlap(pieces: Matrices, countdowns: IntMatrix, shares: Vector, a: int, b: int) -> float:
    """From 0 to 1: how nearly one piece holds the other, along the face where it least does."""
    a_holds_b = b_holds_a = 1.0
    for face in range(pieces.shape[1]):
        of_a, of_b = at(pieces[a], face), at(pieces[b], face)
        a_holds_b = min(a_holds_b, _containment(of_a, of_b))
        b_holds_a = min(b_holds_a, _containment(of_b, of_a))
    a_forgets = b_forgets = 0.0  # The outliers that each has counted, and their hull would not.
    for i in range(len(shares)):
        a_forgets += shares[i] * max(countdowns[a, i] - countdowns[b, i], 0)
        b_forgets += shares[i] * max(countdowns[b, i] - countdowns[a, i], 0)
    overlap = max(
        a_holds_b / (1 + _PER_FORGOTTEN_OUTLIER * a_forgets),
        b_holds_a / (1 + _PER_FORGOTTEN_OUTLIER * b_forgets),
    )
    if a_forgets > 0 or b_forgets > 0:
        # A forgotten outlier could be claimed again, so such a merge is free only if nothing grows.
        return overlap * (_REDUNDANT / 0.99)
    return overlap


@allocation_free
def _containment(host: Interval, guest: Interval) -> float:
    """1 if the host need not grow to take the guest in, and ½ if it grows by the guest's width."""
    below = host.low - guest.low if guest.low < host.low else 0.0
    above = guest.high - host.high if guest.high > host.high else 0.0
    growth = below + above
    size = min(width(guest) + _SLIVER * width(host), LARGE) + SMALL
    return size / (size + growth) if size < LARGE or growth == 0 else 0.0


@compilable
def _centre(
    pieces: Matrices, countdowns: IntMatrix, shares: Vector, whole: Matrix, n: int
) -> Vector:
    """The mean of the pieces' middles, each weighed by its volume and by its likelihood."""
    centre, total = np.zeros(n), 0.0
    for piece in range(len(pieces)):
        product, outliers = 1.0, 0.0
        for face in range(len(whole)):
            product *= _share(at(pieces[piece], face), at(whole, face))
        for i in range(len(shares)):
            outliers += shares[i] * countdowns[piece, i]
        volume = product ** (n / len(whole))  # There are more faces than dimensions.
        weight = volume * _UNLIKELY**-outliers + SMALL
        total += weight
        for j in range(n):
            centre[j] += weight * (pieces[piece, j, LOW] + pieces[piece, j, HIGH]) / 2
    for j in range(n):
        centre[j] = centre[j] / total if 0 <= width(at(whole, j)) < INF else np.nan
    return centre


@allocation_free
def _share(part: Interval, whole: Interval) -> float:
    """The part's width over the whole's. It is never zero, since a flat piece may yet matter."""
    if width(whole) == INF:
        same_below = (part.low == -INF) == (whole.low == -INF)
        same_above = (part.high == INF) == (whole.high == INF)
        return 1.0 if same_below and same_above else 0.01
    return 0.01 + 0.99 * (width(part) + SMALL) / (width(whole) + SMALL)


@allocation_free
def _to_one_branch(pieces: Matrices, directions: Matrix, angle: int) -> None:
    """Move each piece by whole turns of this angle, so that together they span the least.

    The middle of that span ends within ±π. A full turn changes no equation, so nothing is lost.
    """
    for piece in pieces:
        if not width(at(piece, angle)) < TURN:  # It goes all round, and any one turn will do.
            for face in range(len(directions)):
                if directions[face, angle] != 0:
                    put(piece, face, EVERYTHING)
            put(piece, angle, outward(-PI, PI))

    start, least = (
        0.0,
        INF,
    )  # The circle is cut open just below the piece that gives the least span.
    for first in pieces:
        cut, span = first[angle, LOW] - 1e-6, 0.0
        for piece in pieces:
            turns = np.floor((piece[angle, LOW] - cut) / TURN)
            span = max(span, piece[angle, HIGH] - TURN * turns - cut)
        if span < least:
            start, least = cut, span

    common_turns = np.floor((start + least / 2) / TURN + 0.5)
    for piece in pieces:
        shift = -TURN * (np.floor((piece[angle, LOW] - start) / TURN) + common_turns)
        if shift != 0:
            for face in range(len(directions)):
                factor = directions[face, angle]
                put(piece, face, linear(1.0, at(piece, face), factor, Interval(shift, shift), 0.0))
