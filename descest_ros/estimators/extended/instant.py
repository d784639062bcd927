"""What one instant says of z = (x, u, ε, helpers): its measurements and its constraints.

ε is the instant's unit noise. The helpers serve a continuous model with hidden constraints, which
show in its equations' derivatives: they are the derivatives of x, and the present values of the
states that are reported as means.
"""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.extended import gaussian
from descest_ros.estimators.extended.gaussian import Linear, Posterior
from descest_ros.model import linalg
from descest_ros.model.analysis import sources
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.equations.evaluator import Evaluator
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.ranges import wrapped
from descest_ros.model.sampling.derivatives import derivative_array

#: The iteration ends when the rows are straight over its last step, to this share of their change.
#: A step over which they bend by more than the second share is halved.
_STRAIGHT, _BENT = 1e-6, 0.3
_ITERATIONS, _HALVINGS = 40, 30
#: A constraint is one that the motion keeps by itself if the belief reaches across it by less than
#: this share of its width. That leaves room for the error of integration.
_KEPT = 1e-3


class Instant:
    """z is in balanced units: a value is its entry times `units`."""

    def __init__(self, model: Model, noise: Array | None = None) -> None:
        """`noise` stands in place of the model's `sources`."""
        rows, blocks = model.rows, model.rows.blocks
        self.structure = offsets_of(model)
        n, q, m = len(model.states), len(model.inputs), len(self.structure.counts)
        #: From ε to the disturbances, the equations' noise and the measurements' noise.
        self.sources = _sources(model, m) if noise is None else noise
        self.row_scales, units = sources.balanced(model, self.sources)
        self.size = n + q + self.sources.shape[1]  # Without the helpers.
        self.inputs, self.noise = slice(n, n + q), slice(n + q, self.size)
        counts = self.structure.enough
        hidden = model.time == "continuous" and counts.any()
        self._keeps_all = model.time == "continuous" and not self.structure.surplus.any()
        orders, means = (counts.max() + 1, rows.roles.averaged) if hidden else (0, [])
        rates = [units[:n] / model.period**order for order in range(1, orders + 1)]
        self.units = np.concatenate([units, np.ones(self.sources.shape[1]), *rates, units[means]])

        # Each of these is a matrix that z multiplies.
        each = np.diag(self.units)
        disturbances, noise = np.split(
            self.sources @ each[self.noise], [blocks.disturbances.stop - blocks.disturbances.start]
        )
        changes, present = np.split(each[self.size :], [orders * n])
        self.point = np.zeros((rows.size, len(each)))  # Of `Rows`.
        self.point[blocks.states.start : blocks.inputs.stop] = each[: n + q]
        self.point[blocks.disturbances] = disturbances
        self.process, self._measurement = np.split(noise, [m])
        self._sensors, self._angular = rows.measurements, np.isin(model.outputs, model.angles)
        if hidden:
            self._constraints = derivative_array(rows, counts.tolist())
            self._inner = np.vstack([changes[:n], self.point[n:], changes[n:]])
            self._inner[n:][means] = present
            self._slack = np.pad(self.process, ((0, counts.sum()), (0, 0)))
        else:
            roots = [rows.roots[i] for i in rows.roles.constraints]
            self._constraints = Evaluator(rows.graph, range(rows.size), roots)
            self._inner, self._slack = self.point, self.process[rows.roles.constraints]

    def before(self, state: Prior, loose: Array | None, rest: Array, missing: Array) -> Prior:
        """The belief in z, from that in x. `rest` is the inputs, zero noise, and guessed helpers.

        `loose` are the directions of x that the last motion did not fix; None at the start.
        """
        places = np.arange(self.inputs.start, len(self.units))
        unknown = places >= self.size
        noisy = ~unknown & (places >= self.noise.start)
        unknown[: len(missing)] = missing
        prior = gaussian.joined(state, rest, noisy, unknown)
        if not len(self._slack):
            return prior
        # Where the motion keeps a curved constraint, the belief lies flat along it. Taken as news,
        # the constraint would leave only the point where the two touch. So across it the belief is
        # given up, and the constraint alone decides.
        unfixed = state.free[:, :0] if loose is None else loose
        anyway = gaussian.joined(Prior(state.centre, state.factor, unfixed), rest, noisy, unknown)
        normals = self._normals(anyway)
        if loose is None or not self._keeps_all:
            reach = np.hstack([prior.factor, prior.free])
            normals /= (np.abs(normals) @ linalg.row_norms(reach))[:, None] + gaussian.NEGLIGIBLE
            normals = linalg.left_null(normals @ reach * (linalg.RANK_TOLERANCE / _KEPT)) @ normals
        if not len(normals):
            return prior
        normals[:, self.inputs.start :] = 0.0
        free = gaussian.span(np.hstack([prior.free, linalg.unit_columns(normals.T)]))
        return Prior(prior.centre, prior.factor, free)

    def _normals(self, prior: Prior) -> Array:
        """The slopes of those combinations of the constraints that no free direction can meet."""
        found = self._constrained(prior.centre)
        found = found.only(found.defined)
        slopes = found.weights[:, None] * found.jacobian
        return gaussian.span(slopes.T @ linalg.null(gaussian.span(slopes @ prior.free).T)).T

    def update(self, prior: Prior, y: Array, rounding: float, guess: Array) -> Posterior:
        """Given the outputs that are not NaN. A row without a value near the belief is left out."""
        used = np.append(np.ones(len(self._slack), bool), ~np.isnan(y))
        rows = self._rows(guess, y)
        if not rows.defined[used].all():
            others = (self._rows(point, y) for point in gaussian.plausible_points(prior))
            rows = max(others, key=lambda each: each.defined[used].sum())
            used &= rows.defined
        rows = rows.only(used)
        if not (len(self._slack) or prior.free[: self.inputs.start].any()):
            return gaussian.condition(prior, rows, rounding)
        for _ in range(_ITERATIONS):
            # What stays unknown stays where the iteration has it.
            centre = prior.centre + prior.free @ (prior.free.T @ (rows.point - prior.centre))
            found = gaussian.condition(Prior(centre, prior.factor, prior.free), rows, rounding)
            step, weights = found.belief.centre - rows.point, rows.weights
            for halvings in range(_HALVINGS):
                there = self._rows(rows.point + step, y).only(used)
                error = there.values - rows.at(there.point)
                error = np.where(
                    np.append(0 * self._slack[:, 0], self._angular)[used], wrapped(error), error
                )
                bend = np.linalg.norm(weights * np.maximum(np.abs(error) - 1e-13 * there.sizes, 0))
                change = np.linalg.norm(weights * (np.abs(rows.jacobian) @ np.abs(step)))
                if bend <= _STRAIGHT * change and not halvings:
                    return found
                if bend <= _BENT * change and there.defined.all():
                    break
                step = step / 2
            else:
                break
            rows = there
        return found

    def _constrained(self, z: Array) -> Linear:
        values, jacobian, sizes = self._constraints.linearised((self._inner @ z)[:, None])
        slopes = jacobian[..., 0] @ self._inner - self._slack
        return Linear(z, values[:, 0] - self._slack @ z, slopes, sizes[:, 0])

    def _rows(self, z: Array, y: Array) -> Linear:
        """The constraints, and then the measurements less their samples."""
        values, jacobian, sizes = self._sensors.linearised((self.point @ z)[:, None])
        errors = values[:, 0] + self._measurement @ z - y
        errors = np.where(self._angular, wrapped(errors), errors)
        sensed = errors, jacobian[..., 0] @ self.point + self._measurement, sizes[:, 0]
        if not len(self._slack):
            return Linear(z, *sensed)
        return Linear(z, *map(np.concatenate, zip(self._constrained(z)[1:], sensed, strict=True)))


def _sources(model: Model, equations: int) -> Array:
    if (block := model.gaussian) is None:
        sizes = sources.half_widths(model) / math.sqrt(3)  # Uniform noise.
        return np.diag(sizes)[:, sizes > 0]
    # In continuous time `process` is a density, and ε gives the noise's mean over a step.
    process = block.process[:equations] * (model.period**-0.5 if model.time == "continuous" else 1)
    unused = np.zeros((len(model.disturbances or ()), process.shape[1]))
    return np.vstack([unused, process, block.measurement])
