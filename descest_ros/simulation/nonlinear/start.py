"""A first state in the initial set that meets a model's constraints, hidden ones included."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.simulation.nonlinear.continuous import Continuous
from descest_ros.simulation.nonlinear.discrete import Discrete, Drive
from descest_ros.simulation.nonlinear.newton import Residual, solve

#: What follows from the first state gives way this much more readily than that state does.
_YIELDING = 100.0


@dataclass(frozen=True, eq=False)
class Region:
    """The states centre + spread @ e, for e between `low` and `high`."""

    centre: Array
    spread: Array
    low: Array
    high: Array


def consistent(
    stepper: Discrete | Continuous,
    region: Region,
    e: Array,
    noise: Array,
    room: float,
    drive: Callable[[Array], Drive],
) -> tuple[Array, Array]:
    """An e and a noise near those given that the equations allow, and the stepper set to begin.

    `noise` is the first steps' ε. It may move within ±`room`, and not at all if that is 0.
    """
    from scipy.optimize import lsq_linear

    n, widths = len(region.centre), linalg.row_norms(region.spread)
    x = region.centre + region.spread @ e
    later, scales = stepper.first_guess(x, _YIELDING * np.where(widths > 0, widths, 1.0))
    endless = np.full(len(later), np.inf)
    flat, edge = noise.ravel(), np.full(noise.size, room)
    whole = np.concatenate([e, flat, later])
    low = np.concatenate([region.low, -edge if room else flat, -endless])
    high = np.concatenate([region.high, edge if room else flat, endless])
    moving = low < high
    low, high = low[moving], high[moving]
    scales = np.append(np.ones(len(e) + noise.size), scales)[moving]

    def parts(unknowns: Array) -> tuple[Array, Array, Array]:
        whole[moving] = unknowns
        own, first, rest = np.split(whole, [len(e), len(e) + noise.size])
        return own, first.reshape(noise.shape), rest

    def residual(unknowns: Array) -> Residual:
        own, first, rest = parts(unknowns)
        state = region.centre + region.spread @ own
        found = stepper.conditions(state, rest, drive(first))
        by_noise = np.zeros((noise.size, len(found.values)))
        if room:  # Differences will do for these few columns: they only guide the steps.
            for row, nudge in zip(by_noise, 1e-4 * np.eye(noise.size), strict=True):
                nudged = drive(first + nudge.reshape(noise.shape))
                row[:] = (stepper.conditions(state, rest, nudged).values - found.values) / 1e-4
        by_state, by_later = np.split(found.jacobian, [n], axis=1)
        jacobian = np.hstack([by_state @ region.spread, by_noise.T, by_later])
        sizes = found.sizes + np.nan_to_num(np.abs(by_state * state), posinf=0).sum(axis=1)
        return found._replace(jacobian=jacobian[:, moving], sizes=sizes)

    def correct(point: Array, found: Residual) -> Array:
        """The least step that solves the linearised equations within the bounds."""
        matrix = found.jacobian * scales
        weights = 1 / np.where(matrix.any(axis=1), linalg.row_norms(matrix), 1.0)
        size = np.abs(weights * found.values).max()  # The solver's tolerance is absolute.
        bounds = (low - point) / (scales * size), (high - point) / (scales * size)
        # A light pull towards no step decides the directions that the equations leave open.
        matrix = np.vstack([weights[:, None] * matrix, 1e-9 * np.eye(len(point))])
        wanted = np.append(-weights * found.values / size, np.zeros(len(point)))
        step = lsq_linear(matrix, wanted, bounds, "bvls", tol=1e-14).x if len(point) else 0.0
        return np.clip(point + step * scales * size, low, high)

    own, first, rest = parts(solve(residual, whole[moving], correct).point)
    stepper.begin(rest)
    return own, first
