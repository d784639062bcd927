"""Consecutive steps as sparse equations, A δ + G ε = b, and their least-squares solution.

δ moves the path: the states, and the inputs that are missing. Nothing is assumed of it, so a
stretch needs no initial set. ε is the noise, of which each entry belongs to a size.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from descest_ros.errors import DataError
from descest_ros.evaluation.calibration.plants import Data, Plant
from descest_ros.model.allowances import ROW_ROUNDING
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.ranges import wrapped

#: Against the largest noise: how loosely δ is tied to zero, so that a state which no row fixes
#: stays where it is; and how far any row may be off, so that exact rows may repeat each other.
_LOOSE, _TIGHT = 1e6, 1e-7
#: A row's bend is tried along so many draws of the path's error, each this many times as far. Bent
#: samples are dropped only while they are below the last share of all.
_PROBES, _FAR, _FEW = 4, 2.0, 0.1


class Stretch:
    """A step's rows are the plant's, which end in the outputs, and then one for each reference.

    Each reference has a noise too, whose size comes after the model's.
    """

    def __init__(self, model: Model, plant: Plant, data: Data, path: Array, sizes: int) -> None:
        self._model, self._plant, self.data, n = model, plant, data, len(model.states)
        self._now = np.hstack([path, filled(data.inputs)])
        self._noise = np.zeros((len(path), len(plant.owners)))
        self._all_owners = np.append(plant.owners, sizes + np.arange(n))
        self.outputs = slice(len(plant.names), len(plant.links))  # Among a step's rows.
        self.left_out = np.zeros(data.outputs.shape, dtype=bool)  # The outliers.
        self.offsets = np.zeros(len(model.outputs))
        self.linearise()

    def linearise(self) -> None:
        """At the present path."""
        model, plant, (inputs, outputs, truth) = self._model, self._plant, self.data
        n, steps, states = len(model.states), len(truth), self._now[:, : truth.shape[1]]
        found = plant.along(self._now, np.vstack([states[1:], states[-1:]]), self._noise)
        wanted = np.hstack([np.zeros((steps, self.outputs.start)), outputs - self.offsets, truth])
        misses = wanted - np.hstack([found.values, states])
        angular = np.isin([*[""] * self.outputs.start, *model.outputs, *model.states], model.angles)
        misses[:, angular] = wrapped(misses[:, angular])
        misses[:, :-n] += np.einsum("krj,kj->kr", found.by_noise, self._noise)
        misses[-1, :-n][plant.links] = np.nan
        self.errors = misses[:, self.outputs]  # Of each sample, from the path.

        self._unknown = np.hstack([np.ones((steps, n), bool), np.isnan(inputs)])
        self._units = np.append(plant.units, np.ones(inputs.shape[1]))
        each = np.broadcast_to(np.eye(n, len(self._units)), (steps, n, len(self._units)))
        by_now = np.concatenate([found.by_now, each], axis=1)
        by_next = np.pad(found.by_next, ((0, 0), (0, n), (0, inputs.shape[1])))
        by_noise = np.pad(found.by_noise, ((0, 0), (0, n), (0, n)))
        by_noise[:, -n:, -n:] = np.eye(n)
        used = np.isfinite(misses + by_now.sum(axis=2) + by_next.sum(axis=2) + by_noise.sum(axis=2))
        slopes = np.maximum(np.abs(by_now), np.abs(by_next))
        largest = np.nan_to_num(slopes[..., :n] * plant.units).max(axis=2)
        scales = 1 / np.where(largest > 0, largest, 1.0)
        terms = np.einsum("krj,kj->kr", slopes, np.abs(self._now)) + np.abs(wanted)

        self.steps, self.rows = np.nonzero(used)  # Of each equation.
        self.scales, self.b, self.terms = (
            scales[used],
            (scales * misses)[used],
            (scales * terms)[used],
        )
        A = self._spread(by_now[used] * self._units, 0) + self._spread(
            by_next[used] * self._units, 1
        )
        self.A = A[:, np.flatnonzero(self._unknown)].tocsr()
        G = self._spread(by_noise[used], 0)
        self._felt = np.flatnonzero(np.diff(G.indptr))  # The noises that enter some equation.
        self.G = G[:, self._felt].tocsr()
        self.owners = np.tile(self._all_owners, steps)[self._felt]

    def _spread(self, slopes: Array, ahead: int) -> sparse.csc_matrix:
        """Each equation's slopes in the columns of its own step, or of one ahead."""
        rows, columns = np.nonzero(slopes)
        width, values = slopes.shape[1], self.scales[rows] * slopes[rows, columns]
        places = rows, (self.steps[rows] + ahead) * width + columns
        return sparse.csc_matrix((values, places), (len(slopes), len(self._now) * width))

    @property
    def output_of(self) -> Array:
        """The output of each equation; -1 for the others."""
        inside = (self.outputs.start <= self.rows) & (self.rows < self.outputs.stop)
        return np.where(inside, self.rows - self.outputs.start, -1)

    @property
    def active(self) -> Array:
        """The equations that are not left out."""
        return ~np.pad(self.left_out, ((0, 0), (0, 1)))[self.steps, self.output_of]

    def drop_bent_samples(self, variances: Array) -> None:
        """Do without the samples whose row bends by more than its noise, within the path's error.

        Such is the bearing of a landmark that the path all but touches.
        """
        own, rng = variances[self.owners], np.random.default_rng(0)
        solver, n = Solver(self, own), len(self._model.states)
        drawn = solver.G @ (np.sqrt(own)[:, None] * rng.standard_normal((len(own), _PROBES)))
        angular = np.isin(self._model.outputs, self._model.angles)
        rows, bends = self._model.rows, np.zeros(self.errors.shape)

        def predicted(now: Array) -> Array:
            points = np.zeros((rows.size, len(now)))
            points[n : n + now.shape[1]] = now.T
            return rows.measurements.values(points).T

        for error in solver.solve(drawn)[1].T:
            moves = _FAR * self._moves(error)
            bend = (
                predicted(self._now + moves)
                + predicted(self._now - moves)
                - 2 * predicted(self._now)
            )
            bends = np.fmax(bends, np.abs(np.where(angular, wrapped(bend), bend)) / 2)
        deviations, sensed = np.zeros(bends.shape), self.output_of >= 0
        noise = np.sqrt(self.G.power(2) @ own) / self.scales
        deviations[self.steps[sensed], self.output_of[sensed]] = noise[sensed]
        bent = (bends > deviations) & (deviations > 0)
        # Where many bend, the path is too vague to tell, and they are all that could improve it.
        if 0 < bent.sum() < _FEW * sensed.sum():
            self.data = self.data._replace(outputs=np.where(bent, np.nan, self.data.outputs))
            self.linearise()

    def _moves(self, change: Array) -> Array:
        """δ in the model's units, with a row for each step."""
        moves = np.zeros(self._unknown.shape)
        moves[self._unknown] = change
        return moves * self._units

    def move(self, variances: Array) -> float:
        """Take the path that fits best. Gives the share by which its least cost changed."""
        solver = Solver(self, variances[self.owners])
        weights, change = solver.solve(solver.b)
        noise = np.zeros((len(self._now), len(self._all_owners)))
        noise.flat[self._felt] = solver.noise(weights)
        self._now, self._noise = self._now + self._moves(change), noise[:, : self._noise.shape[1]]
        before = weights @ solver.b
        self.linearise()
        solver = Solver(self, variances[self.owners])
        return float(abs(solver.solve(solver.b)[0] @ solver.b - before) / (abs(before) + 1))


