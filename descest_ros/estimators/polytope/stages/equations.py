"""The stages of a model that is written as equations.

In continuous time an equation holds at every moment of a step. So a linear enclosure of it over the
whole path holds for the means as well, and those are tied to the two ends (`relaxation.py`).
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING, FAR
from descest_ros.estimators.polytope.stages.builder import Builder, Role
from descest_ros.estimators.polytope.stages.elimination import (
    Equation,
    balances,
    consequences,
    implicit_variables,
)
from descest_ros.estimators.polytope.stages.hidden import hidden_constraints
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DERIVED,
    DURING,
    EQUATION,
    NOW,
    OUTPUT,
    Mean,
    Path,
    Problem,
)
from descest_ros.model.equations.graph import Translator
from descest_ros.model.model import Model


def problem(model: Model, period: float | None) -> Problem:
    """The stage that moves on by `period`, or with None the one that stands."""
    assert model.written is not None
    written, roles = model.written, model.rows.roles
    is_moving, is_continuous = period is not None, model.time == "continuous"
    names = _Names(model, is_moving)
    builder = names.builder
    translators = {
        when: Translator(builder.graph, written, partial(names.node, when))
        for when in (BEFORE, DURING, NOW)
    }

    def equation(when: int, i: int) -> Equation:
        return Equation(translators[when].line(written.equations[i]), model.rows.noise[i])

    equations = [equation(NOW, i) for i in roles.constraints]
    spanning = roles.dynamic + roles.constraints if is_continuous else roles.dynamic
    of_the_step = [equation(DURING, i) for i in spanning if is_moving]
    equations += of_the_step
    if is_continuous:
        equations += _hidden(model, names, is_moving)
    for root, noise in equations + balances(builder.graph, of_the_step):
        builder.row(root, EQUATION, noise)
    inputs = names.unknown_inputs()
    for root in consequences(
        builder, equations, names.solved_for() - inputs, inputs, names.nominal
    ):
        builder.row(root, DERIVED, 0.0)
    builder.implicit = implicit_variables(
        builder.graph, equations, names.solved_for() - inputs, names.algebraic()
    )
    if is_moving:  # The last piece is only a polytope around its constraints, so say them again.
        for root, noise in [equation(BEFORE, i) for i in roles.constraints]:
            builder.row(root, EQUATION, noise)
    for name, line in written.measurements.items():
        is_angle = name in model.angles
        root = translators[NOW].line(line, angular=is_angle)
        builder.row(root, ANGULAR_OUTPUT if is_angle else OUTPUT, written.noise(line))

    tolerances = [names.node(NOW, "tolerance", name) for name in model.rows.tolerant]
    return builder.problem(
        before=names.before + tolerances,
        after=names.after + tolerances,
        angles=np.flatnonzero(np.isin(model.states, model.angles)).tolist(),
        period=period or 0.0,
        outlier_slack=np.zeros(len(model.outputs)),
    )


def _hidden(model: Model, names: _Names, is_moving: bool) -> list[Equation]:
    """The hidden constraints at each instant and along the path, in the stage's own graph."""
    hidden, found = hidden_constraints(model), []
    for when in (NOW, BEFORE, DURING) if is_moving else (NOW,):
        slacks = hidden.of_states | hidden.of_rates if when == DURING else hidden.of_states
        copies = names.builder.graph.include(hidden.graph, slacks, partial(names.leaf, when))
        found += [Equation(copies[root], slack) for root, slack in slacks.items()]
    return found


