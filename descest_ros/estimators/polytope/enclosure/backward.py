"""The arguments that can give a result within a known range. They are empty if none can."""

from __future__ import annotations

import math

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.forward import distance, domain, raised, sine
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    PI,
    SMALL,
    TURN,
    Interval,
    combined,
    join,
    meet,
    outward,
    product,
    quotient,
    scaled,
    sizes,
    with_size,
    within_turns,
)
from descest_ros.model.equations.graph import (
    ABS,
    ASIN,
    ATAN,
    EXP,
    HYPOT,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    TAN,
)


@allocation_free
def arguments(
    kind: int, z: Interval, a: Interval, b: Interval, p: float
) -> tuple[Interval, Interval]:
    """Parts of a and b, for any operation but a linear one. z is within `forward.result`."""
    if kind == PRODUCT:
        return meet(a, quotient(z, b)), meet(b, quotient(z, a))
    if kind == MAX:
        first, second = z[0] if b[1] < z[0] else -INF, z[0] if a[1] < z[0] else -INF
        return meet(a, (first, z[1])), meet(b, (second, z[1]))
    if kind == HYPOT:
        return with_size(a, _leg(z, sizes(b))), with_size(b, _leg(z, sizes(a)))
    if kind < SIN:  # a = ρ sin z and b = ρ cos z, and so a cos z = b sin z.
        rho, sin, cos = distance(a, b), sine(z), sine(combined(1.0, z, 0.0, z, PI / 2))
        y = meet(meet(a, product(rho, sin)), quotient(product(b, sin), cos))
        return y, meet(meet(b, product(rho, cos)), quotient(product(a, cos), sin))
    a = meet(a, domain(kind, p))
    return _argument(kind, z, a, p) if a[0] <= a[1] else a, b


@allocation_free
def _leg(hypotenuse: Interval, other: Interval) -> Interval:
    longest, known = product(hypotenuse, hypotenuse), product(other, other)
    low, high = combined(1.0, longest, -1.0, known, 0.0)
    return outward(math.sqrt(max(low, 0.0)), math.sqrt(high)) if high >= 0 else (INF, -INF)


@allocation_free
def _argument(kind: int, z: Interval, a: Interval, p: float) -> Interval:
    low, high = z
    if kind == SIN:
        first, last = outward(math.asin(low), math.asin(high))
        rising = within_turns(a, (first, last), TURN)
        return join(rising, within_turns(a, (PI - last, PI - first), TURN))
    if kind == TAN:
        return within_turns(a, outward(math.atan(low), math.atan(high)), PI)
    if kind == ABS:
        return with_size(a, z)
    if kind == POWER:
        mirrored = scaled(-1.0 if p % 2 else 1.0, z)
        negative = scaled(-1.0, _root(mirrored, p))
        return join(meet(a, _root(z, p)), meet(a, negative))
    if kind == ASIN:
        low, high = math.sin(max(low, -PI / 2)), math.sin(min(high, PI / 2))
    elif kind == ATAN:
        low = math.tan(min(low, 1.5)) if low > -1.57 else -INF
        high = math.tan(max(high, -1.5)) if high < 1.57 else INF
    elif kind == EXP:
        low, high = np.log(max(low, 0.0)), np.log(max(high, SMALL))
    elif kind == LOG:
        low, high = np.exp(low), max(np.exp(high), SMALL)
    else:  # Near ±1, tanh has too few digits to be undone.
        low = math.atanh(min(low, 0.999)) if low > -0.999 else -INF
        high = math.atanh(max(high, -0.999)) if high < 0.999 else INF
    return meet(a, outward(low, high))


@allocation_free
def _root(z: Interval, p: float) -> Interval:
    """The numbers of 0 or more whose p-th power lies in z."""
    return raised((max(z[0], 0.0), z[1]), 1 / p) if z[1] >= 0 else (INF, -INF)
