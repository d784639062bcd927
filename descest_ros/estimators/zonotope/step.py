"""One step of the zonotopic filter, as pure functions of arrays in balanced units.

    spread      add this instant's noise and tests to the belief; rounding becomes more noise
    update      the Kalman update, which gives the point estimate
    narrow      multipliers of its own for each state, over the tests that are kept and new
    intersect   those intervals with the box's prediction and with the sensors'
    predict     the next box, by interval arithmetic
    cut back    the belief to its size, every few steps

The first is exact. The others only add multiples of tests, intersect sets that hold the truth,
forget conditions or enlarge the zonotope. So the truth stays inside, whatever gains are chosen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    TINY,
    beside,
    extent,
    largest,
    orthogonalise,
    overwrite,
    padded,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.equations import ROUNDING
from descest_ros.estimators.zonotope.bounds import best_multipliers, strain
from descest_ros.estimators.zonotope.maps import NO_OWNER, UNBOUNDED, Maps
from descest_ros.estimators.zonotope.memory import (
    Memory,
    settled,
    with_fewer_generators,
    with_fewer_tests,
    with_test,
)
from descest_ros.model.linalg import Array

#: The tests, and the share of generators, by which a belief may outgrow its size. Cutting it back
#: costs more than a step does, and several steps then share that.
_SPARE_TESTS = 6
_SPARE_GENERATORS = 0.5
#: A state's interval is made a test where the zonotope alone is this many times as wide. Any
#: sooner, and it would take the room of a sample that is worth more.
_WORTH_A_TEST = 2
#: The least statistic that disproves the model.
DISPROVED = 1 + 1e-15
#: Covers adding a deviation to the guess.
_SUM_ROUNDING = 1e-15


class Size(NamedTuple):
    """What a belief is cut back to."""

    tests: int
    generators: int
    faded: float  # A generator that is a smaller share of the set than this is let go.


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
    errors: Array  # Where it is bounded, x = centre + units * (errors @ ω ± margins).
    margins: Array
    strain: float
    huge: bool  # Whether to let the belief go, before it overflows.
    memory: Memory


def step(maps: Maps, memory: Memory, data: Array, last: Array, size: Size) -> Outcome:
    """From the data [c; u; y] and the last estimate."""
    new = spread(maps, memory, data, last)
    updated = _update(maps, memory, new)
    narrowed = _narrow(maps, memory, updated, new.margins)
    centre, used = updated.centre, updated.strain
    lower, upper = _intersect(new, centre, narrowed)
    if (lower > upper).any():
        used = max(used, DISPROVED)
    if not used <= 1:
        lower, upper = centre - narrowed.kalman_radius, centre + narrowed.kalman_radius

    middle, radius = (lower + upper) / 2, (upper - lower) / 2 + maps.free_states
    radius += ROUNDING * (radius + np.abs(middle)) + TINY
    box_centre, box_radius = _predict(maps, new, middle, radius)
    after = Memory(
        updated.values,
        updated.generators,
        updated.owners,
        box_centre,
        box_radius,
        narrowed.hints,
        maps.dynamics.dot(narrowed.multipliers),
        memory.reduced,
    )

    if len(after.owners) > size.tests + _SPARE_TESTS:
        after = with_fewer_tests(after, 1 - maps.free_states / UNBOUNDED, size.tests)
        i = np.argmax(narrowed.radius / radius)
        if narrowed.radius[i] > _WORTH_A_TEST * radius[i]:
            bound = radius[i] + new.margins[i]
            after = with_test(after, centre[i] - middle[i], updated.errors[i], bound)
    if after.generators.shape[1] > after.reduced + _SPARE_GENERATORS * size.generators:
        newest = memory.generators.shape[1] + np.arange(maps.fresh.shape[1])
        after = with_fewer_generators(after, size.generators, size.faded, newest)
    if len(after.owners) and not after.advice.size:
        after = settled(after)

    units, guess = maps.units, new.guess
    lower, upper = units * (guess + lower) - maps.floors, units * (guess + upper) + maps.floors
    centre = units * (guess + centre)
    state = np.minimum(np.maximum(centre, lower), upper)
    huge = not np.abs(np.concatenate((narrowed.kalman_radius, after.values))).max() < MAX_SAMPLE
    return Outcome(state, lower, upper, centre, updated.errors, new.margins, used, huge, after)


@compilable
def spread(maps: Maps, memory: Memory, data: Array, last: Array) -> Spread:
    """The rows that this step adds, with its noise and its rounding as more generators."""
    guess = maps.guess.dot(np.concatenate((data, last)))
    point = np.concatenate((guess, data, memory.box_centre, memory.box_radius))
    rows = maps.rows.dot(point[: maps.rows.shape[1]])
    row_error = maps.row_error.dot(np.abs(point))
    residuals, factor = rows[: maps.mix.shape[1]], memory.generators[len(memory.owners) :]
    terms = np.concatenate(
        (np.abs(residuals), row_error[: len(residuals)], extent(factor), np.ones(1))
    )
    slack, lasting = maps.rounding.dot(terms), len(maps.mix) - len(guess)  # All rows but x's.
    rounding = np.eye(len(slack), lasting) * slack[:lasting]
    generators = beside(maps.carried.dot(factor), beside(maps.fresh, rounding))
    margins = slack[lasting:] + _SUM_ROUNDING * np.abs(guess)
    values = maps.mix.dot(residuals)
    return Spread(values, generators, margins, guess, rows, row_error + maps.row_noise)


@compilable
def _update(maps: Maps, memory: Memory, new: Spread) -> _Updated:
    """Only the new tests need an update: all that comes from p is orthogonal to the old ones."""
    n, old, added = len(maps.units), len(memory.owners), len(maps.owners)
    rows = orthogonalise(new.values, new.generators, added)
    values = np.concatenate((memory.values[:old], rows.values[:-n]))
    generators = padded(memory.generators[:old], len(values), rows.generators.shape[1])
    overwrite(generators, old, rows.generators[:-n])
    count, owners, used = old + added, memory.owners, 0.0
    if added:
        first_noise = memory.generators.shape[1] * (maps.owners != NO_OWNER)
        owners = np.concatenate((owners, first_noise + maps.owners))
        used = strain(values[:count], generators[:count], owners, rows.basis)
    if maps.free.size:  # Noise along a free direction says nothing, and could grow for ever.
        factor = generators[count:]
        overwrite(generators, count, factor - maps.free.dot(maps.free.T.dot(factor)))
    return _Updated(values, generators, owners, rows.values[-n:], rows.generators[-n:], used)


@compilable
def _narrow(maps: Maps, memory: Memory, updated: _Updated, margins: Array) -> _Narrowed:
    """With no new test, the last multipliers are good enough; otherwise search for better."""
    n, count, errors = len(margins), len(updated.owners), updated.errors
    tests, reach = updated.generators[:count], extent(errors) + margins
    if not count:
        return _Narrowed(reach, updated.centre, reach, np.zeros((n, 0)), memory.hints)
    searches = memory.advice.shape[1] != count
    if searches:
        multipliers = best_multipliers(tests, errors, reach, memory.hints)
    else:
        multipliers = maps.carried[-n:].dot(memory.advice)
    left = errors - multipliers.dot(tests)
    middle, radius = (
        updated.centre - multipliers.dot(updated.values[:count]),
        extent(left) + margins,
    )
    hints = np.abs(left) * (1 / radius).reshape(n, 1) if searches else memory.hints
    return _Narrowed(reach, middle, radius, multipliers, hints)


@compilable
def _intersect(new: Spread, centre: Array, narrowed: _Narrowed) -> tuple[Array, Array]:
    """Four intervals hold each state: Kalman's, its own multipliers', the box's and a sensor's."""
    n = len(centre)
    middles = np.concatenate((centre, narrowed.middle, new.rows[-2 * n :]))
    radii = np.concatenate((narrowed.kalman_radius, narrowed.radius, new.row_reach[-2 * n :]))
    lowers, uppers = (middles - radii).reshape(4, n), (middles + radii).reshape(4, n)
    return largest(lowers), -largest(-uppers)


@compilable
def _predict(maps: Maps, new: Spread, middle: Array, radius: Array) -> tuple[Array, Array]:
    """The centre and radius of a box around p⁺, from one around x - guess."""
    end = maps.mix.shape[1]
    start = end - len(maps.dynamics)
    return (
        new.rows[start:end] + maps.dynamics.dot(middle),
        new.row_reach[start:end] + np.abs(maps.dynamics).dot(radius),
    )