class _Names:
    """The variable that a name stands for: BEFORE the step, DURING it, or NOW at its end."""

    def __init__(self, model: Model, is_moving: bool) -> None:
        self._model, self._roles = model, model.rows.roles
        self._is_moving, self._is_continuous = is_moving, model.time == "continuous"
        self.builder = Builder(len(model.inputs))
        self.nominal: dict[int, float] = {}  # A value that a state's variable may well have.
        states = range(len(model.states))
        self.after = self.before = [self._state(i, "after", Role.UNKNOWN) for i in states]
        if is_moving:
            self.before = [self._state(i, "before", Role.UNKNOWN) for i in states]
        # What a state and its `next` or `der` stand for in an equation that spans the step.
        self._during, self._changes = [*self.before], [*self.after]
        if is_moving and self._is_continuous:
            for i in states:
                self._lay_path(i)

    def _state(self, i: int, when: str, role: Role) -> int:
        low, high = self._model.limits.get(self._model.states[i], EVERYTHING)
        if role == Role.VARYING and i in self._roles.algebraic:
            # No sample comes within a step, and intervals cannot solve z² = z + 1 from nothing.
            low = -FAR - abs(min(high, 0.0)) if low == -math.inf else low
            high = FAR + max(low, 0.0) if high == math.inf else high
        node = self.builder.variable((when, i), role, (low, high))
        self.nominal[node] = self._model.initial_state[i]
        return node

    def _lay_path(self, i: int) -> None:
        """Say how a state's values within the step are tied to the programs' unknowns."""
        builder, roles = self.builder, self._roles
        if i in roles.held:
            self._during[i] = self.after[i]
            return
        during = self._during[i] = self._state(i, "during", Role.VARYING)
        if i in roles.differential:
            rate = self._changes[i] = builder.variable(("rate", i), Role.VARYING)
            builder.paths.append(Path(during, rate, self.before[i], self.after[i]))
        elif i in roles.algebraic:
            builder.means.append(Mean(during, self._state(i, "mean", Role.UNKNOWN)))
        else:  # An unknown input is reported as its mean.
            builder.means.append(Mean(during, self.after[i]))

    def algebraic(self) -> set[int]:
        """The variables of the algebraic states, at the new instant and within the step."""
        found = {self.after[i] for i in self._roles.algebraic}
        if self._is_moving and self._is_continuous:
            found |= {self._during[i] for i in self._roles.algebraic}
        return found

    def solved_for(self) -> set[int]:
        """The variables that only the equations give a range."""
        roles, found = self._roles, self.algebraic()
        if self._is_moving:
            found |= {self._changes[i] for i in roles.differential}
        if self._is_moving and self._is_continuous:
            found |= {self._during[i] for i in roles.averaged}
        return found

    def unknown_inputs(self) -> set[int]:
        """The variables of the unknown inputs within the step, unless constraints give them."""
        if (
            not (self._is_moving and self._is_continuous)
            or hidden_constraints(self._model).of_rates
        ):
            return set()
        return {self._during[i] for i in self._roles.averaged}

    def leaf(self, when: int, key: tuple[str, str]) -> int:
        """The variable for a leaf of the model's own graph."""
        return self.node(when, *key)

    def node(self, when: int, kind: str, name: str) -> int:
        """`kind` is `der`, `next`, `tolerance` or nothing."""
        model = self._model
        if kind == "tolerance":
            return self.builder.variable((kind, name), Role.UNKNOWN, (-1.0, 1.0))
        if name in model.inputs:
            return self.builder.inputs[when][model.inputs.index(name)]
        if name not in model.states:
            # In discrete time the last instant's constraints share their noise with the step.
            return self._disturbance(
                DURING if when == BEFORE and not self._is_continuous else when, name
            )
        i = model.states.index(name)
        if kind:
            return self._changes[i]
        return {BEFORE: self.before, DURING: self._during, NOW: self.after}[when][i]

    def _disturbance(self, when: int, name: str) -> int:
        """It needs a column of the programs only if it ties two rows together."""
        assert self._model.written is not None
        rows, sizes, builder = self._model.rows, self._model.written.disturbances, self.builder
        rows_with_it = rows.uses[:, rows.blocks.disturbances][:, [*sizes].index(name)].sum()
        ends = -sizes[name], sizes[name]
        if rows_with_it < 2:
            return builder.variable((when, name), Role.GIVEN, ends)
        if when != DURING or not self._is_continuous:
            return builder.variable((when, name), Role.UNKNOWN, ends)
        during = builder.variable((when, name), Role.VARYING, ends)
        mean = Mean(during, builder.variable(("mean", name), Role.UNKNOWN, ends))
        if mean not in builder.means:
            builder.means.append(mean)
        return during
