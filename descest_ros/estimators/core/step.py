"""The shared least-squares step: weigh a plan's tests against the noise, by one QR factorisation.

With unit noise, [0; p⁺; x] = data + W (e, ε). Factor W = L Q with L lower triangular and Q
orthogonal. The tests then fix the first entries of Q (e, ε), which moves the centre; their squared
length is the step's cost. The rest of L is the factor of what stays uncertain. No covariance is
formed or inverted, so any of them may be singular.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from descest_ros.estimators.compiled.algebra import conditioned, triangular
from descest_ros.estimators.core import rounding
from descest_ros.estimators.core.equations import Belief, Plan
from descest_ros.model.linalg import Array


@dataclass(slots=True, eq=False)
class Update:
    """The outcome of one step: x = state + factor @ e + (free directions), and the next belief."""

    plan: Plan
    belief: Belief
    state: Array
    factor: Array
    cost: float  # The least sum of squares of (e, ε) that explains the data.
    noise: Array  # W.
    triangle: Array  # L.
    tests: Array  # The entries of Q (e, ε) that the tests fix, with the opposite sign.
    margin: Array  # To add to each state's bound: inf if it is free, and else its rounding.
    rounding: float  # The most that rounding adds to the sum of squares.


def update(
    plan: Plan,
    belief: Belief,
    data: Array,
    fresh: Array | None = None,
    *,
    budget: tuple[float, rounding.Energies] | None = None,
    blur: float = 1.0,
) -> Update:
    """One step, on the plan and data that `Equations.prepare` gives.

    `fresh` replaces `plan.fresh`, for a caller that rescales this step's noise. For a guarantee,
    `budget` is the most that |(e, ε)|² can be, and the limits of what rounding may add to it.
    Without one, rounding counts only where the plan is thin. `blur` multiplies it.
    """
    noise = np.concatenate(
        (plan.carried.dot(belief.factor), plan.fresh if fresh is None else fresh), axis=1
    )
    margin, energy = plan.unbounded, 0.0
    if budget or plan.thin:
        values, more, margin, energy = rounding.of_step(plan, belief, data, noise, budget)
        noise = np.concatenate((noise, blur * more), axis=1)
    else:
        values = plan.values(data, belief)
    triangle = triangular(noise)
    h = plan.tests
    values, whitened = conditioned(triangle, values, h)
    cost = whitened.dot(whitened)
    frame = plan.next
    end = h + len(frame.rows)
    factor, state = triangle[h:end, h:end], values[end:]
    if frame.free.size:  # Noise along a free direction says nothing, and could grow for ever.
        factor = factor - frame.free @ (frame.free.T @ factor)
    after = Belief(frame, values[h:end], factor, state, data)
    return Update(
        plan, after, state, triangle[end:, h:], cost, noise, triangle, whitened, margin, energy
    )


def linear_maps(step: Update) -> tuple[Array, Array]:
    """The maps from [c; u; y] to a step's whitened tests, and to [c⁺; state]."""
    h, data = step.plan.tests, step.plan.data
    whitened = solve_triangular(step.triangle[:h, :h], data[:h], lower=True) if h else data[:0]
    return whitened, data[h:] - step.triangle[h:, :h] @ whitened
