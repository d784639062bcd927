"""A continuous model's equations with their derivatives in time, which show hidden constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.evaluator import Evaluator
from descest_ros.model.equations.rows import Rows
from descest_ros.model.equations.slopes import Functions, slopes


def derivative_array(rows: Rows, counts: Sequence[int]) -> Evaluator:
    """The equations, and after them each one's first `counts` derivatives.

    A point is one of `rows`, followed by the states' second derivatives, and so on up to the order
    max(counts) + 1. The inputs and the noise are constant.
    """
    graph, n = deepcopy(rows.graph), rows.blocks.changes.stop
    orders = [[*range(n, 2 * n)], [*range(n)]]
    for order in range(max(counts, default=0)):
        orders.append([graph.leaf(("higher", order, i)) for i in range(n)])
    chain = [leaf for order in orders for leaf in order]
    rates = Rates(graph, dict(zip(chain, chain[n:], strict=False)))
    roots = rows.roots[: len(counts)]
    for root, count in zip(rows.roots, counts, strict=False):
        for _ in range(count):
            roots.append(root := rates.of(root))
    return Evaluator(graph, [*range(rows.size), *chain[2 * n :]], roots)


class Rates:
    """The chain rule, as more nodes of the graph."""

    def __init__(self, graph: g.Graph, of_leaves: dict[int, int]) -> None:
        self._graph = graph
        self._zero = graph.node({})
        self._known: dict[int, g.Sum] = {leaf: {rate: 1.0} for leaf, rate in of_leaves.items()}

    def of(self, root: int) -> int:
        for node in self._graph.below([root]):
            if node not in self._known:
                self._known[node] = self._rate(node)
        return self._graph.node(self._known[root])

    def _rate(self, node: int) -> g.Sum:
        """Empty for a constant."""
        graph = self._graph
        kind, a, b, p, q, _ = graph.nodes[node]
        if kind == g.LINEAR:
            return g.plus(*(g.times(self._known[n], f) for n, f in ((a, p), (b, q)) if f))
        if kind == g.LEAF or (kind == g.ATAN2 and b == self._zero):  # That one is a sign.
            return {}
        first, second, value = (_Expression(graph, {each: 1.0}) for each in (a, b, node))
        outer = slopes(kind, first, second, p, value, _OF_EXPRESSIONS)
        terms = (
            graph.apply(g.PRODUCT, slope.terms, self._known[argument])
            for argument, slope in zip((a, b), outer, strict=False)
            if self._known[argument]
        )
        return g.plus(*terms)


@dataclass(frozen=True)
class _Expression:
    """A sum of a graph's nodes, with as much arithmetic as the rules for slopes use."""

    graph: g.Graph
    terms: g.Sum

    def apply(self, kind: int, *others: _Expression, p: float = 0.0) -> _Expression:
        arguments = [each.terms for each in (self, *others)]
        return _Expression(self.graph, self.graph.apply(kind, *arguments, p=p))

    def __radd__(self, number: float) -> _Expression:
        return _Expression(self.graph, g.plus({g.CONSTANT: number}, self.terms))

    def __rmul__(self, number: float) -> _Expression:
        return _Expression(self.graph, g.times(self.terms, number))

    def __neg__(self) -> _Expression:
        return -1.0 * self

    def __sub__(self, other: _Expression) -> _Expression:
        return _Expression(self.graph, g.plus(self.terms, (-other).terms))

    def __rsub__(self, number: float) -> _Expression:
        return number + -self

    def __pow__(self, exponent: float) -> _Expression:
        return self if exponent == 1 else self.apply(g.POWER, p=exponent)


def _sign(x: _Expression) -> _Expression:
    """The graph has no such operation, but atan2(x, 0) is ±π / 2."""
    return 2 / math.pi * x.apply(g.ATAN2, _Expression(x.graph, {}))


_OF_EXPRESSIONS = Functions(
    cos=lambda x: (math.pi / 2 + x).apply(g.SIN),
    hypot=lambda x, y: x.apply(g.HYPOT, y),
    sign=_sign,
    step=lambda x: 0.5 + 0.5 * _sign(x),
    over=lambda x, y: x.apply(g.PRODUCT, y**-1),
)
