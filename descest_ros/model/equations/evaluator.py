"""Nodes of a graph as functions of numbers, with their derivatives.

Every node is a sum of terms, and a term is the number 1, a leaf or a nonlinear operation. The
operations of one kind and depth are done together, so the number of array operations grows with
how deeply the expressions nest, and not with how many there are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from descest_ros.model.equations import graph as g
from descest_ros.model.linalg import Array

#: Each operation's value, and its derivative by each argument, from a, b, p and the value.
_OPERATIONS: dict[int, tuple[Callable[..., Any], Callable[..., tuple[Any, ...]]]] = {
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
    g.SIN: (lambda a, b, p: np.sin(a), lambda a, b, p, v: (np.cos(a),)),
    g.TAN: (lambda a, b, p: np.tan(a), lambda a, b, p, v: (1 + v * v,)),
    g.ASIN: (lambda a, b, p: np.arcsin(a), lambda a, b, p, v: (1 / np.cos(v),)),
    g.ATAN: (lambda a, b, p: np.arctan(a), lambda a, b, p, v: (1 / (1 + a * a),)),
    g.EXP: (lambda a, b, p: np.exp(a), lambda a, b, p, v: (v,)),
    g.LOG: (lambda a, b, p: np.log(a), lambda a, b, p, v: (1 / a,)),
    g.TANH: (lambda a, b, p: np.tanh(a), lambda a, b, p, v: (1 - v * v,)),
    g.ABS: (lambda a, b, p: np.abs(a), lambda a, b, p, v: (np.sign(a),)),
    g.POWER: (lambda a, b, p: np.power(a, p), lambda a, b, p, v: (p * np.power(a, p - 1),)),
}


class Evaluated(NamedTuple):
    """The last axis of each runs over the points."""

    values: Array  # NaN outside a function's domain.
    jacobian: Array  # By root, then by leaf.
    sizes: Array  # Of what each value is summed from: rounding is relative to this.


class _Batch(NamedTuple):
    kind: int
    terms: slice  # Where its results go.
    arguments: csr_matrix  # From the terms to each operation's a, and then each one's b.
    exponents: Array


class Evaluator:
    """Some `roots` as functions of some `leaves`. A point is a column, with a row for each leaf."""

    def __init__(self, graph: g.Graph, leaves: Sequence[int], roots: Sequence[int]) -> None:
        sums: dict[int, g.Sum] = {}
        depths: dict[int, int] = {}
        batches: dict[tuple[int, int], list[int]] = {}
        for node in graph.below(roots):
            kind, a, b, p, q, r = graph.nodes[node]
            if kind == g.LINEAR:
                parts = [(part, factor) for part, factor in ((a, p), (b, q)) if factor]
                sums[node] = g.plus({g.CONSTANT: r}, *(g.times(sums[n], f) for n, f in parts))
                depths[node] = max((depths[part] for part, _ in parts), default=0)
            elif kind == g.LEAF:
                sums[node], depths[node] = {node: 1.0}, 0
            else:
                sums[node], depths[node] = {node: 1.0}, max(depths[a], depths[b]) + 1
                batches.setdefault((depths[node], kind), []).append(node)
        order = [*leaves, g.CONSTANT, *(node for key in sorted(batches) for node in batches[key])]
        places = {node: place for place, node in enumerate(order)}

        def matrix(nodes: Sequence[int]) -> csr_matrix:
            """Sparse, so that a NaN reaches only the rows that have its term."""
            entries = [
                (row, places[term], factor)
                for row, node in enumerate(nodes)
                for term, factor in sums[node].items()
                if factor
            ]
            rows, columns, factors = zip(*entries, strict=True) if entries else ((), (), ())
            return csr_matrix((factors, (rows, columns)), (len(nodes), len(order)), dtype=float)

        self._leaves, self._terms, self._batches = len(leaves), len(order), []
        for (_, kind), nodes in sorted(batches.items()):
            operations = [graph.nodes[node] for node in nodes]
            arguments = [op.a for op in operations] + [op.b for op in operations] * (kind < g.SIN)
            terms = slice(places[nodes[0]], places[nodes[-1]] + 1)
            exponents = np.array([[op.p] for op in operations])
            self._batches.append(_Batch(kind, terms, matrix(arguments), exponents))
        self._roots = matrix(roots)
        self._magnitudes = abs(self._roots)

    def values(self, points: Array) -> Array:
        """A row for each root; NaN outside a function's domain."""
        terms = np.ones((self._terms, points.shape[1]))
        terms[: self._leaves] = points
        with np.errstate(all="ignore"):
            for kind, place, arguments, exponents in self._batches:
                found, count = arguments @ terms, len(exponents)
                terms[place] = _OPERATIONS[kind][0](found[:count], found[count:], exponents)
        return self._roots @ terms

    def linearised(self, points: Array) -> Evaluated:
        """The values with their derivatives."""
        leaves, width = points.shape
        # For each term its value, and after that its derivative by each leaf.
        terms = np.zeros((self._terms, 1 + leaves, width))
        terms[:leaves, 0], terms[leaves, 0] = points, 1.0
        terms[:leaves, 1:] = np.eye(leaves)[:, :, None]
        flat = terms.reshape(self._terms, -1)
        with np.errstate(all="ignore"):
            for kind, place, arguments, exponents in self._batches:
                found = (arguments @ flat).reshape(-1, len(exponents), 1 + leaves, width)
                a, b = found[0, :, 0], found[-1, :, 0]
                value, slopes = _OPERATIONS[kind]
                terms[place, 0] = result = value(a, b, exponents)
                for inner, slope in zip(
                    found[:, :, 1:], slopes(a, b, exponents, result), strict=True
                ):
                    # An infinite slope, as of sqrt at 0, says nothing of a leaf that it lacks.
                    terms[place, 1:] += np.where(inner == 0, 0.0, slope[:, None] * inner)
        found = (self._roots @ flat).reshape(-1, 1 + leaves, width)
        return Evaluated(found[:, 0], found[:, 1:], self._magnitudes @ np.abs(terms[:, 0]))
