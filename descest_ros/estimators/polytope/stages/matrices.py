"""The stages of a linear model. In continuous time its sampled form is exact, however stiff."""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING
from descest_ros.estimators.polytope.stages.builder import Builder, Role
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DURING,
    EQUATION,
    NOW,
    OUTPUT,
    Problem,
)
from descest_ros.model.equations.graph import CONSTANT
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import plain
from descest_ros.model.sampling.sampled import Sampled, sample

#: So many noises for each state may tie rows together. Smaller ones widen each row by itself.
_SHARED = 3


def sampled(model: Model) -> Sampled:
    """The plain and discrete form. What a held input may do within a step becomes noise."""
    system = plain(model)
    if model.time == "discrete":
        return Sampled(system, ())
    box = system.noise("box")
    slews = [model.slews.get(name, 0.0) * model.period for name in system.inputs]
    keys = {
        "process": np.hstack([box.process, system.B * slews]),
        "measurement": np.hstack([box.measurement, 0 * system.D]),
        "shared": True,
    }
    return sample(system.replace(box=keys) if any(slews) else system, "box")


def problem(model: Model, system: Model, *, moving: bool) -> Problem:
    """`system` is the model's sampled form, whose last input may be the constant 1."""
    builder, box = Builder(len(model.inputs)), system.noise("box")
    equations, n, q = Equations(system, box), len(model.states), len(system.inputs)
    limits = [model.limits.get(name, EVERYTHING) for name in model.states]
    after = before = [builder.variable((NOW, i), Role.UNKNOWN, limits[i]) for i in range(n)]
    if moving:
        before = [builder.variable((BEFORE, i), Role.UNKNOWN, limits[i]) for i in range(n)]

    def in_model_units(rows: Array) -> Array:
        """From the columns of `Equations` to [states, inputs, noise]."""
        states, inputs, noise = rows[:, :n], rows[:, n : n + q], rows[:, n + equations.width :]
        return np.hstack([states / equations.units, inputs, noise])

    def add_rows(rows: Array, kinds: list[int], times: list[int]) -> Array:
        """Rows that share their noise. Give how much of that noise each has within its root."""
        known, noise = np.hsplit(rows, [n + q])
        shared = _tying(noise, _SHARED * n)
        sources = [builder.variable(object(), Role.UNKNOWN, (-1.0, 1.0)) for _ in shared]
        own_noise = np.abs(np.delete(noise, shared, axis=1)).sum(axis=1)
        for i, when in enumerate(times):
            states = after if when == NOW else before
            inputs = [*builder.inputs[when], CONSTANT][:q]
            factors = [*known[i], *noise[i, shared]]
            terms = dict(zip([*states, *inputs, *sources], factors, strict=True))
            if when == DURING:  # A x + B u + w - E x⁺.
                terms.update(zip(after, -equations.rows[i] / equations.units, strict=True))
            builder.row(builder.graph.node(terms), kinds[i], own_noise[i])
        return np.abs(noise[:, shared]).sum(axis=1)

    dynamic, constraints = in_model_units(equations.dynamic), in_model_units(equations.algebraic)
    if moving:
        times = [DURING] * len(dynamic) + [BEFORE] * len(constraints)
        add_rows(np.vstack([dynamic, constraints]), [EQUATION] * len(times), times)
    kinds = [EQUATION] * len(constraints)
    kinds += [ANGULAR_OUTPUT if name in model.angles else OUTPUT for name in model.outputs]
    rows = np.vstack([constraints, np.hstack([system.C, system.D, box.measurement])])
    outlier_slack = add_rows(rows, kinds, [NOW] * len(rows))[len(constraints) :]
    if model.written:  # Disturbances and tolerances are part of the value, though noise here.
        stated = [model.written.noise(line) for line in model.written.measurements.values()]
        outlier_slack = np.maximum(outlier_slack, np.abs(box.measurement).sum(axis=1) - stated)
    angles = np.flatnonzero(np.isin(model.states, model.angles)).tolist()
    return builder.problem(before, after, angles, model.period, outlier_slack)


def _tying(noise: Array, most: int) -> list[int]:
    """The columns of `noise` that matter most to rows besides the one that they matter most to."""
    shares = np.abs(noise) / (np.abs(noise).sum(axis=1, keepdims=True) + 1e-300)
    elsewhere = shares.sum(axis=0) - shares.max(axis=0, initial=0.0)
    return [j for j in np.argsort(-elsewhere)[:most].tolist() if elsewhere[j] > 0]
