"""Order reduction: a zonotope with fewer generators around a given one.

A generator  d = Σ αⱼ gⱼ + rest  can go once each kept gⱼ has grown by the factor 1 + |αⱼ| and a box
has taken the rest, because for |ω| <= 1 and |ωⱼ| <= 1

    ω d + Σ ωⱼ gⱼ = Σ (ωⱼ + αⱼ ω) gⱼ + ω rest        with        |ωⱼ + αⱼ ω| <= 1 + |αⱼ|

That holds for any α, and loses nothing in a direction where all the terms have one sign. So each
generator is written first in two near neighbours, such as the same noise a little earlier and
later, and only what is left is spread over all. Boxing it whole, as is usual, would be paid for
again at each reduction, as the box turns.

Lengths and angles are measured where the set is round, so that a thin slanted set stays thin.

Shapes: r rows and g generators, of which k are kept and d dropped. No argument is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    beside,
    column_extent,
    extent,
    inverse,
    lengths,
    less_product,
    orthonormal,
    place,
    scaled_columns,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array

#: Scores within this share of each other are a tie. Rounding moves them by far less.
TIE = 1e-6
#: A set that is thinner than this share of its width is whitened as if it were that thick. Else
#: whitening would magnify rounding until that decided which generators are the longest.
_THINNEST = 1e-9
#: A favoured generator counts as this many times as long.
_FAVOUR = 1e3
#: Leaves to the box a direction that the kept generators hardly reach. Their last digits
#: along it are magnified by up to one over its square.
_RIDGE = 1e-2


class Whitened(NamedTuple):
    """basis @ generators = [a zonotope's generators, a thin box]."""

    basis: Array  # (r, r)
    generators: Array  # (r, g + r), with orthonormal rows.


class Reduced(NamedTuple):
    """A zonotope around the given one."""

    generators: Array  # (r, k + r): the old ones that are kept, each grown, and then a small box.
    kept: Array  # (k,): their old columns.
    growth: Array  # (k,): the factor by which each has grown.


class _InNeighbours(NamedTuple):
    """Vectors as combinations of two kept directions each, and what that leaves of them."""

    added: Array  # (k,): the sum of |coefficient| along each direction.
    left: Array  # (d, r)


class _Spread(NamedTuple):
    """Vectors as combinations of the kept directions, and a rest."""

    added: Array  # (k,): the sum of |coefficient| along each direction.
    rest: Array  # (r,): the half-widths of a box that holds the sum of ± each rest.


@compilable
def tilted(scores: Array) -> Array:
    """Positive scores, changed just enough for the later of two equal ones to be the higher.

    A model with like sensors or like axes has many exact ties. Left to the last digits, each would
    go one way in NumPy and another in machine code, and the widths would part.
    """
    return scores * (1 + TIE * np.arange(len(scores)))


@compilable
def whiten(generators: Array) -> Whitened:
    """A basis in which the zonotope is nearly round, and its generators there."""
    rows = len(generators)
    if not rows:
        return Whitened(np.zeros((0, 0)), generators)
    # The box keeps the basis invertible where the set is flat. Any invertible basis is valid.
    thin_box = np.diag(_THINNEST * extent(generators) + TINY)
    round_set = orthonormal(np.zeros(rows), beside(generators, thin_box))
    return Whitened(round_set.basis, round_set.generators)


@compilable
def reduce(generators: Array, most: int, faded: float, favoured: Array) -> Reduced:
    """Keep the `most` longest generators, and enclose the others. `favoured`, (g,), is a mask.

    Where the set is round and of size 1, a generator that is shorter than `faded` is not worth
    keeping, nor even looking for its neighbours.
    """
    if not len(generators):
        return Reduced(np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0))
    basis, whitened = whiten(generators)
    sizes = lengths(whitened)[: generators.shape[1]] + TINY
    scores = tilted(np.where(favoured, _FAVOUR * sizes, sizes))
    longest_first = np.argsort(-scores)
    unfaded = int(np.count_nonzero(scores > faded))
    count = min(most, unfaded)
    kept, dropped = longest_first[:count], longest_first[count:]

    kept_sizes = sizes[kept]
    directions = scaled_columns(whitened, kept, 1 / kept_sizes)  # (r, k), of length 1.
    vectors = scaled_columns(whitened, dropped, np.ones(len(dropped))).T.copy()  # (d, r)
    added = np.zeros(count)
    if 0 < count < unfaded:
        added, left = _in_neighbours(vectors[: unfaded - count], directions)
        place(vectors, 0, 0, left)
    spread = _spread_over_all(vectors, directions, kept_sizes)

    growth = 1 + (added + spread.added) / kept_sizes
    box = scaled_columns(basis, np.arange(len(basis)), spread.rest)
    return Reduced(beside(scaled_columns(generators, kept, growth), box), kept, growth)


@compilable
def _in_neighbours(vectors: Array, directions: Array) -> _InNeighbours:
    """Write each of the vectors, (d, r), nearly in two directions.

    The first direction is the nearest. The second should explain what the first leaves, lie on the
    vector's side of the first, and not be far nearer to the first than the vector is. Then both
    terms are of one sign, and their lengths add up to about the vector's.
    """
    along = vectors.dot(directions)
    added, remainders = np.zeros(directions.shape[1]), vectors.copy()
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
        if scores[second] > TIE * TIE * square**1.5:  # Else only rounding speaks for it.
            on_second = left[second] / sines[second]
            on_first -= on_second * cosines[second]
            added[second] += abs(on_second)
            remainders[i] -= on_second * directions[:, second]
        added[first] += abs(on_first)
        remainders[i] -= on_first * directions[:, first]
    return _InNeighbours(added, remainders)


@compilable
def _spread_over_all(vectors: Array, directions: Array, sizes: Array) -> _Spread:
    """Write the vectors, (d, r), in all k directions, of which a longer generator's takes more.

    The coefficients are those of least weighted norm, by ridge regression.
    """
    rows, count = directions.shape
    weights = np.sqrt(sizes)
    columns = beside(scaled_columns(directions, np.arange(count), weights), _RIDGE * np.eye(rows))
    factored = orthonormal(np.zeros(rows), columns)
    pseudo_inverse = inverse(factored.basis).T.dot(factored.generators)  # Transposed: (r, k + r).
    coefficients = vectors.dot(pseudo_inverse)
    totals = column_extent(coefficients)
    # Whatever the coefficients are, the box takes what they miss, and the ridge's columns.
    missed = column_extent(less_product(vectors, coefficients, columns.T))
    return _Spread(added=totals[:count] * weights, rest=missed + _RIDGE * totals[count:])
