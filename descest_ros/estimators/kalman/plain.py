"""The shared step where nothing is special: no free state, no exact row, and no fault.

That is nearly every step with a sample missing, so it is one call, which may be compiled.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.algebra import beside, conditioned, joined, triangular
from descest_ros.estimators.compiled.kernel import Kernel, inlined
from descest_ros.model.linalg import Array

#: A plan's `data`, `carried`, `fresh`, `unbounded` and `tests`; and for each column of L the
#: quantile's square, or 0 if the tests fix it.
Constants = tuple[Array, Array, Array, Array, int, Array]


@inlined
def plain_step(
    plan: Constants, factor: Array, data: Array
) -> tuple[Array, Array, Array, Array, float]:
    """From a belief's factor: [0; p⁺; x], the bounds of x, their noise's factor L, and the cost."""
    maps, carried, fresh, margin, tests, weights = plan
    triangle = triangular(beside(carried.dot(factor), fresh))
    values, whitened = conditioned(triangle, maps.dot(data), tests)
    state, states = values[-len(margin) :], triangle[-len(margin) :]
    radius = np.sqrt((states * states).dot(weights)) + margin
    return values, state - radius, state + radius, triangle, whitened.dot(whitened)


def packed_step(plan: Constants, factor: Array, data: Array) -> tuple[Array, Array, float]:
    """The same with its three vectors as one, since Numba takes time to hand over each array."""
    values, lower, upper, triangle, cost = plain_step(plan, factor, data)
    return joined((values, lower, upper)), triangle, cost


KERNEL = Kernel(packed_step, worth=100_000)
