"""Rounding as one more noise of the least-squares step.

It is then carried through the recursion like any other, and the gain keeps it from growing where no
other noise would: behind an exact sensor, or in an unstable plant with an exact start.

A plan's entries are computed, so even its zeros are off by 1e-16, and a position of 1e7 would leak
into a small bias. So the plan only gives a guess of x. The model's own rows are evaluated there,
and the plan acts on their residuals, which are as small as the uncertainty wherever the origin is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.equations import Belief, Plan
from descest_ros.model.linalg import Array, row_norms

#: A row is off by at most this share of its terms: 45 units in the last place, for its sum, for
#: the rounding of its samples and for that of its own entries.
SHARE = 1e-14
#: An error r is written as r / √η times a noise of energy η. The least η is lost beside 1.
_LEAST_ENERGY = 1e-11
#: A noise below this, in balanced units, widens nothing that matters.
_NEGLIGIBLE = 1e-8


class Rounding(NamedTuple):
    """[0; p⁺; x] = values + (the plan's noise) + noise @ δ, and x also ± margin; |δ|² <= energy."""

    values: Array
    noise: Array
    margin: Array
    energy: float


def as_noise(errors: Array, spreads: Array, most: float) -> tuple[Array, float]:
    """Sizes s and an energy, such that Σ (δ / s)² is within it for all |δ| <= errors.

    Beside a spread σ, the energy r / σ widens a set the least. A hundredth of that is taken, since
    a budget is shared by all rows, and no more than `most` for each.
    """
    sizes = np.maximum(np.sqrt(100 * errors * np.minimum(spreads, 1.0)), _NEGLIGIBLE)
    energies = np.minimum(np.maximum(np.square(errors / sizes), _LEAST_ENERGY), most)
    return errors / np.sqrt(energies), float(energies.sum())


def of_step(plan: Plan, belief: Belief, data: Array, extent: float, most: float | None) -> Rounding:
    """For a step whose noise moves no balanced row by more than `extent`.

    With no `most`, for a covariance, each row's bound counts as a standard deviation.
    """
    rows, mix, own_noise, known, condition = plan.sources
    n = len(plan.unbounded)
    at_guess = np.concatenate((plan.values(data, belief)[-n:], data))
    residuals = rows.dot(at_guess)
    values = mix.dot(residuals)
    if plan.carry_on is not None and belief.state is not None:
        values += plan.carry_on.dot(belief.state)
    # What the plan and the factorisation lose can be charged to the rows that they combine.
    shared = condition * (np.abs(residuals[:known]).max(initial=0.0) + extent + 1e-3) / 4
    errors = SHARE * (np.abs(rows).dot(np.abs(at_guess)) + shared)
    sizes, energy = errors[:-n], 0.0
    if most is not None:
        believed, spreads = row_norms(belief.factor), own_noise.copy()
        if belief.frame.free.size:
            believed += row_norms(belief.frame.free)
        spreads[: len(believed)] += believed
        if belief.frame.rows is plan.next.rows:  # p⁺ will be about as uncertain as p.
            spreads[known:] += believed
        sizes, energy = as_noise(sizes, spreads, most)
    margin = np.where(plan.unbounded < np.inf, np.abs(mix[-n:, -n:]).dot(errors[-n:]), np.inf)
    return Rounding(values, mix[:, :-n] * sizes, margin, energy)
