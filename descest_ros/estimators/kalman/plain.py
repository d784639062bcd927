"""The shared step where nothing is special: no free state, no exact row, and no fault.

That is nearly every step with a sample missing, so it is one call, which may be compiled.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.algebra import conditioned, lengths, triangular
from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.model.linalg import Array


def plain_step(
    maps: Array,
    carried: Array,
    fresh: Array,
    margin: Array,
    tests: int,
    factor: Array,
    data: Array,
    quantile: float,
) -> tuple[Array, Array, Array, float]:
    """From a plan's `data`, `carried`, `fresh`, `unbounded` and `tests`, and a belief's factor.

    It gives [0; p⁺; x], the factor L of their noise, the states' half-widths, and the cost.
    """
    triangle = triangular(np.concatenate((carried.dot(factor), fresh), axis=1))
    values, whitened = conditioned(triangle, maps.dot(data), tests)
    radius = quantile * lengths(triangle[-len(margin) :, tests:].T) + margin
    return values, triangle, radius, whitened.dot(whitened)


KERNEL = Kernel(plain_step, worth=100_000)
