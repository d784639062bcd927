"""An operation as  α a + β b + a remainder within [low, high],  over its arguments' ranges.

Whoever adds these up allows for their rounding, by a share of |α a| + |β b| + |remainder|,
and for an underflow.
"""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.forward import domain, power, sine, value
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    PI,
    ROUNDING,
    TURN,
    Interval,
    meet,
    product,
    scaled,
    sizes,
)
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    ATAN2,
    EXP,
    HYPOT,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    TAN,
)

#: α, β, low and high.
Band = tuple[float, float, float, float]


@allocation_free
def band(kind: int, z: Interval, a: Interval, b: Interval, p: float) -> Band:
    """For any operation but a linear one, whose result is known to lie in z.

    Where no slope gives a remainder that is narrower than z, it is z itself.
    """
    found = 0.0, 0.0, -INF, INF
    if kind == MAX:  # max(a, b) = (a + b + |a - b|) / 2.
        found = _larger(a, b)
    elif kind >= SIN:
        found = _chord(kind, meet(a, domain(kind, p)), p)
    elif a[1] - a[0] < INF and b[1] - b[0] < INF:
        first, second = (a[0] + a[1]) / 2, (b[0] + b[1]) / 2
        if kind == PRODUCT:
            bend = (a[1] - a[0]) * (b[1] - b[0]) / 4
            found = second, first, -first * second - bend, -first * second + bend
        elif kind == HYPOT:
            found = _distance(a, b, first, second)
        elif a[0] > 0 or a[1] < 0 or b[0] > 0 or (b[1] < 0 and kind != ATAN2):
            found = _angle(a, b, first, second, z, kind != ATAN2)
    return found if found[3] - found[2] < z[1] - z[0] else (0.0, 0.0, z[0], z[1])


@allocation_free
def _larger(a: Interval, b: Interval) -> Band:
    above, below = a[1] - b[0], b[1] - a[0]  # The most that each exceeds the other by.
    if above <= 0 or below <= 0:
        return (0.0, 1.0, 0.0, 0.0) if above <= 0 else (1.0, 0.0, 0.0, 0.0)
    if not above + below < INF:
        return 0.0, 0.0, -INF, INF
    share = above / (above + below)
    return share, below / (above + below), 0.0, share * below


@allocation_free
def _chord(kind: int, a: Interval, p: float) -> Band:
    """A function is within (width² / 8) f'' of its chord, on the side that f'' says."""
    width, pole = a[1] - a[0], kind == POWER and p < 0 and a[0] <= 0 <= a[1]
    if not 0 < width < (3.14 if kind == TAN else INF) or pole:
        return 0.0, 0.0, -INF, INF
    first, last = value(kind, a[0], p), value(kind, a[1], p)
    if not abs(first) + abs(last) < INF or (kind == TAN and first > last):
        return 0.0, 0.0, -INF, INF
    slope = (last - first) / width
    offset = first - slope * a[0]
    if kind == ABS:
        return slope, 0.0, 0.0, offset
    least, most = _curvature(kind, a, (first, last), p)
    below, above = max(most, 0.0) * width * width / 8, max(-least, 0.0) * width * width / 8
    if kind != SIN and (least >= 0 or most <= 0):
        # A curve that bends one way is nowhere further off than twice as far as in the middle.
        middle = (a[0] + a[1]) / 2
        off = 2 * abs(value(kind, middle, p) - slope * middle - offset)
        off += ROUNDING * (abs(first) + abs(last))
        if a[0] < middle < a[1] and width > 1e-9 * abs(middle):
            below, above = min(below, 1.001 * off), min(above, 1.001 * off)
    return slope, 0.0, offset - below, offset + above


@allocation_free
def _curvature(kind: int, a: Interval, ends: Interval, p: float) -> Interval:
    """The range of f'' over a. `ends` are f at its ends."""
    if kind == SIN:
        return scaled(-1.0, sine(a))
    if kind == POWER:
        return (2.0, 2.0) if p == 2 else scaled(p * (p - 1), power(a, p - 2))
    if kind == EXP:
        return ends
    if kind == LOG:
        return scaled(-1.0, power(a, -2.0))
    nearest, furthest = sizes(a)
    if kind == ASIN:
        rest = (1 - furthest) * (1 + furthest), (1 - nearest) * (1 + nearest)
        return product(a, power(rest, -1.5))
    if kind == ATAN:
        rest = 1 + nearest * nearest, 1 + furthest * furthest
        return meet(product(scaled(-2.0, a), power(rest, -2.0)), (-0.65, 0.65))
    squares = power(ends, 2.0)
    if kind == TAN:
        return product(scaled(2.0, ends), (1 + squares[0], 1 + squares[1]))
    rest = max(1 - squares[1], 0.0), 1 - squares[0]
    return meet(product(scaled(-2.0, ends), rest), (-0.77, 0.77))


@allocation_free
def _distance(a: Interval, b: Interval, first: float, second: float) -> Band:
    """hypot lies above its tangent plane, and is convex, so it is furthest off at a corner."""
    length = math.sqrt(first * first + second * second)
    if length == 0:
        return 0.0, 0.0, -INF, INF
    alpha, beta, most = first / length, second / length, 0.0
    for x in a:
        for y in b:
            most = max(most, math.sqrt(x * x + y * y) - alpha * x - beta * y)
    return alpha, beta, 0.0, most


@allocation_free
def _angle(y: Interval, x: Interval, up: float, along: float, z: Interval, turns: bool) -> Band:
    """atan2 over a box around (along, up), clear of the origin and of any seam.

    It is harmonic, so it is furthest from its tangent plane on the box's edges: at a corner, or
    where an edge has the plane's slope.
    """
    square = up * up + along * along
    alpha, beta, middle = along / square, -up / square, math.atan2(up, along)
    if turns:  # The whole box is within half a turn of z, which tells its branch.
        middle += TURN * np.floor((z[0] - middle) / TURN + 0.5)
    low = high = 0.0
    for i in range(12):
        s, t = x[i % 2], y[i // 2 % 2]
        if i >= 4:
            level = i < 8  # Whether the edge is y = t, or else x = s.
            across, slope = (t, -beta) if level else (s, alpha)
            root = across / slope - across * across if slope else -1.0
            if root < 0:
                continue
            if level:
                s = math.sqrt(root) * (1 - 2 * (i % 2))
            else:
                t = math.sqrt(root) * (1 - 2 * (i // 2 % 2))
            if not (x[0] <= s <= x[1] and y[0] <= t <= y[1]):
                continue
        off = math.atan2(t * along - s * up, s * along + t * up) - alpha * t - beta * s
        low, high = min(low, off), max(high, off)
    return alpha, beta, middle + low - ROUNDING * PI, middle + high + ROUNDING * PI
