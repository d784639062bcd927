"""A continuous model's equations with their derivatives in time, which show hidden constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.evaluator import Evaluator
from descest_ros.model.equations.rows import Rows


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
        kind, a, b, p, q, _ = self._graph.nodes[node]
        if kind == g.LINEAR:
            return g.plus(*(g.times(self._known[n], f) for n, f in ((a, p), (b, q)) if f))
        if kind == g.LEAF or (kind == g.ATAN2 and b == self._zero):  # That one is a sign.
            return {}
        terms = (
            self._graph.apply(g.PRODUCT, slope, self._known[argument])
            for argument, slope in zip((a, b), self._slopes(node), strict=False)
            if self._known[argument]
        )
        return g.plus(*terms)

    def _slopes(self, node: int) -> list[g.Sum]:
        """By each argument."""
        kind, first, second, p, _, _ = self._graph.nodes[node]
        a, b, value, one = {first: 1.0}, {second: 1.0}, {node: 1.0}, {g.CONSTANT: 1.0}

        def power(base: g.Sum, exponent: float, factor: float = 1.0) -> g.Sum:
            return g.times(self._graph.apply(g.POWER, base, p=exponent), factor)

        def sign(of: g.Sum) -> g.Sum:
            return g.times(self._graph.apply(g.ATAN2, of, {}), 2 / math.pi)

        if kind == g.PRODUCT:
            return [b, a]
        if kind == g.MAX:
            side = sign(g.plus(a, g.times(b, -1.0)))
            return [g.plus({g.CONSTANT: 0.5}, g.times(side, half)) for half in (0.5, -0.5)]
        if kind == g.HYPOT:
            return [self._graph.apply(g.PRODUCT, each, power(value, -1)) for each in (a, b)]
        if kind in (g.ATAN2, g.BEARING):
            inverse = power(self._graph.apply(g.HYPOT, a, b), -2)
            return [self._graph.apply(g.PRODUCT, each, inverse) for each in (b, g.times(a, -1.0))]
        rules = {
            g.SIN: lambda: self._graph.apply(g.SIN, g.plus(a, {g.CONSTANT: math.pi / 2})),
            g.TAN: lambda: g.plus(one, power(value, 2)),
            g.ASIN: lambda: power(g.plus(one, power(a, 2, -1.0)), -0.5),
            g.ATAN: lambda: power(g.plus(one, power(a, 2)), -1),
            g.EXP: lambda: value,
            g.LOG: lambda: power(a, -1),
            g.TANH: lambda: g.plus(one, power(value, 2, -1.0)),
            g.ABS: lambda: sign(a),
            g.POWER: lambda: g.times(a, 2.0) if p == 2 else power(a, p - 1, p),
        }
        return [rules[kind]()]
