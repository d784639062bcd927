"""Rows such as M(q) q̈ = f have several unknowns each, so no interval follows from any alone.

Gaussian elimination on their expressions gives rows with fewer. It never divides, so each new row
holds wherever the old ones do, whatever its pivot is there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from descest_ros.estimators.polytope.enclosure.forward import result
from descest_ros.estimators.polytope.enclosure.intervals import Interval, combined
from descest_ros.estimators.polytope.stages.stage import GIVEN, Builder
from descest_ros.model.equations.graph import CONSTANT, LEAF, LINEAR, PRODUCT, Graph, Operation

#: The node that multiplies each unknown, and under CONSTANT the node of the rest.
Form = dict[int, int]
#: Elimination stops when the graph has grown by so many nodes, which every step then evaluates.
_MOST_NODES = 5000


def consequences(
    builder: Builder,
    rows: Sequence[tuple[int, float]],
    unknowns: set[int],
    nominal: Mapping[int, float],
) -> list[int]:
    """Nodes that are zero, given rows that are each a node within ± its noise."""
    graph = builder.graph
    having = [unknowns & {*graph.below([root])} for root, _ in rows]
    while alone := {next(iter(each)) for each in having if len(each) == 1}:
        having = [each - alone for each in having]
    coupled, limit = set().union(*having), len(graph.nodes) + _MOST_NODES
    forms: list[Form] = []
    for (root, noise), own in zip(rows, having, strict=True):
        if own:
            slack = builder.variable(("noise", root, noise), GIVEN, (-noise, noise))
            exact = graph.add(Operation(LINEAR, root, slack, 1.0, 1.0))
            forms += filter(None, [_form(graph, exact, coupled)])
    found, originals, values = [], [*forms], _Values(graph, nominal)
    while len(graph.nodes) < limit:
        sizes = [
            (values.size(node), -len(form), i, unknown)
            for i, form in enumerate(forms)
            for unknown, node in form.items()
            if unknown != CONSTANT
        ]
        if not sizes or (best := max(sizes))[0] == 0:
            break
        size, _, i, unknown = best
        pivot = forms.pop(i)
        forms = [_without(graph, form, pivot, unknown, 1 / size) for form in forms]
        if pivot not in originals:
            found.append(_node(graph, pivot))
    return found


def _form(graph: Graph, root: int, unknowns: set[int]) -> Form | None:
    """None if the node is not linear in the unknowns."""
    forms: dict[int, Form] = {}  # Of the nodes that have any.
    for node in graph.below([root]):
        kind, a, b, p, q, r = graph.nodes[node]
        first, second = forms.get(a, {CONSTANT: a}), forms.get(b, {CONSTANT: b})
        if node in unknowns:
            forms[node] = {node: graph.node({CONSTANT: 1.0})}
        elif kind == LEAF or (kind == LINEAR and not p and not q) or not (a in forms or b in forms):
            continue
        elif kind == LINEAR:
            forms[node] = _sum(graph, p, first, q, second)
            if r:
                constant = {CONSTANT: graph.node({CONSTANT: r})}
                forms[node] = _sum(graph, 1.0, forms[node], 1.0, constant)
        elif kind == PRODUCT and not (a in forms and b in forms):
            forms[node] = _times(graph, first, b) if a in forms else _times(graph, second, a)
        else:
            return None
    return forms[root]


def _sum(graph: Graph, p: float, first: Form, q: float, second: Form) -> Form:
    """No constants are folded here: the intervals then show what their rounding loses."""
    found = {}
    for key in sorted({*(first if p else ()), *(second if q else ())}):
        a, b = first.get(key, second.get(key, 0)), second.get(key, first.get(key, 0))
        found[key] = graph.add(Operation(LINEAR, a, b, p * (key in first), q * (key in second)))
    return found


def _times(graph: Graph, form: Form, factor: int) -> Form:
    return {key: graph.add(Operation(PRODUCT, node, factor)) for key, node in form.items()}


def _without(graph: Graph, form: Form, pivot: Form, unknown: int, scale: float) -> Form:
    if unknown not in form:
        return form
    own, other = _times(graph, form, pivot[unknown]), _times(graph, pivot, form[unknown])
    found = _sum(graph, scale, own, -scale, other)
    return {key: node for key, node in found.items() if key != unknown}


def _node(graph: Graph, form: Form) -> int:
    terms = (n if k == CONSTANT else graph.add(Operation(PRODUCT, n, k)) for k, n in form.items())
    return graph.node(dict.fromkeys(terms, 1.0))


class _Values:
    """The nodes near the nominal point, to choose pivots by."""

    def __init__(self, graph: Graph, nominal: Mapping[int, float]) -> None:
        self._graph, self._nominal = graph, nominal
        self._ranges: list[Interval] = []

    def size(self, node: int) -> float:
        """Its absolute value, or 0 if it has none there."""
        with np.errstate(all="ignore"):
            for kind, a, b, p, q, r in self._graph.nodes[len(self._ranges) : node + 1]:
                if kind == LEAF:  # A little off, since zero is so often a singular point.
                    point = self._nominal.get(len(self._ranges), 0.0) + 0.01
                    self._ranges.append((point, point))
                elif kind == LINEAR:
                    self._ranges.append(combined(p, self._ranges[a], q, self._ranges[b], r))
                else:
                    self._ranges.append(result(kind, self._ranges[a], self._ranges[b], p))
        low, high = self._ranges[node]
        return float(max(low, -high, 0.0))
