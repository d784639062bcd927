"""The range of an operation over its arguments' ranges.

Only the part of a range within the operation's domain counts. If there is none, the result is
everything, and `backward.py` finds the contradiction.
"""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.intervals import (
    FAR,
    INF,
    PI,
    ROUNDING,
    SMALL,
    TURN,
    Interval,
    join,
    meet,
    outward,
    product,
    scaled,
    sizes,
)
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    BEARING,
    EXP,
    HYPOT,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    TAN,
    TANH,
)


@allocation_free
def result(kind: int, a: Interval, b: Interval, p: float) -> Interval:
    """Of any operation but a linear one."""
    if kind == PRODUCT:
        return product(a, b)
    if kind == MAX:
        return max(a[0], b[0]), max(a[1], b[1])
    if kind == HYPOT:
        return distance(a, b)
    if kind < SIN:
        return _angle(a, b, kind == BEARING)
    if kind == SIN:
        return sine(a)
    if kind == ABS:
        return sizes(a)
    if kind == POWER:
        return power(a, p)
    a = meet(a, domain(kind, p))
    if a[0] > a[1] or (kind == TAN and not a[1] - a[0] < 3.14):
        return -INF, INF
    low, high = value(kind, a[0], p), value(kind, a[1], p)
    # The rest all rise, except that a tangent falls across its pole.
    return outward(low, max(high, SMALL) if kind == EXP else high) if low <= high else (-INF, INF)


@allocation_free
def domain(kind: int, p: float) -> Interval:
    """Of an operation of one argument, with its ends."""
    if kind == ASIN:
        return -1.0, 1.0
    return 0.0 if kind == LOG or (kind == POWER and p % 1) else -INF, INF


@allocation_free
def value(kind: int, x: float, p: float) -> float:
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
    return abs(x) if kind == ABS else np.power(x, p)


@allocation_free
def sine(a: Interval) -> Interval:
    """sin a."""
    low, high = a
    if not (high - low < TURN and abs(low) < FAR):
        return -1.0, 1.0
    first, last = math.sin(low), math.sin(high)
    least, most = outward(min(first, last), max(first, last))
    low, high = low / TURN, high / TURN
    return (
        -1.0 if np.floor(high + 0.25) >= low + 0.25 else max(least, -1.0),
        1.0 if np.floor(high - 0.25) >= low - 0.25 else min(most, 1.0),
    )


@allocation_free
def distance(a: Interval, b: Interval) -> Interval:
    """hypot(a, b)."""
    a, b = sizes(a), sizes(b)
    return outward(math.sqrt(a[0] * a[0] + b[0] * b[0]), math.sqrt(a[1] * a[1] + b[1] * b[1]))


@allocation_free
def raised(size: Interval, p: float) -> Interval:
    """size^p, for numbers of 0 or more."""
    first, last = np.power(abs(size[0]), p), np.power(abs(size[1]), p)
    return outward(min(first, last), max(max(first, last), SMALL))


@allocation_free
def power(a: Interval, p: float) -> Interval:
    """a^p. Only a whole p takes a negative a."""
    found, negative = (INF, -INF), a[0] < 0 and p % 1 == 0
    if negative:
        found = scaled(-1.0 if p % 2 else 1.0, raised((max(-a[1], 0.0), -a[0]), p))
    if a[1] > 0 or (a[1] == 0 and not negative):
        found = join(found, raised((max(a[0], 0.0), a[1]), p))
    return found if found[0] <= found[1] else (-INF, INF)


@allocation_free
def _angle(y: Interval, x: Interval, seamless: bool) -> Interval:
    """atan2(y, x): the box is turned by quarters until it lies to the right of the origin."""
    if x[0] > 0:
        turned = 0.0
    elif y[0] > 0:
        turned, x, y = PI / 2, y, (-x[1], -x[0])
    elif y[1] < 0:
        turned, x, y = -PI / 2, (-y[1], -y[0]), x
    elif x[1] < 0 and seamless:
        turned, x, y = PI, (-x[1], -x[0]), (-y[1], -y[0])
    else:
        return outward(-PI, PI)
    low = math.atan2(y[0], x[0] if y[0] < 0 else x[1])
    high = math.atan2(y[1], x[0] if y[1] > 0 else x[1])
    slack = ROUNDING * abs(turned)
    return outward(turned + low - slack, turned + high + slack)
