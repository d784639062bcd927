"""How much a belief keeps. That decides how narrow and how quick a step is, never the guarantee.

An old sample helps for as long as the plant remembers it. A mode's lifetime is the number of steps
in which it grows or decays by a factor of e, and the rule is:

    constraints = one for each tenfold of each mode's lifetime, as far as a step can afford them
    generators  = `order` for each dynamic equation, and five for each such tenfold

Reducing a belief costs more than a step does. So the belief may first outgrow these sizes, and
several steps share that cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array

#: The lifetime of a mode that lasts even longer, such as an integrator's.
_LONGEST_LIFETIME = 1000
#: The constraints that a step can afford, old and new together, less one for every five states.
#: Its time grows with their square.
_AFFORDABLE_CONSTRAINTS = 19
#: A long memory is one of much old noise.
_GENERATORS_A_TENFOLD = 5
#: By how many constraints, and by what share of its generators, a belief may outgrow its size.
_SPARE_CONSTRAINTS, _SPARE_GENERATORS = 4, 1 / 3
#: What is let go lasts as long as the slowest mode, and should add up to about this share at most.
_FADED = 0.1
#: A plant that forgets within this many steps is near its exact hull with any gain.
_SHORT_LIFETIME = 20


class Effort(NamedTuple):
    """What a belief is reduced to, and by how much it may outgrow that."""

    constraints: int
    spare_constraints: int
    generators: int
    spare_generators: int
    faded: float  # A generator that is a smaller share of the set than this is let go.
    #: Whether `unsensed.py` must run too. With too few constraints, one gain has to serve states
    #: that want different ones, and where the plant oscillates the box does not limit the harm.
    needs_unsensed: bool


def effort_for(equations: Equations, order: int) -> Effort:
    """The rule above, for this model."""
    transition = equations.transition()[0]
    rates = np.abs(np.log(_moduli(transition) + TINY))
    lifetimes = 1 / np.clip(rates, 1 / _LONGEST_LIFETIME, 1)
    longest = float(lifetimes.max(initial=1))
    tenfolds = max(round(np.log10(lifetimes).sum()), 2)  # Even a fast plant gains from two.
    room = _AFFORDABLE_CONSTRAINTS - len(equations.sensors) - len(equations.units) // 5
    constraints = min(tenfolds, max(room, 0))
    lacks_room = constraints < tenfolds
    generators = order * len(equations.rows) + _GENERATORS_A_TENFOLD * tenfolds
    return Effort(
        constraints=constraints,
        spare_constraints=_SPARE_CONSTRAINTS,
        generators=generators,
        spare_generators=int(_SPARE_GENERATORS * generators),
        faded=_FADED / longest,
        needs_unsensed=lacks_room and longest > _SHORT_LIFETIME and _oscillates(transition),
    )


def _oscillates(transition: Array) -> bool:
    """Whether intervals grow faster than the plant, by more than a repeated pole's rounding."""
    growth = _moduli(np.abs(transition)).max(initial=0.0)
    return bool(growth > 1.001 * _moduli(transition).max(initial=0.0))


def _moduli(matrix: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrix))
