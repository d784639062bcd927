"""One step of the zonotopic filter: a Kalman filter on a constrained zonotope, in balanced units.

From the belief about p = E x in `memory.py`, and this instant's data, it forms

    [0; p⁺; x - guess] = centre + generators @ ω,   every |ω_i| <= 1

    new_rows    adds this instant's noise and equality constraints; rounding becomes more noise
    _update     is the Kalman update, which gives the point estimate
    _narrow     gives each state multipliers of its own, for the old constraints and the new
    _intersect  cuts those intervals by what the belief's box and each single sensor say
    _next_box   predicts the box by interval arithmetic
    _reduced    brings the belief back to its size, every few steps; `effort.py` says when

The first is exact. The others only add multiples of rows that are zero, intersect sets that hold
the truth, forget conditions or enlarge the zonotope. So the truth stays inside, whatever gains are
chosen.

Shapes: n states, r rows of p, m constraints of which k are new, and g generators. No argument is
changed.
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
    scaled_columns,
)
from descest_ros.estimators.compiled.arrays import Vector
from descest_ros.estimators.compiled.kernel import Kernel, compilable
from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.supervisor import DISPROVED
from descest_ros.estimators.zonotope.bounds import residual_ratio, search
from descest_ros.estimators.zonotope.effort import Effort
from descest_ros.estimators.zonotope.maps import NO_SLACK, UNBOUNDED, Maps
from descest_ros.estimators.zonotope.memory import (
    Memory,
    Rows,
    kalman_update,
    orthonormalised,
    with_constraint,
    with_fewer_constraints,
    with_fewer_generators,
)
from descest_ros.estimators.zonotope.reduction import tilted
from descest_ros.model.allowances import STEP_ROUNDING, TINY
from descest_ros.model.linalg import Array

#: A state's interval is made a constraint where the zonotope alone is this many times as wide. Any
#: sooner, and it would take the room of a sample that tells more.
_FAR_WIDER = 2
#: The noise stands in for the rounding while that grows it by no more than this share. Far from
#: the origin, or with next to no noise, the rounding gets generators of its own.
_UNNOTICED = 1e-3


class NewRows(NamedTuple):
    """[0; p⁺; x - guess] = centre + generators @ ω, where the zeros are the new constraints."""

    centre: Array  # (k + r + n,)
    generators: Array  # (k + r + n, g)
    margins: Array  # (n,): how far rounding may put x beyond that.
    guess: Array  # (n,)
    at_guess: Array  # The values of `Maps.rows`,
    at_guess_radius: Array  # and how far noise and rounding may move each.


class _Updated(NamedTuple):
    """After the Kalman update."""

    belief: Rows  # [0; p⁺], with the old constraints and then the new: m + r rows.
    slacks: Array  # (m,)
    state: Rows  # x - guess, give or take `NewRows.margins`: n rows.
    residual_ratio: float


class _Narrowed(NamedTuple):
    """|x - guess - middle| <= radius, by the multipliers."""

    middle: Array  # (n,)
    radius: Array  # (n,)
    multipliers: Array  # (n, m)
    shares: Array  # For `Memory.shares`.


class _Bounds(NamedTuple):
    """lower <= x - guess <= upper."""

    lower: Array  # (n,)
    upper: Array  # (n,)


class Outcome(NamedTuple):
    """What a step gives. The first four are in the model's own units, and of shape (n,)."""

    state: Array  # The nearest point to `centre` between the bounds.
    lower: Array
    upper: Array
    centre: Array  # The Kalman estimate.
    errors: Array  # (n, g): where it is bounded, x = centre + units * (errors @ ω ± margins).
    margins: Array  # (n,)
    residual_ratio: float  # The share of the noise bound that the data prove used.
    is_huge: bool  # Whether to let the belief go, before it overflows.


