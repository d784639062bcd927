"""Bring a continuous model's hidden constraints into the open, by differentiating the known ones.

A constraint on what the dynamic rows already fix, such as a position, also fixes a derivative. That
gives a new constraint, and makes one dynamic row redundant. Repeated until nothing changes, this
leaves an equivalent model of index at most 1 that keeps every constraint as an algebraic row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import CONSTANT, Model

#: A constraint that rounding moves further than this would break the estimators' allowance for it.
ACCURACY = 1e-12
#: More than the factor by which balancing can miss the size of a row of E.
_ROOM = 16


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
    # Balancing rounds, which must not push a mode that is within the limit below the tolerance.
    lag = linalg.row_norms(rows[:, None] * model.E / model.period * units)
    rows = np.where((lag > 0) & (lag < _ROOM * linalg.RANK_TOLERANCE), _ROOM * rows, rows)
    E, A = (rows[:, None] * matrix * units for matrix in (model.E / model.period, model.A))
    varying = model.B[:, [name != CONSTANT for name in model.inputs]]
    drive = linalg.unit_columns(rows[:, None] * np.hstack([varying, process]))
    own_rows, own_columns = linalg.balance([model.E])
    if linalg.rank(own_rows[:, None] * model.E * own_columns) > linalg.rank(E):
        raise ModelError(
            "E has an entry so small that its mode is over 1e10 times as fast as the period; "
            "set it to zero, or shorten the period"
        )
    dynamic, algebraic = _differentiate(E, A, drive)
    # Differentiating amplifies rounding. Measure that, on the same equations rounded otherwise.
    other = 1 + np.sin(np.arange(1.0, len(E) + 1))[:, None] / 3
    again = _differentiate(other * E, other * A, other * drive)[1] * other.T
    first, second = (linalg.span(linalg.product(each, A).T) for each in (algebraic, again))
    if (
        first.shape != second.shape
        or np.abs(second - first @ first.T @ second).max(initial=0) > ACCURACY
    ):
        raise ModelError(
            "the hidden constraints cannot be found accurately, since fast and slow modes are "
            "mixed in the same equations; write the fast ones in rows of their own, or make them "
            "algebraic"
        )
    return Reduction(dynamic * rows / model.period, algebraic * rows)


def _differentiate(E: Array, A: Array, drive: Array) -> tuple[Array, Array]:
    kept, algebraic = linalg.split_rows(E)
    dynamic = np.eye(len(E))[kept]
    while True:
        # A row that only repeats others would differ from them by rounding, and pass for news.
        said = linalg.product(algebraic, np.hstack([A, drive]))
        size = linalg.row_norms(said[:, : E.shape[1]])
        size = np.where(size > 1e-10, size, 1.0)[:, None]
        new = linalg.pivots(said / size)
        algebraic, said = (algebraic / size)[new], (said / size)[new]
        quiet = linalg.left_null(said[:, E.shape[1] :]) @ said[:, : E.shape[1]]
        fixed = linalg.span((linalg.left_null(quiet @ linalg.null(dynamic @ E)) @ quiet).T)
        constant = linalg.span(linalg.unit_columns(linalg.pinv(dynamic @ E).T @ fixed))
        if not constant.size:
            return dynamic, algebraic
        redundant = linalg.pivots(constant)
        hidden = np.linalg.solve(constant[redundant].T, constant.T)
        hidden[np.abs(hidden) < 1e-13] = 0.0
        algebraic = np.vstack([algebraic, hidden @ dynamic])
        dynamic = np.delete(dynamic, redundant, axis=0)
