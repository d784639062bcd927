"""A model's lines as functions of numbers, with their derivatives, and the role of each state."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.written import Written
from descest_ros.model.linalg import Array

#: Each operation's value, and its derivatives by a and by b, from a, b, p and the value.
_OPERATIONS: dict[int, tuple[Callable[..., Any], Callable[..., tuple[Any, Any]]]] = {
    g.PRODUCT: (lambda a, b, p: a * b, lambda a, b, p, v: (b, a)),
    g.MAX: (lambda a, b, p: np.maximum(a, b), lambda a, b, p, v: (1.0 * (a >= b), 1.0 * (a < b))),
    g.HYPOT: (
        lambda a, b, p: np.hypot(a, b),
        lambda a, b, p, v: (a / (v + 1e-300), b / (v + 1e-300)),
    ),
    **dict.fromkeys(
        (g.ATAN2, g.BEARING),
        (
            lambda a, b, p: np.arctan2(a, b),
            lambda a, b, p, v: (b / (square := a * a + b * b + 1e-300), -a / square),
        ),
    ),
    g.SIN: (lambda a, b, p: np.sin(a), lambda a, b, p, v: (np.cos(a), 0.0)),
    g.TAN: (lambda a, b, p: np.tan(a), lambda a, b, p, v: (1 + v * v, 0.0)),
    g.ASIN: (lambda a, b, p: np.arcsin(a), lambda a, b, p, v: (1 / np.cos(v), 0.0)),
    g.ATAN: (lambda a, b, p: np.arctan(a), lambda a, b, p, v: (1 / (1 + a * a), 0.0)),
    g.EXP: (lambda a, b, p: np.exp(a), lambda a, b, p, v: (v, 0.0)),
    g.LOG: (lambda a, b, p: np.log(a), lambda a, b, p, v: (1 / a, 0.0)),
    g.TANH: (lambda a, b, p: np.tanh(a), lambda a, b, p, v: (1 - v * v, 0.0)),
    g.ABS: (lambda a, b, p: np.abs(a), lambda a, b, p, v: (np.sign(a), 0.0)),
    g.POWER: (lambda a, b, p: np.power(a, p), lambda a, b, p, v: (p * np.power(a, p - 1), 0.0)),
}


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
    algebraic: list[int]  # Other states that a constraint has.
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
        self._nodes = [graph.below([root]) for root in self.roots]
        self.uses = np.zeros((len(self.roots), self.size), dtype=bool)  # What each row depends on.
        for row, nodes in zip(self.uses, self._nodes, strict=True):
            row[[node for node in nodes if node < self.size]] = True
        self.roles = self._roles(len(written.equations))
        self._needed = lru_cache(1024)(lambda rows: graph.below(self.roots[i] for i in rows))

    def _roles(self, equations: int) -> Roles:
        changes, states = self.uses[:, self.blocks.changes], self.uses[:, self.blocks.states]
        dynamic = changes[:equations].any(axis=1)
        tests = changes.any(axis=0), states[:equations][~dynamic].any(axis=0)
        role = np.select([*tests, states[equations:].any(axis=0)], [0, 1, 2], 3)
        marks = dynamic, ~dynamic, *(role == each for each in range(4))
        return Roles(*(np.flatnonzero(mark).tolist() for mark in marks))

    def values(self, point: Array, rows: Sequence[int]) -> Array:
        """These rows at a point, or at each column of several; NaN outside a function's domain."""
        found = self._evaluate(point, rows)
        return np.array([found[self.roots[i]] for i in rows]).reshape(len(rows), *point.shape[1:])

    def linearised(self, point: Array, rows: Sequence[int]) -> tuple[Array, Array]:
        """`values`, and their derivatives by each entry of the point."""
        found, nodes = self._evaluate(point, rows), self.graph.nodes
        jacobian, slopes = np.zeros((len(rows), *point.shape)), {}
        with np.errstate(all="ignore"):
            for derivatives, i in zip(jacobian, rows, strict=True):
                weights: dict[int, Any] = {self.roots[i]: 1.0}
                for node in reversed(self._nodes[i]):
                    kind, a, b, p, q, _ = nodes[node]
                    if kind == g.LEAF:
                        derivatives[node] = weights[node]
                        continue
                    if kind != g.LINEAR:
                        if node not in slopes:
                            slopes[node] = _OPERATIONS[kind][1](found[a], found[b], p, found[node])
                        p, q = slopes[node]
                    weights[a] = weights.get(a, 0.0) + p * weights[node]
                    weights[b] = weights.get(b, 0.0) + q * weights[node]
        values = np.array([found[self.roots[i]] for i in rows])
        return values.reshape(len(rows), *point.shape[1:]), jacobian

    def _evaluate(self, point: Array, rows: Sequence[int]) -> dict[int, Any]:
        found: dict[int, Any] = {}
        zero = np.zeros(point.shape[1:])[()]
        with np.errstate(all="ignore"):
            for node in self._needed(tuple(rows)):
                kind, a, b, p, q, r = self.graph.nodes[node]
                if kind == g.LEAF:
                    found[node] = point[node]
                elif kind == g.LINEAR:
                    found[node] = (p * found[a] if p else zero) + (q * found[b] + r if q else r)
                else:
                    found[node] = _OPERATIONS[kind][0](found[a], found[b], p)
        return found
