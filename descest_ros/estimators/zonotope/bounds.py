"""The narrowest interval of each state, from a zonotope and its tests.

A test is a row t = a + T ω that is known to be zero. So for x = c + g ω and any multipliers λ,

    x = (c - λ a) + (g - λ T) ω        and hence        |x - (c - λ a)| <= |g - λ T|₁

The Kalman gain makes the sum of squares of g - λ T least, but the width is its sum of absolute
values. Reweighted least squares moves towards that, for each state by itself: |a| is at most
(a² / s + s) / 2, with equality at s = |a|, so each square is weighed by the last round's 1 / |a|.
However far it gets, the bound is computed from the λ that it found, and holds.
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
    shares,
    solve_each,
    weighed,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array

#: A search ends after this many rounds, or with one that narrows no state by this factor. That is
#: mostly the second or third, and within 1.2 times the best λ. The next step goes on from there.
_ROUNDS = 8
_PROGRESS = 1.04
#: A tie is only compared with the others.
_TIE_ROUNDS = 2
#: No round starts after this many multiplications, and none is taken that needs the second many.
_WORK, _HOPELESS = 4_000_000, 500_000_000
#: No noise counts as smaller than this share of the mean, which keeps each fit well conditioned.
_FLOOR = 0.01
#: The quick probes prove at least about this share of what a search would.
_SUSPICIOUS = 0.75


class Search(NamedTuple):
    """A λ for each state, and the share of its width that each noise then makes."""

    multipliers: Array
    hints: Array


@compilable
def search(tests: Array, errors: Array, margins: Array, hints: Array) -> Search:
    """For each row of `errors`, which have had the Kalman update, and reach so far.

    The first round weighs the last search's hints and the Kalman gain alike. Without the second, a
    noise that was once cancelled would stay so when that no longer pays.
    """
    (n, columns), rounds = errors.shape, _affordable(_ROUNDS, errors, tests)
    left, multipliers = errors, np.zeros((n, len(tests)))
    widths = extent(left) + margins
    sizes = np.abs(left) / widths.reshape(n, 1)
    if not rounds:
        return Search(multipliers, sizes)
    products, sizes = pair_products(tests), sizes + padded(hints, n, columns)
    for i in range(rounds):
        change, before = _fit(left, tests, products, sizes), widths
        multipliers += change
        left = less_product(left, change, tests)
        widths = extent(left) + margins
        sizes = np.abs(left) / widths.reshape(n, 1)
        if i and all_within(before, _PROGRESS * widths):
            break
    return Search(multipliers, sizes)


@compilable
def ties(tests: Array, owners: Array) -> Array:
    """For each owner, the multiples of the tests that tie it tightest to the other noise.

    That is the fit of the owner alone by the tests, up to a factor.
    """
    alone, rows = np.zeros((len(owners), tests.shape[1]), np.float64), tests
    for i in range(len(owners)):
        alone[i, owners[i]] = 1
    found, products = alone.dot(rows.T), pair_products(rows)
    for _ in range(_TIE_ROUNDS):
        sizes, _ = shares(found.dot(rows))
        found = _fit(alone, rows, products, sizes)
    return found.astype(np.float64)


@compilable
def _fit(targets: Array, rows: Array, products: Array, sizes: Array) -> Array:
    """For each target, the multiples of `rows` nearest to it, with each square over its size.

    The rows are orthonormal, with these `pair_products`, and the sizes are shares of a width.
    """
    weights, weighted = weighed(targets, sizes, np.float64(_FLOOR / sizes.shape[1]))
    triangles = products.dot(weights.T)
    for i in range(len(rows)):
        triangles[i * (i + 3) // 2] += 1e-6  # A ridge.
    return solve_each(triangles, rows.dot(weighted.T))


@compilable
def _affordable(rounds: int, targets: Array, tests: Array) -> int:
    work = len(targets) * len(tests) * tests.size
    return min(rounds, _WORK // work + 1) if work < _HOPELESS else 0


@compilable
def strain(values: Array, tests: Array, owners: Array, basis: Array) -> float:
    """The share of the noise bound that the data prove used. Above 1, no noise explains them.

    No admissible noise passes the zonotope's extent in any direction, so try the telling ones: each
    new test as it came (`basis`), whitened, and without what the others explain, and then the
    direction in which all the tests together are least likely. If it is close, try the ties too.
    """
    count, new = len(values), len(basis)
    old = count - new
    probes = np.eye(3 * new + 1, count, old)
    place(probes, new, old, basis)
    place(probes, 2 * new, old, inverse(basis).T)
    place(probes, 3 * new, 0, values.reshape(1, count))
    used = _used(probes, values, tests)
    if _SUSPICIOUS < used <= 1 and _affordable(_TIE_ROUNDS, tests, tests) == _TIE_ROUNDS:
        used = max(used, _used(ties(tests, owners[old:]), values, tests))
    return used


@compilable
def _used(probes: Array, values: Array, tests: Array) -> float:
    return (np.abs(probes.dot(values)) / (extent(probes.dot(tests)) + TINY)).max()
