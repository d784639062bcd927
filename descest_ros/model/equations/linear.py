"""A tree as a sum of variables, each times a number that only the parameters decide."""

from __future__ import annotations

import math
from collections.abc import Mapping

from descest_ros.errors import ModelError
from descest_ros.model.equations import affine
from descest_ros.model.equations.affine import Affine
from descest_ros.model.equations.parser import Line, Node
from descest_ros.model.values import MAX_MAGNITUDE

#: A variable is a name, with `der`, `next` or nothing applied to it. `ONE` stands for the constant.
Variable = tuple[str, str]
ONE: Variable = ("", "")
Form = dict[Variable, Affine]

_ZERO, _MINUS_ONE = Affine(0.0), Affine(-1.0)


class NonlinearError(ModelError):
    """It points at the term that is not linear."""


def form(line: Line, node: Node, constants: Mapping[str, Affine]) -> Form:
    """The coefficients of a part of a line. A name that is no constant is a variable."""
    if node.kind == "number":
        return {ONE: Affine(float(node.value))}
    if node.kind == "name":
        name = str(node.value)
        return {ONE: constants[name]} if name in constants else {("", name): Affine(1.0)}
    if node.kind in ("der", "next"):
        return {(node.kind, str(node.parts[0].value)): Affine(1.0)}
    try:
        found = _operate(line, node, constants)
    except ModelError:
        raise
    except (ArithmeticError, ValueError):
        within = ", within the tolerances" * any(each.sizes for each in constants.values())
        raise line.error(node, f"this has no value{within}") from None
    if not all(abs(each.value) + each.radius <= MAX_MAGNITUDE for each in found.values()):
        raise line.error(node, f"this is above the limit of {MAX_MAGNITUDE:g}")
    return found


def difference(left: Form, right: Form) -> Form:
    """left - right."""
    return _sum([left, _scaled(right, _MINUS_ONE)])


def _operate(line: Line, node: Node, constants: Mapping[str, Affine]) -> Form:
    if node.kind == "*":
        return _product(line, node, constants)
    parts = [form(line, part, constants) for part in node.parts]
    if node.kind == "+":
        return _sum(parts)
    if node.kind == "-":
        return _scaled(parts[0], _MINUS_ONE)
    if node.kind == "^" and parts[1] == {ONE: Affine(1.0)}:
        return parts[0]
    if not all(map(_is_constant, parts)):
        what = "a power" if node.kind == "^" else node.kind
        raise _nonlinear(line, node, f"{what} of a variable")
    return {ONE: affine.apply(node.kind, [part[ONE] for part in parts])}


def _product(line: Line, node: Node, constants: Mapping[str, Affine]) -> Form:
    result = form(line, node.parts[0], constants)
    for part in node.parts[1:]:
        divides = part.kind == "/"
        factor = form(line, part.parts[0] if divides else part, constants)
        if not _is_constant(factor):
            if divides or not _is_constant(result):
                what = "a division by a variable" if divides else "a product of variables"
                raise _nonlinear(line, node._replace(end=part.end), what)
            result, factor = factor, result
        scaled = _scaled(result, factor[ONE].inverse() if divides else factor[ONE])
        if divides:  # As whoever types the matrices would have it, to the last digit.
            scaled = {
                key: each._replace(value=result[key].value / factor[ONE].value)
                for key, each in scaled.items()
            }
        if not all(math.isfinite(each.value + each.radius) for each in scaled.values()):
            raise OverflowError
        result = scaled
    return result


def _sum(parts: list[Form]) -> Form:
    result: Form = {}
    for part in parts:
        for key, coefficient in part.items():
            result[key] = result.get(key, _ZERO).plus(coefficient)
    return result


def _scaled(part: Form, factor: Affine) -> Form:
    return {key: coefficient.times(factor) for key, coefficient in part.items()}


def _is_constant(part: Form) -> bool:
    return len(part) == 1 and ONE in part


def _nonlinear(line: Line, node: Node, what: str) -> NonlinearError:
    return NonlinearError(str(line.error(node, f"the model is not linear, for it has {what}")))
