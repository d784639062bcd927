"""The derivative of each nonlinear operation, written once for numbers and for expressions.

`evaluator.py` applies these rules to arrays, and `sampling/derivatives.py` to nodes of a graph.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from descest_ros.model.equations import graph as g


class Functions(NamedTuple):
    """What the rules need besides +, -, * and a constant power."""

    cos: Callable[[Any], Any]
    hypot: Callable[[Any, Any], Any]
    sign: Callable[[Any], Any]
    step: Callable[[Any], Any]  # 1 above zero, and 0 below.
    over: Callable[[Any, Any], Any]  # A quotient whose divisor is never negative.


def slopes(kind: int, a: Any, b: Any, p: Any, value: Any, f: Functions) -> tuple[Any, ...]:
    """An operation's derivative by each of its arguments, given its `value` at a and b."""
    match kind:
        case g.PRODUCT:
            return b, a
        case g.MAX:
            a_is_larger = f.step(a - b)
            return a_is_larger, 1 - a_is_larger
        case g.HYPOT:
            return f.over(a, value), f.over(b, value)
        case g.ATAN2 | g.BEARING:
            square = f.hypot(a, b) ** 2
            return f.over(b, square), f.over(-a, square)
        case g.SIN:
            return (f.cos(a),)
        case g.TAN:
            return (1 + value**2,)
        case g.ASIN:
            return ((1 - a**2) ** -0.5,)
        case g.ATAN:
            return ((1 + a**2) ** -1,)
        case g.EXP:
            return (value,)
        case g.LOG:
            return (a**-1,)
        case g.TANH:
            return (1 - value**2,)
        case g.ABS:
            return (f.sign(a),)
    return (p * a ** (p - 1),)
