"""Parameters with a tolerance, as noise whose size depends on the state.

Each row that a tolerance enters gets one more noise q, with |q| at most a sum of terms |z|, where z
is a linear function of the state, its change and the input. An estimator that bounds the state
thereby bounds q, and the reverse. It need not know that the parameters are constant.

In continuous time q must be bounded all through the step. With p = E x and dp/dt = A p + ... + G ε,

    z(t) = z(0) + a ∫ exp(A s) ds · dp/dt(0) + c ε(t) + a ∫ exp(A (t - s)) G ε(s) ds

where z(0) and dp/dt(0) leave the noise out. ε holds the q too, so the bounds solve a linear system.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from descest_ros.errors import ModelError
from descest_ros.model import linalg
from descest_ros.model.equations.matrices import Tolerances
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.sampling import step_noise
from descest_ros.model.sampling.sampled import Dynamics, Sampled, dynamics_of, sample

_TOO_FAST = (
    "a tolerance is large for an equation that is fast beside the period, so a bound that no "
    "sensor holds can grow without end; write that equation without its derivative"
)


class Loops(NamedTuple):
    """Noises of a discrete system: the i-th is within ± (weights @ |z| + floors)[i].

    z = reads @ [x⁺; x; u]. Each column of `effects` is a generator of the noise in `owners`,
    with a row for each equation and then each output. A `late` noise is that of a transition. It is
    bounded with the next step's samples, which may be the first to show a state such as a speed.
    """

    reads: Array
    weights: Array
    floors: Array
    late: Array
    effects: Array
    owners: Array


def with_loops(model: Model, nominal: Model) -> tuple[Sampled, Loops]:
    """The discrete system, and its loops. `nominal` is the plain form of the model."""
    assert model.tolerances is not None
    (m, n), q = nominal.A.shape, len(nominal.inputs)
    rows, reads = model.tolerances.rows, model.tolerances.reads[:, : 2 * n + q]
    if model.time == "discrete":
        moving = np.pad(nominal.E.any(axis=1), (0, len(nominal.C)))
        return Sampled(nominal, ()), _direct(Tolerances(rows, reads), moving, n)
    noise, touched = nominal.noise("box").process, np.unique(rows[rows < m])
    dynamics = dynamics_of(nominal, np.hstack([noise, np.eye(m)[:, touched]]))
    sampled = sample(nominal, "box", dynamics=dynamics)
    height = len(sampled.model.A) + len(nominal.C)
    sensed = Tolerances(rows[rows >= m] - m + len(sampled.model.A), reads[rows >= m])
    parts = [_direct(sensed, np.zeros(height, dtype=bool), n)]
    if len(touched):
        sums = (touched[:, None] == rows[rows < m]).astype(float)
        parts += _through_a_step(nominal, dynamics, reads[rows < m], sums, height)
        if _feeds_itself(parts[1], sampled.model):
            sampled = replace(sampled, notes=(*sampled.notes, _TOO_FAST))
    return sampled, _joined(parts)


def _feeds_itself(loops: Loops, system: Model) -> bool:
    """Whether a noise alone can leave the next step a larger bound than its own."""
    rows, _, units = system.scales
    m, n = system.E.shape
    pushed = linalg.pinv(rows[:, None] * system.E * units) @ (rows[:, None] * loops.effects[:m])
    seen = loops.weights @ np.abs(loops.reads[:, n : 2 * n] * units @ pushed)
    gain = seen @ np.eye(len(seen))[loops.owners]
    return bool(np.abs(np.linalg.eigvals(gain)).max() >= 1)


def _direct(tolerances: Tolerances, moving: Array, n: int) -> Loops:
    """For rows that hold at instants. Those that are `moving` have a nominal x⁺."""
    rows, reads = tolerances
    touched = np.unique(rows)
    sums = (touched[:, None] == rows).astype(float)
    late = moving[touched] | (sums @ reads[:, :n].any(axis=1) > 0)
    count, height = len(touched), len(moving)
    return Loops(reads, sums, np.zeros(count), late, np.eye(height)[:, touched], np.arange(count))


def _through_a_step(
    model: Model, dynamics: Dynamics, reads: Array, sums: Array, height: int
) -> list[Loops]:
    """The noises over the step, and those that the constraints see at its first instant."""
    units, n, q, count = model.scales[2], len(model.states), len(model.inputs), len(sums)
    d, f = len(dynamics.E), len(dynamics.held)
    of_change, of_state, of_input = np.hsplit(reads, [n, 2 * n])
    # Everything in terms of (p, held variables, u, ε), where ε ends in the q.
    moves = linalg.product(of_change * units, dynamics.lift)
    if np.abs(moves[:, d:]).max(initial=0.0) > 1e-9 * np.abs(moves).max(initial=0.0):
        raise ModelError(
            "cannot sample: a tolerance multiplies the derivative of a variable that can jump"
        )
    z = moves[:, :d] @ dynamics.rates + of_state * units @ dynamics.lift
    z[:, d + f : d + f + q] += of_input
    A, direct = dynamics.rates[:, :d], np.abs(z[:, d + f + q :])
    G, known = dynamics.rates[:, d + f + q :], slice(d + f + q)

    def gathered(columns: Array) -> Array:
        """For each column g, the most that |a ∫ exp(A s) g ε(s) ds| can be."""
        each = (step_noise.enclosure(A, g[:, None], model.period) for g in columns.T)
        return np.array([np.abs(z[:, :d] @ one).sum(axis=1) for one in each]).reshape(-1, len(z)).T

    def of_the_step(rows: Array, *, held_at_the_end: bool) -> Array:
        """Rows in (p, held variables, u) as rows in [x⁺; x; u]."""
        held = rows[:, d : d + f] @ np.eye(n)[dynamics.held] / units
        now = rows[:, :d] @ dynamics.E / units
        parts = (held, now) if held_at_the_end else (0 * held, now + held)
        return np.hstack([*parts, rows[:, d + f :]])

    def loops(
        reads: Array, weights: Array, noise: Array, effects: list[Array], *, late: bool
    ) -> Loops:
        gain = sums @ noise[:, -count:]
        if np.abs(np.linalg.eigvals(gain)).max() >= 1 - 1e-6:
            raise ModelError(
                "cannot sample: the tolerances are too large. Narrow them, so that no factor of a "
                "derivative comes near zero, or shorten the period"
            )
        closed = np.abs(np.linalg.solve(np.eye(count) - gain, sums)) * (1 + 1e-9)
        owners = np.repeat(np.arange(count), [each.shape[1] for each in effects])
        used = (closed @ weights).any(axis=0)
        floors = closed @ noise[:, :-count].sum(axis=1)
        return Loops(
            reads[used],
            (closed @ weights)[:, used],
            floors,
            np.full(count, late),
            np.hstack(effects),
            owners,
        )

    below = height - d
    found = [
        loops(
            of_the_step(np.vstack([z, dynamics.rates])[:, known], held_at_the_end=True),
            np.hstack([np.eye(len(z)), gathered(np.eye(d))]),
            direct + gathered(G),
            [
                np.pad(step_noise.enclosure(A, g[:, None], model.period), ((0, below), (0, 0)))
                for g in G.T[-count:]
            ],
            late=True,
        )
    ]
    if (at_once := dynamics.algebraic[:, -count:]).any():
        effects = np.pad(at_once, ((d, below - len(at_once)), (0, 0)))
        reads = of_the_step(z[:, known], held_at_the_end=False)
        found.append(loops(reads, np.eye(len(z)), direct, np.hsplit(effects, count), late=False))
    return found


def _joined(parts: list[Loops]) -> Loops:
    firsts = np.cumsum([0, *(len(part.floors) for part in parts)])
    return Loops(
        np.vstack([part.reads for part in parts]),
        block_diag(*(part.weights for part in parts)),
        np.concatenate([part.floors for part in parts]),
        np.concatenate([part.late for part in parts]),
        np.hstack([part.effects for part in parts]),
        np.concatenate([part.owners + first for part, first in zip(parts, firsts, strict=False)]),
    )
