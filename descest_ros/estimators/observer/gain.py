"""The minimax observer's gains. They decide how narrow a bound is, but never whether it holds.

A stretch has the tests H e + ρ = η', where e is the error at its start and ρ the residual, which
the data give. A gain K estimates e as -K ρ. For an error of shape P the best is Kalman's:

    K = P H' inv(H P H' + I)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are

from descest_ros.estimators.observer.flow import whiten
from descest_ros.estimators.observer.sum import lengths, square
from descest_ros.estimators.observer.system import Associated
from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array

#: An unknown direction waits while the tests see it with less than this share of their terms, since
#: its gain would be as large. Most soon turn into view; the others are taken after a longer wait.
_FAINT = 1e-4
#: Less than this share of the tests' largest entry may be rounding in the direction itself.
_DIRT = 1e-12
#: The gain trusts a test to no better than this share of its terms, which is about √eps. A larger
#: gain would amplify its own rounding faster than it removes the error.
_DOUBT = 1e-7


class Correction(NamedTuple):
    """How one stretch's tests are used."""

    gain: Array  # K.
    whitener: Array  # Takes ρ to the innovation: the unit noise that it takes to explain it.
    pending: Array  # The unknown directions that are still unknown.
    doubt: float = 1.0  # The size of the tests' noise that the gain counts on.


def correction(H: Array, spread: Array, pending: Array, waited: int = 0) -> Correction:
    """For an error `spread` @ (unit noise) + (anything along the orthonormal `pending`).

    `waited` counts the stretches since one of those directions was last fixed.
    """
    h, r = H.shape
    if not h:
        return Correction(H.T, np.eye(0), pending)
    doubt = math.hypot(1, _DOUBT * (lengths(H.T) @ lengths(spread)))
    stack = [doubt * np.eye(h + r, h), np.concatenate([H @ spread, spread])]
    triangle = square(np.concatenate(stack, axis=1))
    whitener = whiten(triangle[:h, :h], np.eye(h))
    gain = triangle[h:, :h] @ whitener
    if not pending.size:
        return Correction(gain, whitener, pending, doubt)
    _, strengths, axes = np.linalg.svd(H @ pending)
    faint = _FAINT / (1 + waited) * float(np.linalg.norm(np.abs(H) @ np.abs(pending)))
    count = int(np.sum(strengths > max(faint, _DIRT * np.abs(H).max())))
    if not count:
        return Correction(gain, whitener, pending, doubt)
    # Least squares fixes the directions that are seen, and uses up as much of the innovation.
    seen, unseen = np.hsplit(pending @ axes.T, [count])
    used, upper = np.linalg.qr(whitener @ H @ seen)
    fixing = whiten(upper.T, seen.T).T @ used.T @ whitener
    whitener = whitener - used @ (used.T @ whitener)
    return Correction(fixing + triangle[h:, :h] @ whitener, whitener, unseen, doubt)


def discounted(spread: Array, seen: Array, growth: float) -> Array:
    """The factor `spread`, this many times as wide in the functions `seen`, and in no others.

    Forgetting makes room for new data. Where none come, it would only make the shape explode.
    """
    if growth == 1 or len(seen) == len(spread):
        return growth * spread
    axes = np.linalg.qr((seen @ spread).T)[0]
    return spread + (growth - 1) * spread @ axes @ axes.T


def steady_shape(system: Associated, rate: float) -> Array:
    """The stabilising solution of the algebraic Riccati equation (22), with A + rate I for A."""
    r, tests = len(system.A), len(system.C)
    if not r:
        return system.A
    # With the period as the unit of time, so that the solver meets numbers near 1.
    A = (system.A + rate * np.eye(r)) * system.period
    C = np.vstack([system.C, np.zeros((int(not tests), r))]) * np.sqrt(system.period)
    with np.errstate(all="ignore"):  # What comes of it is checked below.
        shape = solve_continuous_are(
            A.T, C.T, system.G @ system.G.T * system.period, np.eye(len(C))
        )
    poles = np.linalg.eigvals(A - shape @ C.T @ C)
    if not all(pencil.decays(pole, continuous=True) for pole in poles):
        raise np.linalg.LinAlgError("the gain does not stabilise")
    return shape


def fixed_gain(system: Associated, rate: float) -> Array:
    """The gain of Theorem 7. It leaves alone the modes that are not ℓ-detectable."""
    part = system.detectable(rate)
    back = np.eye(len(system.A)) if part is system else linalg.null(system.lasting(rate).T)
    return back @ steady_shape(part, rate) @ part.C.T
