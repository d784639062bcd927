"""A stage: variables with ranges, a graph of operations on them, and rows that bound its nodes.

A step is the stage `moving`, from the last state to the new one. The first step, and a sample that
is weighed by itself, is the stage `standing`, in which the two are the same variables.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import (
    BoolMatrix,
    BoolVector,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from descest_ros.estimators.polytope.enclosure.intervals import ROUNDING
from descest_ros.model.equations.graph import LEAF, Graph
from descest_ros.model.linalg import Array

#: What a row is. A DERIVED one follows from equations, and so adds nothing to a linear program.
EQUATION, DERIVED, OUTPUT, ANGULAR_OUTPUT = range(4)
#: What a variable is. An UNKNOWN is a column of the linear programs. A PATH quantity varies within
#: a step of continuous time, and its range holds at every moment. Of a GIVEN one, as of an input,
#: only the range counts.
UNKNOWN, PATH, GIVEN = range(3)
#: When an input acts: at the last instant, over the step, or at the new instant.
BEFORE, DURING, NOW = range(3)


class Stage(NamedTuple):
    """The first nodes are the variables, and the first of those the unknowns.

    A piece is a set of the *carried* quantities: the states, then the parameters' tolerances.
    """

    operations: IntMatrix  # Each node's kind and its two arguments,
    factors: Matrix  # and its p, q and r.
    unknowns: int
    variables: int
    before: IntVector  # The unknown that each carried quantity is at first,
    after: IntVector  # and at last.
    is_carried: BoolVector  # Whether each unknown is among those.
    angles: IntVector  # The carried quantities that are angles.
    roots: IntVector  # The node of each row. The outputs' come last.
    kinds: IntVector
    members: IntVector  # The operations of each row in turn, from its root down,
    starts: IntVector  # and where each row's begin.
    winds: BoolMatrix  # Rows x angles: whether the row ties the new angle to the old one.
    paths: IntMatrix  # For each differential state: its path, its rate, and it before and after.
    means: IntMatrix  # For each other path quantity: it, and the unknown that is its mean.
    period: float


class Problem(NamedTuple):
    """A stage, and what a step's data are filled into."""

    stage: Stage
    ranges: Matrix  # Of the variables.
    targets: Matrix  # Of the rows. An output's is around zero.
    inputs: IntVector  # The variable of each input, for BEFORE, DURING and NOW in turn.
    blur: Vector  # How far each output's node may be from the value that an outlier is wrong from.


class _Row(NamedTuple):
    root: int
    kind: int
    noise: float


class Builder:
    """Collects variables and rows in any order."""

    def __init__(self, inputs: int) -> None:
        self.graph = Graph()
        self._variables: dict[int, tuple[int, float, float]] = {}
        self._rows: list[_Row] = []
        self.paths: list[tuple[int, int, int, int]] = []
        self.means: list[tuple[int, int]] = []
        self.inputs = [
            [self.variable(("input", when, i), GIVEN) for i in range(inputs)] for when in range(3)
        ]

    def variable(
        self, key: Hashable, role: int, ends: tuple[float, float] = (-math.inf, math.inf)
    ) -> int:
        """The node of a variable, which is made when it is first asked for."""
        node = self.graph.leaf(key)
        self._variables.setdefault(node, (role, *ends))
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
        blur: Array,
    ) -> Problem:
        """With the nodes numbered anew."""
        graph, rows = self.graph, self._rows
        variables = sorted(self._variables, key=lambda node: self._variables[node][0])
        members = [
            [node for node in graph.below([row.root])[::-1] if graph.nodes[node].kind != LEAF]
            for row in rows
        ]
        order = [*variables, *sorted({node for each in members for node in each})]
        place = np.zeros(len(graph.nodes), dtype=np.int64)
        place[order] = np.arange(len(order))

        def placed(nodes: Sequence[int] | Sequence[Sequence[int]]) -> Array:
            return place[np.array(nodes, dtype=np.int64)]

        nodes = np.array([graph.nodes[node] for node in order], dtype=float)
        operations, roots = nodes[:, :3].astype(np.int64), [row.root for row in rows]
        operations[:, 1:] = place[operations[:, 1:]]
        winds = np.zeros((len(rows), len(angles)), dtype=bool)
        for column, i in zip(winds.T, angles, strict=True):
            rates = [rate for _, rate, _, end in self.paths if end == after[i]]
            for leaf in (after[i], *rates):
                column |= np.array(graph.windings([leaf]))[roots] != 0
        kinds = np.array([row.kind for row in rows], dtype=np.int64)
        winds[kinds >= OUTPUT] = False
        roles, *ends = np.array([self._variables[node] for node in variables], dtype=float).T
        stage = Stage(
            operations=operations,
            factors=nodes[:, 3:].copy(),
            unknowns=int(np.sum(roles == UNKNOWN)),
            variables=len(variables),
            before=placed(before),
            after=placed(after),
            is_carried=np.isin(variables, [*before, *after]),
            angles=np.array(angles, dtype=np.int64),
            roots=placed(roots),
            kinds=kinds,
            members=placed([node for each in members for node in each]),
            starts=np.cumsum([0, *map(len, members)]),
            winds=winds,
            paths=placed(self.paths).reshape(-1, 4),
            means=placed(self.means).reshape(-1, 2),
            period=float(period),
        )
        targets = np.outer([row.noise for row in rows], [-1 - ROUNDING, 1 + ROUNDING])
        return Problem(stage, np.column_stack(ends), targets, placed(self.inputs).ravel(), blur)
