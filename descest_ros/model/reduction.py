"""Bring a continuous model's hidden constraints into the open, by differentiating the known ones.

A constraint on what the dynamic rows already fix, such as a position, also fixes a derivative. That
gives a new constraint, and makes one dynamic row redundant. Repeated until nothing changes, this
leaves an equivalent model of index at most 1 that keeps every constraint as an algebraic row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


@dataclass(frozen=True, eq=False)
class Reduction:
    """With f = A x + B u + w:  d(dynamic @ E x)/dt = dynamic @ f,  and  0 = algebraic @ f.

    Both are combinations of the model's equations, balanced against `model.scales`.
    """

    dynamic: Array
    algebraic: Array


def reduce_index(model: Model, process: Array) -> Reduction:
    """Differentiate every constraint that neither an input nor the noise w = process @ ε enters."""
    rows, _, units = model.scales
    E, A = (rows[:, None] * matrix * units for matrix in (model.E, model.A))
    drive = linalg.unit_columns(rows[:, None] * np.hstack([model.B, process]))
    kept, algebraic = linalg.split_rows(E)
    dynamic = np.eye(len(E))[kept]
    while True:
        size = linalg.row_norms(linalg.product(algebraic, A))
        algebraic = algebraic / np.where(size > 1e-10, size, 1.0)[:, None]
        quiet = linalg.left_null(algebraic @ drive) @ algebraic @ A
        fixed = linalg.left_null(quiet @ linalg.null(dynamic @ E)) @ quiet
        constant = linalg.span((fixed @ linalg.pinv(dynamic @ E)).T)
        if not constant.size:
            return Reduction(dynamic * rows, algebraic * rows)
        redundant = linalg.pivots(constant)
        hidden = np.linalg.solve(constant[redundant].T, constant.T)
        hidden[np.abs(hidden) < 1e-13] = 0.0
        algebraic = np.vstack([algebraic, hidden @ dynamic])
        dynamic = np.delete(dynamic, redundant, axis=0)
