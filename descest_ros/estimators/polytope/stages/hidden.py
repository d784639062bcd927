"""An exact constraint g(x) = 0 holds at every moment, so its derivative is zero too.

For a tip held on a wall, that says that the tip's velocity is along the wall, and then its
acceleration. The bounds hold without those rows, but a contact force is ten times as narrow with.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from descest_ros.model.equations import graph as g
from descest_ros.model.model import Model
from descest_ros.model.sampling.derivatives import Rates

#: A constraint is differentiated at most so often: twice for a mechanism, thrice with its motors.
_DEEPEST = 3
#: A constraint may be off by this share of its terms in a step, as a careful integrator leaves it.
_DRIFT = 1e-10
#: These have corners or jumps, where a derivative proves nothing.
_ROUGH = (g.MAX, g.ABS, g.ATAN2, g.BEARING)


class Hidden(NamedTuple):
    """Nodes that are zero, each give or take a little, in a copy of the model's graph."""

    graph: g.Graph
    lasting: dict[int, float]  # Functions of the differential states, which hold at each instant.
    of_rates: dict[int, float]  # The others. A rate may jump, so they hold only along the path.


def hidden_constraints(model: Model) -> Hidden:
    """Of the constraints with nothing in them but differential states and parameters."""
    rows = model.rows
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
    found, chain_rule = Hidden(graph, {}, {}), Rates(graph, rates)
    slopes = np.nan_to_num(np.abs(rows.typical_slopes(model.initial_state)), posinf=0.0)
    sizes = slopes[:, rows.blocks.states].max(axis=2) @ (1 + np.abs(model.initial_state))
    for i in rows.roles.constraints:
        node, slack = rows.roots[i], _DRIFT * sizes[i]
        for _ in range(0 if rows.noise[i] else _DEEPEST):
            rough = any(graph.nodes[each].kind in _ROUGH for each in graph.below([node]))
            if not rough and leaves(node) & differential and leaves(node) <= continuous:
                node, slack = chain_rule.of(node), slack / model.period
                (found.lasting if leaves(node) <= continuous else found.of_rates)[node] = slack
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
