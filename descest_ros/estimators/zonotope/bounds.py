"""What a constrained zonotope proves: an interval for each state, and whether the data fit at all.

The noise ω lies in the unit box and obeys the equality constraints  a + T ω = 0.  So for a state
x = c + g ω  and any multipliers λ,

    x = (c - λ a) + (g - λ T) ω        and hence        |x - (c - λ a)| <= |g - λ T|₁

The Kalman gain is the λ with the least sum of squares of g - λ T, but the half-width is the sum of
its absolute values. Iteratively reweighted least squares moves towards the least of those, for
each state by itself: |r| is at most (r² / s + s) / 2, with equality at s = |r|, so each round
divides each square by the last round's |r|.

The search only proposes. The bound is computed from the λ that it found, and holds for any λ.

Shapes: n states, m constraints and g generators. No argument is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    all_within,
    extent,
    inverse,
    less_product,
    padded,
    pair_products,
    place,
    shares_of,
    solve_each,
    weighted,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array

#: A search ends after this many rounds, or with one that narrows no state by this factor. The next
#: step's search goes on from there.
_ROUNDS = 8
_PROGRESS = 1.04
#: The rounds for `isolating_multipliers`, which need be only roughly the best.
_ISOLATING_ROUNDS = 2
#: No round starts once a search has taken this many multiplications,
_WORK = 4_000_000
#: and not even the first, if that alone would take this many.
_HOPELESS = 500_000_000
#: No residual counts as smaller than this share of the mean, which limits the weights.
_FLOOR = 0.01
#: Keeps a fit solvable should rounding make two constraints alike. Its other pivots are 1 or so.
_RIDGE = 1e-6
#: The quick probes of `residual_ratio` prove at least about this share of what a search would.
_SUSPICIOUS = 0.75


class Search(NamedTuple):
    """Where a search has ended."""

    multipliers: Array  # (n, m): a λ for each state.
    shares: Array  # (n, g): the share of each state's half-width that each generator then makes.


@compilable
def search(constraints: Array, errors: Array, margins: Array, last_shares: Array) -> Search:
    """Multipliers that make each state's interval narrow.

    `constraints`, (m, g), is T and is orthonormal. `errors`, (n, g), has each state's g after the
    Kalman update, and `margins`, (n,), what its half-width gets for rounding.

    The first round weighs the Kalman gain's residuals and the last search's alike. With the last
    search's alone, a noise that was once cancelled would stay so when that no longer pays.
    """
    n, columns = errors.shape
    multipliers = np.zeros((n, len(constraints)))
    residuals = errors
    half_widths = extent(residuals) + margins
    shares = shares_of(residuals, half_widths)
    rounds = _affordable(_ROUNDS, n, constraints)
    if not rounds:
        return Search(multipliers, shares)
    products = pair_products(constraints)
    shares += padded(last_shares, n, columns)
    for done in range(rounds):
        change = _weighted_fit(residuals, constraints, products, shares)
        multipliers += change
        residuals = less_product(residuals, change, constraints)
        before = half_widths
        half_widths = extent(residuals) + margins
        shares = shares_of(residuals, half_widths)
        if done and all_within(before, _PROGRESS * half_widths):
            break
    return Search(multipliers, shares)


@compilable
def isolating_multipliers(constraints: Array, columns: Array) -> Array:
    """For each of k columns j, a λ for which λ T is large at j and small elsewhere; shape (k, m).

    That combination of the constraints bounds ω[j] most tightly by the rest of the noise. Up to a
    factor it is the λ that `search` would find for ω[j] as a state.
    """
    targets = np.zeros((len(columns), constraints.shape[1]))
    for i in range(len(columns)):
        targets[i, columns[i]] = 1.0
    products = pair_products(constraints)
    multipliers = targets.dot(constraints.T)  # By plain least squares.
    for _ in range(_ISOLATING_ROUNDS):
        combined = multipliers.dot(constraints)
        shares = shares_of(combined, extent(combined) + TINY)
        multipliers = _weighted_fit(targets, constraints, products, shares)
    return multipliers


@compilable
def _weighted_fit(targets: Array, constraints: Array, products: Array, shares: Array) -> Array:
    """For each row of `targets`, the λ with the least  Σ (target - λ T)² / share;  shape (k, m).

    `targets` and `shares` are (k, g). With W the weights of one row, it solves the normal equations
    T W T' λ = T W target. The constraints' `pair_products` give all k matrices in one product.
    """
    weights, weighted_targets = weighted(targets, shares, _FLOOR / shares.shape[1])
    return solve_each(products.dot(weights.T), constraints.dot(weighted_targets.T), _RIDGE)


@compilable
def _affordable(rounds: int, targets: int, constraints: Array) -> int:
    """How many of these rounds to take, for so many targets."""
    work_of_a_round = targets * len(constraints) * constraints.size
    if work_of_a_round >= _HOPELESS:
        return 0
    return min(rounds, _WORK // work_of_a_round + 1)


@compilable
def residual_ratio(centre: Array, constraints: Array, slacks: Array, basis: Array) -> float:
    """The share of the noise bound that the data prove used. Above 1, no noise explains them.

    If  centre + constraints @ ω = 0  for some ω in the unit box, then every probe λ has
    |λ centre| <= |λ constraints|₁. This is the largest ratio of the two among some telling probes.

    The last k constraints are this step's, and `basis`, (k, k), gives them as they came, before
    they were made orthonormal. `slacks`, (m,), has the column of each constraint's slack.
    """
    count, new = len(centre), len(basis)
    old = count - new
    probes = np.zeros((3 * new + 1, count))
    place(probes, 0, old, np.eye(new))  # Each new constraint whitened,
    place(probes, new, old, basis)  # as it came,
    place(probes, 2 * new, old, inverse(basis).T.copy())  # and less what the others explain.
    place(probes, 3 * new, 0, centre.reshape(1, count))  # Where all together are least likely.
    ratio = _largest_ratio(probes, centre, constraints)
    is_affordable = _affordable(_ISOLATING_ROUNDS, count, constraints) == _ISOLATING_ROUNDS
    if _SUSPICIOUS < ratio <= 1 and is_affordable:
        probes = isolating_multipliers(constraints, slacks[old:])
        closer = _largest_ratio(probes, centre, constraints)
        if closer > ratio:
            return closer
    return ratio


@compilable
def _largest_ratio(probes: Array, centre: Array, constraints: Array) -> float:
    residuals = np.abs(probes.dot(centre))
    explainable = extent(probes.dot(constraints)) + TINY
    return (residuals / explainable).max()
