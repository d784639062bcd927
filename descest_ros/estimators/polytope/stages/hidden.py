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
    of_states: dict[int, float]  # Functions of the differential states. They hold at each instant.
    of_rates: dict[int, float]  # The others. A rate may jump, so these hold only along the path.


def hidden_constraints(model: Model) -> Hidden:
    """Of the exact constraints with nothing in them but differential states and parameters."""
    rows = model.rows
    graph, leaves = copy.deepcopy(rows.graph), range(rows.size)
    states, rates = leaves[rows.blocks.states], leaves[rows.blocks.changes]
    differential = {states[i] for i in rows.roles.differential}
    continuous = differential | set(leaves[rows.blocks.tolerances])  # These leaves never jump.

    # Where an exact equation gives a rate in such leaves, as der(x) = v does, that stands for it.
    rate_of = {states[i]: rates[i] for i in rows.roles.differential}
    for i in rows.roles.dynamic:
        explicit = None if rows.noise[i] else _explicit(graph, rows.roots[i], rates)
        if explicit and graph.leaves_of(explicit.rate) <= continuous:
            rate_of[states[explicit.state]] = explicit.rate

    def is_differentiable(node: int) -> bool:
        is_rough = any(graph.nodes[each].kind in _ROUGH for each in graph.below([node]))
        own = graph.leaves_of(node)
        return not is_rough and own <= continuous and bool(own & differential)

    found, chain_rule = Hidden(graph, {}, {}), Rates(graph, rate_of)
    slopes = np.nan_to_num(np.abs(rows.typical_slopes(model.initial_state)), posinf=0.0)
    sizes = slopes[:, rows.blocks.states].max(axis=2) @ (1 + np.abs(model.initial_state))
    for i in rows.roles.constraints:
        node, slack = rows.roots[i], _DRIFT * sizes[i]
        for _ in range(_DEEPEST):
            if rows.noise[i] or not is_differentiable(node):
                break
            node, slack = chain_rule.of(node), slack / model.period
            if graph.leaves_of(node) <= continuous:
                found.of_states[node] = slack
            else:
                found.of_rates[node] = slack
    return found


class _Explicit(NamedTuple):
    """An equation  der(state) = rate."""

    state: int  # Its number in the model.
    rate: int  # A node.


def _explicit(graph: g.Graph, root: int, rates: range) -> _Explicit | None:
    """The row solved for its rate, if exactly one of the leaves `rates` is a term of it."""
    terms = graph.terms(root)
    found = [node for node, weight in terms.items() if node in rates and weight]
    if len(found) != 1:
        return None
    weight = terms.pop(found[0])
    return _Explicit(rates.index(found[0]), graph.node(g.times(terms, -1 / weight)))
