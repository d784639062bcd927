"""A line of text as trees.

line    = sum ["=" sum] [("+-" | "±") sum]
sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from descest_ros.errors import ModelError, unknown
from descest_ros.model.values import MAX_MAGNITUDE

MAX_LENGTH, MAX_DEPTH = 10_000, 40

#: The least and the most arguments of each function. `der` and `next` take the name of a state.
FUNCTIONS = {
    **dict.fromkeys("sin cos tan asin acos atan sqrt exp log tanh abs der next".split(), (1, 1)),
    "atan2": (2, 2),
    **dict.fromkeys(("hypot", "min", "max"), (2, MAX_LENGTH)),
}

_TOKEN = re.compile(
    r" *(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\+/?-|-\+|==|\*\*|[^ ]))"
)
_SPELLINGS = {"±": "+-", "+/-": "+-", "**": "^", "\N{MINUS SIGN}": "-"}
#: What to write in place of a sign that has no meaning where it stands.
_HINTS = {
    **dict.fromkeys(("number", "name", "("), "write * between two factors"),
    **dict.fromkeys("<>", "a range goes under `limits`"),
    ",": "a decimal has a point",
    "%": "write a share as a product, as in 0.05 * 2.0",
    "'": "a derivative is written der(x)",
    "==": "write a single =",
    "-+": "a half-width follows +-",
    "+-": "+- stands once, at the end of the line; a factor's tolerance goes under `parameters`",
}
#: An error quotes so many characters on each side of its place.
_CONTEXT = 60


class Node(NamedTuple):
    """`kind` is `number` or `name` with a `value`, or an operation on `parts`.

    A sum `+` or a product `*` has any number of parts, of which one may be negated (`-`) or be a
    divisor (`/`). The other operations are `^` and the functions.
    """

    kind: str
    start: int  # Its place in the line.
    end: int
    parts: tuple[Node, ...] = ()
    value: float | str = ""

    def walk(self) -> Iterator[Node]:
        """This node and all below it."""
        yield self
        for part in self.parts:
            yield from part.walk()


class Line(NamedTuple):
    """`left = right +- noise`. Only an equation has a `left`."""

    where: str  # Its key in the model file.
    text: str
    left: Node | None
    right: Node
    noise: Node | None

    def error(self, node: Node, message: str) -> ModelError:
        """An error that quotes the line, and points at the node."""
        return _pointing(self.where, self.text, node.start, node.end, message)


def parse(where: str, text: str, *, equation: bool = False) -> Line:
    """The trees of an equation, or of an expression."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"{where}: {len(text)} characters, above the limit of {MAX_LENGTH}")
    parser = _Parser(where, " ".join(text.split()))
    left, right = None, parser.sum(0)
    if equation:
        parser.expect("=")
        left, right = right, parser.sum(0)
    noise = parser.sum(0) if parser.take("+-") else None
    parser.expect("")
    return Line(where, parser.text, left, right, noise)


def _pointing(where: str, text: str, start: int, end: int, message: str) -> ModelError:
    first, end = max(start - _CONTEXT, 0), min(end, start + 2 * _CONTEXT)
    quoted = "".join(c if c.isprintable() else "?" for c in text[first : end + _CONTEXT])
    before, after = "..." * (first > 0), "..." * (end + _CONTEXT < len(text))
    marks = " " * (len(before) + start - first) + "^" * max(end - start, 1)
    return ModelError(f"{where}: {message}\n    {before}{quoted}{after}\n    {marks}")


class _Token(NamedTuple):
    kind: str  # `number`, `name`, the sign itself, or nothing at the end.
    text: str
    start: int
    end: int


class _Parser:
    """One method for each rule of the grammar. `depth` counts the rules' nesting."""

    def __init__(self, where: str, text: str) -> None:
        self._where, self.text = where, text
        self._tokens = [_Token("", "", len(text), len(text))]  # The next is the last.
        for found in reversed(list(_TOKEN.finditer(text))):
            group = str(found.lastgroup)
            word = _SPELLINGS.get(found[group], found[group])
            self._tokens.append(
                _Token(word if group == "sign" else group, word, *found.span(group))
            )

    def take(self, *kinds: str) -> _Token | None:
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def expect(self, kind: str) -> _Token:
        if token := self.take(kind):
            return token
        wanted, found = f"'{kind}'" if kind else "the end of the line", self._tokens[-1]
        hint = f"; {_HINTS[found.kind]}" if found.kind in _HINTS else ""
        raise self._error(found, f"expected {wanted}{hint}")

    def sum(self, depth: int) -> Node:
        parts = [self._product(depth)]
        while sign := self.take("+", "-"):
            part = self._product(depth)
            parts.append(part if sign.kind == "+" else Node("-", sign.start, part.end, (part,)))
        return _joined("+", parts)

    def _product(self, depth: int) -> Node:
        parts = [self._signed(depth)]
        while sign := self.take("*", "/"):
            part = self._signed(depth)
            parts.append(part if sign.kind == "*" else Node("/", sign.start, part.end, (part,)))
        return _joined("*", parts)

    def _signed(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self._error(self._tokens[-1], f"nested deeper than the limit of {MAX_DEPTH}")
        if sign := self.take("+", "-"):
            part = self._signed(depth + 1)
            return part if sign.kind == "+" else Node("-", sign.start, part.end, (part,))
        base = self._atom(depth)
        return _joined("^", [base, self._signed(depth + 1)]) if self.take("^") else base

    def _atom(self, depth: int) -> Node:
        token = self.take("number", "name", "(")
        if token is None:
            raise self._error(self._tokens[-1], "expected a number, a name or '('")
        if token.kind == "number":
            if float(token.text) > MAX_MAGNITUDE:
                raise self._error(token, f"expected a number below {MAX_MAGNITUDE:g}")
            return Node("number", token.start, token.end, value=float(token.text))
        if token.kind == "(":
            return self.sum(depth + 1)._replace(start=token.start, end=self.expect(")").end)
        if not self.take("("):
            return Node("name", token.start, token.end, value=token.text)
        if token.text not in FUNCTIONS:
            raise self._error(token, unknown("function", token.text[:_CONTEXT], FUNCTIONS))
        parts = [self.sum(depth + 1)]
        while self.take(","):
            parts.append(self.sum(depth + 1))
        call = Node(token.text, token.start, self.expect(")").end, tuple(parts))
        least, most = FUNCTIONS[token.text]
        if not least <= len(parts) <= most:
            count = f"{least}{' or more' * (most > least)} argument{'s' * (least > 1)}"
            raise self._error(call, f"{token.text} takes {count}, found {len(parts)}")
        return call

    def _error(self, place: _Token | Node, message: str) -> ModelError:
        return _pointing(self._where, self.text, place.start, place.end, message)


def _joined(kind: str, parts: list[Node]) -> Node:
    return Node(kind, parts[0].start, parts[-1].end, tuple(parts)) if parts[1:] else parts[0]
