"""How much a belief keeps, and how it is cut back. None of that bears on the guarantee.

A machine without Numba pays for each call of NumPy, so there a belief is cheaper to keep, and
a slow state may be a little wider. That depends on the machine alone, and not on what is compiled,
so its nodes and its replays agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.zonotope.memory import WORTH_THINNING
from descest_ros.model.linalg import Array

#: Generators kept for each test that would be useful: a long memory is one of much old noise.
_GENERATORS_A_TEST = 5
#: The most tests that a step weighs, kept and new together, less one for every five states. Its
#: time grows with their square.
_MOST_TESTS = 19
#: Cutting a belief back costs more than a step does. So it may first outgrow its size by this many
#: tests, or by this share of its generators, and several steps then share that cost.
_SPARE_TESTS, _SPARE_GENERATORS = 6, 0.5
#: Where a plant oscillates for long, many generators dropped at once find no near neighbours.
_SPARE_IF_PREDICTING = 0.25
#: A fast plant is never cut back to its tests. It keeps this many more, or nearly a step's
#: worth more, and forgets the oldest.
_MORE_FOR_FORGETTING, _NO_LIMIT = 2, 1_000_000
#: A fast plant's generators soon fade, and one below this share of the set is simply boxed. That is
#: so quick that fewer may gather meanwhile.
_BOXED, _SPARE_IF_BOXED = 0.025, 0.35
#: Without Numba: too few tests to be worth thinning, and at least this many spare generators.
_LEAN_TESTS, _LEAN_SPARE_GENERATORS = WORTH_THINNING - 1, 150
#: A mode that lasts more steps than this needs no more tests for it.
_LONGEST_LIFE = 1000
#: What is let go lasts as long as the slowest mode, and should add up to about this share at most.
_FADED = 0.1
#: A plant that forgets within this many steps is near its exact hull with any number of tests.
_SLOW = 20


class Effort(NamedTuple):
    """What a belief is cut back to, and by how much it may outgrow that."""

    window: int  # The most old tests that a step takes along. It forgets any others.
    tests: int
    spare_tests: int
    generators: int
    spare_generators: int
    faded: float  # A generator that is a smaller share of the set than this is let go.
    boxed: float  # One below this share is boxed first, which may be enough. 0 for a slow plant.
    between_samples: bool  # Whether a step with no new test uses the old ones.


def effort_for(equations: Equations, order: int) -> tuple[Effort, bool]:
    """With `order` generators for each equation; and whether `unsensed.py` is needed too."""
    transition = equations.transition()[0]
    lives = _lives(transition)
    longest, oscillates = float(lives.max(initial=1)), _oscillates(transition)
    is_fast, lean = longest <= _SLOW, False
    # Old samples help while the plant remembers: one for each tenfold of each mode's life.
    wanted = max(round(np.log10(lives).sum()), 2)
    tests = max(min(wanted, _MOST_TESTS - len(equations.sensors) - len(equations.units) // 5), 0)
    # With too few tests, a lasting gain has to serve states that want different ones.
    predicts = tests < wanted and not is_fast and oscillates
    window, spare_tests = _NO_LIMIT, _SPARE_TESTS
    if is_fast and tests == wanted:
        window = tests + max(_MORE_FOR_FORGETTING, len(equations.sensors) - 1)
        spare_tests = _NO_LIMIT
    if lean:
        tests = min(tests, _LEAN_TESTS)
    generators = order * len(equations.rows) + _GENERATORS_A_TEST * (wanted if predicts else tests)
    share = _SPARE_IF_BOXED if is_fast else _SPARE_IF_PREDICTING if predicts else _SPARE_GENERATORS
    effort = Effort(
        window=window,
        tests=tests,
        spare_tests=spare_tests,
        generators=generators,
        spare_generators=max(int(share * generators), _LEAN_SPARE_GENERATORS if lean else 0),
        faded=_FADED / longest,
        boxed=_BOXED if is_fast else 0.0,
        between_samples=oscillates or not lean,  # If it does not, the box is about as narrow.
    )
    return effort, predicts


def _lives(transition: Array) -> Array:
    """The steps in which each mode grows or decays by a factor of e."""
    return 1 / np.clip(np.abs(np.log(_moduli(transition) + 1e-300)), 1 / _LONGEST_LIFE, 1)


def _oscillates(transition: Array) -> bool:
    """Whether intervals grow faster than the plant, by more than a repeated pole's rounding."""
    growth = _moduli(np.abs(transition)).max(initial=0.0)
    return bool(growth > 1.001 * _moduli(transition).max(initial=0.0))


def _moduli(matrix: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrix))
