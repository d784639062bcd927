"""Nodes of a graph as functions of numbers, with their derivatives.

Every node is a sum of terms, and a term is the number 1, a leaf or a nonlinear operation. The
operations of one kind and depth are done together, so the number of array operations grows with
how deeply the expressions nest, and not with how many there are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.slopes import Functions, slopes
from descest_ros.model.linalg import Array

#: Each operation's value, from a, b and p.
_VALUES: dict[int, Callable[[Array, Array, Array], Array]] = {
    g.PRODUCT: lambda a, b, p: a * b,
    g.MAX: lambda a, b, p: np.maximum(a, b),
    g.HYPOT: lambda a, b, p: np.hypot(a, b),
    g.ATAN2: lambda a, b, p: np.arctan2(a, b),
    g.BEARING: lambda a, b, p: np.arctan2(a, b),
    g.SIN: lambda a, b, p: np.sin(a),
    g.TAN: lambda a, b, p: np.tan(a),
    g.ASIN: lambda a, b, p: np.arcsin(a),
    g.ATAN: lambda a, b, p: np.arctan(a),
    g.EXP: lambda a, b, p: np.exp(a),
    g.LOG: lambda a, b, p: np.log(a),
    g.TANH: lambda a, b, p: np.tanh(a),
    g.ABS: lambda a, b, p: np.abs(a),
    g.POWER: lambda a, b, p: np.power(a, p),
}
_OF_ARRAYS = Functions(
    cos=np.cos,
    hypot=np.hypot,
    sign=np.sign,
    step=lambda x: np.heaviside(x, 1.0),
    over=lambda x, y: x / (y + 1e-300),  # At the origin, a distance or an angle has no slope.
)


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
        depths: dict[int, int] = {}  # How many nonlinear operations deep each node is.
        batches: dict[tuple[int, int], list[int]] = {}
        for node in graph.below(roots):
            operation = graph.nodes[node]
            depths[node] = max((depths[each] for each in operation.arguments), default=0)
            if operation.kind not in (g.LEAF, g.LINEAR):
                depths[node] += 1
                batches.setdefault((depths[node], operation.kind), []).append(node)
        order = [*leaves, g.CONSTANT, *(node for key in sorted(batches) for node in batches[key])]
        places = {node: place for place, node in enumerate(order)}

        def matrix(nodes: Sequence[int]) -> csr_matrix:
            """Sparse, so that a NaN reaches only the rows that have its term."""
            entries = [
                (row, places[term], factor)
                for row, node in enumerate(nodes)
                for term, factor in graph.terms(node).items()
                if factor
            ]
            rows, columns, factors = zip(*entries, strict=True) if entries else ((), (), ())
            return csr_matrix((factors, (rows, columns)), (len(nodes), len(order)), dtype=float)

        self._leaves, self._terms, self._batches = len(leaves), len(order), []
        for (_, kind), nodes in sorted(batches.items()):
            operations = [graph.nodes[node] for node in nodes]
            arguments = [op.a for op in operations]
            if kind < g.SIN:
                arguments += [op.b for op in operations]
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
                terms[place] = _VALUES[kind](found[:count], found[count:], exponents)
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
                terms[place, 0] = value = _VALUES[kind](a, b, exponents)
                outer = slopes(kind, a, b, exponents, value, _OF_ARRAYS)
                for inner, slope in zip(found[:, :, 1:], outer, strict=True):
                    # An infinite slope, as of sqrt at 0, says nothing of a leaf that it lacks.
                    terms[place, 1:] += np.where(inner == 0, 0.0, slope[:, None] * inner)
        found = (self._roots @ flat).reshape(-1, 1 + leaves, width)
        return Evaluated(found[:, 0], found[:, 1:], self._magnitudes @ np.abs(terms[:, 0]))
