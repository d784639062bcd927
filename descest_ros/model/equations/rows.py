"""A model's lines as functions of numbers, with their derivatives, and the role of each state."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.evaluator import Evaluator
from descest_ros.model.equations.written import Written
from descest_ros.model.linalg import Array


class Blocks(NamedTuple):
    """The parts of a point."""

    changes: slice  # `der` or `next` of each state.
    states: slice
    inputs: slice
    disturbances: slice  # In their own units.
    tolerances: slice  # Of each parameter in `Rows.tolerant`, from -1 to 1.


class Roles(NamedTuple):
    """Equations by their number from 0, and states by theirs. Each state has one role."""

    dynamic: list[int]  # The equations with `der` or `next`,
    constraints: list[int]  # and the others.
    differential: list[int]  # States under `der` or `next`.
    algebraic: list[int]  # Other states that a constraint has, or measured ones that it fixes.
    #: Unknown inputs. In continuous time, one that a measurement has counts as constant over a
    #: step, and belongs to its end. Any other stands for its mean over the last step.
    held: list[int]
    averaged: list[int]


class Rows:
    """Each equation's left side less its right, and then each measurement, all without noise."""

    def __init__(self, written: Written, change: str, angles: Collection[str] = ()) -> None:
        """`change` is `der` or `next`."""
        self.tolerant = [name for name, line in written.parameters.items() if written.noise(line)]
        groups = [
            [(change, name) for name in written.states],
            *([("", name) for name in names] for names in (written.states, written.inputs)),
            [("", name) for name in written.disturbances],
            [("tolerance", name) for name in self.tolerant],
        ]
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        self.blocks, self.size = Blocks(*map(slice, ends, ends[1:])), ends[-1]
        self.graph = graph = g.Graph()
        for group in groups:  # So a leaf's node is its place in a point.
            for key in group:
                graph.leaf(key)
        translator = g.Translator(graph, written, lambda kind, name: graph.leaves[kind, name])
        self.roots = [translator.line(line) for line in written.equations]
        for name, line in written.measurements.items():
            self.roots.append(translator.line(line, angular=name in angles))
        self.noise = np.array([written.noise(line) for line in written.lines])
        self.uses = np.zeros((len(self.roots), self.size), dtype=bool)  # What each row depends on.
        for row, root in zip(self.uses, self.roots, strict=True):
            row[list(graph.leaves_of(root))] = True
        self._equations = len(written.equations)
        self.roles = self._roles(self._equations, change == "der")

    def _roles(self, equations: int, continuous: bool) -> Roles:
        changes, states = self.uses[:, self.blocks.changes], self.uses[:, self.blocks.states]
        dynamic = changes[:equations].any(axis=1)
        tests = changes.any(axis=0), states[:equations][~dynamic].any(axis=0)
        role = np.select([*tests, states[equations:].any(axis=0)], [0, 1, 2], 3)
        # A measured state that the equations need in order to hold, such as a contact force, is
        # not free to stay constant over a step.
        pattern = (changes | states)[:equations]
        for i in np.flatnonzero((role == 2) & continuous):
            without = pattern & (np.arange(len(role)) != i)
            if matched(without) < matched(pattern):
                role[i] = 1
            else:
                pattern = without
        marks = dynamic, ~dynamic, *(role == each for each in range(4))
        return Roles(*(np.flatnonzero(mark).tolist() for mark in marks))

    @cached_property
    def equations(self) -> Evaluator:
        """All the equations at once."""
        return Evaluator(self.graph, range(self.size), self.roots[: self._equations])

    @cached_property
    def measurements(self) -> Evaluator:
        """All the measurements at once."""
        return Evaluator(self.graph, range(self.size), self.roots[self._equations :])

    @cached_property
    def _all(self) -> Evaluator:
        return Evaluator(self.graph, range(self.size), self.roots)

    def values(self, point: Array, rows: Sequence[int]) -> Array:
        """These rows at a point, or at each column of several; NaN outside a function's domain."""
        found = self._all.values(point.reshape(self.size, -1))
        return found[list(rows)].reshape(len(rows), *point.shape[1:])

    def linearised(self, point: Array, rows: Sequence[int]) -> tuple[Array, Array]:
        """`values`, and their derivatives by each entry of the point."""
        values, jacobian, _ = self._all.linearised(point.reshape(self.size, -1))
        return (
            values[list(rows)].reshape(len(rows), *point.shape[1:]),
            jacobian[list(rows)].reshape(len(rows), *point.shape),
        )

    def typical_slopes(self, state: Array) -> Array:
        """The derivatives at a few arbitrary points near a state: at one, any might vanish."""
        points = np.random.default_rng(0).uniform(0.2, 0.9, (self.size, 4))
        points[self.blocks.states] += state[:, None]
        return self._all.linearised(points).jacobian


def matched(pattern: Array) -> int:
    """How many equations can each have a state of their own."""
    from scipy.sparse import csgraph, csr_matrix

    return int(csgraph.structural_rank(csr_matrix(pattern))) if pattern.any() else 0
