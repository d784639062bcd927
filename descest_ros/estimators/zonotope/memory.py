"""What the zonotopic filter believes about p = E x, and how that is kept small.

The belief is a constrained zonotope, cut by a box:

    [0; p] = centre + generators @ ω,   every |ω_i| <= 1,        and p is in the box

Its first rows are equality constraints on the noise ω, one for each sample that is remembered. A
sample says that |y - C x| <= v. As an equality that is y - C x = v ω_j, and this ω_j, which the
constraint brings in, is its slack.

Every function here gives a belief that holds all that the given one does, for one of three reasons.
Adding a multiple of a constraint to any row adds zero. Leaving a constraint out only forgets a
condition. And order reduction encloses all the rows together. So a constraint can be eliminated
with any gain, and the gain decides no more than how much is lost.

Shapes: n states, m constraints, r rows of p and g generators. No argument is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    beside,
    extent,
    joined,
    lengths,
    less_product,
    orthonormal,
    padded,
    place,
    scaled_columns,
)
from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.estimators.compiled.loops import Orthonormal
from descest_ros.estimators.zonotope.bounds import isolating_multipliers
from descest_ros.estimators.zonotope.maps import NO_SLACK, UNBOUNDED
from descest_ros.estimators.zonotope.reduction import TIE, reduce, whiten
from descest_ros.model.allowances import STEP_ROUNDING, TINY
from descest_ros.model.linalg import Array

#: The weight of the set's shape as a whole beside the states' widths, in a noise's importance.
#: Later steps will ask about other directions than this one does.
_SHAPE = 0.7
#: The least importance of a noise. It also limits how far a gain can magnify rounding.
_UNIMPORTANT = 1e-4
#: With room for fewer constraints, the plant has under two slow modes, and the newest serve best.
_ROOM_TO_CHOOSE = 5
#: A sample counts as redundant only if losing it should widen a state by less than this share.
_AFFORDABLE = 0.03
#: A sample's turn may be yet to come. So it is taken to matter by this share of a width at least,
_LATENT = 0.01
#: and by this share of what the older ones do, whose place it will take.
_INHERITED = 0.1
#: A smaller pivot, as a share of its row, could magnify rounding beyond what is allowed for.
_PIVOT = 0.02


class Memory(NamedTuple):
    """The belief. Between steps the constraints are orthonormal, and p is orthogonal to them."""

    centre: Vector  # (m + r,)
    generators: Matrix  # (m + r, g)
    slacks: IntVector  # (m,): the column of each constraint's slack, or NO_SLACK. Oldest first.
    box: Vector  # (2 r,): its centre, and then its radius.
    # The rest only saves work.
    shares: Matrix  # (n, g or fewer): `Search.shares` of the last search, to start the next from.
    multipliers: Matrix  # (r, m): the last step's, carried on to p. Empty once out of date.
    reduced_to: int  # How many generators the last order reduction left.


class Rows(NamedTuple):
    """centre + generators @ ω."""

    centre: Array
    generators: Array


def first_memory(centre: Array, factor: Array, free: Array, states: int) -> Memory:
    """The belief that p = centre + factor @ ω + free @ z, where z may be anything."""
    radius = np.where(free.any(axis=1), UNBOUNDED, (1 + STEP_ROUNDING) * extent(factor))
    return Memory(
        centre=centre,
        generators=np.ascontiguousarray(factor),
        slacks=np.zeros(0, np.int64),
        box=np.concatenate((centre, radius)),
        shares=np.zeros((states, 0)),
        multipliers=np.zeros((0, 0)),
        reduced_to=0,
    )


@compilable
def kalman_update(centre: Array, generators: Array, constraints: Orthonormal) -> Rows:
    """The rows, less the multiples of the constraints that make them orthogonal to those."""
    gain = generators.dot(constraints.generators.T)
    return Rows(
        centre - gain.dot(constraints.centre),
        less_product(generators, gain, constraints.generators),
    )


@compilable
def with_constraint(memory: Memory, offset: float, row: Array, bound: float) -> Memory:
    """The belief that also knows |offset + row @ ω| <= bound, by a new slack. `row` is (g,)."""
    count = len(memory.slacks)
    rows, columns = memory.generators.shape
    generators = padded(memory.generators[:count], rows + 1, columns + 1)
    place(generators, count, 0, row.reshape(1, columns))
    generators[count, columns] = bound
    place(generators, count + 1, 0, memory.generators[count:])
    centre = joined((memory.centre[:count], np.full(1, offset), memory.centre[count:]))
    return _with_rows(memory, centre, generators, joined((memory.slacks, np.full(1, columns))))


@compilable
def with_fewer_constraints(memory: Memory, room: int, free_states: Array) -> Memory:
    """The belief with `room` constraints: first without redundant ones, then without the oldest."""
    importance = _importance(memory, free_states)
    if room >= _ROOM_TO_CHOOSE:
        memory = _without_redundant(memory, importance, room)
    excess = len(memory.slacks) - room
    if not excess:
        return memory
    # The oldest are eliminated by a gain. It is Kalman's, with each variance divided by that
    # noise's importance, since a width is a sum of sizes and not of squares.
    columns = np.arange(len(importance))
    scale = np.sqrt(importance / len(free_states) + _UNIMPORTANT)
    scaled = scaled_columns(memory.generators, columns, 1 / scale)
    oldest = orthonormal(memory.centre[:excess], scaled[:excess])
    rest = kalman_update(memory.centre[excess:], scaled[excess:], oldest)
    generators = scaled_columns(rest.generators, columns, scale)
    return _with_rows(memory, rest.centre, generators, memory.slacks[excess:])


@compilable
def _importance(memory: Memory, free_states: Array) -> Array:
    """For each noise, about the share of one state's width that it makes. The g add up to n."""
    n, columns = len(free_states), memory.generators.shape[1]
    round_set = whiten(memory.generators[len(memory.slacks) :]).generators
    sizes = lengths(round_set)[:columns]
    in_shape = n * sizes / (sizes.sum() + TINY)
    in_widths = np.where(free_states, 0.0, 1.0).dot(padded(memory.shares, n, columns))
    importance = _SHAPE * in_shape + in_widths
    return n * importance / (importance.sum() + TINY)


