"""What the zonotopic filter believes about p = E x, and how that is kept small.

The belief is a zonotope with a few tests kept beside it, cut by a box:

    [0; p] = values + generators @ ω,   every |ω_i| <= 1        |p - box_centre| <= box_radius

Adding a multiple of a test to another row changes nothing, and leaving a test out only forgets a
condition. So a test can be removed with any gain; the gain decides no more than what is lost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    TINY,
    beside,
    columns_of,
    extent,
    lengths,
    orthogonalise,
    overwrite,
    padded,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.estimators.core.equations import ROUNDING
from descest_ros.estimators.zonotope.bounds import ties
from descest_ros.estimators.zonotope.maps import NO_OWNER, UNBOUNDED
from descest_ros.estimators.zonotope.reduction import reduce, whiten
from descest_ros.model.linalg import Array

#: The weight of the set's shape as a whole beside the states' widths, in choosing a lasting gain.
#: Later steps will ask about other directions than this one does.
_SHAPE = 0.7
#: The least importance of a noise. It also limits how far a gain can magnify rounding.
_UNIMPORTANT = 1e-4
#: With room for fewer tests, the plant has under two slow modes, and the newest serve it best.
_WORTH_THINNING = 5
#: A sample is dropped only if that is expected to widen a state by less than this share.
_AFFORDABLE = 0.03
#: A sample's turn may be yet to come. So it is taken to matter by this share of a width at least,
_LATENT = 0.01
#: and by this share of what the older ones do, whose place it will take.
_INHERITED = 0.1
#: A smaller pivot, as a share of its row, could magnify rounding beyond what is allowed for.
_PIVOT = 0.02


class Memory(NamedTuple):
    """The belief. Between steps the tests are orthonormal, and p has had their Kalman update."""

    values: Array
    generators: Array
    owners: Array  # For each test, oldest first, the column of the noise that it brought in.
    box_centre: Array
    box_radius: Array
    # The rest only saves work.
    hints: Array  # The share of each state's width that each noise made, at the last search.
    advice: Array  # Multipliers for p that follow from that search; empty once the tests change.
    reduced: int  # The generators that the last reduction left.


class _Thinned(NamedTuple):
    values: Array
    generators: Array
    owners: Array


def first_memory(centre: Array, factor: Array, free: Array, states: int) -> Memory:
    """p = centre + factor @ ω + free @ z."""
    radius = (1 + ROUNDING) * extent(factor) + UNBOUNDED * free.any(axis=1)
    owners, hints, advice = np.zeros(0, np.int64), np.zeros((states, 0)), np.zeros((0, 0))
    return Memory(centre, np.ascontiguousarray(factor), owners, centre, radius, hints, advice, 0)


@compilable
def with_test(memory: Memory, value: float, row: Array, bound: float) -> Memory:
    """The belief that also knows |value + row @ ω| <= bound."""
    count, (rows, columns) = len(memory.owners), memory.generators.shape
    generators = padded(memory.generators, rows + 1, columns + 1)
    overwrite(generators, count, padded(row.reshape(1, columns), 1, columns + 1))
    overwrite(generators, count + 1, padded(memory.generators[count:], rows - count, columns + 1))
    generators[count, columns] = bound
    values = np.concatenate((memory.values[:count], np.full(1, value), memory.values[count:]))
    return _changed(
        memory, values, generators, np.concatenate((memory.owners, np.full(1, columns)))
    )


@compilable
def with_fewer_tests(memory: Memory, bounded: Array, room: int) -> Memory:
    """The belief with `room` tests. `bounded` is 1 for each state with a width, or else 0."""
    # How much each noise matters: about the share of one state's width that it makes.
    n, round_set = len(bounded), whiten(memory.generators[len(memory.owners) :]).generators
    shape = lengths(round_set)[: memory.generators.shape[1]]
    importance = bounded.dot(memory.hints) + _SHAPE * n / (shape.sum() + TINY) * shape
    importance *= n / (importance.sum() + TINY)
    values, generators, owners = memory.values, memory.generators, memory.owners
    if room >= _WORTH_THINNING:
        values, generators, owners = _thin(values, generators, owners, importance, room)
    # The oldest that there is still no room for go into a gain. It is Kalman's, with each variance
    # divided by that noise's importance, since a width is a sum of sizes and not of squares.
    gone = len(owners) - room
    if gone:
        scale = np.sqrt(importance / n + _UNIMPORTANT)
        values, generators, _ = orthogonalise(values, generators * (1 / scale), gone)
        values, generators = values[gone:], generators[gone:] * scale
    return _changed(memory, values, generators, owners[gone:])


@compilable
def _thin(
    values: Array, generators: Array, owners: Array, importance: Array, room: int
) -> _Thinned:
    """While there are more than `room` tests, drop one that the others nearly imply.

    A tie says that its owner is at most ρ times its bound, given the other noise. If ρ is near 1,
    the owner's own bound adds little, as for a sample between two close ones. Solving the test for
    its owner gives up that bound, as if the sample had been missing. So a slow model keeps a few
    samples far apart, which is what the narrowest bound of a speed or a bias is made of.
    """
    count, kept = len(owners), np.ones(len(values), dtype=np.bool_)
    tied = ties(generators[:count], owners)
    places = np.arange(count) * tied.shape[1] + owners  # Of each test's owner, in a flat array.
    worth = importance[owners] + _INHERITED * np.cumsum(importance[owners]) + _LATENT
    for _ in range(count - room):
        rho = extent(tied) / (np.abs(tied.ravel()[places]) + TINY) - 1
        firm = np.abs(generators.ravel()[places]) > _PIVOT * extent(generators[:count])
        allowed = kept[:count] & (owners != NO_OWNER) & firm & (rho > -0.5)  # -1 if a tie is gone.
        loss = np.where(allowed, (rho - 1) * worth, np.inf)
        i = np.argmin(loss)
        if loss[i] > _AFFORDABLE:
            break
        j, kept[i] = owners[i], False
        gain = generators[:, j] / generators[i, j]
        values, generators = (
            values - gain * values[i],
            generators - gain.reshape(-1, 1) * generators[i],
        )
        tied = tied - (tied[:, j] / tied[i, j]).reshape(-1, 1) * tied[i]
    return _Thinned(values[kept], generators[kept], owners[kept[:count]])


@compilable
def with_fewer_generators(memory: Memory, count: int, faded: float, newest: Array) -> Memory:
    """The belief with `count` generators and a small box. `newest` are this step's noise.

    Those are kept if they can be, since the steps before and after will be written in them.
    """
    owners, columns = memory.owners, memory.generators.shape[1]
    favoured = np.zeros(columns + 1, dtype=np.bool_)  # NO_OWNER leads to the last.
    favoured[newest], favoured[owners] = True, True
    generators, kept, growth = reduce(memory.generators, count, faded, favoured[:-1])
    places = np.full(columns + 1, NO_OWNER)
    places[kept] = np.arange(len(kept))
    hints = columns_of(padded(memory.hints, len(memory.hints), columns), kept, growth)
    centre, radius, advice = memory.box_centre, memory.box_radius, np.zeros((0, 0))
    return Memory(
        memory.values,
        generators,
        places[owners],
        centre,
        radius,
        hints,
        advice,
        generators.shape[1],
    )


@compilable
def settled(memory: Memory) -> Memory:
    """After a change: the tests orthonormal again, with generators for the rounding in them."""
    count = len(memory.owners)
    slack = ROUNDING * extent(memory.generators[:count]) + TINY
    rounding = np.eye(len(memory.values), count) * slack
    found = orthogonalise(memory.values, beside(memory.generators, rounding), count)
    return _changed(memory, found.values, found.generators, memory.owners)


@compilable
def _changed(memory: Memory, values: Array, generators: Array, owners: Array) -> Memory:
    centre, radius, advice = memory.box_centre, memory.box_radius, np.zeros((0, 0))
    return Memory(values, generators, owners, centre, radius, memory.hints, advice, memory.reduced)
