"""Steps of F(x⁺, x, u, d) = w with constraints g(x, u, d) = w.

A constraint on later states can fix a present one, as a contact does its force. So a step solves
for as many states ahead as that takes, and keeps the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.model.analysis.offsets import Offsets
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array
from descest_ros.simulation.nonlinear.newton import Residual, solve


class Drive(NamedTuple):
    """What moves the plant: a row for this instant, and one for each that a step looks ahead to."""

    given: Array  # The inputs, disturbances and tolerances, as they end a point of `Rows`.
    noise: Array  # Of each equation.
    waves: Array  # For each state; only the free ones follow theirs.


class Discrete:
    """`later` are the other unknowns of an instant: here, the next states."""

    def __init__(self, rows: Rows, structure: Offsets) -> None:
        self._rows, self._free = rows, structure.free
        self.ahead = int(structure.enough.max(initial=0)) + 1
        self._n, m = len(self._free), len(structure.counts)
        # Of the equations at each instant. The last instant has no successor, only constraints.
        self._used = np.ones((self.ahead + 1, m), dtype=bool)
        self._used[-1, rows.roles.dynamic] = False
        self._equations = np.nonzero(self._used)[1]
        self._unknown = np.append(np.zeros(self._n, bool), np.tile(~self._free, self.ahead))
        # The constraints of the present instant were met by the step before.
        pending = self._used.copy()
        pending[0, rows.roles.constraints] = False
        self._pending = pending[self._used]
        self._later = np.zeros(0)

    def first_guess(self, x: Array, scales: Array) -> tuple[Array, Array]:
        """`later`, and how far each may be off, given that for the states."""
        return np.tile(x[~self._free], self.ahead), np.tile(scales[~self._free], self.ahead)

    def conditions(self, x: Array, later: Array, drive: Drive) -> Residual:
        """What a state must meet, with derivatives by x and then by `later`."""
        n, count = self._n, self.ahead + 1
        path = np.vstack([x, drive.waves[1:], x])  # The last row is never used.
        path[1:-1, ~self._free] = later.reshape(self.ahead, -1)
        found = self._rows.equations.linearised(np.hstack([path[1:], path[:-1], drive.given]).T)
        jacobian = np.zeros((count, len(found.values), count + 1, n))
        for k in range(count):
            jacobian[k, :, k] = found.jacobian[:, self._rows.blocks.states, k]
            jacobian[k, :, k + 1] = found.jacobian[:, self._rows.blocks.changes, k]
        by_path = jacobian[self._used].reshape(-1, (count + 1) * n)[:, :-n]
        return Residual(
            (found.values.T - drive.noise)[self._used],
            np.hstack([by_path[:, :n], by_path[:, self._unknown]]),
            (found.sizes.T + np.abs(drive.noise))[self._used],
            self._equations,
        )

    def begin(self, later: Array) -> None:
        """Take these as the guess for the first step."""
        self._later = later

    def step(self, x: Array, drive: Drive) -> tuple[Array, Array]:
        """The next state, and the states on the way to it, a row each."""

        def residual(later: Array) -> Residual:
            values, jacobian, sizes, equations = self.conditions(x, later, drive)
            whole = values, jacobian[:, self._n :], sizes, equations
            return Residual(*(part[self._pending] for part in whole))

        later = solve(residual, self._later).point.reshape(self.ahead, -1)
        self._later = np.append(later[1:], later[-1])
        following = drive.waves[1].copy()
        following[~self._free] = later[0]
        return following, following[None]
