"""The ellipsoid's LMI, (13) of Merhy et al., solved by cvxpy and Clarabel.

The LMI is homogeneous, so σ is fixed at 1 - β, which makes the steady ρ one. Y = P K holds the
freedom in T and N as well as L. The states are first whitened by the Riccati iteration's shape,
so that the solver looks for a P near the identity.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy.special import logit

from descest_ros.errors import DesignError, SolverError
from descest_ros.estimators.ellipsoid.certificate import vertices
from descest_ros.estimators.ellipsoid.riccati import THICKNESS, Problem, Solution, search_beta


def solve_by_multipliers(problem: Problem, start: Solution) -> Solution:
    """One LMI, with a multiplier for each noise source, at the β that `start` found."""
    return _Lmi(problem, start, by_vertices=False).solve(start.beta)[1]


def solve_by_vertices(problem: Problem, start: Solution) -> Solution:
    """The paper's form: an LMI for each vertex of the noise box, with β searched."""
    centre = logit((start.beta - problem.least_beta) / (1 - problem.least_beta))
    lmi = _Lmi(problem, start, by_vertices=True)
    return search_beta(lmi.solve, problem.least_beta, centre + np.array([-0.5, 0.0, 0.5]))


class _Lmi:
    def __init__(self, problem: Problem, start: Solution, *, by_vertices: bool) -> None:
        try:
            import cvxpy as cp
        except ImportError:
            raise DesignError(
                "designing an ellipsoid needs cvxpy: pip install it in a venv, or design on "
                "another machine and pass the design file"
            ) from None
        self._cp, self._problem, self._start = cp, problem, start
        self._root = root = np.linalg.cholesky(start.X)
        n, q = problem.G.shape
        whiten = np.linalg.solve(root, np.eye(n))
        A, G = (
            whiten @ (problem.A - start.K @ problem.C) @ root,
            whiten @ (problem.G - start.K @ problem.F),
        )
        tests = np.hstack([problem.C @ root, problem.F])
        self._test_scale = 1 / np.linalg.norm(tests, axis=1)
        tests = np.vstack(
            [self._test_scale[:, None] * tests, np.zeros((int(not len(tests)), n + q))]
        )

        self._beta = beta = cp.Parameter(nonneg=True)
        self._P = P = cp.Variable((n, n), symmetric=True)
        self._Y = Y = cp.Variable((n, len(tests)))
        self._tau = None
        moved, pushed = P @ A - Y @ tests[:, :n], P @ G - Y @ tests[:, n:]

        def lmi(noise: Any, budget: Any) -> Any:
            k, thick = noise.shape[1], THICKNESS * P @ whiten
            return (
                cp.bmat(
                    [
                        [beta * P, np.zeros((n, k)), np.zeros((n, n)), moved.T],
                        [np.zeros((k, n)), budget, np.zeros((k, n)), noise.T],
                        [np.zeros((n, n)), np.zeros((n, k)), np.eye(n), thick.T],
                        [moved, noise, thick, P],
                    ]
                )
                >> 0
            )

        sigma = (1 - beta) * np.ones((1, 1))
        if not q:
            constraints = [lmi(np.zeros((n, 1)), sigma)]
        elif by_vertices:
            constraints = [lmi(pushed @ corner[:, None], sigma) for corner in vertices(q)]
        else:
            self._tau = cp.Variable(q)
            constraints = [lmi(pushed, cp.diag(self._tau)), cp.sum(self._tau) <= 1 - beta]
        if problem.weights is None:
            objective = -cp.log_det(P)
        else:
            weighted = np.sqrt(problem.weights)[:, None] * root
            objective = cp.matrix_frac(weighted.T / np.linalg.norm(weighted), P)
        self._program = cp.Problem(cp.Minimize(objective), constraints)

    def solve(self, beta: float) -> tuple[float, Solution]:
        self._beta.value = beta
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The certificate judges an inaccurate answer.
                self._program.solve(solver=self._cp.CLARABEL)
            if self._P.value is None:
                raise SolverError(
                    f"the LMI solver stopped with the status '{self._program.status}'"
                )
            root, P = self._root, self._P.value
            change = (
                np.linalg.solve(P, self._Y.value)[:, : len(self._test_scale)] * self._test_scale
            )
            X = root @ np.linalg.solve(P, root.T)
            tau = self._start.multipliers if self._tau is None else self._tau.value
            return self._problem.size(X), Solution(
                self._start.K + root @ change, (X + X.T) / 2, beta, tau
            )
        except (self._cp.SolverError, np.linalg.LinAlgError) as error:
            raise SolverError(f"the LMI solver failed ({error})") from None
