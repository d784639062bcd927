"""Interval arithmetic that rounds outwards.

The processor's rounding mode is left alone. Each computed end is moved outwards by `ROW_ROUNDING`
of its size, which is far more than its own rounding and that of the library's functions.

An array of intervals has a last axis of two, for the low and the high end.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import Matrix
from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.model.allowances import LARGE, ROW_ROUNDING, SMALL

INF, PI, TURN = math.inf, math.pi, 2 * math.pi
#: The places of the two ends in an array of intervals.
LOW, HIGH = 0, 1
#: The guarantee assumes that a variable which nothing bounds is below this.
FAR = 1e9


class Interval(NamedTuple):
    """It is empty if low > high. An end may be infinite, but is never NaN."""

    low: float
    high: float


EVERYTHING, EMPTY = Interval(-INF, INF), Interval(INF, -INF)


@allocation_free
def at(intervals: Matrix, i: int) -> Interval:
    """One row of an array of intervals."""
    return Interval(intervals[i, LOW], intervals[i, HIGH])


@allocation_free
def put(intervals: Matrix, i: int, a: Interval) -> None:
    """Overwrite one row of an array of intervals."""
    intervals[i, LOW] = a.low
    intervals[i, HIGH] = a.high


@allocation_free
def copy_rows(source: Matrix, target: Matrix, count: int) -> None:
    """Overwrite the first `count` intervals of `target`."""
    for i in range(count):
        put(target, i, at(source, i))


@allocation_free
def width(a: Interval) -> float:
    """It is infinite if either end is."""
    return a.high - a.low


@allocation_free
def middle(a: Interval) -> float:
    """Of an interval with two finite ends."""
    return (a.low + a.high) / 2


@allocation_free
def is_empty(a: Interval) -> bool:
    """Whether no number lies in it."""
    return a.low > a.high


@allocation_free
def _rounded_up(value: float) -> float:
    """Zero, infinity, or a number between SMALL and LARGE in size, so that no product overflows."""
    size = abs(value)
    if SMALL <= size <= LARGE:
        return value + ROW_ROUNDING * size
    if size > LARGE:
        return INF if value > 0 else -LARGE
    return SMALL if value > 0 else 0.0


@allocation_free
def outward(low: float, high: float) -> Interval:
    """An interval that holds the exact values of two ends which were each rounded."""
    return Interval(-_rounded_up(-low), _rounded_up(high))


@allocation_free
def intersection(a: Interval, b: Interval) -> Interval:
    """The numbers that lie in both."""
    return Interval(max(a.low, b.low), min(a.high, b.high))


@allocation_free
def hull(a: Interval, b: Interval) -> Interval:
    """The least interval around both. Either may be empty."""
    if is_empty(a):
        return b
    if is_empty(b):
        return a
    return Interval(min(a.low, b.low), max(a.high, b.high))


@allocation_free
def scaled(factor: float, a: Interval) -> Interval:
    """factor * a, where zero times infinity is zero. The caller allows for the rounding."""
    if factor == 0:
        return Interval(0.0, 0.0)
    if factor > 0:
        return Interval(factor * a.low, factor * a.high)
    return Interval(factor * a.high, factor * a.low)


@allocation_free
def linear(p: float, a: Interval, q: float, b: Interval, r: float) -> Interval:
    """p a + q b + r. The terms may cancel, so the allowance is a share of each."""
    first, second = scaled(p, a), scaled(q, b)
    return outward(
        first.low + second.low + r - ROW_ROUNDING * (abs(first.low) + abs(second.low)),
        first.high + second.high + r + ROW_ROUNDING * (abs(first.high) + abs(second.high)),
    )


@allocation_free
def _times(x: float, y: float) -> float:
    return 0.0 if x == 0 or y == 0 else x * y


@allocation_free
def product(a: Interval, b: Interval) -> Interval:
    """a b, whose extremes are at the four corners."""
    one, two = _times(a.low, b.low), _times(a.low, b.high)
    three, four = _times(a.high, b.low), _times(a.high, b.high)
    return outward(min(min(one, two), min(three, four)), max(max(one, two), max(three, four)))


@allocation_free
def quotient(z: Interval, b: Interval) -> Interval:
    """All a for which a b can lie in z."""
    if b.low <= 0 <= b.high:
        is_zero_at_one_end_only = (b.low < 0) != (b.high > 0)
        if z.low <= 0 <= z.high or not is_zero_at_one_end_only:
            return EVERYTHING
    return product(z, Interval(1 / b.high if b.high else -INF, 1 / b.low if b.low else INF))


@allocation_free
def absolute(a: Interval) -> Interval:
    """|a|."""
    return Interval(max(max(a.low, -a.high), 0.0), max(-a.low, a.high))


@allocation_free
def with_absolute(a: Interval, size: Interval) -> Interval:
    """The hull of the points of a whose absolute value lies in `size`."""
    positive = Interval(max(size.low, 0.0), size.high)
    negative = Interval(-positive.high, -positive.low)
    return hull(intersection(a, positive), intersection(a, negative))


@allocation_free
def magnitude(a: Interval) -> float:
    """The size of which the allowance for rounding is a share.

    An open end stands for FAR. The allowance is a thousand times what one operation can lose, and
    there is no room for that margin at such a size, so an open end counts as a thousandth of FAR.
    """
    low, high = abs(a.low), abs(a.high)
    return max(low if low < INF else 1e-3 * FAR, high if high < INF else 1e-3 * FAR)


@allocation_free
def within_turns(a: Interval, b: Interval, period: float) -> Interval:
    """The hull of the points of a that lie in b, give or take whole periods.

    Each end of a moves inwards to the nearest copy of b, unless it is too far out to count turns.
    """
    if not width(b) < period:
        return a
    low, high = a
    size = period + abs(b.low)
    if abs(low) < FAR:
        slack = ROW_ROUNDING * (size + abs(low))
        turns = np.ceil((low - slack - b.high) / period)
        low = max(low, b.low - slack + period * turns)
    if abs(high) < FAR:
        slack = ROW_ROUNDING * (size + abs(high))
        turns = np.floor((high + slack - b.low) / period)
        high = min(high, b.high + slack + period * turns)
    return Interval(low, high)


@allocation_free
def whole_turns(angle: float) -> float:
    """The multiple of 2π that is nearest to the angle."""
    return TURN * np.floor(angle / TURN + 0.5)
