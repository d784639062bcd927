"""An exact constraint g(x) = 0 holds at every moment, so its derivative is zero too.

For a tip held on a wall, that says that the tip's velocity is along the wall, and then its
acceleration. The bounds hold without those rows, but a contact force is ten times as narrow with.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

from descest_ros.model.equations import graph as g
from descest_ros.model.equations.rows import Rows

#: A constraint is differentiated at most so often: twice for a mechanism, thrice with its motors.
_DEEPEST = 3


class Hidden(NamedTuple):
    """Nodes that are zero, in a copy of the model's graph."""

    graph: g.Graph
    lasting: list[int]  # Functions of the differential states, which hold at each instant.
    of_rates: list[int]  # The others. A rate may jump, so they hold only along the path.


def hidden_constraints(rows: Rows) -> Hidden:
    """Of the constraints with nothing in them but differential states and parameters."""
    graph, n = copy.deepcopy(rows.graph), rows.blocks.states.start
    differential = {n + i for i in rows.roles.differential}
    continuous = differential | set(range(rows.size)[rows.blocks.tolerances])

    def leaves(node: int) -> set[int]:
        return {each for each in graph.below([node]) if each < rows.size}

    rates = {state: state - n for state in differential}
    for i in rows.roles.dynamic:
        if not rows.noise[i] and (solved := _solved(graph, rows.roots[i], n)):
            if leaves(solved[1]) <= continuous:
                rates[n + solved[0]] = solved[1]
    found = Hidden(graph, [], [])
    for i in rows.roles.constraints:
        node: int | None = None if rows.noise[i] else rows.roots[i]
        for _ in range(_DEEPEST):
            if node is not None and leaves(node) <= continuous:
                if (node := _derivative(graph, node, rates)) is not None:
                    (found.lasting if leaves(node) <= continuous else found.of_rates).append(node)
    return found


def _solved(graph: g.Graph, root: int, n: int) -> tuple[int, int] | None:
    """The state and the node, if the row says der(state) = node. The first n nodes are rates."""
    terms: g.Sum = {root: 1.0}
    for node in reversed(graph.below([root])):
        kind, a, b, p, q, r = graph.nodes[node]
        if kind == g.LINEAR and node in terms:
            weight = terms.pop(node)
            terms = g.plus(terms, {a: weight * p}, {b: weight * q}, {g.CONSTANT: weight * r})
    rates = [node for node, weight in terms.items() if 0 <= node < n and weight]
    if len(rates) != 1:
        return None
    weight = terms.pop(rates[0])
    return rates[0], graph.node(g.times(terms, -1 / weight))


def _derivative(graph: g.Graph, root: int, rates: Mapping[int, int]) -> int | None:
    """None if the node is constant, or has an operation that is not smooth everywhere."""

    def times(a: int, b: int) -> int:
        return graph.add(g.Operation(g.PRODUCT, a, b))

    def apply(kind: int, a: int, p: float = 0.0) -> int:
        return graph.add(g.Operation(kind, a, a, p))

    found = dict(rates)
    for node in graph.below([root]):
        kind, a, b, p, q, _ = graph.nodes[node]
        if kind == g.LINEAR:
            terms = [{found[i]: factor} for i, factor in ((a, p), (b, q)) if factor and i in found]
        elif kind == g.LEAF or not (a in found or b in found):
            continue
        elif kind == g.PRODUCT:
            terms = [{times(found[i], other): 1.0} for i, other in ((a, b), (b, a)) if i in found]
        elif kind == g.SIN:
            cosine = apply(g.SIN, graph.node({a: 1.0, g.CONSTANT: math.pi / 2}))
            terms = [{times(cosine, found[a]): 1.0}]
        elif kind == g.EXP:
            terms = [{times(node, found[a]): 1.0}]
        elif kind == g.POWER and p >= 2 and p % 1 == 0:
            terms = [{times(a if p == 2 else apply(g.POWER, a, p - 1), found[a]): p}]
        else:
            return None
        if terms:
            found[node] = graph.node(g.plus(*terms))
    return found.get(root)
