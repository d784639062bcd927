"""Rows such as M(q) q̈ = f have several unknowns each, so no interval follows from any alone.

Gaussian elimination on their expressions gives rows with fewer. It is fraction-free: it only adds
multiples of rows, and never divides. So each new row holds wherever the old ones do, whatever its
pivot is there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from descest_ros.estimators.polytope.enclosure.forward import Ranges
from descest_ros.estimators.polytope.enclosure.intervals import Interval, absolute
from descest_ros.estimators.polytope.stages.builder import Builder, Role
from descest_ros.model.equations.graph import (
    CONSTANT,
    LEAF,
    LINEAR,
    PRODUCT,
    Graph,
    Operation,
    Sum,
    plus,
    times,
)

#: A row that is linear in some unknowns: each one's factor, and under CONSTANT the rest, as nodes.
Form = dict[int, int]
#: Elimination stops when the graph has grown by so many nodes, which every step then evaluates.
_MOST_NODES = 5000


class Equation(NamedTuple):
    """The node `root` lies within ± `noise`."""

    root: int
    noise: float


class _Pivot(NamedTuple):
    """The greatest is taken: the largest entry, and of equal ones that of the shortest row."""

    size: float
    shortness: int
    row: int
    unknown: int


def _unsolved(graph: Graph, equations: Sequence[Equation], unknowns: set[int]) -> list[set[int]]:
    """The unknowns of each equation that the contractor cannot find one at a time.

    It solves a row with one unknown by itself, and then the rows which that leaves with one.
    """
    unsolved = [unknowns & graph.leaves_of(equation.root) for equation in equations]
    while solved := {next(iter(own)) for own in unsolved if len(own) == 1}:
        unsolved = [own - solved for own in unsolved]
    return unsolved


def implicit_variables(
    graph: Graph, equations: Sequence[Equation], unknowns: set[int], algebraic: set[int]
) -> list[int]:
    """Algebraic states that only several rows fix together, and what a row has as in z + z³."""
    found = set().union(*_unsolved(graph, equations, algebraic))
    for equation in equations:
        own = unknowns & graph.leaves_of(equation.root)
        if len(own) == 1 and _form(graph, equation.root, own) is None:
            found |= own
    return sorted(found)


def balances(graph: Graph, equations: Sequence[Equation]) -> list[Equation]:
    """Combinations of the equations in which a nonlinear term that they share cancels.

    A reaction's rate leaves one balance and enters another. Each row's relaxation allows for that
    term's remainder by itself, and only their combination shows that it is the same in both. The
    combination is left as a sum of the two roots, so the term cancels within the relaxation, which
    allows for its rounding.
    """
    rows = [(equation, _nonlinear_terms(graph, equation.root)) for equation in equations]
    found = []
    while rows:
        pivot, pivot_terms = rows.pop(0)
        shared = [term for term in pivot_terms if any(term in terms for _, terms in rows)]
        for i, (equation, terms) in enumerate(rows):
            if shared and shared[0] in terms:
                factor = -terms[shared[0]] / pivot_terms[shared[0]]
                root = graph.add(Operation(LINEAR, equation.root, pivot.root, 1.0, factor))
                combined = Equation(root, equation.noise + abs(factor) * pivot.noise)
                left = plus(terms, times(pivot_terms, factor))
                left.pop(shared[0])
                rows[i] = combined, {term: weight for term, weight in left.items() if weight}
                found.append(combined)
    return found


def _nonlinear_terms(graph: Graph, root: int) -> Sum:
    terms = graph.terms(root).items()
    return {node: x for node, x in terms if x and node >= 0 and graph.nodes[node].kind != LEAF}


def consequences(
    builder: Builder,
    equations: Sequence[Equation],
    unknowns: set[int],
    inputs: set[int],
    nominal: Mapping[int, float],
) -> list[int]:
    """New nodes that are zero wherever the equations hold.

    `inputs` are unknown inputs. They have a range already, and are not solved for. But intervals
    overrate a term that stands twice, so each row is reduced until it has each of them once.
    """
    graph = builder.graph
    unsolved = _unsolved(graph, equations, unknowns)
    coupled, most_nodes = set().union(*unsolved), len(graph.nodes) + _MOST_NODES

    forms: list[Form] = []
    for (root, noise), own in zip(equations, unsolved, strict=True):
        if own:
            slack = builder.variable(("noise", root, noise), Role.GIVEN, (-noise, noise))
            exact = graph.add(Operation(LINEAR, root, slack, 1.0, 1.0))
            if form := _form(graph, exact, coupled | inputs):
                forms.append(form)

    def near_nominal(leaf: int) -> Interval:
        point = nominal.get(leaf, 0.0) + 0.01  # A little off: zero is so often a singular point.
        return Interval(point, point)

    reduced: list[Form] = []
    originals, values = [*forms], Ranges(graph, near_nominal)
    while len(graph.nodes) < most_nodes:
        candidates = [
            _Pivot(float(absolute(values.of(node)).low), -len(form), row, unknown)
            for row, form in enumerate(forms)
            for unknown, node in form.items()
            if unknown in unknowns
        ]
        if not candidates or (pivot := max(candidates)).size == 0:
            break
        pivot_row = forms.pop(pivot.row)
        forms = [_without(graph, form, pivot_row, pivot.unknown, 1 / pivot.size) for form in forms]
        if inputs:
            reduced = [
                _without(graph, f, pivot_row, pivot.unknown, 1 / pivot.size) for f in reduced
            ]
        reduced.append(pivot_row)
    return [_node(graph, form) for form in reduced if form not in originals]


def _form(graph: Graph, root: int, unknowns: set[int]) -> Form | None:
    """None if the node is not linear in the unknowns."""
    forms: dict[int, Form] = {}  # Of the nodes that have any of them.
    for node in graph.below([root]):
        operation = graph.nodes[node]
        kind, a, b, p, q, r = operation
        first, second = forms.get(a, {CONSTANT: a}), forms.get(b, {CONSTANT: b})
        if node in unknowns:
            forms[node] = {node: graph.node({CONSTANT: 1.0})}
        elif not operation.arguments or not (a in forms or b in forms):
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
    """p first + q second. No constants are folded, so the intervals show what rounding loses."""
    found = {}
    for key in sorted({*(first if p else ()), *(second if q else ())}):
        if key not in second:
            operation = Operation(LINEAR, first[key], first[key], p, 0.0)
        elif key not in first:
            operation = Operation(LINEAR, second[key], second[key], 0.0, q)
        else:
            operation = Operation(LINEAR, first[key], second[key], p, q)
        found[key] = graph.add(operation)
    return found


def _times(graph: Graph, form: Form, factor: int) -> Form:
    return {key: graph.add(Operation(PRODUCT, node, factor)) for key, node in form.items()}


def _without(graph: Graph, form: Form, pivot: Form, unknown: int, scale: float) -> Form:
    """The multiples of a row and of the pivot's row in which this unknown cancels."""
    if unknown not in form:
        return form
    own, other = _times(graph, form, pivot[unknown]), _times(graph, pivot, form[unknown])
    found = _sum(graph, scale, own, -scale, other)
    return {key: node for key, node in found.items() if key != unknown}


def _node(graph: Graph, form: Form) -> int:
    terms = [
        factor if key == CONSTANT else graph.add(Operation(PRODUCT, factor, key))
        for key, factor in form.items()
    ]
    return graph.node(dict.fromkeys(terms, 1.0))
