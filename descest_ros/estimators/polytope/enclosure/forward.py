"""The range of an operation over the ranges of its arguments: its natural interval extension.

The guarantee assumes that each expression has a value at the truth, so only the part of a range
within the operation's domain counts. If there is no such part, the result is everything, and
`backward.py` finds the contradiction.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.intervals import (
    EMPTY,
    EVERYTHING,
    FAR,
    INF,
    PI,
    TURN,
    Interval,
    absolute,
    hull,
    intersection,
    is_empty,
    linear,
    outward,
    product,
    scaled,
    width,
)
from descest_ros.model.allowances import ROW_ROUNDING, SMALL
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    ATAN2,
    BEARING,
    EXP,
    HYPOT,
    LEAF,
    LINEAR,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    TAN,
    TANH,
    Graph,
    Operation,
)

#: A little under π. A narrower range holds at most one pole of the tangent, and its ends show it.
UNDER_HALF_A_TURN = 3.14


@allocation_free
def result(operation: Operation, a: Interval, b: Interval) -> Interval:
    """An interval that holds the operation's value for all arguments in a and b."""
    if operation.kind == LINEAR:
        return linear(operation.p, a, operation.q, b, operation.r)
    return _nonlinear(operation.kind, a, b, operation.p)


@allocation_free
def _nonlinear(kind: int, a: Interval, b: Interval, exponent: float) -> Interval:
    if kind == PRODUCT:
        return product(a, b)
    if kind == MAX:
        return Interval(max(a.low, b.low), max(a.high, b.high))
    if kind == HYPOT:
        return distance(a, b)
    if kind == ATAN2 or kind == BEARING:
        return _angle(a, b, kind == BEARING)
    if kind == SIN:
        return sine(a)
    if kind == ABS:
        return absolute(a)
    if kind == POWER:
        return power(a, exponent)
    return _rising(kind, intersection(a, domain(kind, exponent)))


@allocation_free
def _rising(kind: int, a: Interval) -> Interval:
    """The other functions all rise, so their extremes are at the ends of a."""
    if is_empty(a) or (kind == TAN and not width(a) < UNDER_HALF_A_TURN):
        return EVERYTHING
    low, high = value(kind, a.low, 0.0), value(kind, a.high, 0.0)
    if not low <= high:  # A tangent has passed its pole.
        return EVERYTHING
    if kind == EXP:  # It may have underflowed to zero.
        high = max(high, SMALL)
    return outward(low, high)


@allocation_free
def domain(kind: int, exponent: float) -> Interval:
    """The first arguments for which an operation has a value, with the ends included."""
    if kind == ASIN:
        return Interval(-1.0, 1.0)
    if kind == LOG or (kind == POWER and exponent % 1 != 0):
        return Interval(0.0, INF)
    return EVERYTHING


@allocation_free
def value(kind: int, x: float, exponent: float) -> float:
    """An operation of one argument, at a point of its domain."""
    if kind == SIN:
        return math.sin(x)
    if kind == TAN:
        return math.tan(x)
    if kind == ASIN:
        return math.asin(x)
    if kind == ATAN:
        return math.atan(x)
    if kind == EXP:
        return np.exp(x)
    if kind == LOG:
        return np.log(x)
    if kind == TANH:
        return math.tanh(x)
    if kind == ABS:
        return abs(x)
    return np.power(x, exponent)


@allocation_free
def sine(a: Interval) -> Interval:
    """sin a: its values at the ends, or ±1 where a holds a peak or a trough."""
    if not (width(a) < TURN and abs(a.low) < FAR):
        return Interval(-1.0, 1.0)
    first, last = math.sin(a.low), math.sin(a.high)
    ends = outward(min(first, last), max(first, last))
    start, stop = a.low / TURN, a.high / TURN  # A peak is at a quarter of each turn.
    has_trough = np.floor(stop + 0.25) >= start + 0.25
    has_peak = np.floor(stop - 0.25) >= start - 0.25
    return Interval(
        -1.0 if has_trough else max(ends.low, -1.0), 1.0 if has_peak else min(ends.high, 1.0)
    )


@allocation_free
def distance(a: Interval, b: Interval) -> Interval:
    """hypot(a, b), from the box's nearest and furthest point."""
    x, y = absolute(a), absolute(b)
    nearest = math.sqrt(x.low * x.low + y.low * y.low)
    furthest = math.sqrt(x.high * x.high + y.high * y.high)
    return outward(nearest, furthest)


@allocation_free
def power_of_positive(a: Interval, exponent: float) -> Interval:
    """a^exponent for numbers of 0 or more, over which it is monotone."""
    first, last = np.power(abs(a.low), exponent), np.power(abs(a.high), exponent)
    return outward(min(first, last), max(max(first, last), SMALL))


@allocation_free
def power(a: Interval, exponent: float) -> Interval:
    """a^exponent, as the hull of both sides of zero. Only a whole exponent takes a negative a."""
    found = EMPTY
    has_negative_side = a.low < 0 and exponent % 1 == 0
    if has_negative_side:
        mirrored = power_of_positive(Interval(max(-a.high, 0.0), -a.low), exponent)
        found = scaled(-1.0 if exponent % 2 else 1.0, mirrored)
    if a.high > 0 or (a.high == 0 and not has_negative_side):
        found = hull(found, power_of_positive(Interval(max(a.low, 0.0), a.high), exponent))
    return EVERYTHING if is_empty(found) else found


@allocation_free
def _angle(y: Interval, x: Interval, seamless: bool) -> Interval:
    """atan2(y, x). If it is `seamless`, full turns do not matter, so the result may pass π.

    The box is turned by quarters until it lies to the right of the origin. There the least angle
    is at one of its lower corners, and the greatest at one of its upper corners.
    """
    if x.low > 0:
        turned = 0.0
    elif y.low > 0:
        turned, x, y = PI / 2, y, scaled(-1.0, x)
    elif y.high < 0:
        turned, x, y = -PI / 2, scaled(-1.0, y), x
    elif x.high < 0 and seamless:
        turned, x, y = PI, scaled(-1.0, x), scaled(-1.0, y)
    else:
        return outward(-PI, PI)
    low = math.atan2(y.low, x.low if y.low < 0 else x.high)
    high = math.atan2(y.high, x.low if y.high > 0 else x.high)
    slack = ROW_ROUNDING * abs(turned)
    return outward(turned + low - slack, turned + high + slack)


class Ranges:
    """Outside a step: the range of any node of a graph that may grow, from its leaves' ranges."""

    def __init__(self, graph: Graph, of_leaf: Callable[[int], Interval]) -> None:
        self._graph, self._of_leaf = graph, of_leaf
        self._found: list[Interval] = []

    def of(self, node: int) -> Interval:
        """The range of this node."""
        found = self._found
        with np.errstate(all="ignore"):
            for operation in self._graph.nodes[len(found) : node + 1]:
                if operation.kind == LEAF:
                    found.append(self._of_leaf(len(found)))
                else:
                    found.append(result(operation, found[operation.a], found[operation.b]))
        return found[node]