@compilable
def _without_redundant(memory: Memory, importance: Array, room: int) -> Memory:
    """While there are more than `room` constraints, eliminate one that the others nearly imply.

    Solving a constraint for its slack, and substituting that in every row, gives up only the
    slack's bound, as if the sample had been missing. That loses little for a sample between two
    close ones. So a slow model keeps a few samples far apart, which is what the narrowest bound of
    a speed or a bias is made of.
    """
    slacks, centre, generators = memory.slacks, memory.centre, memory.generators
    count = len(slacks)
    isolating = isolating_multipliers(generators[:count], slacks).dot(generators[:count])
    of_slacks = importance[slacks]
    at_stake = of_slacks + _INHERITED * np.cumsum(of_slacks) + _LATENT
    kept = np.ones(len(centre), np.bool_)
    for _ in range(count - room):
        i = _most_redundant(generators[:count], isolating, slacks, at_stake, kept)
        if i < 0:
            break
        kept[i] = False
        centre = centre - generators[:, slacks[i]] * (centre[i] / generators[i, slacks[i]])
        generators = _eliminated(generators, i, slacks[i])
        isolating = _eliminated(isolating, i, slacks[i])
    return _with_rows(memory, centre[kept], generators[kept], slacks[kept[:count]])


@compilable
def _most_redundant(
    constraints: Array, isolating: Array, slacks: Array, at_stake: Array, kept: Array
) -> int:
    """The constraint, among those `kept`, whose loss should widen least. -1 if none is affordable.

    Row i of `isolating`, (m, g), is a combination of the constraints. By it, the other noise alone
    holds slack i to an interval of some half-width. If that is near 1, the slack's own bound adds
    little. `at_stake`, (m,), is the share of a state's width that rests on each slack's bound.
    """
    constraint_extents = extent(constraints)
    isolating_extents = extent(isolating)
    best, least_loss = -1, _AFFORDABLE
    for i in range(len(slacks)):
        if not kept[i] or slacks[i] == NO_SLACK:
            continue
        has_pivot = abs(constraints[i, slacks[i]]) > _PIVOT * constraint_extents[i]
        implied = isolating_extents[i] / (abs(isolating[i, slacks[i]]) + TINY) - 1
        # Far below 1, the row has been cancelled by an earlier elimination, and says nothing.
        if has_pivot and implied > -0.5:
            loss = (implied - 1 + TIE * i) * at_stake[i]  # Of two equal ones, the older goes.
            if loss < least_loss:
                best, least_loss = i, loss
    return best


@compilable
def _eliminated(matrix: Array, row: int, column: int) -> Array:
    """The matrix with a column cleared, by taking a multiple of this row from every row."""
    multiples = matrix[:, column] / matrix[row, column]
    return less_product(matrix, multiples.reshape(len(matrix), 1), matrix[row : row + 1])


@compilable
def with_fewer_generators(memory: Memory, most: int, faded: float, newest: Array) -> Memory:
    """The belief with at most so many generators and a small box; see `reduce`.

    The slacks are kept if they can be. So are the columns `newest`, this step's noise, since the
    noise of the steps before and after will be written in them.
    """
    columns = memory.generators.shape[1]
    favoured = np.zeros(columns, np.bool_)
    for column in joined((newest, memory.slacks)):
        if column != NO_SLACK:
            favoured[column] = True
    generators, kept, growth = reduce(memory.generators, most, faded, favoured)

    slacks = np.full(len(memory.slacks), NO_SLACK)
    for new_column in range(len(kept)):
        for i in range(len(slacks)):
            if memory.slacks[i] == kept[new_column]:
                slacks[i] = new_column
    shares = scaled_columns(padded(memory.shares, len(memory.shares), columns), kept, growth)
    out_of_date = np.zeros((0, 0))
    reduced_to = generators.shape[1]
    return Memory(memory.centre, generators, slacks, memory.box, shares, out_of_date, reduced_to)


@compilable
def orthonormalised(memory: Memory) -> Memory:
    """The belief with its constraints orthonormal again, and p orthogonal to them.

    Each constraint first gets a generator for the rounding that changing it has left.
    """
    count = len(memory.slacks)
    rounding = STEP_ROUNDING * extent(memory.generators[:count]) + TINY
    generators = beside(memory.generators, padded(np.diag(rounding), len(memory.centre), count))
    constraints = orthonormal(memory.centre[:count], generators[:count])
    p = kalman_update(memory.centre[count:], generators[count:], constraints)
    place(generators, 0, 0, constraints.generators)
    place(generators, count, 0, p.generators)
    return _with_rows(memory, joined((constraints.centre, p.centre)), generators, memory.slacks)


@compilable
def _with_rows(memory: Memory, centre: Array, generators: Array, slacks: Array) -> Memory:
    """The belief with other constraints, which its multipliers then do not fit."""
    out_of_date = np.zeros((0, 0))
    return Memory(
        centre, generators, slacks, memory.box, memory.shares, out_of_date, memory.reduced_to
    )
