"""The stages of a model that is written as equations.

In continuous time an equation holds at every moment of a step. So a linear enclosure of it over the
whole path holds for the means as well, and those are tied to the two ends (`relaxation.py`).
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from descest_ros.estimators.polytope.stages.elimination import consequences
from descest_ros.estimators.polytope.stages.hidden import hidden_constraints
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DERIVED,
    DURING,
    EQUATION,
    GIVEN,
    NOW,
    OUTPUT,
    PATH,
    UNKNOWN,
    Builder,
    Problem,
)
from descest_ros.model.equations.graph import LEAF, Translator
from descest_ros.model.model import Model

_ANY = (-math.inf, math.inf)


def problem(model: Model, period: float | None) -> Problem:
    """The stage that moves on by `period`, or with None the one that stands."""
    assert model.written is not None
    written, rows, roles = model.written, model.rows, model.rows.roles
    names = _Names(model, moving=period is not None)
    builder = names.builder
    lines = [Translator(builder.graph, written, partial(names.node, when)) for when in range(3)]
    equations = [(NOW, i) for i in roles.constraints]
    if period is not None:
        along = roles.dynamic + roles.constraints * (model.time == "continuous")
        equations += [(DURING, i) for i in along]
    implicit = [(lines[when].line(written.equations[i]), rows.noise[i]) for when, i in equations]
    if model.time == "continuous":
        implicit += _hidden(model, names, period is not None)
    for root, noise in implicit:
        builder.row(root, EQUATION, noise)
    for root in consequences(builder, implicit, names.solved_for(), names.nominal):
        builder.row(root, DERIVED, 0.0)
    # The last piece is only a polytope around its constraints, so they are worth saying again.
    for i in roles.constraints if period is not None else ():
        builder.row(lines[BEFORE].line(written.equations[i]), EQUATION, rows.noise[i])
    for name, line in written.measurements.items():
        angular = name in model.angles
        root = lines[NOW].line(line, angular=angular)
        builder.row(root, ANGULAR_OUTPUT if angular else OUTPUT, written.noise(line))
    tolerances = [names.node(NOW, "tolerance", name) for name in rows.tolerant]
    return builder.problem(
        names.before + tolerances,
        names.after + tolerances,
        np.flatnonzero(np.isin(model.states, model.angles)).tolist(),
        period or 0.0,
        np.zeros(len(model.outputs)),
    )


def _hidden(model: Model, names: _Names, moving: bool) -> list[tuple[int, float]]:
    """The hidden constraints at each instant and along the path, in the stage's own graph."""
    graph, lasting, others = hidden_constraints(model)
    keys, own = list(graph.leaves), names.builder.graph
    found = []
    for when in (NOW, BEFORE, DURING) if moving else (NOW,):
        roots, nodes = {**lasting, **(others if when == DURING else {})}, {}
        for node in graph.below(roots):
            operation = graph.nodes[node]
            if operation.kind == LEAF:
                nodes[node] = names.node(when, *keys[node])
            else:
                a, b = (nodes.get(each, 0) for each in (operation.a, operation.b))
                nodes[node] = own.add(operation._replace(a=a, b=b))
        found += [(nodes[root], slack) for root, slack in roots.items()]
    return found


class _Names:
    """The variable that a name stands for: BEFORE the step, DURING it, or NOW."""

    def __init__(self, model: Model, *, moving: bool) -> None:
        self._model, self._roles, self._moving = model, model.rows.roles, moving
        self._continuous = model.time == "continuous"
        self.builder = Builder(len(model.inputs))
        self.nominal: dict[int, float] = {}  # A value that a state's variable may well have.
        states = range(len(model.states))
        self.after = [self._state(i, "after", UNKNOWN) for i in states]
        self.before = [self._state(i, "before", UNKNOWN) for i in states] if moving else self.after
        self._during, self._changes = [*self.before], dict(enumerate(self.after))
        if moving and self._continuous:
            self._lay_paths()

    def _state(self, i: int, when: str, role: int) -> int:
        limits = self._model.limits.get(self._model.states[i], _ANY)
        node = self.builder.variable((when, i), role, limits)
        self.nominal[node] = self._model.initial_state[i]
        return node

    def _lay_paths(self) -> None:
        builder, roles = self.builder, self._roles
        for i in range(len(self.after)):
            self._during[i] = self.after[i] if i in roles.held else self._state(i, "path", PATH)
            if i in roles.differential:
                rate = self._changes[i] = builder.variable(("rate", i), PATH)
                builder.paths.append((self._during[i], rate, self.before[i], self.after[i]))
            elif i in roles.algebraic:
                builder.means.append((self._during[i], self._state(i, "mean", UNKNOWN)))
            elif i in roles.averaged:
                builder.means.append((self._during[i], self.after[i]))

    def solved_for(self) -> set[int]:
        """The variables that only the equations give a range."""
        found = {self.after[i] for i in self._roles.algebraic}
        if self._moving:
            found |= {self._changes[i] for i in self._roles.differential}
            along = self._roles.algebraic + self._roles.averaged
            found |= {self._during[i] for i in along if self._continuous}
        return found

    def node(self, when: int, kind: str, name: str) -> int:
        """`kind` is `der`, `next`, `tolerance` or nothing."""
        model = self._model
        if kind == "tolerance":
            return self.builder.variable((kind, name), UNKNOWN, (-1.0, 1.0))
        if name in model.inputs:
            return self.builder.inputs[when][model.inputs.index(name)]
        if name not in model.states:
            return self._disturbance(
                DURING if when == BEFORE and not self._continuous else when, name
            )
        i = model.states.index(name)
        return self._changes[i] if kind else (self.before, self._during, self.after)[when][i]

    def _disturbance(self, when: int, name: str) -> int:
        """It needs a column of the programs only if it ties two rows together."""
        assert self._model.written is not None
        rows, sizes = self._model.rows, self._model.written.disturbances
        users = rows.uses[:, rows.blocks.disturbances][:, [*sizes].index(name)].sum()
        ends, builder = (-sizes[name], sizes[name]), self.builder
        if users < 2 or when != DURING or not self._continuous:
            return builder.variable((when, name), GIVEN if users < 2 else UNKNOWN, ends)
        pair = builder.variable((when, name), PATH, ends), builder.variable(name, UNKNOWN, ends)
        builder.means += [pair] * (pair not in builder.means)
        return pair[0]
