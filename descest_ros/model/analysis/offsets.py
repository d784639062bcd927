"""Which states a written model leaves free, and which equations hide more constraints.

This is Pryce's structural analysis (BIT 41, 2001). It needs only which equation has which state,
so it holds at every point of a nonlinear model.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array


class Offsets(NamedTuple):
    """Of a model's equations."""

    free: Array  # Whether a state is an unknown input, which no equation fixes.
    counts: Array  # How often each equation is differentiated, or shifted, to fix the others.
    tangled: bool  # Whether the `der` or `next` of several equations cancel, leaving a constraint.

    @property
    def enough(self) -> Array:
        """Counts that show every hidden constraint. The pattern misses those of a tangled model."""
        return self.counts + 2 * self.tangled  # Two suffice up to index 3.


def offsets(rows: Rows, near: Array, rather_free: Collection[int] = ()) -> Offsets:
    """`near` is a typical state. Where there is a choice, the states `rather_free` are free."""
    from scipy.optimize import linear_sum_assignment

    roles, n = rows.roles, len(near)
    uses = rows.uses[: len(roles.dynamic) + len(roles.constraints)]
    changes, present = uses[:, rows.blocks.changes], uses[:, rows.blocks.states]
    orders = np.where(changes, 1.0, np.where(present, 0.0, -np.inf))
    # Give each equation a state: as many as possible, then with the most changes. Preferences only
    # break ties, so together they weigh less than one change.
    reluctance = 2.0 * np.isin(range(n), roles.held) + np.isin(range(n), list(rather_free))
    worth = np.where(changes | present, n + 2 + orders - reluctance / (4 * n), 0.0)
    equations, states = linear_sum_assignment(worth, maximize=True)
    matched = worth[equations, states] > 0
    equations, states = equations[matched], states[matched]
    square, found = orders[np.ix_(equations, states)], np.zeros(len(states))
    for _ in states:  # It settles within this many rounds.
        needed = (square + found[:, None]).max(axis=0) - np.diag(square)
        if np.array_equal(needed, found):
            break
        found = needed
    counts = np.zeros(len(uses), dtype=int)
    counts[equations] = found
    return Offsets(~np.isin(range(n), states), counts, _is_tangled(rows, near, states))


def _is_tangled(rows: Rows, near: Array, fixed: Array) -> bool:
    """Judged at a few arbitrary points, since at a special one any coefficient may vanish."""
    points = np.random.default_rng(0).uniform(0.01, 0.1, (rows.size, 4))
    points[rows.blocks.states] += near[:, None]
    E = rows.equations.linearised(points).jacobian[rows.roles.dynamic][:, fixed]
    ranks = []
    for matrix in np.moveaxis(E, 2, 0) if E.size else ():
        if np.isfinite(matrix).all():
            left, right = linalg.balance([matrix])
            ranks.append(linalg.rank(left[:, None] * matrix * right))
    return max(ranks, default=len(E)) < len(E)
