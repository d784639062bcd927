"""The ellipsoid's LMI, solved through its Riccati form.

With one multiplier τ_i for each noise source, and X = inv(P), the LMI says

    X >= (A - K C) X (A - K C)' / β + (G - K F) inv(diag τ) (G - K F)',      Σ τ = 1 - β

For given β and τ the least X is a Kalman filter's, whatever the objective. So only β and τ need a
search, and that stays quick for many states, where a semidefinite solver does not.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import minimize_scalar
from scipy.special import expit

from descest_ros.errors import SolverError
from descest_ros.model.linalg import Array

#: Added to every axis, as a share of the expected error: exact rows would flatten the ellipsoid.
THICKNESS = 1e-3

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose K in z⁺ = (A - K C) z + (G - K F) ω, for ω in the unit box."""

    A: Array
    C: Array
    G: Array
    F: Array
    least_beta: float  # The square of the slowest mode that K cannot move.
    weights: Array | None  # Of the trace to minimise. None: minimise the volume.

    def size(self, X: Array) -> float:
        """The objective, as a logarithm."""
        if self.weights is None:
            return float(2 * np.log(np.diag(np.linalg.cholesky(X))).sum())
        return float(np.log(self.weights @ np.diag(X)))


@dataclass(frozen=True, eq=False)
class Solution:
    """A gain, with the steady shape X that it is claimed to keep."""

    K: Array
    X: Array
    beta: float
    multipliers: Array


def expected_error(problem: Problem) -> Array:
    """The order of magnitude of each state's error, from a plain Kalman filter."""
    size = max(np.abs(problem.G).max(initial=0.0), np.abs(problem.F).max(initial=0.0)) or 1e-6
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            K = _stabilising(problem.A, problem.C, problem.G / size, problem.F / size)
            noise = (problem.G - K @ problem.F) / size
            X = solve_discrete_lyapunov(problem.A - K @ problem.C, noise @ noise.T)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise SolverError(f"the solver found no stable gain ({error})") from None
    spread = np.sqrt(np.abs(np.diag(X)))
    return size * np.maximum(spread, 1e-3 * spread.max() if spread.max() > 1e-9 else 1.0)


def solve(problem: Problem) -> Solution:
    """The best solution over β."""
    return search_beta(
        lambda beta: _at_beta(problem, beta), problem.least_beta, np.arange(-6.0, 13, 2)
    )


def search_beta(attempt: Callable[[float], tuple[float, T]], least: float, grid: Array) -> T:
    """Minimise over β between `least` and 1: a grid in its logit, then Brent around the best."""
    found: dict[float, tuple[float, T]] = {}
    failures = []

    def objective(logit: float) -> float:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found[logit] = attempt(least + (1 - least) * float(expit(logit)))
        except (np.linalg.LinAlgError, ValueError) as error:
            failures.append(error)
            return 1e30
        return found[logit][0]

    sizes: list[float] = []
    for logit in grid:
        sizes.append(objective(logit))
        if len(sizes) > 2 and sizes[-3] < sizes[-2] < sizes[-1] < 1e30:
            break
    if not found:
        raise SolverError(f"the solver failed for every β ({failures[-1]})")
    best, stride = grid[np.argmin(sizes)], grid[1] - grid[0]
    minimize_scalar(
        objective, bounds=(best - stride, best + stride), method="bounded", options={"xatol": 0.03}
    )
    return min(found.values(), key=lambda entry: entry[0])[1]


def _stabilising(A: Array, C: Array, G: Array, F: Array) -> Array:
    """A gain that makes A - K C stable, and is near the Kalman gain if that can be found.

    Exact rows make the Riccati equation singular. Noise on every row mends that, and any amount of
    it gives a stable gain, so more is added until the solver copes.
    """
    if not len(C):
        return np.zeros((len(A), 0))
    for added in (1e-8, 1e-6, 1e-4, 1e-2, 1.0):
        Q, R = G @ G.T + added * np.eye(len(A)), F @ F.T + added * np.eye(len(C))
        with suppress(np.linalg.LinAlgError, ValueError):
            X = solve_discrete_are(A.T, C.T, Q, R, s=G @ F.T)
            K = np.linalg.solve(C @ X @ C.T + R, C @ X @ A.T + F @ G.T).T
            if np.abs(np.linalg.eigvals(A - K @ C)).max() < 1:
                return K
    raise ValueError("the Riccati equation has no stable solution in floating point")


def _at_beta(problem: Problem, beta: float) -> tuple[float, Solution]:
    """Alternate between the best K for the multipliers and the best multipliers for K."""
    A, C, G, F = problem.A / np.sqrt(beta), problem.C / np.sqrt(beta), problem.G, problem.F
    tau = np.full(G.shape[1], (1 - beta) / max(G.shape[1], 1))
    K = _stabilising(A, C, G, F)
    best: tuple[float, Solution] | None = None
    for _ in range(100):
        closed, noise = A - K @ C, G - K @ F
        if np.abs(np.linalg.eigvals(closed)).max() >= 1:
            break
        X = solve_discrete_lyapunov(closed, noise / tau @ noise.T + THICKNESS**2 * np.eye(len(A)))
        X = (X + X.T) / 2
        root, size = np.linalg.cholesky(X), problem.size(X)
        if not np.isfinite(size) or (best and size > best[0] - 1e-5):
            break
        best = size, Solution(K, X, beta, tau)
        slope = (
            np.linalg.solve(X, np.eye(len(A)))
            if problem.weights is None
            else np.diag(problem.weights)
        )
        harm = np.sqrt(
            np.abs(np.einsum("ji,jk,ki->i", noise, solve_discrete_lyapunov(closed.T, slope), noise))
        )
        harm = harm + 1e-7 * harm.max(initial=0.0) + 1e-300
        tau = (1 - beta) * harm / harm.sum()
        if len(C):
            seen, wanted = (
                np.hstack([C @ root, F / np.sqrt(tau)]),
                np.hstack([A @ root, G / np.sqrt(tau)]),
            )
            K = np.linalg.lstsq(seen.T, wanted.T, rcond=1e-13)[0].T
    if best is None:
        raise ValueError("no stable gain")
    return best
