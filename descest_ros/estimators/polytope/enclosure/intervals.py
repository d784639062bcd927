"""An interval is a pair (low, high), empty if low > high. An end may be infinite, but never NaN."""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free

Interval = tuple[float, float]

INF, PI, TURN = math.inf, math.pi, 2 * math.pi
#: Each result is widened by this share of its terms: 450 ulp. That covers its own rounding, the
#: library's functions, and a sample or a truth that was itself computed in double precision.
ROUNDING = 1e-13
#: Ends are moved outwards until they lie between these sizes, or are zero or infinite. So no
#: product of two overflows or underflows.
SMALL, LARGE = 1e-100, 1e100
#: In allowing for rounding, a variable that nothing bounds counts as below this.
FAR = 1e9


@allocation_free
def _up(value: float) -> float:
    size = abs(value)
    if SMALL <= size <= LARGE:
        return value + ROUNDING * size
    if size > LARGE:
        return INF if value > 0 else -LARGE
    return SMALL if value > 0 else 0.0


@allocation_free
def outward(low: float, high: float) -> Interval:
    """Around two ends that were each rounded."""
    return -_up(-low), _up(high)


@allocation_free
def meet(a: Interval, b: Interval) -> Interval:
    """The intersection."""
    return max(a[0], b[0]), min(a[1], b[1])


@allocation_free
def join(a: Interval, b: Interval) -> Interval:
    """The hull of two intervals, of which either may be empty."""
    if a[0] > a[1]:
        return b
    if b[0] > b[1]:
        return a
    return min(a[0], b[0]), max(a[1], b[1])


@allocation_free
def scaled(factor: float, a: Interval) -> Interval:
    """Not yet widened. Nothing times infinity is nothing."""
    if factor == 0:
        return 0.0, 0.0
    return (factor * a[0], factor * a[1]) if factor > 0 else (factor * a[1], factor * a[0])


@allocation_free
def combined(p: float, a: Interval, q: float, b: Interval, r: float) -> Interval:
    """p a + q b + r."""
    first, second = scaled(p, a), scaled(q, b)
    return outward(
        first[0] + second[0] + r - ROUNDING * (abs(first[0]) + abs(second[0])),
        first[1] + second[1] + r + ROUNDING * (abs(first[1]) + abs(second[1])),
    )


@allocation_free
def _times(x: float, y: float) -> float:
    return 0.0 if x == 0 or y == 0 else x * y


@allocation_free
def product(a: Interval, b: Interval) -> Interval:
    """a b."""
    one, two = _times(a[0], b[0]), _times(a[0], b[1])
    three, four = _times(a[1], b[0]), _times(a[1], b[1])
    return outward(min(min(one, two), min(three, four)), max(max(one, two), max(three, four)))


@allocation_free
def quotient(z: Interval, b: Interval) -> Interval:
    """All a for which a b can lie in z."""
    if b[0] <= 0 <= b[1] and (z[0] <= 0 <= z[1] or (b[0] < 0) == (b[1] > 0)):
        return -INF, INF
    return product(z, (1 / b[1] if b[1] else -INF, 1 / b[0] if b[0] else INF))


@allocation_free
def sizes(a: Interval) -> Interval:
    """|a|."""
    return max(max(a[0], -a[1]), 0.0), max(-a[0], a[1])


@allocation_free
def with_size(a: Interval, size: Interval) -> Interval:
    """The hull of the points of a whose absolute value lies in `size`."""
    positive = max(size[0], 0.0), size[1]
    return join(meet(a, positive), meet(a, (-positive[1], -positive[0])))


@allocation_free
def magnitude(a: Interval) -> float:
    """The size that rounding is a share of. ROUNDING is a thousand times what one operation has."""
    low, high = abs(a[0]), abs(a[1])
    return max(low if low < INF else 1e-3 * FAR, high if high < INF else 1e-3 * FAR)


@allocation_free
def within_turns(a: Interval, b: Interval, period: float) -> Interval:
    """The hull of the points of a that lie in b, give or take whole periods."""
    if not b[1] - b[0] < period:
        return a
    (low, high), size = a, period + abs(b[0])
    if abs(low) < FAR:
        slack = ROUNDING * (size + abs(low))
        low = max(low, b[0] - slack + period * np.ceil((low - slack - b[1]) / period))
    if abs(high) < FAR:
        slack = ROUNDING * (size + abs(high))
        high = min(high, b[1] + slack + period * np.floor((high + slack - b[0]) / period))
    return low, high
