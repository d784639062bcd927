"""The shared step where nothing is special: no free state, no exact row, and no fault.

That is nearly every step with a sample missing, so it is one compiled call. `core/step.py` has the
method: a square-root Kalman update, by one triangular factorisation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import beside, conditioned, triangular
from descest_ros.estimators.compiled.arrays import Matrix, Vector
from descest_ros.estimators.compiled.kernel import Kernel


class Constants(NamedTuple):
    """Of a `Plan`:  [0; p⁺; x] = data @ [c; u; y] + carried @ (p - c) + fresh @ ε."""

    data: Matrix
    carried: Matrix
    fresh: Matrix
    margin: Vector  # What each state's half-width gets for rounding.
    tests: int  # How many rows are known to be zero.
    weights: Vector  # For each column of the triangle: the quantile squared, or 0 for a test.


class Filtered(NamedTuple):
    """What a step gives."""

    values: Vector  # [0; p⁺; x].
    lower: Vector
    upper: Vector
    triangle: Matrix  # The factor of the noise in `values`.
    cost: float  # The normalised innovation squared.


def plain_step(plan: Constants, factor: Matrix, data: Vector) -> Filtered:
    """From the factor of the belief's covariance, and the data [c; u; y]."""
    n = len(plan.margin)
    triangle = triangular(beside(plan.carried.dot(factor), plan.fresh))
    values, innovations = conditioned(triangle, plan.data.dot(data), plan.tests)
    state, state_factor = values[-n:], triangle[-n:]
    radius = np.sqrt((state_factor * state_factor).dot(plan.weights)) + plan.margin
    return Filtered(values, state - radius, state + radius, triangle, innovations.dot(innovations))


KERNEL = Kernel("kalman", plain_step)
