"""The narrowest interval of each state, from a zonotope and its tests.

A test is a row t = a + T ω that is known to be zero. So for x = c + g ω and any multipliers λ,

    x = (c - λ a) + (g - λ T) ω        and hence        |x - (c - λ a)| <= |g - λ T|₁

The Kalman gain makes the sum of squares of g - λ T least, but the width is its sum of absolute
values. Reweighted least squares moves towards that, for each state by itself: |a| is at most
(a² / s + s) / 2, with equality at s = |a|, so each square is weighed by the last round's 1 / |a|.
However far it gets, the bound is computed from the λ that it found, and holds.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    TINY,
    beside,
    extent,
    fit_each,
    inverse,
    overwrite,
    padded,
    pair_products,
    weights_for,
)
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model.linalg import Array

#: A search ends after this many rounds, or with one that narrows no state by this factor. That is
#: mostly the third or so, and within 1.2 times the best λ. The next step goes on from there.
_ROUNDS = 8
_PROGRESS = 1.04
#: A tie is only compared with the others.
_TIE_ROUNDS = 2
#: No round starts after this many multiplications, and none is taken that needs the second many.
_WORK, _HOPELESS = 4_000_000, 500_000_000
#: The weight of the Kalman gain beside the last step's λ, in the first round. Without it, a noise
#: that was once cancelled would stay so when that no longer pays.
_FRESH_START = 0.8
#: No noise counts as smaller than this share of the largest, which keeps each fit well conditioned.
_FLOOR = 1e-3
#: The quick probes prove at least about this share of what a search would.
_SUSPICIOUS = 0.75


@compilable
def best_multipliers(tests: Array, errors: Array, reach: Array, hints: Array) -> Array:
    """A λ for each row of `errors`, which have had the Kalman update, and reach so far.

    `hints` are the shares of each width that each noise made at the last step.
    """
    n, columns = errors.shape
    multipliers = np.zeros((n, len(tests)))
    sizes = np.abs(errors) * (_FRESH_START / reach).reshape(-1, 1) + padded(hints, n, columns)
    rounds = _affordable(_ROUNDS, errors, tests)
    products = pair_products(tests if rounds else tests[:0])
    for i in range(rounds):
        multipliers = fit_each(errors, tests, products, weights_for(sizes, _FLOOR))
        sizes = np.abs(errors - multipliers.dot(tests))
        before, reach = reach, extent(sizes)
        if i and (before <= _PROGRESS * reach).all():
            break
    return multipliers


@compilable
def ties(tests: Array, owners: Array) -> Array:
    """For each test, the combination of them all that ties its owner tightest to the other noise.

    That is the fit of the owner alone by the tests, up to a factor.
    """
    alone = np.zeros(tests.shape)
    for i in range(len(tests)):
        alone[i, owners[i]] = 1.0
    found, products = alone.dot(tests.T).dot(tests), pair_products(tests)
    for _ in range(_TIE_ROUNDS):
        found = fit_each(alone, tests, products, weights_for(np.abs(found), _FLOOR)).dot(tests)
    return found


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
    among_new = np.zeros((3 * new + 1, new))
    overwrite(among_new, 0, np.ascontiguousarray(basis))
    overwrite(among_new, new, np.eye(new))
    overwrite(among_new, 2 * new, inverse(basis).T.copy())
    probes = beside(np.zeros((3 * new + 1, count - new)), among_new)
    overwrite(probes, 3 * new, values.reshape(1, count))
    used = _used(probes, values, tests)
    if _SUSPICIOUS < used <= 1 and _affordable(_TIE_ROUNDS, tests, tests) == _TIE_ROUNDS:
        used = max(used, _used(ties(tests, owners)[count - new :].dot(tests.T), values, tests))
    return used


@compilable
def _used(probes: Array, values: Array, tests: Array) -> float:
    return (np.abs(probes.dot(values)) / (extent(probes.dot(tests)) + TINY)).max()
