"""The stages of a linear model. In continuous time its sampled form is exact, however stiff."""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DURING,
    EQUATION,
    NOW,
    OUTPUT,
    UNKNOWN,
    Builder,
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
    """`system` is the model's sampled form."""
    builder, box = Builder(len(model.inputs)), system.noise("box")
    equations, n, q = Equations(system, box), len(model.states), len(system.inputs)
    limits = [model.limits.get(name, (-math.inf, math.inf)) for name in model.states]
    after, before = (
        [builder.variable((when, i), UNKNOWN, limits[i]) for i in range(n)]
        for when in (NOW, BEFORE if moving else NOW)
    )

    def plainly(rows: Array) -> Array:
        """As [states, inputs, noise], in the model's units."""
        return np.hstack(
            [rows[:, :n] / equations.units, rows[:, n : n + q], rows[:, n + equations.width :]]
        )

    def add(rows: Array, kinds: list[int], times: list[int], changes: Array) -> Array:
        """Rows that share their noise. Gives how much of it each has in its node."""
        own, noise = np.hsplit(rows, [n + q])
        shares = np.abs(noise) / (np.abs(noise).sum(axis=1, keepdims=True) + 1e-300)
        ties = shares.sum(axis=0) - shares.max(axis=0, initial=0.0)
        shared = [j for j in np.argsort(-ties)[: _SHARED * n].tolist() if ties[j] > 0]
        nodes = [builder.variable(object(), UNKNOWN, (-1.0, 1.0)) for _ in shared]
        alone = np.abs(np.delete(noise, shared, axis=1)).sum(axis=1)
        for i, when in enumerate(times):
            inputs = [*builder.inputs[when], CONSTANT][:q]
            variables = [*(after if when == NOW else before), *inputs, *nodes]
            terms = dict(zip(variables, [*own[i], *noise[i, shared]], strict=True))
            if when == DURING:
                terms.update(zip(after, -changes[i], strict=True))
            builder.row(builder.graph.node(terms), kinds[i], alone[i])
        return np.abs(noise[:, shared]).sum(axis=1)

    changes, constraints = equations.rows / equations.units, plainly(equations.algebraic)
    if moving:
        times = [DURING] * len(changes) + [BEFORE] * len(constraints)
        rows = np.vstack([plainly(equations.dynamic), constraints])
        add(rows, [EQUATION] * len(rows), times, changes)
    kinds = [EQUATION] * len(constraints)
    kinds += [ANGULAR_OUTPUT if name in model.angles else OUTPUT for name in model.outputs]
    rows = np.vstack([constraints, np.hstack([system.C, system.D, box.measurement])])
    blur = add(rows, kinds, [NOW] * len(rows), changes)[len(constraints) :]
    if model.written:  # Disturbances and tolerances are part of the value, though noise here.
        own = [model.written.noise(line) for line in model.written.measurements.values()]
        blur = np.maximum(blur, np.abs(box.measurement).sum(axis=1) - own)
    angles = np.flatnonzero(np.isin(model.states, model.angles)).tolist()
    return builder.problem(before, after, angles, model.period, blur)