def step(
    maps: Maps, effort: Effort, memory: Memory, data: Vector, last: Vector
) -> tuple[Outcome, Memory]:
    """The outcome and the next belief, from the data [c; u; y] and the last estimate, (n,)."""
    new = new_rows(maps, memory, data, last)
    updated = _update(maps, memory, new)
    kalman_centre, errors = updated.state
    kalman_radius = extent(errors) + new.margins
    kalman = _Bounds(kalman_centre - kalman_radius, kalman_centre + kalman_radius)
    narrowed = _narrow(maps, memory, updated, new.margins)
    bounds = _intersect(kalman, narrowed, new)

    ratio = updated.residual_ratio
    if ratio <= 1 and not all_within(bounds.lower, bounds.upper):
        ratio = DISPROVED
    if not ratio <= 1:  # No state fits the data. Kalman's intervals at least are never empty.
        bounds = kalman

    grown = Memory(
        centre=updated.belief.centre,
        generators=updated.belief.generators,
        slacks=updated.slacks,
        box=_next_box(maps, new, bounds),
        shares=narrowed.shares,
        multipliers=maps.dynamics.dot(narrowed.multipliers),
        reduced_to=memory.reduced_to,
    )
    newest = memory.generators.shape[1] + np.arange(maps.fresh.shape[1])
    after = _reduced(
        grown, effort, maps.free_states, newest, updated.state, new.margins, narrowed.radius, bounds
    )

    lower = maps.units * (new.guess + bounds.lower) - maps.floors
    upper = maps.units * (new.guess + bounds.upper) + maps.floors
    centre = maps.units * (new.guess + kalman_centre)
    state = np.minimum(np.maximum(centre, lower), upper)
    squares = kalman_radius.dot(kalman_radius) + after.centre.dot(after.centre)
    is_huge = not squares < MAX_SAMPLE**2
    return Outcome(state, lower, upper, centre, errors, new.margins, ratio, is_huge), after


@compilable
def new_rows(maps: Maps, memory: Memory, data: Array, last: Array) -> NewRows:
    """The equation in `Maps`, with this step's noise and its rounding as more generators."""
    guess = maps.guess.dot(joined((data, last)))
    point = joined((guess, data, memory.box))
    at_guess = maps.rows.dot(point[: maps.rows.shape[1]])
    residuals = at_guess[: maps.mix.shape[1]]
    of_p = memory.generators[len(memory.slacks) :]

    n, count = len(guess), len(at_guess)
    sizes = np.abs(joined((point, residuals, extent(of_p))))
    allowed = maps.least_allowed + maps.allowances.dot(sizes)
    at_guess_radius = allowed[:count]
    rounding = allowed[count:-n]  # In [0; p⁺]. Later steps use those rows, so it must be a noise.
    margins = allowed[-n:]

    absorbed = maps.absorb.dot(rounding)
    growth = absorbed[:-n]
    if len(growth) and growth.dot(growth) <= _UNNOTICED**2:
        noise = scaled_columns(maps.fresh, np.arange(len(growth)), 1 + growth)
        margins = margins + absorbed[-n:]
    else:
        noise = beside(maps.fresh, padded(np.diag(rounding), len(maps.fresh), len(rounding)))
    generators = beside(maps.carried.dot(of_p), noise)
    return NewRows(maps.mix.dot(residuals), generators, margins, guess, at_guess, at_guess_radius)


@compilable
def _update(maps: Maps, memory: Memory, new: NewRows) -> _Updated:
    """The Kalman update by the new constraints, which then join the old ones.

    The old ones need none: p is orthogonal to them, and so is all that comes from p.
    """
    n, old, added = len(maps.units), len(memory.slacks), len(maps.slacks)
    count = old + added
    generators = padded(memory.generators[:old], old + len(new.centre) - n, new.generators.shape[1])
    if added:
        constraints = orthonormal(new.centre[:added], new.generators[:added])
        rest = kalman_update(new.centre[added:], new.generators[added:], constraints)
        place(generators, old, 0, constraints.generators)
        centre = joined((memory.centre[:old], constraints.centre, rest.centre[:-n]))
        first_noise = memory.generators.shape[1]  # This step's noise comes after the belief's.
        new_slacks = np.where(maps.slacks == NO_SLACK, NO_SLACK, first_noise + maps.slacks)
        slacks = joined((memory.slacks, new_slacks))
        ratio = residual_ratio(centre[:count], generators[:count], slacks, constraints.basis)
    else:
        rest = Rows(new.centre, new.generators)
        centre = joined((memory.centre[:old], rest.centre[:-n]))
        slacks = memory.slacks
        ratio = 0.0

    of_p = rest.generators[:-n]
    if maps.free.size:  # Noise along a free direction says nothing, and could grow for ever.
        of_p = less_product(of_p, maps.free, maps.free.T.dot(of_p))
    place(generators, count, 0, of_p)
    state = Rows(rest.centre[-n:], rest.generators[-n:])
    return _Updated(Rows(centre, generators), slacks, state, ratio)


