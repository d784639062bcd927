"""The exact interval of each state with no sensor at all, in constant memory.

A gain that suits the set as a whole can widen a state that the sensors are far from. The filter's
box stops that where interval arithmetic is tight, but not in a plant that oscillates.

With no sensor every step is the same map,  p⁺ = F p + G ε + (the inputs' part).  So k steps on from
p = c + S ω, the half-widths are

    |F^k S| 1 + Σ |F^j G| 1,        summed over j < k

and that sum only gains one term a step. Sensors only rule states out, so the truth is within these
bounds whatever they say. Rounding is one more noise, as large as it has been in any step.

Shapes: n states, r rows of p and e entries of ε. No argument is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import extent
from descest_ros.estimators.core.equations import Belief, Equations
from descest_ros.model.allowances import LARGE
from descest_ros.model.linalg import Array


class Unsensed(NamedTuple):
    """|[p⁺; x] - centre| <= radius, with x in the model's units."""

    start: Belief  # F^k S: what has become of the initial set and of the first step's noise.
    response: Array  # (r + n, e + r): F^j G, for the second step's noise and its rounding in p⁺.
    total: Array  # The sum of |response| over the steps so far. Both are empty after the first.
    rounding: Array  # (r,): the most that any step has had.
    centre: Array  # (r + n,)
    radius: Array  # (r + n,)


def first(equations: Equations, belief: Belief, sample: Array) -> Unsensed | None:
    """After the first step, whose outputs are NaN in `sample`. None if any state is free."""
    plan, data = equations.prepare(belief, sample)
    if plan.free.size:
        return None
    rows, r = slice(plan.tests, None), len(plan.next.rows)  # Leaving out constraints only forgets.
    centre = plan.data[rows] @ data
    generators = np.hstack([plan.carried[rows] @ belief.factor, plan.fresh[rows]])
    rounding = equations.rounding(np.abs(plan.data[rows]) @ np.abs(data) + extent(generators))
    return Unsensed(
        start=Belief(plan.next, centre[:r], np.hstack([generators[:r], np.diag(rounding[:r])])),
        response=np.zeros((0, 0)),
        total=np.zeros((0, 0)),
        rounding=np.zeros(r),
        centre=centre,
        radius=extent(generators) + rounding,
    )


def following(equations: Equations, last: Unsensed, sample: Array) -> Unsensed | None:
    """After one more step. None once a state is free, or its bound would overflow."""
    plan, data = equations.prepare(last.start, sample)
    if plan.free.size or last.start.is_huge() or not last.radius.max() < LARGE:
        return None
    rows, r = slice(plan.tests, None), len(plan.next.rows)
    on_data, carried, fresh = plan.data[rows], plan.carried[rows], plan.fresh[rows]
    if last.response.size:
        response = carried @ last.response[:r]
        total = last.total + np.abs(response)
    else:
        response = np.hstack([fresh, np.eye(len(fresh), r)])
        total = np.abs(response)

    terms = np.abs(on_data) @ np.abs(data) + np.abs(carried) @ last.radius[:r] + extent(fresh)
    rounding = equations.rounding(terms)
    most_rounding = np.maximum(last.rounding, rounding[:r])
    noise_bounds = np.concatenate((np.ones(fresh.shape[1]), most_rounding))
    centre = on_data @ data
    from_start = carried @ last.start.factor
    radius = extent(from_start) + total @ noise_bounds + rounding
    start = Belief(plan.next, centre[:r], from_start[:r])
    return Unsensed(start, response, total, most_rounding, centre, radius)
