"""The ellipsoid's design against the paper's formulation, with an LMI for each vertex."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

import descest_ros as de
from benchmarks.timing import Line, best


def by_vertices(model: de.Model, beta: float) -> float:
    """The steady volume from (13) of Merhy et al., with their T and N, at one β."""
    n, box = len(model.states), model.noise("box")
    T, N = np.hsplit(np.linalg.pinv(np.vstack([model.E, model.C])), [len(model.E)])
    P, Y = cp.Variable((n, n), symmetric=True), cp.Variable((n, len(model.C)))
    moved, zero = P @ T @ model.A - Y @ model.C, np.zeros((n, 1))
    pushed = cp.hstack([P @ T @ box.process - Y @ box.measurement, -P @ N @ box.measurement])
    # Sources that cannot reach the error, and mirror images, are left out: the peer at its best.
    used = np.append(np.ones(box.process.shape[1], dtype=bool), box.measurement.any(axis=0))
    constraints = []
    for signs in itertools.product((1, -1), repeat=int(used.sum()) - 1):
        push = pushed[:, used] @ np.array([[1, *signs]]).T
        rows = [
            [beta * P, zero, moved.T],
            [zero.T, np.full((1, 1), 1 - beta), push.T],
            [moved, push, P],
        ]
        constraints.append(cp.bmat(rows) >> 0)
    cp.Problem(cp.Maximize(cp.log_det(P)), constraints).solve(solver=cp.CLARABEL)
    return 4 * np.pi / 3 / np.sqrt(np.linalg.det(P.value))


def lines() -> Iterator[Line]:
    model, betas = de.load_model("three_state"), np.arange(0.1, 1, 0.1)
    classic = de.design(model, "ellipsoid", classic=True).figures
    np.testing.assert_allclose(by_vertices(model, classic["beta"]), classic["volume"], rtol=1e-2)
    ours, theirs = best(
        lambda: de.design(model, "ellipsoid"),
        lambda: [by_vertices(model, beta) for beta in betas],
        rounds=3,
    )
    yield Line(
        "ellipsoid design / the paper's vertices at 9 values of β",
        1e3 * ours,
        1e3 * theirs,
        "ms",
        1 / 10,
    )
