"""The shared least-squares step: weigh a plan's tests against the noise, by one QR factorisation.

With unit noise, [0; p⁺; x] = data + W (e, ε). Factor W = L Q with L lower triangular and Q
orthogonal. The tests then fix the first entries of Q (e, ε), which moves the centre; their squared
length is the step's cost. The rest of L is the factor of what stays uncertain. No covariance is
formed or inverted, so any of them may be singular.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemv, dtrsv
from scipy.linalg.lapack import dgeqrf

from descest_ros.estimators.equations import Belief, Plan
from descest_ros.model.linalg import Array

#: An exact row may miss by this share of its terms before it counts as a contradiction.
EXACT_TOLERANCE = 1e-8


@dataclass(slots=True, eq=False)
class Update:
    """The outcome of one step: x = state + factor @ e + (free directions), and the next belief."""

    plan: Plan
    belief: Belief
    state: Array
    factor: Array
    cost: float  # The least sum of squares of (e, ε) that explains the data.
    contradicted: bool  # No noise explains them: an exact row fails.
    triangle: Array  # L.


@lru_cache(maxsize=256)
def _lower(size: int) -> Array:
    return np.tri(size)


def triangular(noise: Array) -> Array:
    """The square lower-triangular L with L L' = noise @ noise'."""
    rows, columns = noise.shape
    if columns < rows:
        noise = np.concatenate((noise, np.zeros((rows, rows - columns))), axis=1)
    return dgeqrf(noise.T)[0][:rows].T * _lower(rows) if rows else noise[:, :0]


def update(plan: Plan, belief: Belief, data: Array, fresh: Array | None = None) -> Update:
    """One step, on the plan and data that `Equations.prepare` gives.

    `fresh` replaces `plan.fresh`, for a caller that rescales this step's noise.
    """
    noise = (plan.carried.dot(belief.factor), plan.fresh if fresh is None else fresh)
    triangle = triangular(np.concatenate(noise, axis=1))
    values = plan.values(data, belief)
    h, cost = plan.tests, 0.0
    if h:
        whitened = dtrsv(triangle[:h, :h], values[:h], 1, 0, 1)  # Lower; keywords cost time.
        cost = whitened.dot(whitened)
        if not cost < np.inf:  # A variance has decayed below what a double holds.
            whitened = np.linalg.lstsq(triangle[:h, :h], values[:h], rcond=None)[0]
            cost = whitened.dot(whitened)
        values = dgemv(-1.0, triangle[:, :h], whitened, 1.0, values)
    frame = plan.next
    end = h + len(frame.rows)
    factor = triangle[h:end, h:end]
    if frame.free.size:  # Noise along a free direction says nothing, and could grow for ever.
        factor = factor - frame.free @ (frame.free.T @ factor)
    contradicted = bool(plan.exact.size) and bool(fails(plan.exact, data, belief.factor))
    state = values[end:]
    after = Belief(frame, values[h:end], factor, state, data)
    return Update(plan, after, state, triangle[end:, h:], cost, contradicted, triangle)


def fails(exact: Array, data: Array, factor: Array) -> Array:
    """Whether exact @ data misses zero by more than rounding, for each row of `data`."""
    terms = np.abs(data) @ np.abs(exact).T
    carried = np.abs(data[..., : len(factor)]).max(axis=-1, initial=0.0, keepdims=True)
    allowed = EXACT_TOLERANCE * (terms + carried + np.abs(factor).max(initial=0.0))
    return np.any(np.abs(data @ exact.T) > allowed, axis=-1)


def linear_maps(step: Update) -> tuple[Array, Array]:
    """The maps from [c; u; y] to a step's whitened tests, and to [c⁺; state]."""
    h, data = step.plan.tests, step.plan.data
    whitened = solve_triangular(step.triangle[:h, :h], data[:h], lower=True) if h else data[:0]
    return whitened, data[h:] - step.triangle[h:, :h] @ whitened
