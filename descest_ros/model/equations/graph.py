"""Expressions as one graph of simple operations, in which equal parts are one node.

A node comes after its arguments. Sums are collected, constants are worked out, and each function
of the language is written in the few operations below, so that only they need an enclosure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import reduce
from typing import Any, NamedTuple

from descest_ros.model.equations.linear import ONE, form
from descest_ros.model.equations.parser import Line, Node
from descest_ros.model.equations.written import Written
from descest_ros.model.values import MAX_MAGNITUDE

#: The operations. LINEAR is p a + q b + r, and POWER is a^p. BEARING is atan2(a, b) where full
#: turns do not matter, so that it has no seam. Those from SIN on have one argument.
LEAF, LINEAR, PRODUCT, MAX, HYPOT, ATAN2, BEARING = range(7)
SIN, TAN, ASIN, ATAN, EXP, LOG, TANH, ABS, POWER = range(7, 16)
_UNARY = {
    "sin": SIN, "tan": TAN, "asin": ASIN, "atan": ATAN, "exp": EXP, "log": LOG, "tanh": TANH,
    "abs": ABS,
}  # fmt: skip

#: Nodes with their factors. The constant term is under `CONSTANT`.
Sum = dict[int, float]
CONSTANT = -1
#: Gives the node of a name, with `der`, `next`, `tolerance` or nothing applied to it.
Binding = Callable[[str, str], int]


class Operation(NamedTuple):
    """`a` and `b` are nodes; an operation of one argument has it twice."""

    kind: int
    a: int = 0
    b: int = 0
    p: float = 0.0
    q: float = 0.0
    r: float = 0.0

    @property
    def arguments(self) -> list[int]:
        """The nodes that it depends on."""
        if self.kind == LINEAR:
            return [node for node, factor in ((self.a, self.p), (self.b, self.q)) if factor]
        if self.kind == LEAF:
            return []
        return [self.a, self.b] if self.kind < SIN else [self.a]


class Graph:
    """It only grows."""

    def __init__(self) -> None:
        self.nodes: list[Operation] = []
        self.leaves: dict[Any, int] = {}
        self._known: dict[Operation, int] = {}

    def leaf(self, key: Hashable) -> int:
        """The variable of this key."""
        if key not in self.leaves:
            self.leaves[key] = len(self.nodes)
            self.nodes.append(Operation(LEAF))
        return self.leaves[key]

    def add(self, operation: Operation) -> int:
        """The node that does this."""
        if operation not in self._known:
            self._known[operation] = len(self.nodes)
            self.nodes.append(operation)
        return self._known[operation]

    def node(self, terms: Sum) -> int:
        """A sum as a chain of nodes. Its constant comes last, so that sums can share the rest."""
        constant = terms.get(CONSTANT, 0.0)
        parts = sorted((node, factor) for node, factor in terms.items() if node >= 0 and factor)
        last, factor = parts[0] if parts else (0, 0.0)
        for node, own in parts[1:]:
            last, factor = self.add(Operation(LINEAR, last, node, factor, own)), 1.0
        if factor == 1 and not constant:
            return last
        return self.add(Operation(LINEAR, last, last, factor, 0.0, constant))

    def apply(self, kind: int, *arguments: Sum, p: float = 0.0) -> Sum:
        """An operation on one or two sums, as a sum."""
        nodes = [self.node(argument) for argument in arguments]
        return {self.add(Operation(kind, nodes[0], nodes[-1], p)): 1.0}

    def below(self, roots: Iterable[int]) -> list[int]:
        """These nodes and all that they are made of, each after its arguments."""
        found, waiting = set(), list(roots)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += self.nodes[node].arguments
        return sorted(found)

    def leaves_of(self, root: int) -> set[int]:
        """The variables that a node depends on."""
        return {node for node in self.below([root]) if self.nodes[node].kind == LEAF}

    def terms(self, root: int) -> Sum:
        """A node as a sum of a constant, leaves and nonlinear operations. It undoes `node`."""
        found: Sum = {root: 1.0}
        while sums := [node for node in found if node >= 0 and self.nodes[node].kind == LINEAR]:
            node = max(sums)  # No other sum that is left has it for an argument.
            _, a, b, p, q, r = self.nodes[node]
            weight = found.pop(node)
            for term, factor in ((a, p), (b, q), (CONSTANT, r)):
                if factor:
                    found[term] = found.get(term, 0.0) + weight * factor
        return found

    def include(
        self, other: Graph, roots: Iterable[int], leaf_for: Callable[[Any], int]
    ) -> dict[int, int]:
        """Copy nodes of another graph, with `leaf_for` each leaf's key. Give each one's copy."""
        keys = {node: key for key, node in other.leaves.items()}
        copies: dict[int, int] = {}
        for node in other.below(roots):
            operation = other.nodes[node]
            if operation.kind == LEAF:
                copies[node] = leaf_for(keys[node])
            else:
                a, b = copies.get(operation.a, 0), copies.get(operation.b, 0)
                copies[node] = self.add(operation._replace(a=a, b=b))
        return copies

    def gains(self, moved: Collection[int], *, full_turn: bool = False) -> list[float]:
        """What each node gains for each unit that these leaves gain; NaN unless that is constant.

        With `full_turn` the unit is 2π, which a sine or a tangent does not notice.
        """
        found: list[float] = []
        for node, (kind, a, b, p, q, _) in enumerate(self.nodes):
            if kind == LEAF:
                gain = 1.0 if node in moved else 0.0
            elif kind == LINEAR:
                gain = sum(factor * found[term] for term, factor in ((a, p), (b, q)) if factor)
            elif full_turn and kind in (SIN, TAN):
                gain = 0.0 if found[a] % (1 if kind == SIN else 0.5) == 0 else math.nan
            else:
                gain = 0.0 if found[a] == found[b] == 0 else math.nan
            found.append(gain)
        return found


def plus(*parts: Sum) -> Sum:
    """Like terms are collected."""
    total: Sum = {}
    for part in parts:
        for node, factor in part.items():
            total[node] = total.get(node, 0.0) + factor
    return total


def times(terms: Sum, factor: float) -> Sum:
    """Each term times a number."""
    return {node: factor * own for node, own in terms.items()}


def _is_constant(terms: Sum) -> bool:
    return terms.keys() == {CONSTANT}


class Translator:
    """Puts a model's lines into a graph. A parameter's tolerance is a leaf within ±1."""

    def __init__(self, graph: Graph, written: Written, bind: Binding) -> None:
        self._graph, self._written, self._bind = graph, written, bind
        self._constants: dict[str, Sum] = {}
        for name, number in written.constants.items():  # Each after those that it uses.
            found = {CONSTANT: number.value}
            if number.radius:
                line = written.parameters[name]
                found = self._terms(line, line.right, False)
                if size := written.noise(line):
                    found = plus(found, {bind("tolerance", name): size})
            self._constants[name] = found

    def line(self, line: Line, *, angular: bool = False) -> int:
        """An equation's left side less its right, or a measurement, which may be `angular`."""
        right = self._terms(line, line.right, angular)
        if line.left:
            right = plus(self._terms(line, line.left, False), times(right, -1.0))
        return self._graph.node(right)

    def _terms(self, line: Line, node: Node, angular: bool) -> Sum:
        """`angular` says that full turns of the value do not matter."""
        kind = node.kind
        if kind == "number":
            return {CONSTANT: float(node.value)}
        if kind == "name":
            name = str(node.value)
            return self._constants.get(name) or {self._bind("", name): 1.0}
        if kind in ("der", "next"):
            return {self._bind(kind, str(node.parts[0].value)): 1.0}
        within = kind in ("sin", "cos", "tan") or (angular and kind in "+-")
        parts = [
            self._terms(line, part.parts[0] if part.kind == "/" else part, within)
            for part in node.parts
        ]
        if all(map(_is_constant, parts)):
            return {CONSTANT: form(line, node, self._written.constants)[ONE].value}
        try:
            found = self._operate(node, parts, angular)
        except (ArithmeticError, ValueError):
            raise line.error(node, "this has no value") from None
        if not all(abs(factor) <= MAX_MAGNITUDE for factor in found.values()):
            raise line.error(node, f"this is above the limit of {MAX_MAGNITUDE:g}")
        return found

    def _operate(self, node: Node, parts: list[Sum], angular: bool) -> Sum:
        kind, first = node.kind, parts[0]
        if kind == "+":
            return plus(*parts)
        if kind == "-":
            return times(first, -1.0)
        if kind == "*":
            pairs = zip(node.parts, parts, strict=True)
            factors = [self._power(each, -1.0) if of.kind == "/" else each for of, each in pairs]
            return reduce(self._product, factors)
        if kind == "^" and _is_constant(parts[1]):
            return self._power(first, parts[1][CONSTANT])
        if kind == "^":
            known = _is_constant(first)
            logarithm = (
                {CONSTANT: math.log(first[CONSTANT])} if known else self._graph.apply(LOG, first)
            )
            return self._graph.apply(EXP, self._product(logarithm, parts[1]))
        if kind == "sqrt":
            return self._power(first, 0.5)
        if kind == "cos":
            return self._graph.apply(SIN, plus(first, {CONSTANT: math.pi / 2}))
        if kind == "acos":
            return plus({CONSTANT: math.pi / 2}, times(self._graph.apply(ASIN, first), -1.0))
        if kind == "atan2":
            return self._graph.apply(BEARING if angular else ATAN2, *parts)
        if kind in ("hypot", "max", "min"):
            sign, operation = -1.0 if kind == "min" else 1.0, HYPOT if kind == "hypot" else MAX
            signed = [times(part, sign) for part in parts]
            return times(reduce(lambda a, b: self._graph.apply(operation, a, b), signed), sign)
        return self._graph.apply(_UNARY[kind], first)

    def _power(self, base: Sum, exponent: float) -> Sum:
        if _is_constant(base):
            return {CONSTANT: math.pow(base[CONSTANT], exponent)}
        if exponent == 0:
            return {**times(base, 0.0), CONSTANT: 1.0}
        return base if exponent == 1 else self._graph.apply(POWER, base, p=exponent)

    def _product(self, left: Sum, right: Sum) -> Sum:
        if _is_constant(left):
            return times(right, left[CONSTANT])
        if _is_constant(right):
            return times(left, right[CONSTANT])
        (a, first), (b, second) = sorted(map(self._factored, (left, right)))
        operation = Operation(POWER, a, a, 2.0) if a == b else Operation(PRODUCT, a, b)
        return {self._graph.add(operation): first * second}

    def _factored(self, terms: Sum) -> tuple[int, float]:
        return next(iter(terms.items())) if len(terms) == 1 else (self._graph.node(terms), 1.0)