class Solver:
    """The least sum of ε² / variance, over a stretch's equations that are not left out.

    Its weights y = P b solve  G V G' y + A δ = b  and  A' y = 0, and then ε = V G' y.
    """

    def __init__(self, stretch: Stretch, variances: Array, loose: float = _LOOSE) -> None:
        """`variances` has one for each noise."""
        self.equations = active = np.flatnonzero(stretch.active)
        A, self.G, self.b = stretch.A[active], stretch.G[active], stretch.b[active]
        self._variances = variances
        covariance = self.G @ sparse.diags(variances) @ self.G.T
        rounding = (ROW_ROUNDING * stretch.terms[active]) ** 2
        self._unit = max(covariance.diagonal().max(initial=0), rounding.max(initial=0), 1e-200)
        self.floor = rounding + _TIGHT**2 * self._unit  # The variance that every row gets.
        top = (covariance + sparse.diags(self.floor)) / self._unit
        whole = sparse.bmat([[top, A], [A.T, sparse.identity(A.shape[1]) / -(loose**2)]], "csc")
        try:
            self._factors, self._moves = splu(whole), A.shape[1]
        except RuntimeError:
            raise DataError("the model's equations cannot be solved along this recording") from None

    def solve(self, sides: Array) -> tuple[Array, Array]:
        """y and δ, for a right side or for each column of several."""
        padded = np.concatenate([sides, np.zeros((self._moves, *sides.shape[1:]))])
        found = self._factors.solve(padded)
        return found[: len(sides)] / self._unit, found[len(sides) :]

    def noise(self, weights: Array) -> Array:
        """ε."""
        return self._variances * (self.G.T @ weights)


def filled(columns: Array) -> Array:
    """With each NaN on a line between its neighbours; 0 in a column that has no number."""
    found, steps = np.zeros(columns.shape), np.arange(len(columns))
    for i, column in enumerate(columns.T):
        if (known := ~np.isnan(column)).any():
            found[:, i] = np.interp(steps, steps[known], column[known])
    return found
