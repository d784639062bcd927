"""The structure of the shared least-squares step: all that does not depend on the noise's size.

Between steps an estimator believes something about p = E x, the part of the next state that the
dynamic rows fix:

    E x = c + S e + N z        e is unit noise, z is free

One step adds the outputs and the algebraic rows of this instant, and forms the next p:

    C x = y - D u - Gv ε       0 = A2 x + B2 u + G2 ε       p⁺ = A1 x + B1 u + G1 ε

Eliminating x and z leaves x and p⁺ as linear maps of the data (c, u, y) and the noise (e, ε), and
rows that tie the noise to the data alone: the tests. A `Plan` holds these maps. Because p⁺ is
formed with the same ε as the outputs, correlated noise needs no special case.

Every rank is decided here, on balanced matrices and orthonormal bases. The estimators add rounding
as a noise to every row, and only weigh the tests. So they never tell a small variance from zero.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from descest_ros.estimators.core.base import MAX_SAMPLE, Prior
from descest_ros.model import linalg
from descest_ros.model.allowances import STEP_ROUNDING, TINY
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise

#: The least half-width in balanced units, and that while a free state may leak into the others.
_FLOOR, _LEAK = 0.1 * STEP_ROUNDING, 100 * STEP_ROUNDING
MAX_PLANS = 1024


@dataclass(frozen=True, eq=False)
class Frame:
    """The structure of a belief `rows @ x = c + S e + N z`, in balanced units."""

    rows: Array
    free: Array  # N, orthonormal.


@dataclass(slots=True, eq=False)  # Never changed, but freezing would slow every step down.
class Belief:
    """rows @ x = centre + factor @ e + free @ z, for the state of the coming step."""

    frame: Frame
    centre: Array
    factor: Array
    #: The last step's estimate, and its data, which end in [u; y]. They only guide the point
    #: estimate along directions that are free.
    state: Array | None = None
    data: Array | None = None

    def is_huge(self) -> bool:
        """Whether to let the state go as unknown, as after an unstable plant's outage."""
        squares = np.vdot(self.factor, self.factor) + np.vdot(self.centre, self.centre)
        return bool(squares > MAX_SAMPLE**2)


class Sources(NamedTuple):
    """A plan as a combination of the model's own rows, whose entries are free of its rounding.

    The rows are the `known` ones (the belief's, the sensors' and the algebraic), then p⁺, then x.
    For any guess x, the plan's data @ [c; u; y] = mix @ rows @ [x; c; u; y].
    """

    rows: Array
    mix: Array
    noise: Array  # The length of each row's noise, but for those of x.
    known: int
    #: What rounding has left in the plan's rows of x - guess, in the model's units, and of z.
    left_of_x: Array
    left_of_z: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """[0; p⁺; x] = data @ [c; u; y] + carried @ S e + fresh @ ε + [0; free] z.

    The first `tests` rows tie the noise to the data. x is in the model's own units. A missing
    output has a zero column in `data`, and a missing input one that lies along `free`.
    """

    tests: int
    data: Array
    carried: Array
    fresh: Array
    free: Array
    #: What to add to each state's bound: inf if z moves it, else a floor that keeps a state that
    #: is known exactly inside its bounds, despite rounding.
    unbounded: Array
    next: Frame
    sources: Sources
    thin: bool  # Some combination of the tests and p⁺ gets next to no noise.
    #: Where an unknown input is free, add this times the last estimate. It lies along `free`.
    carry_on: Array | None = None

    @cached_property
    def is_plain(self) -> bool:
        """Whether nothing is free, and every row has noise enough to hide its rounding."""
        return not (self.thin or self.free.size or self.carry_on is not None)

    def values(self, data: Array, belief: Belief) -> Array:
        """The noiseless part of [0; p⁺; x]."""
        if self.carry_on is None or belief.state is None:
            return self.data.dot(data)
        return self.data.dot(data) + self.carry_on.dot(belief.state)


