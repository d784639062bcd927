"""The narrowest interval of each state, from a zonotope and its tests.

A test is a row t = a + T ω that is known to be zero. So for x = c + g ω and any multipliers λ,

    x = (c - λ a) + (g - λ T) ω        and hence        |x - (c - λ a)| <= |g - λ T|₁

The Kalman gain makes the sum of squares of g - λ T least, but the width is its sum of absolute
values. Reweighted least squares moves towards that, for each state by itself. However far it gets,
the bound is computed from the λ that it found, and holds.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.zonotope.algebra import TINY, extent, fit_each, inverse, largest
from descest_ros.model.linalg import Array

#: A search ends after this many rounds, or with one that narrows no state by this factor. That is
#: mostly the third or so, and within 1.2 times the best λ. The next step goes on from there.
_ROUNDS = 8
_PROGRESS = 1.04
#: A tie is only compared with the others.
_TIE_ROUNDS = 2
#: A limit on the multiplications in one search; a large model gets fewer rounds.
_WORK = 16_000_000
#: The weight of the Kalman gain beside the last step's λ, in the first round. Without it, a noise
#: that was once cancelled would stay so when that no longer pays.
_FRESH_START = 0.8
#: No noise counts as smaller than this share of the largest, which keeps each fit well conditioned.
_FLOOR = 1e-3


def best_multipliers(tests: Array, errors: Array, reach: Array, hints: Array) -> Array:
    """A λ for each row of `errors`, which have had the Kalman update, and reach so far.

    `hints` are the shares of each width that each noise made at the last step.
    """
    multipliers = np.zeros((len(errors), len(tests)))
    sizes = np.abs(errors) * (_FRESH_START / reach).reshape(-1, 1)
    sizes[:, : hints.shape[1]] += hints
    for i in range(_affordable(_ROUNDS, errors, tests)):
        multipliers = fit_each(errors, tests, _weights(sizes))
        sizes = np.abs(errors - multipliers.dot(tests))
        before, reach = reach, extent(sizes)
        if i and (before <= _PROGRESS * reach).all():
            break
    return multipliers


def ties(tests: Array, owners: Array) -> Array:
    """For each test, the combination of them all that ties its owner tightest to the other noise.

    That is the fit of the owner alone by the tests, up to a factor.
    """
    alone = np.zeros(tests.shape)
    for i in range(len(tests)):
        alone[i, owners[i]] = 1.0
    found = alone.dot(tests.T).dot(tests)
    for _ in range(_affordable(_TIE_ROUNDS, alone, tests)):
        found = fit_each(alone, tests, _weights(np.abs(found))).dot(tests)
    return found


def _weights(sizes: Array) -> Array:
    """|a| <= (a² / s + s) / 2, with equality at s = |a|. So weigh each square by 1 / s."""
    top = largest(sizes).reshape(-1, 1) + TINY
    return top / (sizes + _FLOOR * top)


def _affordable(rounds: int, targets: Array, tests: Array) -> int:
    return min(rounds, _WORK // (len(targets) * len(tests) * tests.size))


def strain(values: Array, tests: Array, basis: Array) -> float:
    """The share of the noise bound that the data prove used. Above 1, no noise explains them.

    No admissible noise passes the zonotope's extent in any direction, so try the telling ones: each
    new test as it came (`basis`), whitened, and without what the others explain, and then the
    direction in which all the tests together are least likely.
    """
    count, new = len(values), len(basis)
    probes = np.zeros((3 * new + 1, count))
    probes[:-1, count - new :] = np.concatenate((basis, np.eye(new), inverse(basis).T))
    probes[-1] = values
    return (np.abs(probes.dot(values)) / (extent(probes.dot(tests)) + TINY)).max()
