"""A continuous model's state a period later, with its derivatives, for many starts at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from descest_ros.model.analysis.offsets import Offsets
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array
from descest_ros.model.sampling.collocation import radau

#: Order 9, which leaves the error far below any noise.
STAGES = 5
#: A step is cut into more pieces while its polynomials' last coefficient is above this share of
#: their rise. Beyond the most, what is left is stiff, and the rule damps that correctly.
_SMOOTH, _MOST_PIECES = 1e-3, 8
#: Newton's method has converged once a correction is this share of the rise: its square is left.
_SETTLED, _ITERATIONS = 1e-6, 20

#: For some times within a step, from 0 to 1, the matrices from a step's constants to the inputs,
#: the disturbances and then each equation's noise.
Profile = Callable[[Array], Array]


class Moved(NamedTuple):
    """The first axis runs over the starts. All is NaN for one from which there is no solution."""

    states: Array  # A state of the role `averaged` is its mean over the step.
    jacobian: Array  # By the start, by the free states at the end, and by the constants.


class Flow:
    """A free state is held at its value for the step's end; under `der` it is a ramp to that."""

    def __init__(
        self, rows: Rows, structure: Offsets, period: float, profile: Profile, pieces: int = 1
    ) -> None:
        """`pieces` is the fewest that a step is cut into. The profile may jump between those."""
        self._rows, self._period, self._profile, self._fewest = rows, period, profile, pieces
        self._free, self._fixed = np.flatnonzero(structure.free), np.flatnonzero(~structure.free)
        self._used = np.flatnonzero(~structure.surplus)
        self._differential = np.isin(range(len(structure.free)), rows.roles.differential)
        # Shorter pieces would only magnify how far a start is off a hidden constraint.
        self._most = pieces if structure.enough.any() else _MOST_PIECES

    def step(self, starts: Array, ends: Array, constants: Array) -> Moved:
        """Each has a row for each start. `ends` are the free states' values."""
        pieces = self._fewest
        with np.errstate(all="ignore"):
            while True:
                moved, rough = self._in_pieces(starts, ends, constants, pieces)
                if rough.mean() < 0.5 or pieces >= self._most:
                    return moved
                pieces *= 2

    def _in_pieces(
        self, starts: Array, ends: Array, constants: Array, pieces: int
    ) -> tuple[Moved, Array]:
        """Each quantity is carried as a row: its value, and then its derivatives."""
        rule, free, n = radau(STAGES), self._free, starts.shape[1]
        given = np.hstack([starts, ends, constants])
        seeds = np.broadcast_to(np.eye(given.shape[1]), (*given.shape, given.shape[1]))
        x, last, fixed = np.split(np.dstack([given, seeds]), [n, n + len(free)], axis=1)
        x[:, free] = np.where(self._differential[free, None], x[:, free], last)
        ramps = np.zeros((len(x), STAGES, *x.shape[1:]))
        ramps[:, :, free] = (last - x[:, free])[:, None] * rule.times[:, None, None] / pieces
        mean, rough = 0.0 * x, np.zeros(len(x), dtype=bool)
        for piece in range(pieces):
            drive = self._profile((piece + rule.times) / pieces) @ fixed[:, None]
            rises = self._rises(x, ramps.copy(), drive, self._period / pieces)
            values = rises[:, :, self._differential, 0]
            allowed = _SMOOTH * np.abs(values).max(axis=1) + 1e-12 * np.abs(
                x[:, self._differential, 0]
            )
            rough |= ~np.all(np.abs(rule.highest @ values) <= allowed + 1e-100, axis=1)
            mean += (x + np.tensordot(rule.weights, rises, (0, 1))) / pieces
            x = x + rises[:, -1]
        x[:, self._rows.roles.averaged] = mean[:, self._rows.roles.averaged]
        x[~np.isfinite(x).all(axis=(1, 2))] = np.nan
        return Moved(x[:, :, 0], x[:, :, 1:]), rough

    def _rises(self, x: Array, rises: Array, drive: Array, length: float) -> Array:
        """By start, stage, state and derivative. Those of the free states are given."""
        blocks, fixed, count = self._rows.blocks, self._fixed, len(x)
        slopes, size = radau(STAGES).slopes / length, STAGES * len(fixed)
        given, noise = np.split(drive, [blocks.disturbances.stop - blocks.inputs.start], axis=2)
        points = np.zeros((count, STAGES, self._rows.size, x.shape[2]))
        points[:, :, blocks.inputs.start : blocks.disturbances.stop] = given
        for _ in range(_ITERATIONS):
            points[:, :, blocks.states] = x[:, None] + rises
            points[:, :, blocks.changes] = np.einsum("st,btnd->bsnd", slopes, rises)
            found = self._rows.equations.linearised(points[..., 0].reshape(count * STAGES, -1).T)
            jacobian = found.jacobian[self._used].transpose(2, 0, 1)
            jacobian = jacobian.reshape(count, STAGES, len(fixed), self._rows.size)
            residual = jacobian @ points
            residual[..., 0] = found.values[self._used].T.reshape(residual.shape[:3])
            residual -= noise[:, :, self._used]
            # By start, stage, equation, and then the stage and state of a rise.
            by_rate, by_state = (jacobian[..., part][..., None, fixed] for part in blocks[:2])
            matrix = (
                by_rate * slopes[:, None, :, None] + by_state * np.eye(STAGES)[:, None, :, None]
            )
            step = _solve(
                matrix.reshape(count, size, size), residual.reshape(count, size, x.shape[2])
            )
            step = step.reshape(residual.shape)
            rises[:, :, fixed] -= step
            # A state that stands still is judged by the rounding of the others.
            reach = np.abs(rises[..., 0]).max(axis=1) + 1e-4 * np.abs(x[..., 0])
            reach += 1e-4 * reach.max(axis=1, keepdims=True)
            moving = (np.abs(step[..., 0]).max(axis=1) > _SETTLED * reach[:, fixed]).any(axis=1)
            if not moving.any():
                break
        rises[moving] = np.nan
        return rises


def _solve(matrices: Array, sides: Array) -> Array:
    """A slope may vanish at a guess, and the least step then leads away from that point."""
    usable = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(sides.shape, np.nan)
    try:
        found[usable] = np.linalg.solve(matrices[usable], sides[usable])
    except np.linalg.LinAlgError:
        found[usable] = np.linalg.pinv(matrices[usable]) @ sides[usable]
    return found
