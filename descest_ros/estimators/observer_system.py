"""The ordinary system that the minimax observer runs on: the LTI associated with the dual DAE.

Zhuk and Petreczky restrict the dual system to its largest output-nulling subspace. Transposed, that
is a staircase on the model itself. Solve for the undifferentiated variables as far as the outputs
and constraints allow. Those left over are free, and make whatever they drive free as well, at once.
Repeat, and what remains is r, the functions of E x that are ℓ-observable:

    dr/dt = A r + B s + G ε        0 = C r + D s + η        s = [u; y]

with ε and η of unit weight and independent. No regularity is needed at any point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from descest_ros.errors import InfeasibleError
from descest_ros.model import linalg, pencil
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.reduction import reduce_index


@dataclass(frozen=True, eq=False)
class Associated:
    """The system above, with r = rows @ x, and the wanted functions as read @ r + direct @ s."""

    rows: Array
    A: Array
    B: Array
    G: Array
    C: Array
    D: Array
    read: Array
    direct: Array
    estimable: Array  # For each wanted function: whether that equation holds.

    def unseen(self) -> Array:
        """The subspace of r that no output ever sees."""
        return pencil.unobservable(self.A, linalg.unit_columns(self.C.T).T)

    def detectable(self, rate: float) -> Associated:
        """The ℓ-detectable part: without unseen modes, unless they decay faster than `rate`."""
        unseen = self.unseen()
        shifted = unseen.T @ self.A @ unseen + rate * np.eye(unseen.shape[1])
        lasting = unseen @ pencil.lasting(shifted, continuous=True)
        if not lasting.size:
            return self
        keep = linalg.null(lasting.T)
        return Associated(
            keep.T @ self.rows,
            keep.T @ self.A @ keep,
            keep.T @ self.B,
            keep.T @ self.G,
            self.C @ keep,
            self.D,
            self.read @ keep,
            self.direct,
            self.estimable & ~self.moves(lasting),
        )

    def moves(self, directions: Array) -> Array:
        """Which wanted functions change along these orthonormal directions of r."""
        return linalg.row_norms(self.read @ directions) > 1e-9 * linalg.row_norms(self.read)


def associate(model: Model, wanted: Array, missing: Array) -> Associated:
    """The system for the functions `wanted` @ x, without the entries of s that `missing` marks."""
    noise, (_, outputs, units) = model.noise("energy"), model.scales
    n, q, p = len(units), len(model.inputs), len(model.outputs)
    sensed = outputs[:, None] * noise.measurement
    if linalg.rank(linalg.unit_columns(sensed.T)) < p:
        raise InfeasibleError(
            "minimax-observer needs noise on every output, since it holds each between samples; "
            "give energy.measurement no zero"
        )
    reduction = reduce_index(model, noise.process)
    # Every row is a linear form in (x, s, ε).
    process = np.hstack([model.A * units, model.B, np.zeros((len(model.A), p)), noise.process])
    sensors = np.hstack(
        [outputs[:, None] * np.hstack([model.C * units, model.D, -np.eye(p)]), sensed]
    )
    known = np.vstack([sensors[~missing[q:]], linalg.product(reduction.algebraic, process)])
    rates = linalg.product(reduction.dynamic, process)
    size = np.maximum(linalg.row_norms(wanted * units), 1e-300)[:, None]
    shown = np.pad(wanted * units / size, ((0, 0), (0, process.shape[1] - n)))
    rows = reduction.dynamic @ model.E * units
    # A missing input is one more undifferentiated variable.
    lost = np.eye(process.shape[1])[:, n + np.flatnonzero(missing[:q])]
    lost = lost / np.maximum(
        np.abs(np.vstack([known, rates * model.period]) @ lost).max(axis=0, initial=0), 1e-100
    )
    states = np.eye(process.shape[1], n)
    while True:
        rest = np.hstack([states @ linalg.null(rows), lost])
        free = rest @ linalg.null(known @ rest)
        keep = linalg.left_null(rates @ free * model.period)
        if len(keep) == len(rows):
            break
        rows, rates = keep @ rows, keep @ rates

    # Use up the rows that fix the other variables; the rest test r.
    solved = rest @ linalg.pinv(known @ rest) @ known
    estimable = linalg.row_norms(shown @ free) < 1e-9
    formed = np.vstack([rates, shown])
    formed, tests = formed - formed @ solved, linalg.left_null(known @ rest) @ known
    epsilon = slice(n + q + p, None)
    sources = np.maximum(
        np.abs(np.vstack([known, rates])[:, epsilon]).max(axis=0, initial=0), 1e-100
    )
    tests = linalg.span(tests[:, epsilon] / sources).T @ tests  # An exact test says nothing new.
    if len(tests):
        tests = np.linalg.solve(linalg.compress(tests[:, epsilon]), tests)
    formed = formed - formed[:, epsilon] @ tests[:, epsilon].T @ tests
    rates, shown = np.vsplit(formed, [len(rows)])
    # Noise of finite energy can take any value at an instant.
    estimable &= linalg.row_norms(shown[:, epsilon] / sources) < 1e-9
    inverse, data = linalg.pinv(rows), slice(n, n + q + p)
    tests[np.abs(tests) < 1e-13 * np.abs(tests).max(axis=1, keepdims=True, initial=0)] = 0.0
    shown[np.abs(shown) < 1e-13] = 0.0
    return Associated(
        rows / units,
        rates[:, :n] @ inverse,
        rates[:, data] * ~missing,
        rates[:, epsilon],
        _without_dirt(tests[:, :n] @ inverse, tests),
        tests[:, data] * ~missing,
        size * _without_dirt(shown[:, :n] @ inverse, np.ones((len(shown), 1))),
        size * shown[:, data] * ~missing,
        estimable,
    )


def _without_dirt(matrix: Array, source: Array) -> Array:
    """With zero for each row that is only rounding, beside the row that it was computed from."""
    return matrix * (linalg.row_norms(matrix) > 1e-12 * linalg.row_norms(source))[:, None]
