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

from descest_ros.estimators.zonotope.algebra import TINY, extent, lengths, orthogonalise
from descest_ros.model.linalg import Array

#: Where the set is round and of size 1: a shorter generator is not kept even if there is room,
_FADED = 1e-3
#: and one shorter than this is not worth looking for neighbours.
_NEGLIGIBLE = 1e-4
#: A favoured generator counts as this many times as long.
_FAVOUR = 1e3
#: About what it costs to spread a vector over unrelated generators, for each unit of its length.
_SPREADING = 3.0
#: Leaves to the box a direction that the kept generators hardly reach.
_RIDGE = 1e-6


class Whitened(NamedTuple):
    """A zonotope's generators are basis @ generators, where these have orthonormal rows."""

    basis: Array
    generators: Array


class Reduced(NamedTuple):
    """`generators` are the old ones `kept`, each times its `growth`, and then a small box."""

    generators: Array
    kept: Array
    growth: Array


def whiten(generators: Array) -> Whitened:
    """A basis in which the zonotope is nearly round, and its generators there."""
    size, count = generators.shape
    # The margin keeps the basis invertible where the set is flat; any invertible basis is valid.
    margin = np.diag(1e-13 * extent(generators) + TINY)
    found = orthogonalise(np.zeros(size), np.concatenate((generators, margin), axis=1), size)
    return Whitened(found.basis, np.ascontiguousarray(found.generators[:, :count]))


def reduce(generators: Array, count: int, favoured: Array) -> Reduced:
    """Keep the `count` longest generators at most, and add one for each row."""
    basis, whitened = whiten(generators)
    sizes = lengths(whitened) + TINY
    rank = np.where(favoured, _FAVOUR * sizes, sizes)
    order, count = np.argsort(-rank), min(count, int(np.sum(rank > _FADED)))
    kept, dropped = order[:count], order[count:]
    directions, rest = whitened[:, kept] / sizes[kept], np.ascontiguousarray(whitened.T[dropped])

    parts = np.zeros((len(dropped), count))  # In the end, rest ≈ parts @ directions.T.
    notable = np.flatnonzero(sizes[dropped] > _NEGLIGIBLE)
    if count and len(notable):
        parts[notable] = _in_neighbours(rest[notable], directions)
    weighted = directions * sizes[kept]  # The longer a generator, the more it takes.
    gram = weighted @ directions.T + _RIDGE * np.eye(len(basis))
    parts += (rest - parts @ directions.T) @ np.linalg.inv(gram) @ weighted
    # Whatever the parts are, the box takes what they miss.
    box = basis * np.abs(rest - parts @ directions.T).sum(axis=0)
    growth = 1 + np.abs(parts).sum(axis=0) / sizes[kept]
    return Reduced(np.concatenate((generators[:, kept] * growth, box), axis=1), kept, growth)


def _in_neighbours(vectors: Array, directions: Array) -> Array:
    """Each row's parts along two of the unit columns: the nearest, and the best to go with it."""
    along = vectors @ directions
    each, first = np.arange(len(vectors)), np.abs(along).argmax(axis=1)
    nearest = along[each, first][:, None]
    cosine = directions.T[first] @ directions
    across = along - nearest * cosine
    second_part = across / np.maximum(1 - cosine**2, 1e-12)
    first_part = nearest - second_part * cosine
    missed = (vectors**2).sum(axis=1, keepdims=True) - nearest**2 - second_part * across
    cost = np.abs(first_part) + np.abs(second_part) + _SPREADING * np.sqrt(np.abs(missed))
    second, parts = cost.argmin(axis=1), np.zeros_like(along)
    parts[each, first] = first_part[each, second]
    parts[each, second] += second_part[each, second]
    return parts
