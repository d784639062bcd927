"""Which states a written model leaves free, and which equations hide more constraints.

This is Pryce's structural analysis (BIT 41, 2001). It needs only which equation has which state,
so it holds at every point of a nonlinear model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class Offsets(NamedTuple):
    """Of a model's equations."""

    free: Array  # Whether a state is an unknown input, which no equation fixes.
    surplus: Array  # Whether an equation is beyond those that the states need.
    counts: Array  # How often each equation is differentiated, or shifted, to fix the others.
    tangled: bool  # Whether the `der` or `next` of several equations cancel, leaving a constraint.

    @property
    def enough(self) -> Array:
        """Counts that show every hidden constraint. The pattern misses those of a tangled model."""
        return self.counts + 2 * self.tangled  # Two suffice up to index 3.


def offsets_of(model: Model) -> Offsets:
    """Where there is a choice, the measured states are free, and then those with a wave."""
    from scipy.optimize import linear_sum_assignment

    rows, roles, n = model.rows, model.rows.roles, len(model.states)
    uses = rows.uses[: len(roles.dynamic) + len(roles.constraints)]
    changes, present = uses[:, rows.blocks.changes], uses[:, rows.blocks.states]
    orders = np.where(changes, 1.0, np.where(present, 0.0, -np.inf))
    # Give each equation a state: as many as possible, then with the most changes. Preferences only
    # break ties, so together they weigh less than one change.
    reluctance = 2.0 * np.isin(range(n), roles.held) + np.isin(model.states, [*model.excitation])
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
    free, surplus = ~np.isin(range(n), states), ~np.isin(range(len(uses)), equations)
    return Offsets(free, surplus, counts, _is_tangled(rows, model.initial_state, states))


def _is_tangled(rows: Rows, near: Array, fixed: Array) -> bool:
    E = rows.typical_slopes(near)[rows.roles.dynamic][:, fixed]
    ranks = []
    for matrix in np.moveaxis(E, 2, 0) if E.size else ():
        if np.isfinite(matrix).all():
            left, right = linalg.balance([matrix])
            ranks.append(linalg.rank(left[:, None] * matrix * right))
    return max(ranks, default=len(E)) < len(E)
