"""Collects a stage's variables and rows in any order, and then numbers them for compiled code."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING
from descest_ros.estimators.polytope.stages.stage import (
    ANGULAR_OUTPUT,
    BEFORE,
    DURING,
    NOW,
    OUTPUT,
    Mean,
    Path,
    Problem,
    Stage,
)
from descest_ros.model.allowances import ROW_ROUNDING
from descest_ros.model.equations.graph import LEAF, Graph
from descest_ros.model.linalg import Array


class Role(IntEnum):
    """What a variable is. A stage has them in this order."""

    UNKNOWN = 0  # A column of the linear programs.
    VARYING = 1  # It varies within a step of continuous time, and its range holds at every moment.
    GIVEN = 2  # Only its range counts, as for an input.


class _Variable(NamedTuple):
    role: Role
    ends: tuple[float, float]


class _Row(NamedTuple):
    root: int
    kind: int
    noise: float


class Builder:
    """Its numbers are those of `graph`'s nodes, until `problem` gives the stage its own."""

    def __init__(self, inputs: int) -> None:
        self.graph = Graph()
        self._variables: dict[int, _Variable] = {}
        self._rows: list[_Row] = []
        self.paths: list[Path] = []
        self.means: list[Mean] = []
        self.implicit: list[int] = []
        self.inputs = [
            [self.variable(("input", when, i), Role.GIVEN) for i in range(inputs)]
            for when in (BEFORE, DURING, NOW)
        ]

    def variable(self, key: Hashable, role: Role, ends: tuple[float, float] = EVERYTHING) -> int:
        """The node of a variable, which is made when it is first asked for."""
        node = self.graph.leaf(key)
        self._variables.setdefault(node, _Variable(role, ends))
        return node

    def row(self, root: int, kind: int, noise: float) -> None:
        """The node is within ±noise of zero, or of the sample. Outputs must come last."""
        self._rows.append(_Row(root, kind, noise))

    def problem(
        self,
        before: Sequence[int],
        after: Sequence[int],
        angles: Sequence[int],
        period: float,
        outlier_slack: Array,
    ) -> Problem:
        """The variables come first, by their roles, and then the operations that the rows need."""
        graph, rows = self.graph, self._rows
        variables = sorted(self._variables, key=lambda node: self._variables[node].role)
        members = [
            [node for node in reversed(graph.below([row.root])) if graph.nodes[node].kind != LEAF]
            for row in rows
        ]
        order = [*variables, *sorted({node for of_row in members for node in of_row})]
        numbers = np.zeros(len(graph.nodes), dtype=np.int64)
        numbers[order] = np.arange(len(order))

        def renumbered(nodes: Sequence[int] | Sequence[Sequence[int]]) -> Array:
            return numbers[np.array(nodes, dtype=np.int64)]

        nodes = [graph.nodes[node] for node in order]
        turns = self._turns([after[i] for i in angles])
        is_discrete_step = before != after and not self.paths
        free = self._free_angles([after[i] for i in angles], turns) if is_discrete_step else []
        stage = Stage(
            unknowns=sum(each.role == Role.UNKNOWN for each in self._variables.values()),
            variables=len(variables),
            operations=np.array([(op.kind, numbers[op.a], numbers[op.b]) for op in nodes]),
            factors=np.array([(op.p, op.q, op.r) for op in nodes], dtype=float),
            before=renumbered(before),
            after=renumbered(after),
            is_carried=np.isin(variables, [*before, *after]),
            angles=np.array(angles, dtype=np.int64),
            free_angles=np.array([angles[k] for k in free], dtype=np.int64),
            implicit=renumbered(self.implicit),
            roots=renumbered([row.root for row in rows]),
            kinds=np.array([row.kind for row in rows], dtype=np.int64),
            members=renumbered([node for of_row in members for node in of_row]),
            starts=np.cumsum([0, *map(len, members)]),
            ties_angle=turns != 0,
            period=float(period),
            paths=renumbered(self.paths).reshape(-1, len(Path._fields)),
            means=renumbered(self.means).reshape(-1, len(Mean._fields)),
        )
        return Problem(
            stage,
            ranges=np.array([self._variables[node].ends for node in variables], dtype=float),
            targets=np.outer([row.noise for row in rows], [-1 - ROW_ROUNDING, 1 + ROW_ROUNDING]),
            inputs=renumbered(self.inputs),
            outlier_slack=outlier_slack,
        )

    def _turns(self, new_angles: Sequence[int]) -> Array:
        """(rows, angles): the turns that an equation gains from a turn of the new angle, or NaN.

        In continuous time the angle's rate stands for that turn too.
        """
        turns = np.zeros((len(self._rows), len(new_angles)))
        for k, angle in enumerate(new_angles):
            for leaf in (angle, *(path.rate for path in self.paths if path.after == angle)):
                gains = self.graph.gains([leaf], full_turn=True)
                for i, row in enumerate(self._rows):
                    if gains[row.root] != 0 and row.kind not in (OUTPUT, ANGULAR_OUTPUT):
                        turns[i, k] = gains[row.root]
        return turns

    def _free_angles(self, new_angles: Sequence[int], turns: Array) -> list[int]:
        """Places among the angles. Where there is a choice, one that a sensor reads is free."""
        sensors = [row.root for row in self._rows if row.kind == ANGULAR_OUTPUT]
        sensed = self.graph.below(sensors)
        order = sorted(range(len(new_angles)), key=lambda k: new_angles[k] in sensed)
        return [order[k] for k in _free_columns(turns[:, order])]


def _free_columns(turns: Array) -> list[int]:
    """The angles that can gain a turn while whole turns of the other angles keep every row.

    Gauss-Jordan elimination, with pivots of ±1 alone so that all stays exact, expresses some angles
    by the rest. One of the rest is free if no row is left with it, and its factors are whole.
    """
    if np.isnan(turns).any():
        return []
    rows = turns.copy()
    pivots: dict[int, int] = {}
    for column in range(rows.shape[1]):
        unused = [i for i in range(len(rows)) if i not in pivots.values()]
        if usable := [i for i in unused if abs(rows[i, column]) == 1]:
            pivots[column] = row = usable[0]
            pivot_row = rows[row] * rows[row, column]
            rows -= np.outer(rows[:, column], pivot_row)
            rows[row] = pivot_row
    others = np.delete(rows, list(pivots.values()), axis=0)
    is_free = ~others.any(axis=0) & np.all(rows % 1 == 0, axis=0) & turns.any(axis=0)
    return [column for column in np.flatnonzero(is_free).tolist() if column not in pivots]
