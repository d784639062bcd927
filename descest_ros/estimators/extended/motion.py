"""From the belief in an instant's z = (x, u, ε) to that in the next state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.extended import gaussian
from descest_ros.estimators.extended.gaussian import Linear
from descest_ros.estimators.extended.instant import Instant
from descest_ros.model import linalg
from descest_ros.model.analysis import sources
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.sampling.flow import STAGES, Flow

#: Newton's method has converged once a correction is this share of the next state, in balanced
#: units. The correction is still applied, so its square is left.
_SETTLED, _ITERATIONS = 1e-9, 50


class Step(NamedTuple):
    """x⁺ = state + jacobian @ (z - point) + noise @ (new unit noise) + loose @ (anything)."""

    point: Array
    state: Array
    jacobian: Array
    noise: Array
    loose: Array
    ties: Linear | None = None  # What the equations say of z alone, where their `next` cancel.

    def of(self, z: Prior) -> Prior:
        """The belief in x⁺."""
        return gaussian.tidied(
            self.state + self.jacobian @ (z.centre - self.point),
            np.hstack([self.jacobian @ z.factor, self.noise]),
            np.hstack([self.jacobian @ z.free, self.loose]),
        )


class Discrete:
    """Solves the equations that have `next` for the next state."""

    def __init__(self, model: Model, instant: Instant) -> None:
        self._rows, self._n, dynamic = model.rows, len(model.states), model.rows.roles.dynamic
        self._instant, self._dynamic = instant, dynamic
        self._scales, self._noise = instant.row_scales[dynamic], instant.process[dynamic]

    def near(self, z: Array) -> Step | None:
        """None where the equations have no value or no solution."""
        n, scales, units = self._n, self._scales, self._instant.units[: self._n]
        point, following = self._instant.point @ z, z[:n]
        for _ in range(_ITERATIONS):
            point[:n] = following * units
            found = self._rows.equations.linearised(point[:, None])
            values, slopes, sizes = (part[self._dynamic, ..., 0] for part in found)
            if not np.isfinite(values.sum() + slopes.sum()):
                return None
            values, slopes = scales * (values - self._noise @ z), scales[:, None] * slopes
            left, gains, right = _svd(slopes[:, :n] * units)
            rank = int(np.sum(gains > gaussian.NEGLIGIBLE))
            inverse = (right[:rank].T / gains[:rank]) @ left[:, :rank].T
            following = following - (correction := inverse @ values)
            if np.abs(correction).max() <= _SETTLED * (1 + np.abs(following).max()):
                by_z = slopes @ self._instant.point - scales[:, None] * self._noise
                rest = left[:, rank:].T
                ties = Linear(z, rest @ values, rest @ by_z, np.abs(rest) @ (scales * sizes))
                return Step(z, following, -inverse @ by_z, np.zeros((n, 0)), right[rank:].T, ties)
        return None


class Continuous:
    """Integrates the equations over a period.

    A bound stands for a noise that is drawn once a step, as for a linear model. White noise is the
    first few terms of its Legendre series over the step, of which the first is the instant's own.
    """

    def __init__(self, model: Model, instant: Instant) -> None:
        self._rows, self._instant, structure = model.rows, instant, instant.structure
        self._n, q = len(model.states), len(model.inputs)
        self._free = np.flatnonzero(structure.free)
        process = instant.sources[: len(instant.sources) - len(model.outputs)]
        varying = process.any(axis=0) & ~sources.steady(model.rows, structure.counts, process)
        orders = np.arange(1, STAGES) if model.gaussian else np.zeros(1, int)
        own = process if model.gaussian else process * ~varying
        self._fresh = len(orders) * int(varying.sum())

        def profile(times: Array) -> Array:
            shapes = legendre.legvander(2 * times - 1, STAGES)[:, orders] * np.sqrt(2 * orders + 1)
            found = np.zeros((len(times), q + len(own), q + own.shape[1] + self._fresh))
            found[:, :q, :q], found[:, q:, q : q + own.shape[1]] = np.eye(q), own
            found[:, q:, q + own.shape[1] :] = np.kron(shapes[:, None], process[None, :, varying])
            return found

        self._flow = Flow(model.rows, structure, model.period, profile)
        # These may jump with the inputs, as far as that leaves what is under `der` alone.
        self._jumping = np.setdiff1d(np.flatnonzero(~structure.free), model.rows.roles.averaged)

    def near(self, z: Array) -> Step | None:
        """None where the equations have no value or no solution."""
        n, size, free, units = self._n, self._instant.size, self._free, self._instant.units
        values = z * units
        constants = np.append(values[n:size], np.zeros(self._fresh))
        moved = self._flow.step(values[None, :n], values[None, free], constants[None])
        if not np.isfinite(moved.states).all():
            return None
        by_x, by_ends, by_rest, by_fresh = np.split(
            moved.jacobian[0] / units[:n, None], np.cumsum([n, len(free), size - n]), axis=1
        )
        jacobian = np.hstack([by_x, by_rest, np.zeros((n, len(z) - size))]) * units
        loose = np.hstack([by_ends * units[free], self._jumps(z, moved.states[0])])
        return Step(z, moved.states[0] / units[:n], jacobian, by_fresh, loose)

    def _jumps(self, z: Array, x: Array) -> Array:
        n, instant = self._n, self._instant
        if not instant.structure.tangled:
            return np.eye(n)[
                :, np.intersect1d(self._jumping, self._rows.roles.algebraic).astype(int)
            ]
        point = instant.point @ z
        point[self._rows.blocks.states] = x
        E = np.nan_to_num(self._rows.equations.linearised(point[:, None]).jacobian[:, :n, 0])
        rows = linalg.unit_columns((E * instant.units[:n])[:, self._jumping].T).T
        return np.eye(n)[:, self._jumping] @ linalg.null(rows)


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    if matrix.size:
        return np.linalg.svd(matrix)
    return np.eye(len(matrix)), np.zeros(0), np.eye(matrix.shape[1])
