"""What the zonotopic filter believes about p = E x, and how that is kept small.

The belief is a zonotope with a few tests kept beside it, cut by a box:

    [0; p] = values + generators @ ω,   every |ω_i| <= 1        p is in the box

Adding a multiple of a test to another row changes nothing, and leaving a test out only forgets a
condition. So a test can be removed with any gain; the gain decides no more than what is lost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    beside,
    columns_of,
    eliminate,
    extent,
    joined,
    lengths,
    orthonormal,
    padded,
    place,
    projected,
    single,
)
from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.estimators.zonotope.bounds import ties
from descest_ros.estimators.zonotope.maps import NO_OWNER, UNBOUNDED
from descest_ros.estimators.zonotope.reduction import TIE, reduce, whiten
from descest_ros.model.allowances import STEP_ROUNDING, TINY
from descest_ros.model.linalg import Array

#: The weight of the set's shape as a whole beside the states' widths, in choosing a lasting gain.
#: Later steps will ask about other directions than this one does.
_SHAPE = 0.7
#: The least importance of a noise. It also limits how far a gain can magnify rounding.
_UNIMPORTANT = 1e-4
#: With room for fewer tests, the plant has under two slow modes, and the newest serve it best.
WORTH_THINNING = 5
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

    values: Vector
    generators: Matrix
    owners: IntVector  # For each test, oldest first, the column of the noise that it brought in.
    box: Vector  # Its centre, and then its radius.
    # The rest only saves work.
    hints: Matrix  # The share of each state's width that each noise made, at the last search.
    advice: Vector  # Multipliers for p that follow from that search, flat; empty once tests change.
    reduced: int  # The generators that the last reduction left.


class _Thinned(NamedTuple):
    values: Array
    generators: Array
    owners: Array


def first_memory(centre: Array, factor: Array, free: Array, states: int) -> Memory:
    """p = centre + factor @ ω + free @ z."""
    radius = (1 + STEP_ROUNDING) * extent(factor) + UNBOUNDED * free.any(axis=1)
    owners, hints, advice = (
        np.zeros(0, np.int64),
        np.zeros((states, 0), np.float64),
        np.zeros(0),
    )
    box = np.concatenate((centre, radius))
    return Memory(centre, np.ascontiguousarray(factor), owners, box, hints, advice, 0)


@compilable
def with_test(memory: Memory, value: float, row: Array, bound: float) -> Memory:
    """The belief that also knows |value + row @ ω| <= bound."""
    count, (rows, columns) = len(memory.owners), memory.generators.shape
    generators = padded(memory.generators[:count], rows + 1, columns + 1)
    place(generators, count, 0, row.reshape(1, columns))
    place(generators, count + 1, 0, memory.generators[count:])
    generators[count, columns] = bound
    values = joined((memory.values[:count], np.full(1, value), memory.values[count:]))
    return _changed(memory, values, generators, joined((memory.owners, np.full(1, columns))))


@compilable
def with_fewer_tests(memory: Memory, bounded: Array, room: int) -> Memory:
    """The belief with `room` tests. `bounded` is 1 for each state with a width, or else 0."""
    # How much each noise matters: about the share of one state's width that it makes.
    n, round_set = len(bounded), whiten(memory.generators[len(memory.owners) :]).generators
    shape = lengths(round_set)[: memory.generators.shape[1]]
    importance = _SHAPE * n / (shape.sum() + TINY) * shape
    hints = padded(memory.hints, n, len(shape))
    importance += bounded.astype(np.float64).dot(hints)
    importance *= n / (importance.sum() + TINY)
    values, generators, owners = memory.values, memory.generators, memory.owners
    if room >= WORTH_THINNING:
        values, generators, owners = _thin(values, generators, owners, importance, room)
    # The oldest that there is still no room for go into a gain. It is Kalman's, with each variance
    # divided by that noise's importance, since a width is a sum of sizes and not of squares.
    gone = len(owners) - room
    if gone:
        scale = np.sqrt(importance / n + _UNIMPORTANT)
        generators = generators * (1 / scale)
        oldest = orthonormal(values[:gone], generators[:gone])
        values, generators = projected(values[gone:], generators[gone:], oldest)
        generators = generators * scale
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
    tied = ties(generators[:count], owners).dot(generators[:count])
    values, generators, allowed = values.copy(), generators.copy(), owners != NO_OWNER
    places = np.arange(count) * tied.shape[1] + owners  # Of each test's owner, in a flat array.
    worth = importance[owners] + _INHERITED * np.cumsum(importance[owners]) + _LATENT
    for _ in range(count - room):
        rho = extent(tied) / (np.abs(tied.ravel()[places]) + TINY) - 1
        firm = np.abs(generators.ravel()[places]) > _PIVOT * extent(generators[:count])
        loss = np.where(allowed & firm & (rho > -0.5), (rho - 1) * worth, np.inf)  # -1 if no tie.
        i = int(np.argmin(loss + TIE * np.arange(count) * worth))
        if loss[i] > _AFFORDABLE:
            break
        j, kept[i], allowed[i] = owners[i], False, False
        values = values - generators[:, j] * (values[i] / generators[i, j])
        eliminate(generators, i, j)
        eliminate(tied, i, j)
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
    return _with_columns(memory, generators, kept, growth, np.zeros(0))


@compilable
def _with_columns(
    memory: Memory, generators: Array, kept: Array, growth: Array, advice: Array
) -> Memory:
    """The belief with new generators, which start with the old ones `kept`, each grown."""
    columns = memory.generators.shape[1]
    places = np.full(columns + 1, NO_OWNER)
    places[kept] = np.arange(len(kept))
    hints = single(columns_of(padded(memory.hints, len(memory.hints), columns), kept, growth))
    owners, reduced = places[memory.owners], generators.shape[1]
    return Memory(memory.values, generators, owners, memory.box, hints, advice, reduced)


@compilable
def settled(memory: Memory) -> Memory:
    """After a change: the tests orthonormal again, with generators for the rounding in them."""
    count = len(memory.owners)
    slack = STEP_ROUNDING * extent(memory.generators[:count]) + TINY
    generators = beside(memory.generators, np.eye(len(memory.values), count) * slack)
    tests = orthonormal(memory.values[:count], generators[:count])
    centre, factor = projected(memory.values[count:], generators[count:], tests)
    place(generators, 0, 0, tests.generators)
    place(generators, count, 0, factor)
    return _changed(memory, joined((tests.values, centre)), generators, memory.owners)


@compilable
def _changed(memory: Memory, values: Array, generators: Array, owners: Array) -> Memory:
    advice = np.zeros(0)
    return Memory(values, generators, owners, memory.box, memory.hints, advice, memory.reduced)
