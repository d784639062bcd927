"""The exact interval of each state with no sensor at all, in constant memory.

A gain that suits the set as a whole can widen a state that the sensors are far from. The filter's
box stops that where interval arithmetic is tight, but not in a plant that oscillates. With no
sensor every step is the same map, so the noise of j steps ago always has the same effect, and the
sum of those effects only gains one term a step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import extent
from descest_ros.estimators.core.equations import Belief, Equations
from descest_ros.model.linalg import Array


class Unsensed(NamedTuple):
    """The rows are [p⁺; x]. The columns are a step's noise, and then its rounding in p⁺."""

    start: Belief  # What has become of the initial set and of the first step's noise.
    response: Array  # To the second step's noise and rounding.
    total: Array  # The sum of |response| over the steps so far.
    rounding: Array  # The most that any step has had.
    centre: Array
    radius: Array


def first(equations: Equations, belief: Belief, sample: Array) -> Unsensed | None:
    """After the first step, whose outputs are NaN in `sample`. None if any state is free."""
    plan, data = equations.prepare(belief, sample)
    if plan.free.size:
        return None
    h, r = plan.tests, len(plan.next.rows)
    generators = np.hstack([plan.carried[h:] @ belief.factor, plan.fresh[h:]])
    slack = equations.rounding(np.abs(plan.data[h:]) @ np.abs(data) + extent(generators))
    centre, none = plan.data[h:] @ data, np.zeros((0, 0))
    start = Belief(plan.next, centre[:r], np.hstack([generators[:r], np.diag(slack[:r])]))
    return Unsensed(start, none, none, np.zeros(r), centre, extent(generators) + slack)


def following(equations: Equations, last: Unsensed, sample: Array) -> Unsensed | None:
    """After one more step. None once a state is free, or its bound would overflow."""
    plan, data = equations.prepare(last.start, sample)
    if plan.free.size or last.start.is_huge() or not last.radius.max() < 1e100:
        return None
    h, r = plan.tests, len(plan.next.rows)
    carried, fresh = plan.carried[h:], plan.fresh[h:]
    if last.response.size:
        response = carried @ last.response[:r]
        total = last.total + np.abs(response)
    else:
        response = np.hstack([fresh, np.eye(len(fresh), r)])
        total = np.abs(response)
    terms = np.abs(plan.data[h:]) @ np.abs(data) + np.abs(carried) @ last.radius[:r] + extent(fresh)
    slack = equations.rounding(terms)
    rounding = np.maximum(last.rounding, slack[:r])
    centre, started = plan.data[h:] @ data, carried @ last.start.factor
    radius = extent(started) + total @ np.append(np.ones(fresh.shape[1]), rounding) + slack
    start = Belief(plan.next, centre[:r], started[:r])
    return Unsensed(start, response, total, rounding, centre, radius)
