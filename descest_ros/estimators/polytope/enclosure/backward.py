"""The arguments for which an operation's result can lie in a known range z.

Each function gives a part of the arguments' ranges a and b, and loses no point whose result is in
z. A part is empty if there is no such point.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.forward import (
    distance,
    domain,
    power_of_positive,
    sine,
)
from descest_ros.estimators.polytope.enclosure.intervals import (
    EMPTY,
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
    quotient,
    scaled,
    with_absolute,
    within_turns,
)
from descest_ros.model.allowances import SMALL
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    ATAN2,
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


class Arguments(NamedTuple):
    """Where the two arguments can be. An operation of one argument leaves b as it is."""

    a: Interval
    b: Interval


@allocation_free
def arguments(operation: Operation, z: Interval, a: Interval, b: Interval) -> Arguments:
    """z must lie within `forward.result` of a and b."""
    kind, _, _, p, q, r = operation
    if kind == LINEAR:  # z = p a + q b + r, solved for each.
        first = linear(1 / p, z, -q / p, b, -r / p) if p else a
        second = linear(1 / q, z, -p / q, a, -r / q) if q else b
        return Arguments(first, second)
    return _of_nonlinear(kind, z, a, b, p)


@allocation_free
def _of_nonlinear(kind: int, z: Interval, a: Interval, b: Interval, exponent: float) -> Arguments:
    if kind == PRODUCT:
        return Arguments(intersection(a, quotient(z, b)), intersection(b, quotient(z, a)))
    if kind == MAX:
        return Arguments(_of_maximum(z, a, b), _of_maximum(z, b, a))
    if kind == HYPOT:
        return Arguments(with_absolute(a, _leg(z, b)), with_absolute(b, _leg(z, a)))
    if kind == ATAN2 or kind == BEARING:
        return _of_angle(z, a, b)
    a = intersection(a, domain(kind, exponent))
    return Arguments(a if is_empty(a) else _preimage(kind, z, a, exponent), b)


@allocation_free
def _of_maximum(z: Interval, own: Interval, other: Interval) -> Interval:
    """Neither argument is above z. One must reach z if the other cannot."""
    least = z.low if other.high < z.low else -INF
    return intersection(own, Interval(least, z.high))


@allocation_free
def _leg(hypotenuse: Interval, other: Interval) -> Interval:
    """The length of one leg of a right triangle, by Pythagoras."""
    other = absolute(other)
    square = linear(1.0, product(hypotenuse, hypotenuse), -1.0, product(other, other), 0.0)
    if square.high < 0:
        return EMPTY
    return outward(math.sqrt(max(square.low, 0.0)), math.sqrt(square.high))


@allocation_free
def _of_angle(z: Interval, y: Interval, x: Interval) -> Arguments:
    """For z = atan2(y, x):  y = ρ sin z  and  x = ρ cos z,  and so  y cos z = x sin z."""
    rho = distance(y, x)
    sin = sine(z)
    cos = sine(linear(1.0, z, 0.0, z, PI / 2))
    return Arguments(
        intersection(intersection(y, product(rho, sin)), quotient(product(x, sin), cos)),
        intersection(intersection(x, product(rho, cos)), quotient(product(y, cos), sin)),
    )


@allocation_free
def _preimage(kind: int, z: Interval, a: Interval, exponent: float) -> Interval:
    """For an operation of one argument: the hull of the points of a whose value lies in z."""
    if kind == SIN:
        first, last = outward(math.asin(z.low), math.asin(z.high))
        rising = within_turns(a, Interval(first, last), TURN)
        falling = within_turns(a, Interval(PI - last, PI - first), TURN)
        return hull(rising, falling)
    if kind == TAN:
        return within_turns(a, outward(math.atan(z.low), math.atan(z.high)), PI)
    if kind == ABS:
        return with_absolute(a, z)
    if kind == POWER:
        positive = _root(z, exponent)
        negative = scaled(-1.0, _root(scaled(-1.0 if exponent % 2 else 1.0, z), exponent))
        return hull(intersection(a, positive), intersection(a, negative))
    return intersection(a, _inverse_of_rising(kind, z))


@allocation_free
def _inverse_of_rising(kind: int, z: Interval) -> Interval:
    """Near its asymptote atan or tanh has too few digits to be undone, so an end there is moved
    away from it or opened. Either way the interval only grows.
    """
    low, high = z
    if kind == ASIN:
        return outward(math.sin(max(low, -PI / 2)), math.sin(min(high, PI / 2)))
    if kind == EXP:
        return outward(np.log(max(low, 0.0)), np.log(max(high, SMALL)))
    if kind == LOG:
        return outward(np.exp(low), max(np.exp(high), SMALL))
    if kind == ATAN:
        return outward(
            math.tan(min(low, 1.5)) if low > -1.57 else -INF,
            math.tan(max(high, -1.5)) if high < 1.57 else INF,
        )
    return outward(
        math.atanh(min(low, 0.999)) if low > -0.999 else -INF,
        math.atanh(max(high, -0.999)) if high < 0.999 else INF,
    )


@allocation_free
def _root(z: Interval, exponent: float) -> Interval:
    """The numbers of 0 or more whose power lies in z."""
    if z.high < 0:
        return EMPTY
    return power_of_positive(Interval(max(z.low, 0.0), z.high), 1 / exponent)