@compilable
def _narrow(maps: Maps, memory: Memory, updated: _Updated, margins: Array) -> _Narrowed:
    """Each state less a multiple of the constraints, which are zero; see `bounds.py`."""
    n, count = len(margins), len(updated.slacks)
    centre, errors = updated.state
    if not count:
        return _Narrowed(centre, extent(errors) + margins, np.zeros((n, 0)), memory.shares)
    constraints = updated.belief.generators[:count]
    if memory.multipliers.shape == (maps.carried.shape[1], count):
        # No constraint has come or gone, so the last step's multipliers are good enough.
        multipliers = maps.carried[-n:].dot(memory.multipliers)
        shares = memory.shares
    else:
        multipliers, shares = search(constraints, errors, margins, memory.shares)
    middle = centre - multipliers.dot(updated.belief.centre[:count])
    radius = extent(less_product(errors, multipliers, constraints)) + margins
    return _Narrowed(middle, radius, multipliers, shares)


@compilable
def _intersect(kalman: _Bounds, narrowed: _Narrowed, new: NewRows) -> _Bounds:
    """Four intervals hold each state: Kalman's, its own multipliers', the box's and a sensor's."""
    n = len(kalman.lower)
    readings, radii = new.at_guess[-2 * n :], new.at_guess_radius[-2 * n :]
    bounds = _cut(kalman, narrowed.middle, narrowed.radius)
    bounds = _cut(bounds, readings[:n], radii[:n])
    return _cut(bounds, readings[n:], radii[n:])


@compilable
def _cut(bounds: _Bounds, middle: Array, radius: Array) -> _Bounds:
    """The part within middle ± radius. A NaN stays, so that the result then counts as empty."""
    return _Bounds(
        np.maximum(bounds.lower, middle - radius), np.minimum(bounds.upper, middle + radius)
    )


@compilable
def _next_box(maps: Maps, new: NewRows, bounds: _Bounds) -> Array:
    """[centre; radius] of a box around  p⁺ = (p⁺ at the guess) + dynamics @ (x - guess)."""
    end = maps.mix.shape[1]
    start = end - len(maps.dynamics)
    at_guess = joined((new.at_guess[start:end], new.at_guess_radius[start:end]))
    ends = joined((bounds.lower, bounds.upper))
    return at_guess + maps.onward.dot(joined((ends, np.abs(ends))))


@compilable
def _reduced(
    memory: Memory,
    effort: Effort,
    free_states: Array,
    newest: Array,
    state: Rows,
    margins: Array,
    own_radius: Array,
    bounds: _Bounds,
) -> Memory:
    """The belief with fewer constraints or fewer generators, if it has outgrown the `effort`.

    `newest` has the columns of this step's noise. The rest is for `_with_narrowest_interval`.
    """
    too_many_constraints = len(memory.slacks) > effort.constraints + effort.spare_constraints
    if too_many_constraints:
        memory = with_fewer_constraints(memory, effort.constraints, free_states)
        memory = _with_narrowest_interval(memory, free_states, state, margins, own_radius, bounds)
    too_many_generators = memory.generators.shape[1] > memory.reduced_to + effort.spare_generators
    if too_many_generators:
        memory = with_fewer_generators(memory, effort.generators, effort.faded, newest)
    if len(memory.slacks) and (too_many_constraints or too_many_generators):
        memory = orthonormalised(memory)
    return memory


@compilable
def _with_narrowest_interval(
    memory: Memory,
    free_states: Array,
    state: Rows,
    margins: Array,
    own_radius: Array,
    bounds: _Bounds,
) -> Memory:
    """The belief with a state's `bounds` as a constraint, if the zonotope alone is far wider.

    The zonotope alone holds each state, `state` ± `margins`, to `own_radius`. The box or a sensor
    may know better, as of a bias that stays within its initial set. The truth is within `bounds`,
    so it obeys that constraint.
    """
    middle = (bounds.lower + bounds.upper) / 2
    radius = np.where(free_states, UNBOUNDED, (bounds.upper - bounds.lower) / 2)
    radius += STEP_ROUNDING * (radius + np.abs(middle)) + TINY
    times_as_wide = tilted(own_radius / radius)
    i = np.argmax(times_as_wide)
    if not times_as_wide[i] > _FAR_WIDER:
        return memory
    offset = state.centre[i] - middle[i]
    return with_constraint(memory, offset, state.generators[i], radius[i] + margins[i])


KERNEL = Kernel("zonotope", step)
