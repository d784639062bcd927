"""The ordinary system that the minimax observer runs on: the LTI associated with the dual DAE.

    dr/dt = A r + B s + G ε        0 = C r + D s + η

r holds the functions of E x that are ℓ-observable, s = [u; y] is the sample, and the noises ε and
η are independent and of unit weight. Each row of the second equation is called a test.

Zhuk and Petreczky restrict the dual system to its largest output-nulling subspace. Transposed, that
is a staircase on the model itself. Solve for the undifferentiated variables as far as the outputs
and constraints allow. Those left over are free, and make whatever they drive free as well, at once.
Repeat, and r is what remains. No regularity is needed at any point.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from descest_ros.errors import InfeasibleError
from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.sampling.reduction import ACCURACY, reduce_index

EPS = float(np.finfo(float).eps)
#: In balanced units, a function that moves less than this along a direction does not move.
_STILL = 1e-9
#: What is left of terms that cancel, as a share of them: a few hundred roundings.
_DIRT = 1e-13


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
    units: Array  # For each wanted function: its size where the balanced state is 1.
    period: float
    accuracy: float  # The relative error that rounding may have left in the matrices.

    @cached_property
    def equations(self) -> Array:
        """The map from (r, s) to the noise-free part of dr/dt and of the tests."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    @cached_property
    def equations_error(self) -> Array:
        """Times |(r, s)|, a bound on the rounding in `equations` @ (r, s)."""
        blocks = [[_peers(self.A), _peers(self.B.T).T], [_peers(self.C), _peers(self.D.T).T]]
        return self.accuracy * np.block(blocks)

    @cached_property
    def reading_error(self) -> Array:
        """Times |(r, s, 1)|, a bound on the rounding in the wanted functions."""
        # A function that a constraint fixes is what remains of terms that cancelled. They may be
        # larger than anything in r, as is a force that holds a position.
        cancelled = (100 * self.units * ~self.read.any(axis=1))[:, None]
        parts = [
            _peers(self.read) + cancelled,
            np.abs(self.direct),
            cancelled + self.units[:, None],
        ]
        return self.accuracy * np.hstack(parts)

    @cached_property
    def seen(self) -> Array:
        """Orthonormal rows that span the functions of r which the tests reveal, sooner or later."""
        return linalg.left_null(self.unseen(np.eye(len(self.A))))

    def unseen(self, directions: Array) -> Array:
        """The part of these orthonormal directions that stays among them and out of the tests."""
        sight = np.vstack([linalg.unit_columns(self.C.T).T, linalg.left_null(directions)])
        return pencil.unobservable(self.A * self.period, sight)

    def lasting(self, rate: float) -> Array:
        """Orthonormal columns that span the unseen modes which decay no faster than `rate`."""
        unseen = linalg.null(self.seen)
        shifted = unseen.T @ self.A @ unseen + rate * np.eye(unseen.shape[1])
        return unseen @ pencil.lasting(shifted * self.period, continuous=True)

    def detectable(self, rate: float) -> Associated:
        """The ℓ-detectable part: the system without its `lasting` modes."""
        lasting = self.lasting(rate)
        if not lasting.size:
            return self
        keep = linalg.left_null(lasting)
        return replace(
            self,
            rows=keep @ self.rows,
            A=keep @ self.A @ keep.T,
            B=keep @ self.B,
            G=keep @ self.G,
            C=self.C @ keep.T,
            read=self.read @ keep.T,
            estimable=self.estimable & ~self.moves(lasting),
        )

    def moves(self, directions: Array, least: float = _STILL) -> Array:
        """Which wanted functions change along these orthonormal directions of r."""
        return linalg.row_norms(self.read @ directions) > least * linalg.row_norms(self.read)


