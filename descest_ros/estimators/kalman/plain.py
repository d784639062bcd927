"""The shared step where nothing is special: no free state, no exact row, and no fault.

That is nearly every step with a sample missing, so it is one call, which may be compiled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import beside, conditioned, lengths, triangular
from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.model.linalg import Array


class Plain(NamedTuple):
    """`values` are [0; p⁺; x], and `triangle` is the factor of their noise: the shared L."""

    values: Array
    triangle: Array
    next_factor: Array
    lower: Array
    upper: Array
    cost: float


def plain_step(
    maps: Array,
    carried: Array,
    fresh: Array,
    margin: Array,
    tests: int,
    factor: Array,
    data: Array,
    quantile: float,
) -> Plain:
    """From a plan's `data`, `carried`, `fresh`, `unbounded` and `tests`, and a belief's factor."""
    triangle = triangular(beside(carried.dot(factor), fresh))
    values, whitened = conditioned(triangle, maps.dot(data), tests)
    end = len(values) - len(margin)
    state, radius = values[end:], quantile * lengths(triangle[end:, tests:].T) + margin
    next_factor = np.ascontiguousarray(triangle[tests:end, tests:end])
    return Plain(
        values, triangle, next_factor, state - radius, state + radius, whitened.dot(whitened)
    )


KERNEL = Kernel(plain_step, worth=100_000)
