"""A model's lines as they were understood, for a person."""

from __future__ import annotations

import re
from collections.abc import Sequence

from descest_ros.model.equations.affine import Affine
from descest_ros.model.equations.linear import ONE, Form, NonlinearError
from descest_ros.model.equations.matrices import right_side
from descest_ros.model.equations.parser import Line, Node
from descest_ros.model.equations.written import Written

#: Fewer lines of one shape than this are all shown.
_MANY = 4
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")


def understood(written: Written) -> list[str]:
    """A linear line with its terms collected and its parameters put in; another with brackets."""
    names = [""] * len(written.equations) + list(written.measurements)
    return [
        _line(written, line, name) + f" ± {written.noise(line):.6g}" * bool(line.noise)
        for name, line in zip(names, written.lines, strict=True)
    ]


def summarised(lines: Sequence[str]) -> list[str]:
    """Of many lines that differ only in their numbers, as a table's do, the first and a count."""
    groups: dict[str, list[str]] = {}
    for line in lines:
        groups.setdefault(_NUMBER.sub("0", line), []).append(line)
    found = []
    for line in lines:
        alike = groups[_NUMBER.sub("0", line)]
        if len(alike) < _MANY:
            found.append(line)
        elif line is alike[0]:
            found += [line, f"  and {len(alike) - 1} more like it, with other numbers"]
    return found


def _line(written: Written, line: Line, output: str) -> str:
    try:
        terms = right_side(written, line)
    except NonlinearError:
        return (
            f"{_tree(line.left, top=True) if line.left else output} = {_tree(line.right, top=True)}"
        )
    changes = {key: each.times(Affine(-1.0)) for key, each in terms.items() if key[0]}
    return f"{output or _sum(changes)} = {_sum({k: c for k, c in terms.items() if not k[0]})}"


def _sum(terms: Form) -> str:
    text = ""
    for (change, name), coefficient in sorted(terms.items(), key=lambda item: item[0] == ONE):
        size, radius = abs(coefficient.value), coefficient.radius
        if size or radius:
            factor = f"({size:.6g} ± {radius:.3g})" if radius else f"{size:.6g}"
            variable = f"{change}({name})" if change else name
            term = variable if variable and factor == "1" else f"{factor} {variable}".rstrip()
            text += f" {'-' if coefficient.value < 0 else '+'} {term}"
    return ("-" * text.startswith(" -") + text[3:]) or "0"


def _tree(node: Node, *, top: bool = False) -> str:
    if node.kind in ("number", "name"):
        return f"{node.value:.6g}" if node.kind == "number" else str(node.value)
    if node.kind == "-":
        return f"-{_tree(node.parts[0])}"
    if node.kind not in ("+", "*", "^"):
        return f"{node.kind}({', '.join(_tree(part, top=True) for part in node.parts)})"
    text = _tree(node.parts[0])
    for part in node.parts[1:]:
        undoes = node.kind + part.kind in ("+-", "*/")
        text += f" {part.kind} {_tree(part.parts[0])}" if undoes else f" {node.kind} {_tree(part)}"
    return text if top else f"({text})"