def associate(model: Model, wanted: Array, missing: Array) -> Associated:
    """The system for the functions `wanted` @ x, without the entries of s that `missing` marks.

    Every row below is a linear form in (x, s, ε), with x in balanced units.
    """
    units, q = model.scales[2], len(model.inputs)
    x, s = slice(len(units)), slice(len(units), len(units) + len(missing))
    epsilon = slice(s.stop, None)
    rows, rates, known = _forms(model, missing[q:])
    variables = np.eye(rates.shape[1])
    # A missing input is one more undifferentiated variable.
    lost = variables[:, s.start + np.flatnonzero(missing[:q])]
    lost = lost / _column_sizes(np.vstack([known, rates * model.period]) @ lost)
    while True:  # The staircase: drop what a free variable drives.
        instant = np.hstack([variables[:, x] @ linalg.null(rows), lost])
        free = instant @ linalg.null(known @ instant)
        keep = linalg.left_null(rates @ free * model.period)
        if len(keep) == len(rows):
            break
        rows, rates = keep @ rows, keep @ rates

    sizes = np.maximum(linalg.row_norms(wanted * units), 1e-300)
    shown = wanted * units / sizes[:, None] @ variables[x]
    estimable = linalg.row_norms(shown @ free) < _STILL
    # Use up the rows that fix the undifferentiated variables; the rest test r.
    forms = np.vstack([rates, shown])
    forms = forms - forms @ instant @ linalg.pinv(known @ instant) @ known
    sources = _column_sizes(np.vstack([known, rates])[:, epsilon])
    tests = _whitened(linalg.left_null(known @ instant) @ known, epsilon, sources)
    # The tests give away their own noise, so take it out of all else: then ε is independent of η.
    forms = forms - forms[:, epsilon] @ tests[:, epsilon].T @ tests
    rates, shown = np.vsplit(forms, [len(rows)])
    # Noise of finite energy can take any value at an instant.
    estimable &= linalg.row_norms(shown[:, epsilon] / sources) < _STILL

    inverse = linalg.pinv(rows)
    shown[np.abs(shown) < _DIRT] = 0.0
    # A sum of n terms is off by n roundings at most, and inverting `rows` amplifies that.
    amplified = (np.abs(inverse) @ np.abs(rows)).sum(axis=1).max()
    accuracy = EPS * (16 + s.stop) * amplified
    return Associated(
        rows=rows / units,
        A=rates[:, x] @ inverse,
        B=rates[:, s] * ~missing,
        G=linalg.compress(rates[:, epsilon][:, rates[:, epsilon].any(axis=0)]),
        C=_without_dirt(tests[:, x] @ inverse, linalg.row_norms(tests[:, x])),
        D=tests[:, s] * ~missing,
        read=sizes[:, None] * _without_dirt(shown[:, x] @ inverse, np.ones(len(shown))),
        direct=sizes[:, None] * shown[:, s] * ~missing,
        estimable=estimable,
        units=sizes,
        period=model.period,
        accuracy=max(accuracy, ACCURACY) if instant.size else accuracy,
    )


def _forms(model: Model, absent: Array) -> tuple[Array, Array, Array]:
    """The model, less the `absent` outputs, as d(rows @ x)/dt = rates @ v and 0 = known @ v.

    v is (x, s, ε), with x in balanced units.
    """
    noise, (_, outputs, units) = model.noise("energy"), model.scales
    p = len(outputs)
    sensors = outputs[:, None] * np.hstack([model.C * units, model.D, -np.eye(p)])
    sensor_noise = outputs[:, None] * noise.measurement
    if linalg.rank(linalg.unit_columns(sensor_noise.T)) < p:
        raise InfeasibleError(
            "minimax-observer needs noise on every output, since it holds each between samples; "
            "give energy.measurement no zero"
        )
    reduction = reduce_index(model, noise.process)
    process = np.hstack([model.A * units, model.B, np.zeros((len(model.A), p)), noise.process])
    known = np.vstack(
        [np.hstack([sensors, sensor_noise])[~absent], linalg.product(reduction.algebraic, process)]
    )
    return reduction.dynamic @ model.E * units, linalg.product(reduction.dynamic, process), known


def _whitened(tests: Array, epsilon: slice, sources: Array) -> Array:
    """Combinations of the tests whose noises are orthonormal. An exact test says nothing new."""
    noisy = linalg.span(tests[:, epsilon] / sources)
    if noisy.shape[1] < len(tests):
        tests = linalg.product(noisy.T, tests)
    if len(tests):
        tests = np.linalg.solve(linalg.compress(tests[:, epsilon]), tests)
    largest = np.abs(tests).max(axis=1, keepdims=True, initial=0)
    return np.where(np.abs(tests) < _DIRT * largest, 0.0, tests)


def _column_sizes(matrix: Array) -> Array:
    return np.maximum(np.abs(matrix).max(axis=0, initial=0), 1e-100)


def _peers(matrix: Array) -> Array:
    """In place of each entry but zero, the largest of its row: it may be what that one left."""
    return (matrix != 0) * np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)


def _without_dirt(matrix: Array, lengths: Array) -> Array:
    """With zero for each row that is only rounding, beside the length that it came from."""
    return matrix * (linalg.row_norms(matrix) > 10 * _DIRT * lengths)[:, None]
