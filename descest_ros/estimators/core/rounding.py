"""Rounding as one more noise of the least-squares step.

It is then carried through the recursion like any other, and the gain keeps it from growing where no
other noise would: behind an exact sensor, or in an unstable plant with an exact start.

A plan's entries are computed, so even its zeros are off by 1e-16, and a position of 1e7 would leak
into a small bias. So the plan only gives a guess of x. The model's own rows are evaluated there,
and the plan acts on their residuals, which are as small as the uncertainty wherever the origin is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.equations import Belief, Plan
from descest_ros.model.allowances import ENTRY_ROUNDING, SMALL
from descest_ros.model.linalg import Array, row_norms

#: A noise below this, in balanced units, widens nothing that matters.
_NEGLIGIBLE = 1e-8


class Energies(NamedTuple):
    """An error r is written as r / √η times a noise of energy η. These are the limits of η."""

    least: float
    most: float


#: A total budget keeps all that is added to it. A budget for each step soon forgets.
FOR_EVER, FOR_A_STEP = Energies(1e-11, 1e-5), Energies(1e-7, 1e-3)


class Rounding(NamedTuple):
    """[0; p⁺; x] = values + (the plan's noise) + noise @ δ, and x also ± margin; |δ|² <= energy."""

    values: Array
    noise: Array
    margin: Array
    energy: float


def as_noise(errors: Array, spreads: Array, limits: Energies) -> tuple[Array, float]:
    """Sizes s and an energy, such that Σ (δ / s)² is within it for all |δ| <= errors.

    Beside a spread σ, the energy r / σ widens a set the least. A hundredth of that is taken, since
    a budget is shared by all rows.
    """
    sizes = np.maximum(np.sqrt(100 * errors * spreads), _NEGLIGIBLE)
    energies = np.minimum(np.maximum(np.square(errors / sizes), limits.least), limits.most)
    return errors / np.sqrt(energies), float(energies.sum())


def of_step(
    plan: Plan, belief: Belief, data: Array, noise: Array, budget: tuple[float, Energies] | None
) -> Rounding:
    """For the step with this noise, and the `budget` of `step.update`.

    Without one, for a covariance, each row's bound counts as a standard deviation.
    """
    rows, mix, own_noise, known, left_of_x, left_of_z = plan.sources
    n = len(plan.unbounded)
    at_guess = np.concatenate((plan.values(data, belief)[-n:], data))
    residuals = rows.dot(at_guess)
    values = mix.dot(residuals)
    if plan.carry_on is not None and belief.state is not None:
        values += plan.carry_on.dot(belief.state)
    # The error in each of the model's rows, which the plan passes on like that row's own noise.
    # No row is without error, so no test is without noise.
    in_rows = ENTRY_ROUNDING * np.abs(rows).dot(np.abs(at_guess)) + SMALL

    # The error that combining those rows and factoring the result add to each of the plan's.
    believed, spreads = row_norms(belief.factor), own_noise.copy()
    spreads[: len(believed)] += believed
    reach = math.sqrt(budget[0]) if budget else 1.0
    sizes = np.abs(residuals[:known]) + reach * spreads[:known]
    extents = reach * row_norms(noise)
    in_plan = ENTRY_ROUNDING * (np.abs(mix[:, :known]).dot(sizes) + extents)
    in_plan += left_of_x.dot(extents[-n:]) + left_of_z * sizes.max(initial=0.0)
    margin = plan.unbounded + in_plan[-n:] + np.abs(mix[-n:, -n:]).dot(in_rows[-n:])
    in_rows, in_plan, energy = in_rows[:-n], in_plan[:-n], 0.0
    if budget:
        if belief.frame.rows is plan.next.rows:  # p⁺ will be about as uncertain as p.
            spreads[known:] += believed
        if belief.frame.free.size:
            spreads[: len(believed)] += row_norms(belief.frame.free)
        # A wide belief may be far narrower after this step, so its spread counts for less.
        in_rows, first = as_noise(in_rows, np.minimum(spreads, 1.0), budget[1])
        in_plan, second = as_noise(in_plan, 1e-4 * extents[:-n], budget[1])
        energy = first + second
    direct = np.eye(len(mix), len(in_plan)) * in_plan
    return Rounding(values, np.concatenate((direct, mix[:, :-n] * in_rows), axis=1), margin, energy)
