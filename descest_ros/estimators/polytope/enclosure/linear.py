"""An operation as a linear function with a remainder, over the ranges of its arguments:

    f(a, b) = α a + β b + e,    with  low <= e <= high

That is a band around a chord or a tangent plane, and its width shrinks with the square of the
ranges. Whoever adds bands up allows for their rounding, by a share of |α a| + |β b| + |e|, and for
an underflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.forward import (
    UNDER_HALF_A_TURN,
    domain,
    power,
    result,
    sine,
    value,
)
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    PI,
    Interval,
    absolute,
    hull,
    intersection,
    middle,
    product,
    scaled,
    whole_turns,
    width,
)
from descest_ros.model.allowances import ROW_ROUNDING
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    BEARING,
    EXP,
    HYPOT,
    LINEAR,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    TAN,
    Operation,
)


class Band(NamedTuple):
    """alpha a + beta b, plus a remainder from `low` to `high`."""

    alpha: float
    beta: float
    low: float
    high: float


_NO_BAND = Band(0.0, 0.0, -INF, INF)


@allocation_free
def band(operation: Operation, z: Interval, a: Interval, b: Interval) -> Band:
    """For an operation whose result is known to lie in z.

    Where no slope gives a remainder that is narrower than the operation's whole range over a and b,
    the band is z itself. It is not enough that z is narrower: a sample may just have cut z, and
    only a slope passes that on to the arguments.
    """
    if operation.kind == LINEAR:
        return Band(operation.p, operation.q, operation.r, operation.r)
    found = _sloped(operation.kind, z, a, b, operation.p)
    remainder = found.high - found.low
    if remainder < width(z) or remainder < width(result(operation, a, b)):
        return found
    return Band(0.0, 0.0, z.low, z.high)


@allocation_free
def _sloped(kind: int, z: Interval, a: Interval, b: Interval, exponent: float) -> Band:
    if kind == MAX:
        return _of_maximum(a, b)
    if kind >= SIN:  # It has one argument.
        return _chord(kind, intersection(a, domain(kind, exponent)), exponent)
    if not (width(a) < INF and width(b) < INF):
        return _NO_BAND
    if kind == PRODUCT:
        return _of_product(a, b)
    if kind == HYPOT:
        return _of_distance(a, b)
    return _of_angle(a, b, z, kind == BEARING)


@allocation_free
def _of_product(a: Interval, b: Interval) -> Band:
    """With the middles a₀ and b₀:  a b = b₀ a + a₀ b - a₀ b₀ + (a - a₀)(b - b₀)."""
    constant = -middle(a) * middle(b)
    most = width(a) * width(b) / 4
    return Band(middle(b), middle(a), constant - most, constant + most)


@allocation_free
def _of_maximum(a: Interval, b: Interval) -> Band:
    """max(a, b) = b + max(a - b, 0), and the second term lies just under its chord."""
    above, below = a.high - b.low, b.high - a.low  # The most that each exceeds the other by.
    if above <= 0:
        return Band(0.0, 1.0, 0.0, 0.0)
    if below <= 0:
        return Band(1.0, 0.0, 0.0, 0.0)
    if not above + below < INF:
        return _NO_BAND
    slope = above / (above + below)
    return Band(slope, below / (above + below), 0.0, slope * below)


@allocation_free
def _chord(kind: int, a: Interval, exponent: float) -> Band:
    """A function is within (width² / 8) |f''| of its chord: below it where f'' > 0."""
    span = width(a)
    has_pole = kind == POWER and exponent < 0 and a.low <= 0 <= a.high
    if has_pole or not 0 < span < (UNDER_HALF_A_TURN if kind == TAN else INF):
        return _NO_BAND
    first, last = value(kind, a.low, exponent), value(kind, a.high, exponent)
    if not abs(first) + abs(last) < INF or (kind == TAN and first > last):
        return _NO_BAND
    slope = (last - first) / span
    offset = first - slope * a.low
    if kind == ABS:  # It lies between its chord and the parallel line through the origin.
        return Band(slope, 0.0, 0.0, offset)
    curvature = _second_derivative(kind, a, Interval(first, last), exponent)
    below = max(curvature.high, 0.0) * span * span / 8
    above = max(-curvature.low, 0.0) * span * span / 8
    bends_one_way = kind != SIN and (curvature.low >= 0 or curvature.high <= 0)
    centre = middle(a)
    if bends_one_way and a.low < centre < a.high and span > 1e-9 * abs(centre):
        # Such a curve is nowhere over twice as far from its chord as it is in the middle. That
        # helps where f'' is huge at one end. The last factor covers the rounding of `centre`.
        furthest = 2 * abs(value(kind, centre, exponent) - slope * centre - offset)
        furthest = 1.001 * (furthest + ROW_ROUNDING * (abs(first) + abs(last)))
        below, above = min(below, furthest), min(above, furthest)
    return Band(slope, 0.0, offset - below, offset + above)


@allocation_free
def _second_derivative(kind: int, a: Interval, f: Interval, exponent: float) -> Interval:
    """The range of f'' over a. `f` has the values at a's ends: the range of a rising function."""
    if kind == SIN:
        return scaled(-1.0, sine(a))
    if kind == POWER and exponent == 2:
        return Interval(2.0, 2.0)
    if kind == POWER:
        return scaled(exponent * (exponent - 1), power(a, exponent - 2))
    if kind == EXP:
        return f
    if kind == LOG:
        return scaled(-1.0, power(a, -2.0))
    near, far = absolute(a)
    if kind == ASIN:  # a / (1 - a²)^1.5.
        return product(a, power(Interval((1 - far) * (1 + far), (1 - near) * (1 + near)), -1.5))
    if kind == ATAN:  # -2 a / (1 + a²)², which is never above 0.65 in size.
        found = product(scaled(-2.0, a), power(Interval(1 + near * near, 1 + far * far), -2.0))
        return intersection(found, Interval(-0.65, 0.65))
    square = power(f, 2.0)
    if kind == TAN:  # 2 f (1 + f²).
        return product(scaled(2.0, f), Interval(1 + square.low, 1 + square.high))
    # That of tanh is -2 f (1 - f²), which is never above 0.77 in size.
    found = product(scaled(-2.0, f), Interval(max(1 - square.high, 0.0), 1 - square.low))
    return intersection(found, Interval(-0.77, 0.77))


