"""One step of the zonotopic filter, as pure functions of arrays in balanced units.

    spread      add this instant's noise and tests to the belief; rounding becomes more noise
    update      the Kalman update, which gives the point estimate
    narrow      multipliers of its own for each state, over the tests that are kept and new
    intersect   those intervals with the box's prediction and with the sensors'
    predict     the next box, by interval arithmetic
    cut back    the belief to its size, every few steps; `effort.py` says when

The first is exact. The others only add multiples of tests, intersect sets that hold the truth,
forget conditions or enlarge the zonotope. So the truth stays inside, whatever gains are chosen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    all_within,
    beside,
    extent,
    joined,
    less_product,
    orthonormal,
    padded,
    place,
    projected,
)
from descest_ros.estimators.compiled.arrays import Vector
from descest_ros.estimators.compiled.kernel import Kernel, compilable
from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.supervisor import DISPROVED
from descest_ros.estimators.zonotope.bounds import search, strain
from descest_ros.estimators.zonotope.effort import Effort
from descest_ros.estimators.zonotope.maps import NO_OWNER, UNBOUNDED, Maps
from descest_ros.estimators.zonotope.memory import (
    Memory,
    settled,
    with_fewer_generators,
    with_fewer_tests,
    with_test,
)
from descest_ros.estimators.zonotope.reduction import tilted
from descest_ros.model.allowances import STEP_ROUNDING, TINY
from descest_ros.model.linalg import Array

#: A state's interval is made a test where the zonotope alone is this many times as wide. Any
#: sooner, and it would take the room of a sample that is worth more.
_WORTH_A_TEST = 2
#: The noise stands in for the rounding while that grows it by no more than this share. Far from
#: the origin, or with next to no noise, the rounding gets generators of its own.
_UNNOTICED = 1e-3


class Spread(NamedTuple):
    """[new tests; p⁺; x - guess] = values + generators @ ω, give or take `margins` on x."""

    values: Array
    generators: Array
    margins: Array
    guess: Array
    rows: Array  # `Maps.rows` at the guess,
    row_reach: Array  # and how far from that they may be.


class _Updated(NamedTuple):
    """[0; p⁺] = values + generators @ ω with old and new tests; x - guess = centre + errors @ ω."""

    values: Array
    generators: Array
    owners: Array
    centre: Array
    errors: Array
    strain: float


class _Narrowed(NamedTuple):
    """x - guess within `kalman_radius` of the centre, and within `radius` of `middle`."""

    kalman_radius: Array
    middle: Array
    radius: Array
    multipliers: Array
    hints: Array


class Outcome(NamedTuple):
    """What a step gives. The first four are in the model's own units."""

    state: Array  # The nearest to `centre` between the bounds.
    lower: Array
    upper: Array
    centre: Array
    margins: Array
    errors: Array  # Where it is bounded, x = centre + units * (errors @ ω ± margins).
    strain: float
    huge: bool  # Whether to let the belief go, before it overflows.


def step(
    maps: Maps, effort: Effort, memory: Memory, data: Vector, last: Vector
) -> tuple[Outcome, Memory]:
    """From the data [c; u; y] and the last estimate."""
    new = spread(maps, memory, data, last)
    updated = _update(maps, memory, new)
    narrowed = _narrow(maps, memory, updated, new.margins)
    centre, used = updated.centre, updated.strain
    lower, upper = _intersect(new, centre, narrowed)
    if not all_within(lower, upper):
        used = max(used, DISPROVED)
    if not used <= 1:
        lower, upper = centre - narrowed.kalman_radius, centre + narrowed.kalman_radius

    box, advice = _predict(maps, new, lower, upper), maps.dynamics.dot(narrowed.multipliers).ravel()
    values, generators, owners = updated.values, updated.generators, updated.owners
    after = Memory(values, generators, owners, box, narrowed.hints, advice, memory.reduced)
    changed = len(owners) > effort.constraints + effort.spare_constraints
    if changed:
        after = with_fewer_tests(after, 1 - maps.free_states / UNBOUNDED, effort.constraints)
        middle, radius = (lower + upper) / 2, (upper - lower) / 2 + maps.free_states
        radius += STEP_ROUNDING * (radius + np.abs(middle)) + TINY
        i = np.argmax(tilted(narrowed.radius / radius))
        if tilted(narrowed.radius / radius)[i] > _WORTH_A_TEST:
            bound = radius[i] + new.margins[i]
            after = with_test(after, centre[i] - middle[i], updated.errors[i], bound)
    if after.generators.shape[1] > after.reduced + effort.spare_generators:
        newest = memory.generators.shape[1] + np.arange(maps.fresh.shape[1])
        after = with_fewer_generators(after, effort.generators, effort.faded, newest)
        changed = True
    if len(after.owners) and changed:
        after = settled(after)

    units, guess, reach = maps.units, new.guess, narrowed.kalman_radius
    lower, upper = units * (guess + lower) - maps.floors, units * (guess + upper) + maps.floors
    centre = units * (guess + centre)
    state = np.minimum(np.maximum(centre, lower), upper)
    huge = not reach.dot(reach) + after.values.dot(after.values) < MAX_SAMPLE**2
    return Outcome(state, lower, upper, centre, new.margins, updated.errors, used, huge), after