class Equations:
    """A model's rows in balanced units, and the plans for each pattern of missing samples."""

    def __init__(
        self, model: Model, noise: Noise, *, units: Array | None = None, late: int = 0
    ) -> None:
        """`units` keeps the state units of an earlier model, for a time-varying system.

        The last `late` equations are used a step late even if they are algebraic, as the papers
        do.
        """
        rows, outputs, own_units = model.scales
        self.units = own_units if units is None else units
        E = rows[:, None] * model.E * self.units
        # Columns: the state, the input, the output, the noise.
        n, q, p = len(model.states), len(model.inputs), len(model.outputs)
        self._sizes, self.width = (n, q, p), q + p
        process = rows[:, None] * np.hstack(
            [model.A * self.units, model.B, np.zeros((len(E), p)), noise.process]
        )
        self.sensors = outputs[:, None] * np.hstack(
            [model.C * self.units, model.D, -np.eye(p), noise.measurement]
        )
        dynamic, combinations = linalg.split_rows(E[: len(E) - late])
        dynamic = np.append(dynamic, np.arange(len(E) - late, len(E)))
        combinations = np.pad(combinations, ((0, 0), (0, late)))
        self.rows = E[dynamic]
        self.pick = np.diag(rows)[dynamic]  # From the model's equations to the believed rows.
        self.dynamic, self.algebraic = process[dynamic], linalg.product(combinations, process)
        self._plans: dict[tuple[Frame, bytes], Plan] = {}
        self._frames: deque[Frame] = deque(maxlen=32)
        self._unknown = Frame(np.eye(n), np.eye(n))
        # A state that accumulates has like columns in E and A; an unknown input has unlike ones.
        before, after = process[:, :n], E
        likeness = linalg.row_norms(after.T) / (linalg.row_norms((after - before).T) + 1e-100)
        unfixed = linalg.null(np.vstack([self.rows, self.algebraic[:, :n]]))
        self._unknown_inputs = _independent(unfixed, np.lexsort((-np.arange(n), likeness)).tolist())

    def belief(self, prior: Prior) -> Belief:
        """The belief before the first step."""
        n = self._sizes[0]
        factor = prior.factor / self.units[:, None]
        free = linalg.span(linalg.unit_columns(prior.free / self.units[:, None]))
        frame = self._unknown if free.shape[1] == n else self._intern(Frame(np.eye(n), free))
        return Belief(frame, prior.centre / self.units, factor, prior.centre)

    def prepare(self, belief: Belief, sample: Array) -> tuple[Plan, Array]:
        """The plan for a sample, and the data [c; u; y].

        In place of what is no usable number they have the last step's input, or zero.
        """
        r, missing = len(belief.centre), bytearray(self.width)
        data = np.empty(r + self.width)
        data[:r], data[r:] = belief.centre, sample
        for i, value in enumerate(sample.tolist()):  # For a few entries, quicker than NumPy.
            if not -MAX_SAMPLE <= value <= MAX_SAMPLE:
                last = belief.data if i < self._sizes[1] else None
                data[r + i], missing[i] = 0.0 if last is None else last[i - self.width], True
        return self.plan(belief.frame, missing), data

    def margins(self, free: Array) -> Array:
        """`Plan.unbounded`, for these orthonormal free directions of the balanced state."""
        reach = linalg.row_norms(free)
        floor = _LEAK if reach.max(initial=0.0) > _FLOOR else _FLOOR
        return np.where(reach > linalg.RANK_TOLERANCE, np.inf, floor * self.units)

    def rounding(self, terms: Array) -> Array:
        """A bound on the rounding in each row of a plan, given the sum of its terms' sizes."""
        unit = np.ones(len(terms))
        unit[-len(self.units) :] = self.units
        # The plan's own entries are off by rounding too, even those that should be zero.
        return STEP_ROUNDING * (terms + 0.01 * unit * (terms / unit).max()) + TINY

    def plan(self, frame: Frame, missing: Array | bytearray) -> Plan:
        """The step from a belief with this frame, where `missing` marks entries of [u; y]."""
        key = frame, bytes(missing)
        plan = self._plans.get(key)
        if plan is None:
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self._eliminate(frame, np.frombuffer(key[1], dtype=bool))
        return plan

    def transition(self) -> tuple[Array, Array]:
        """p⁺ from p and from the noise ε, with no sensor."""
        size, outputs = len(self.rows), np.arange(self.width) >= self._sizes[1]
        plan = self.plan(Frame(self.rows, np.zeros((size, 0))), outputs)
        rows = slice(plan.tests, plan.tests + size)
        return plan.carried[rows], plan.fresh[rows]

    def _eliminate(self, frame: Frame, missing: Array) -> Plan:
        n, q, p = self._sizes
        r, width = len(frame.rows), self.dynamic.shape[1]
        # Each row is a linear form in (x, u, y, ε, c): zero for `known`, [p⁺; x] for `wanted`.
        believed = np.hstack([frame.rows, np.zeros((r, width - n)), -np.eye(r)])
        added = np.vstack([self.sensors[~missing[q:]], self.algebraic])
        formed = np.vstack([self.dynamic, np.eye(n, width)])
        known = np.vstack([believed, np.pad(added, ((0, 0), (0, r)))])
        wanted = np.pad(formed, ((0, 0), (0, r)))
        both = np.vstack([known, wanted])
        sample, noise, carried = slice(n, n + q + p), slice(n + q + p, width), slice(width, None)

        lost_inputs = linalg.unit_columns(both[:, n + np.flatnonzero(missing[:q])])
        unknowns = np.hstack([both[:, :n], both[:, carried] @ frame.free, lost_inputs])
        fixing, moved = unknowns[: len(known)], unknowns[len(known) :]
        loose = linalg.null(fixing)  # What the known rows leave open.
        inputs = self._unknown_inputs if missing.any() or frame.free.size else []
        solve, from_last = _particular(fixing, loose, n, inputs)
        tests, free, after = linalg.left_null(fixing), linalg.span(moved @ loose), len(self.rows)
        to_units = block_diag(np.eye(after), np.diag(self.units))

        # `mix` combines the rows of `both` so that the unknowns cancel.
        mix, carry_on = np.hstack([-moved @ solve, np.eye(len(moved))]), None
        if from_last is not None:
            carry_on = moved @ from_last
            mix = mix - carry_on @ mix[-n:]
            carry_on = np.vstack([np.zeros((len(tests), n)), to_units @ carry_on / self.units])
        maps = np.vstack([tests @ known, to_units @ (mix @ both)])
        data = np.hstack([maps[:, carried], maps[:, sample]])
        data[: len(tests), r:] *= ~missing
        data[:, r + q :] *= ~missing[q:]

        mix = np.vstack([np.pad(tests, ((0, 0), (0, after + n))), mix])
        to_rows = np.append(np.ones(len(mix) - n), self.units)
        left = np.abs(mix @ unknowns)  # More than rounding is left only along `free`.
        left = to_rows[:, None] * np.where(left < 1e-9, 2 * left, 0.0)
        return Plan(
            tests=len(tests),
            data=data,
            carried=np.ascontiguousarray(maps[:, carried]),
            fresh=np.ascontiguousarray(maps[:, noise]),
            free=to_units @ free,
            unbounded=self.margins(free[after:]),
            next=self._intern(Frame(self.rows, linalg.span(free[:after]))),
            sources=Sources(
                rows=np.hstack([both[:, :n] / self.units, both[:, carried], both[:, sample]]),
                mix=to_rows[:, None] * mix,
                noise=linalg.row_norms(both[:-n, noise]),
                known=len(known),
                left_of_x=left[:, :n] / self.units,
                left_of_z=left[:, n:].sum(axis=1) * np.abs(solve).sum(axis=1).max(initial=0.0),
            ),
            thin=linalg.rank(1e-4 * maps[: len(tests) + after, noise]) < len(tests) + after,
            carry_on=carry_on,
        )

    def _intern(self, frame: Frame) -> Frame:
        """An equal frame seen before, if any: plans are then reused, and subspaces cannot drift."""
        for seen in self._frames:
            if np.array_equal(seen.rows, frame.rows) and _same_subspace(seen.free, frame.free):
                return seen
        self._frames.appendleft(frame)
        return frame


def _particular(
    fixing: Array, loose: Array, n: int, inputs: list[int]
) -> tuple[Array, Array | None]:
    """One solution [x; z] of `fixing`, as maps of its right side and of the last estimate.

    It keeps each unknown input that is loose at its last estimate. Then it has the least z, so that
    a free state keeps its centre.
    """
    held, each = _independent(loose[:n], inputs), np.eye(len(loose))
    others = loose @ linalg.null(loose[held])
    least_z = each - others @ linalg.pinv(others[n:]) @ each[n:]
    from_last = least_z @ loose @ linalg.pinv(loose[held]) @ np.eye(n)[held] if held else None
    return least_z @ linalg.pinv(fixing), from_last


def _independent(directions: Array, candidates: list[int]) -> list[int]:
    """The first states that orthonormal directions move independently, and by 1e-3 at least."""
    chosen: list[int] = []
    for i in candidates if directions.size else ():
        if linalg.rank(1e-7 * directions[[*chosen, i]]) > len(chosen):
            chosen.append(i)
    return chosen


def _same_subspace(a: Array, b: Array) -> bool:
    return a.shape == b.shape and np.abs(b - a @ (a.T @ b)).max(initial=0.0) < 1e-12