@allocation_free
def _of_distance(a: Interval, b: Interval) -> Band:
    """hypot is convex, so it lies above its tangent plane, and is furthest from it at a corner."""
    length = math.sqrt(middle(a) * middle(a) + middle(b) * middle(b))
    if length == 0:
        return _NO_BAND
    alpha, beta = middle(a) / length, middle(b) / length
    most = 0.0
    for x in (a.low, a.high):
        for y in (b.low, b.high):
            most = max(most, math.sqrt(x * x + y * y) - alpha * x - beta * y)
    return Band(alpha, beta, 0.0, most)


class _Tangent(NamedTuple):
    """The tangent plane of atan2(y, x) at a point: its value there, plus alpha y + beta x."""

    x: float
    y: float
    alpha: float
    beta: float


@allocation_free
def _of_angle(y: Interval, x: Interval, z: Interval, seamless: bool) -> Band:
    """atan2(y, x) around its tangent plane at the middle of the box.

    The function is harmonic, so it is furthest from that plane on the box's boundary: at a corner,
    or at a point of an edge where it has the plane's slope along that edge.
    """
    is_clear_of_the_seam = y.low > 0 or y.high < 0 or x.low > 0 or (x.high < 0 and seamless)
    if not is_clear_of_the_seam:
        return _NO_BAND
    square = middle(y) * middle(y) + middle(x) * middle(x)
    plane = _Tangent(middle(x), middle(y), middle(x) / square, -middle(y) / square)
    angle = math.atan2(plane.y, plane.x)
    if seamless:  # The whole box is within half a turn of z, which tells its branch.
        angle += whole_turns(z.low - angle)

    errors = Interval(0.0, 0.0)
    for edge in (y.low, y.high):
        for corner in (x.low, x.high):
            errors = hull(errors, _error(plane, corner, edge))
        reach = _where_slope_is(-plane.beta, edge)
        for along in (-reach, reach):
            if x.low <= along <= x.high:
                errors = hull(errors, _error(plane, along, edge))
    for edge in (x.low, x.high):
        reach = _where_slope_is(plane.alpha, edge)
        for along in (-reach, reach):
            if y.low <= along <= y.high:
                errors = hull(errors, _error(plane, edge, along))
    slack = ROW_ROUNDING * PI
    return Band(plane.alpha, plane.beta, angle + errors.low - slack, angle + errors.high + slack)


@allocation_free
def _where_slope_is(slope: float, edge: float) -> float:
    """The t >= 0 with  edge / (edge² + t²) = slope,  which is the angle's slope along that edge.

    It is infinite, and so on no edge, if there is none.
    """
    square = edge / slope - edge * edge if slope else -1.0
    return math.sqrt(square) if square >= 0 else INF


@allocation_free
def _error(plane: _Tangent, x: float, y: float) -> Interval:
    """The angle at (x, y) less the plane there, as an interval of one point."""
    turned = math.atan2(y * plane.x - x * plane.y, x * plane.x + y * plane.y)
    error = turned - plane.alpha * y - plane.beta * x
    return Interval(error, error)
