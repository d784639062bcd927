"""Order reduction: a zonotope with fewer generators around a given one.

If a generator is Σ αⱼ gⱼ, it can go once each gⱼ has grown by |αⱼ|. That loses nothing in a
direction where all those terms have one sign. So each is written first in two near neighbours, such
as the same noise a little earlier and later, and only the rest is spread over all. Boxing it all
instead would be paid for again at each reduction, as the box turns.

Lengths and angles are measured where the set is round, so that a thin slanted set stays thin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    beside,
    column_extent,
    columns_of,
    extent,
    inverse,
    lengths,
    orthonormal,
    place,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array

#: A favoured generator counts as this many times as long.
_FAVOUR = 1e3
#: Leaves to the box a direction that the kept generators hardly reach.
_RIDGE = 1e-3
#: Scores within this share of each other are a tie. Rounding moves them by far less.
TIE = 1e-6
#: A set that is thinner than this share of its width is whitened as if it were that thick. Else
#: whitening would magnify rounding until that decided which generators are the longest.
_THINNEST = 1e-10


class Whitened(NamedTuple):
    """basis @ generators = a zonotope's generators and a tiny margin, with orthonormal rows."""

    basis: Array
    generators: Array


class Reduced(NamedTuple):
    """`generators` are the old ones `kept`, each times its `growth`, and then a small box."""

    generators: Array
    kept: Array
    growth: Array


@compilable
def whiten(generators: Array) -> Whitened:
    """A basis in which the zonotope is nearly round, and its generators there."""
    size = len(generators)
    if not size:
        return Whitened(np.zeros((0, 0)), generators)
    # The margin keeps the basis invertible where the set is flat; any invertible basis is valid.
    margin = np.eye(size) * (_THINNEST * extent(generators) + TINY)
    found = orthonormal(np.zeros(size), beside(generators, margin))
    return Whitened(found.basis, found.generators)


@compilable
def reduce(generators: Array, count: int, faded: float, favoured: Array) -> Reduced:
    """Keep the `count` longest generators at most, and add one for each row.

    Where the set is round and of size 1, one shorter than `faded` is not worth keeping, nor even
    looking for its neighbours.
    """
    if not len(generators):
        return Reduced(np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0))
    basis, whitened = whiten(generators)
    sizes = lengths(whitened)[: generators.shape[1]] + TINY
    rank = tilted(np.where(favoured, _FAVOUR * sizes, sizes))
    order, lasting = np.argsort(-rank), int((rank > faded).sum())
    count = min(count, lasting)
    kept, dropped = order[:count], order[count:]
    directions = columns_of(whitened, kept, 1 / sizes[kept])
    rest, growth = columns_of(whitened, dropped, np.ones(len(dropped))).T.copy(), np.zeros(count)
    if 0 < count < lasting:
        parts = _in_neighbours(rest[: lasting - count], directions)
        place(rest, 0, 0, rest[: lasting - count] - parts.dot(directions.T))
        growth = column_extent(parts)

    # By least squares, in which the longer a generator is, the more it takes.
    root, size = np.sqrt(sizes[kept]), len(basis)
    weighted = beside(directions * root, _RIDGE * np.eye(size))
    _, round_set, triangle = orthonormal(np.zeros(size), weighted)
    parts = rest.dot(inverse(triangle).T.dot(round_set))
    growth = 1 + (growth + column_extent(parts)[:count] * root) / sizes[kept]
    # Whatever the parts are, the box takes what they miss, and those along the ridge.
    missed = column_extent(rest - parts.dot(weighted.T)) + _RIDGE * column_extent(parts)[count:]
    box = basis * missed
    return Reduced(beside(columns_of(generators, kept, growth), box), kept, growth)


@compilable
def _in_neighbours(vectors: Array, directions: Array) -> Array:
    """Coefficients, (d, k), that write each of the vectors, (d, r), nearly in two directions.

    The first direction is the nearest. The second should explain what the first leaves, lie on the
    vector's side of the first, and not be far nearer to the first than the vector is. Then both
    terms are of one sign, and their lengths add up to about the vector's.
    """
    along = vectors.dot(directions)
    coefficients = np.zeros(along.shape)
    tilt = tilted(np.ones(directions.shape[1]))
    for i in range(len(vectors)):
        square = vectors[i].dot(vectors[i])
        first = np.argmax(np.abs(along[i]) * tilt)
        on_first = along[i, first]
        cosines = directions[:, first].copy().dot(directions)
        left = along[i] - on_first * cosines  # What the first leaves, along each direction.
        # Squared sines of the angles to the first: each direction's, and the vector's.
        sines = 1 - cosines * cosines + TIE
        own_sine = 1 - on_first * on_first / square
        scores = left * np.abs(left) * on_first * cosines / (sines + own_sine) * tilt
        second = np.argmax(scores)
        coefficients[i, first] = on_first
        if scores[second] > TIE * TIE * square**1.5:  # Else only rounding speaks for it.
            on_second = left[second] / sines[second]
            coefficients[i, second] += on_second
            coefficients[i, first] -= on_second * cosines[second]
    return coefficients


@compilable
def tilted(scores: Array) -> Array:
    """Positive scores, changed just enough for the later of two equal ones to be the higher.

    A model with like sensors or like axes has many exact ties. Left to the last digits, each would
    go one way in NumPy and another in machine code, and the widths would part.
    """
    return scores * (1 + TIE * np.arange(len(scores)))
