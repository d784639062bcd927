"""Steps of F(dx/dt, x, u, d) = w, with the inputs and the noise held over each.

An unknown input is held too, at its value for the step's end; under `der` it is a ramp to that
value. Where the inputs jump, the algebraic states jump with them, and are solved for again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.model.analysis.offsets import Offsets
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array
from descest_ros.model.sampling.collocation import radau
from descest_ros.model.sampling.derivatives import derivative_array
from descest_ros.simulation.nonlinear.discrete import Drive
from descest_ros.simulation.nonlinear.newton import Residual, UnsolvedError, inverse, solve

#: Enough that a step which samples its plant sensibly is exact to rounding in one piece.
_STAGES = 8
#: A piece is halved while its polynomials' last coefficient is above this share of the state. The
#: error at the piece's end is far smaller still.
_SMOOTH = 1e-10
#: Nor can that coefficient fall below what rounding of this share in the equations causes.
_ROUNDING = 1e-14
#: A kink or a fast transient takes two pieces for each halving. These limits end the search where
#: there is no solution, or one that chatters.
_HALVINGS, _PIECES = 40, 2000


class _Piece(NamedTuple):
    stages: Array  # The states, a row each.
    rates: Array  # Their derivatives at the end.
    roughest: int | None  # An equation of a state that needs a shorter piece.


class Continuous:
    """`later` are the other unknowns of an instant: here, the states' derivatives of each order."""

    ahead = 1

    def __init__(self, rows: Rows, structure: Offsets, period: float) -> None:
        self._rows, self._free, self._period = rows, structure.free, period
        self._n, self._m = len(self._free), len(structure.counts)
        self._differential = np.isin(range(self._n), rows.roles.differential)
        self._jumps = structure.tangled or bool(rows.roles.algebraic)
        counts = structure.enough
        self._array = derivative_array(rows, counts.tolist())
        self._equations = np.append(range(self._m), np.repeat(range(self._m), counts)).astype(int)
        self._orders = int(counts.max(initial=0)) + 1
        self._later = np.zeros(0)
        self._rates = np.zeros(self._n)

    def first_guess(self, x: Array, scales: Array) -> tuple[Array, Array]:
        """`later`, and how far each may be off, given that for the states."""
        spread = scales[~self._free] / self._period ** np.arange(1, self._orders + 1)[:, None]
        return np.zeros(spread.size), spread.ravel()

    def conditions(self, x: Array, later: Array, drive: Drive) -> Residual:
        """What a state must meet, with derivatives by x and then by `later`."""
        rates = np.zeros((self._orders, self._n))
        rates[0] = np.where(self._differential, drive.waves[1] - x, 0.0) / self._period
        rates[:, ~self._free] = later.reshape(self._orders, -1)
        point = np.concatenate([rates[0], x, drive.given[0], *rates[1:]])
        values, jacobian, sizes = (part[..., 0] for part in self._array.linearised(point[:, None]))
        values[: self._m] -= drive.noise[0]
        sizes[: self._m] += np.abs(drive.noise[0])
        blocks = self._rows.blocks
        by_rates = np.hstack([jacobian[:, blocks.changes], jacobian[:, self._rows.size :]])
        by_later = by_rates[:, np.tile(~self._free, self._orders)]
        jacobian = np.hstack([jacobian[:, blocks.states], by_later])
        return Residual(values, jacobian, sizes, self._equations)

    def begin(self, later: Array) -> None:
        """Take these as the guess for the first step."""
        self._later = later
        self._rates[~self._free] = later.reshape(self._orders, -1)[0]

    def step(self, x: Array, drive: Drive) -> tuple[Array, Array]:
        """The next state, and the states on the way to it, a row each."""
        ramps = np.where(self._differential, drive.waves[1] - x, 0.0) / self._period
        x = np.where(self._free & ~self._differential, drive.waves[1], x)
        self._rates = np.where(self._free, ramps, self._rates)
        path, mean, shares = [], np.zeros(self._n), [1.0]  # The pieces still to do, last first.
        for _ in range(_PIECES):
            share = shares.pop()
            try:
                piece = self._piece(x, share * self._period, drive)
                if piece.roughest is not None:
                    raise UnsolvedError(piece.roughest)
            except UnsolvedError as error:
                failure = error
                if share < 2.0**-_HALVINGS:
                    raise
                shares += [share / 2] * 2
                continue
            x, self._rates = piece.stages[-1].copy(), piece.rates
            path.append(piece.stages)
            mean += share * radau(_STAGES).weights @ piece.stages
            if not shares:
                break
        else:
            raise failure
        if self._jumps:
            x = self._after_jump(x, drive)
        averaged = [i for i in self._rows.roles.averaged if not self._free[i]]
        x[averaged] = mean[averaged]
        return x, np.vstack([*path, x])

    def _piece(self, x: Array, length: float, drive: Drive) -> _Piece:
        """The unknowns are how far each state has risen at each stage."""
        rule, blocks, fixed = radau(_STAGES), self._rows.blocks, ~self._free
        slopes, identity = rule.slopes / length, np.eye(_STAGES)
        rises = np.outer(np.where(self._differential, self._rates, 0.0), length * rule.times)
        points = np.empty((self._rows.size, _STAGES))
        points[blocks.states.stop :] = drive.given[0][:, None]
        noise, equations = drive.noise[0][:, None], np.repeat(range(self._m), _STAGES)

        def residual(unknowns: Array) -> Residual:
            rises[fixed] = unknowns.reshape(-1, _STAGES)
            points[blocks.changes], points[blocks.states] = rises @ slopes.T, x[:, None] + rises
            values, jacobian, sizes = self._rows.equations.linearised(points)
            # By equation, its stage, state and its stage.
            by_rate, by_state = (
                jacobian[:, block][:, fixed].transpose(0, 2, 1)[..., None]
                for block in (blocks.changes, blocks.states)
            )
            whole = by_rate * slopes[:, None] + by_state * identity[:, None]
            sizes += np.abs(noise) + np.nan_to_num(np.abs(jacobian * points), posinf=0).sum(axis=1)
            shape = len(equations), len(unknowns)
            return Residual(
                (values - noise).ravel(), whole.reshape(shape), sizes.ravel(), equations
            )

        unknowns, found = solve(residual, rises[fixed].ravel())
        rises[fixed] = unknowns.reshape(-1, _STAGES)
        stages = x[:, None] + rises
        excess = np.abs(rises @ rule.highest) - _SMOOTH * np.abs(stages).max(axis=1)
        excess[~self._differential | self._free] = 0.0
        if excess.max() > 0:
            blur = _ROUNDING * np.abs(inverse(found.jacobian)) @ found.sizes
            excess[fixed] -= blur.reshape(-1, _STAGES).max(axis=1)
        roughest = int(self._rows.uses[:, excess.argmax()].argmax()) if excess.max() > 0 else None
        return _Piece(stages.T, rises @ slopes[-1], roughest)

    def _after_jump(self, x: Array, drive: Drive) -> Array:
        """The state under the next inputs and noise. What is under `der` cannot jump."""
        n, point = self._n, np.concatenate([self._rates, x, drive.given[0]])
        E = self._rows.equations.linearised(point[:, None]).jacobian[:, :n, 0]
        following = Drive(drive.given[1:], drive.noise[1:], drive.waves[[1, 1]])
        unknown = np.append(~self._free, np.ones(len(self._later), bool))
        both, padded = np.append(x, self._later), np.pad(E, ((0, 0), (0, len(self._later))))

        def residual(unknowns: Array) -> Residual:
            both[unknown] = unknowns
            found = self.conditions(both[:n], both[n:], following)
            return Residual(
                np.append(found.values, E @ (both[:n] - x)),
                np.vstack([found.jacobian, padded])[:, unknown],
                np.append(found.sizes, np.abs(E) @ np.abs(x)),
                np.append(found.equations, np.arange(self._m)),
            )

        both[unknown] = solve(residual, both[unknown]).point
        self.begin(both[n:])
        return both[:n]