@compilable
def spread(maps: Maps, memory: Memory, data: Array, last: Array) -> Spread:
    """The rows that this step adds, with its noise and its rounding as more generators."""
    guess = maps.guess.dot(joined((data, last)))
    point = joined((guess, data, memory.box))
    rows = maps.rows.dot(point[: maps.rows.shape[1]])
    residuals, factor = rows[: maps.mix.shape[1]], memory.generators[len(memory.owners) :]
    allowed = maps.least + maps.allowances.dot(np.abs(joined((point, residuals, extent(factor)))))
    n, count = len(guess), len(rows)
    row_reach, slack, margins = allowed[:count], allowed[count:-n], allowed[-n:]
    absorbed = maps.absorb.dot(slack)
    growth = absorbed[:-n]
    if len(growth) and growth.dot(growth) <= _UNNOTICED**2:
        noise, margins = maps.fresh * (1 + growth), margins + absorbed[-n:]
    else:
        noise = beside(maps.fresh, np.eye(len(maps.fresh), len(slack)) * slack)
    generators = beside(maps.carried.dot(factor), noise)
    return Spread(maps.mix.dot(residuals), generators, margins, guess, rows, row_reach)


@compilable
def _update(maps: Maps, memory: Memory, new: Spread) -> _Updated:
    """Only the new tests need an update: all that comes from p is orthogonal to the old ones.

    So forgetting an old test takes no work either. It leaves the Kalman gain as the lasting one.
    """
    n, end, added = len(maps.units), len(memory.owners), len(maps.owners)
    old = end
    start, count, owners, used = end - old, old + added, memory.owners, 0.0
    rows, columns = old + len(new.values) - n, new.generators.shape[1]
    generators = padded(memory.generators[start:end], rows, columns)
    if added:
        tests = orthonormal(new.values[:added], new.generators[:added])
        centres, errors = projected(new.values[added:], new.generators[added:], tests)
        place(generators, old, 0, tests.generators)
        values = joined((memory.values[start:end], tests.values, centres[:-n]))
        first_noise = memory.generators.shape[1]
        owners = joined((owners[start:], first_noise * (maps.owners != NO_OWNER) + maps.owners))
        used = strain(values[:count], generators[:count], owners, tests.basis)
    else:
        centres, errors = new.values, new.generators
        values = joined((memory.values[:end], centres[:-n]))
    factor = errors[:-n]
    if maps.free.size:  # Noise along a free direction says nothing, and could grow for ever.
        factor = factor - maps.free.dot(maps.free.T.dot(factor))
    place(generators, count, 0, factor)
    return _Updated(values, generators, owners, centres[-n:], errors[-n:], used)


@compilable
def _narrow(
    maps: Maps, memory: Memory, updated: _Updated, margins: Array
) -> _Narrowed:
    """With no new test, the last multipliers are good enough; otherwise search for better."""
    n, count, errors = len(margins), len(updated.owners), updated.errors
    tests, reach = updated.generators[:count], extent(errors) + margins
    if not count:
        return _Narrowed(reach, updated.centre, reach, np.zeros((n, 0)), memory.hints)
    believed = maps.carried.shape[1]
    if not len(maps.owners) and len(memory.advice) == believed * count:
        advice, hints = memory.advice.reshape(believed, count), memory.hints
        multipliers = maps.carried[-n:].dot(advice)
    else:
        multipliers, hints = search(tests, errors, margins, memory.hints)
    middle = updated.centre - multipliers.dot(updated.values[:count])
    radius = extent(less_product(errors, multipliers, tests)) + margins
    return _Narrowed(reach, middle, radius, multipliers, hints)


@compilable
def _intersect(new: Spread, centre: Array, narrowed: _Narrowed) -> tuple[Array, Array]:
    """Four intervals hold each state: Kalman's, its own multipliers', the box's and a sensor's."""
    n = len(centre)
    middles = joined((centre, narrowed.middle, new.rows[-2 * n :]))
    radii = joined((narrowed.kalman_radius, narrowed.radius, new.row_reach[-2 * n :]))
    lowers, uppers = middles - radii, middles + radii
    lowers = np.maximum(lowers[: 2 * n], lowers[2 * n :])
    uppers = np.minimum(uppers[: 2 * n], uppers[2 * n :])
    return np.maximum(lowers[:n], lowers[n:]), np.minimum(uppers[:n], uppers[n:])


@compilable
def _predict(maps: Maps, new: Spread, lower: Array, upper: Array) -> Array:
    """The centre and radius of a box around p⁺, from the bounds of x - guess."""
    end = maps.mix.shape[1]
    start = end - len(maps.dynamics)
    at_guess = joined((new.rows[start:end], new.row_reach[start:end]))
    return at_guess + maps.onward.dot(joined((lower, upper, np.abs(lower), np.abs(upper))))


KERNEL = Kernel("zonotope", step)
