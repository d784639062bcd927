"""Each enclosure, as compiled, against arithmetic of 60 digits, at its ranges' ends and within."""

import math

import mpmath as mp
import numpy as np
import pytest

from descest_ros.estimators.compiled.kernel import as_compiled
from descest_ros.estimators.polytope.enclosure import backward, forward, intervals, linear
from descest_ros.estimators.polytope.enclosure.intervals import Interval
from descest_ros.model.allowances import ROW_ROUNDING, SMALL
from descest_ros.model.equations import graph as g

pytest.importorskip("numba")

result, band, arguments = map(as_compiled, (forward.result, linear.band, backward.arguments))
EXACT = {
    g.PRODUCT: lambda a, b: a * b,
    g.MAX: max,
    g.HYPOT: mp.hypot,
    g.ATAN2: mp.atan2,
    g.BEARING: mp.atan2,
    g.SIN: mp.sin,
    g.TAN: mp.tan,
    g.ASIN: mp.asin,
    g.ATAN: mp.atan,
    g.EXP: mp.exp,
    g.LOG: mp.log,
    g.TANH: mp.tanh,
    g.ABS: abs,
}
NAMES = {getattr(g, name): name for name in dir(g) if isinstance(getattr(g, name), int)}
CASES = [(kind, 0.0) for kind in EXACT]
CASES += [(g.POWER, p) for p in (2.0, 3.0, 4.0, -1.0, -2.0, 0.5, 1.5, -0.5, 1 / 3, 7.0)]
SPECIAL = [0.0, 1.0, math.pi / 2, math.pi, 1.5 * math.pi, 1e-100, 1e100, 710.0, 19.0, 1e9, math.inf]


@pytest.fixture(autouse=True)
def _precise():
    with mp.workdps(60), np.errstate(all="ignore"):
        yield


def some_range(rng):
    """Of any size and width, often with an end at a function's edge, peak or pole."""
    while True:
        first = rng.choice(SPECIAL) if rng.random() < 0.3 else 10 ** rng.uniform(-3, 1.5)
        first *= rng.choice([-1, 1])
        width = rng.choice([0, 10 ** rng.uniform(-15, -3), *10 ** rng.uniform(-2, 1, 4), math.inf])
        low, high = sorted([first, first + width * rng.choice([-1, 1])])
        if low <= high and low < math.inf and high > -math.inf:
            return Interval(float(low), float(high))


def some_point(rng, ends):
    low, high = max(ends[0], min(ends[1], 0) - 1e3), min(ends[1], max(ends[0], 0) + 1e3)
    share = rng.choice([0, 1, 0.5, rng.random(), rng.random(), rng.random()])
    return mp.mpf(low) * (1 - mp.mpf(share)) + mp.mpf(high) * share


def exact(kind, p, a, b):
    """None outside the domain."""
    if kind == g.EXP and abs(a) > 1e6:
        return mp.exp(mp.sign(a) * 1e6)  # As good as 0 or infinity, and far quicker.
    try:
        value = a**p if kind == g.POWER else EXACT[kind](*(a, b)[: 1 + (kind < g.SIN)])
    except ZeroDivisionError:
        return None
    return value if isinstance(value, mp.mpf) and mp.isfinite(value) else None


@pytest.mark.parametrize(("kind", "p"), CASES, ids=lambda each: NAMES.get(each, each))
def test_every_value_is_inside_and_no_argument_is_lost(kind, p):
    rng, judged, sloped, narrowed = np.random.default_rng(kind), 0, 0, 0
    operation = g.Operation(kind, p=p)
    for _ in range(250):
        a = some_range(rng)
        b = some_range(rng) if kind < g.SIN else a
        z = result(operation, a, b)
        alpha, beta, low, high = band(operation, z, a, b)
        assert not np.isnan([*z, alpha, beta, low, high]).any()
        for _ in range(5):
            x, y = some_point(rng, a), some_point(rng, b)
            if (value := exact(kind, p, x, y)) is None:
                continue
            if kind == g.BEARING and value < z[0]:
                value += 2 * mp.pi
            assert z[0] <= value <= z[1], (a, b, x, y)
            if max(abs(x), abs(y)) < intervals.FAR:
                terms = sum(map(abs, (alpha * x, beta * y))) + intervals.magnitude(
                    Interval(low, high)
                )
                terms += abs(alpha) * intervals.magnitude(a) + abs(beta) * intervals.magnitude(b)
                rest, slack = (
                    value - alpha * x - beta * y,
                    ROW_ROUNDING * terms + SMALL,
                )
                assert low - slack <= rest <= high + slack, (a, b, x, y)
            room = rng.choice([0, 1e-3, 1], 2)
            known = intervals.intersection(z, intervals.outward(float(value), float(value)))
            known = intervals.intersection(
                z, Interval(known[0] - room[0], max(known[1], 1e-100 * (value > 0)) + room[1])
            )
            known = Interval(min(known[0], -1e-100 if value < 0 else math.inf), known[1])
            first, second = arguments(operation, intervals.intersection(z, known), a, b)
            assert first[0] <= x <= first[1], (a, b, x, y, known)
            assert kind >= g.SIN or second[0] <= y <= second[1], (a, b, x, y, known)
            judged, sloped, narrowed = judged + 1, sloped + bool(alpha), narrowed + (first != a)
    assert judged > 300 and sloped > 50 and narrowed > 50  # None of them merely says "anything".


@pytest.mark.parametrize(("kind", "p"), CASES, ids=lambda each: NAMES.get(each, each))
def test_a_remainder_shrinks_with_the_square_of_the_range(kind, p):
    def remainder(width):
        a, b = Interval(0.6, 0.6 + width), Interval(0.3, 0.3 + width)
        operation = g.Operation(kind, p=p)
        *_, low, high = band(operation, result(operation, a, b), a, b)
        return high - low

    assert remainder(1e-3) <= 1e-3 * remainder(1e-1) + 1e-12


def test_sums_quotients_and_turns_hold_their_exact_values():
    rng = np.random.default_rng(0)
    quotient, within_turns = as_compiled(intervals.quotient), as_compiled(intervals.within_turns)
    for _ in range(2000):
        a, b = some_range(rng), some_range(rng)
        x, y, (p, q, r) = some_point(rng, a), some_point(rng, b), rng.choice([0, 1, -0.1, 3e7], 3)
        low, high = result(g.Operation(g.LINEAR, p=p, q=q, r=r), a, b)
        assert low <= x * p + y * q + r <= high
        low, high = quotient(result(g.Operation(g.PRODUCT), a, b), b)
        assert low <= x <= high
        turned = x + 2 * mp.pi * int(rng.integers(-9, 9))
        if abs(turned) < 1e6:
            target = intervals.outward(float(turned), float(turned) + rng.choice([0, 1.0]))
            low, high = within_turns(a, target, math.tau)
            assert low <= x <= high
