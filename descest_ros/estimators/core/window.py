"""A window of steps as one sparse system, and the linear programs that bound its states.

    M X + R s + G ε = 0        X: the states, in balanced units; s: the samples [u; y]

Any multipliers λ with M'λ = ℓ prove that ℓ'X lies within |G'λ|₁ of -λ'R s. The solver only finds
good ones. The bound is always computed from λ itself, so its tolerances cannot void a guarantee.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from descest_ros.estimators.core.equations import Equations
from descest_ros.model.linalg import Array

#: M'λ may miss ℓ by this share of λ's size. What it does miss by is added to the bound.
RESIDUAL = 1e-11


class Window:
    """Every step's outputs and algebraic rows, then the transitions between the steps."""

    def __init__(self, equations: Equations, length: int) -> None:
        n, width = len(equations.units), equations.width
        self.length, self.states = length, n
        instant = np.vstack([equations.sensors, equations.algebraic])

        #: For each sample of a step, the factor that makes it balanced.
        self.sizes = np.abs(np.vstack([instant, equations.dynamic])[:, n : n + width]).max(
            axis=0, initial=0
        )

        def stack(columns: slice) -> Any:
            now = sparse.kron(sparse.eye(length), sparse.csr_matrix(instant[:, columns]))
            before = sparse.csr_matrix(equations.dynamic[:, columns])
            return sparse.vstack([now, sparse.kron(sparse.eye(length - 1, length), before)], "csc")

        after = sparse.kron(sparse.eye(length - 1, length, 1), sparse.csr_matrix(equations.rows))
        above = sparse.csc_matrix((length * len(instant), length * n))
        self.M = stack(slice(n)) - sparse.vstack([above, after], "csc")
        self.R, self.G = stack(slice(n, n + width)), stack(slice(n + width, None))
        step = np.repeat(np.arange(length), len(instant))
        step = np.append(step, np.repeat(np.arange(length - 1), len(equations.rows)))
        #: A one for each row, at its step. A transition belongs to the step that it leaves.
        self.steps = sparse.eye(length, format="csr")[step]

    def program(self, missing: Array, rows: Array, factor: Array, free: Array) -> Program:
        """With the `missing` samples unknown, and rows @ x = factor @ e + free @ z at first.

        Its free variables are X, then the missing samples, then z.
        """
        lost = self.R[:, np.flatnonzero(missing)]
        first = np.pad(rows, ((0, 0), (0, self.M.shape[1] - self.states + lost.shape[1])))
        known = sparse.vstack([sparse.hstack([self.M, lost]), sparse.csr_matrix(first)])
        loose = sparse.csr_matrix(np.pad(free, ((self.M.shape[0], 0), (0, 0))))
        noise = sparse.block_diag([self.G, sparse.csr_matrix(factor)])
        return Program(sparse.hstack([known, loose], "csc"), noise.tocsc())


class Program:
    """free @ X + noise @ ε = a right-hand side, with every |ε_i| <= 1."""

    def __init__(self, free: Any, noise: Any) -> None:
        self.free, self.noise = free, noise
        # A missing sample's column is in the sample's own units.
        size = (
            np.ravel(abs(free).max(axis=0).toarray()) if free.shape[0] else np.zeros(free.shape[1])
        )
        self._scale = np.where(size > 0, size, 1.0)
        self._free = free @ sparse.diags(1 / self._scale)
        self._matrix = sparse.hstack([self._free, noise], "csc")
        self._bounds = np.repeat([[-np.inf, np.inf], [-1, 1]], [len(size), noise.shape[1]], axis=0)

    def multipliers(self, variable: int, side: Array | None = None) -> Array | None:
        """The λ that proves the least value of one free variable; None if it has none."""
        from scipy.optimize import linprog

        rows, count = self._free.shape
        if not rows:
            return None
        cost, side = (
            np.eye(1, len(self._bounds), variable)[0],
            np.zeros(rows) if side is None else side,
        )
        solve = partial(linprog, cost, A_eq=self._matrix, b_eq=side, bounds=self._bounds)
        # Presolve declares a thin feasible set empty, and noise at its limits makes it thin.
        # The simplex method can then also go round in circles. A few passes are the most it needs.
        limit = 1000 + 3 * (rows + len(cost))
        found = solve(method="highs-ds", options={"presolve": not side.any(), "maxiter": limit})
        if found.status == 4 or (found.status == 1 and not side.any()):  # Trouble, or the limit.
            found = solve(method="highs-ipm", options={"presolve": False, "maxiter": limit})
        if found.status != 0:
            return None
        weights = found.eqlin.marginals
        for _ in range(4):
            size = max(np.abs(weights).max(), 1.0)
            weights[np.abs(weights) < 1e-15 * size] = 0.0
            missed = cost[:count] - self._free.T @ weights
            if np.abs(missed).max() <= 1e-14 * size:
                break
            weights = weights + self._free @ self._normal.solve(missed)
        missed = cost[:count] - self._free.T @ weights
        return (
            weights / self._scale[variable]
            if np.abs(missed).max() <= 0.1 * RESIDUAL * size
            else None
        )

    def radius(self, weights: Array) -> float:
        """|G'λ|₁."""
        return float(np.abs(self.noise.T @ weights).sum())

    @cached_property
    def _normal(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu((self._free.T @ self._free + 1e-13 * sparse.eye(len(self._scale))).tocsc())
