"""The true interval hull of the states that the data allow, by linear programming.

The window starts from the initial set. Once it slides, it starts from the zonotopic filter's set of
that step, which is a little too large; the effect of that fades with the window's length.
"""

from __future__ import annotations

import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from descest_ros.estimators.core.base import Estimator, Prior, Setup
from descest_ros.estimators.core.constraints import Constraints
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.core.window import RESIDUAL, Program, Window
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.estimators.zonotope.step import KERNEL as ZONOTOPE_STEP
from descest_ros.model.allowances import ENTRY_ROUNDING
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class _Past(NamedTuple):
    """One step of the window, as the zonotopic filter saw it."""

    before: Belief
    sample: Array
    state: Array
    widths: Array


class _Memory(NamedTuple):
    belief: Belief
    steps: tuple[_Past, ...]


class _Hull:
    def __init__(self, model: Model, length: int) -> None:
        self._zonotope, self._length = ZonotopeRecursion(model), length
        equations = self._zonotope.equations
        self._units, self._constraints = equations.units, Constraints(equations)
        self._window = lru_cache(2)(partial(Window, equations))
        self._narrows = True

    def hurried(self) -> _Hull:
        """The same recursion without the linear programs. It leaves the same memory."""
        twin = copy.copy(self)
        twin._narrows = False
        return twin

    def start(self, prior: Prior | None) -> _Memory:
        return _Memory(self._zonotope.start(prior), ())

    def forget(self, centre: Array) -> _Memory:
        return _Memory(self._zonotope.forget(centre), ())

    def advance(self, memory: _Memory, sample: Array) -> tuple[_Memory, Estimate]:
        belief, estimate = self._zonotope.advance(memory.belief, sample)
        spread = (estimate.upper - estimate.lower) / self._units
        now = _Past(memory.belief, sample, estimate.state / self._units, spread)
        steps = (*memory.steps, now)[-self._length :]
        if self._narrows and estimate.statistic <= 1:
            self._narrow(estimate, steps)
        return _Memory(belief, steps), estimate

    def _narrow(self, estimate: Estimate, steps: tuple[_Past, ...]) -> None:
        window, first, n = self._window(len(steps)), steps[0].before, len(self._units)
        _, samples, states, spreads = (np.array(part) for part in zip(*steps, strict=True))
        program = window.program(
            np.isnan(samples).ravel(), first.frame.rows, first.factor, first.frame.free
        )
        # The unknowns are the errors of the filter's states, so large data do not upset the solver.
        known, centres = np.nan_to_num(samples).ravel(), states.ravel()
        side = np.append(
            -window.M @ centres - window.R @ known, first.centre - first.frame.rows @ states[0]
        )
        # Each row's rounding: that of its own terms, and what the multipliers leave of the errors.
        terms = np.append(
            abs(window.M) @ abs(centres) + abs(window.R) @ abs(known),
            abs(first.centre) + abs(first.frame.rows) @ abs(states[0]),
        )
        bounded = np.isfinite(spreads)
        rounding = ENTRY_ROUNDING * terms + 10 * RESIDUAL * spreads[bounded].max(initial=0.0)
        if not bounded.all():  # An error without a bound counts as large as the largest term.
            rounding += ENTRY_ROUNDING * terms.max()

        def radius(weights: Array) -> float:
            return program.radius(weights) + np.abs(weights) @ rounding

        # How far the data could be scaled up and still fit: the inverse of the share of noise used.
        scaling = Program(
            sparse.hstack([sparse.csc_matrix(side[:, None]), program.free], "csc"), program.noise
        )
        if side.any() and (test := scaling.multipliers(0)) is not None:
            estimate.statistic = max(estimate.statistic, abs(test @ side) / radius(test))
            if estimate.statistic > 1:
                return
        lower, upper = estimate.lower.copy(), estimate.upper.copy()
        for i in range(n):
            for mirrored in (side, -side):
                if (weights := program.multipliers(len(centres) - n + i, mirrored)) is not None:
                    middle, reach = states[-1, i] + weights @ side, radius(weights)
                    reach += ENTRY_ROUNDING * abs(middle)
                    lower[i] = max(lower[i], self._units[i] * (middle - reach))
                    upper[i] = min(upper[i], self._units[i] * (middle + reach))
        if np.any(lower > upper):
            estimate.statistic = np.nextafter(1.0, 2.0)
            return
        estimate.lower, estimate.upper, bounded = lower, upper, np.isfinite(upper)
        estimate.state[bounded] = (lower[bounded] + upper[bounded]) / 2
        self._constraints.obey(estimate, steps[-1].sample)


class Exact(Estimator):
    """Two linear programs a state at every step: the yardstick, too slow for most robots."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [ZONOTOPE_STEP])
        self._hull = hull = _Hull(setup.model, int(setup.gains["window"]))
        self._supervisor = Supervisor(hull, hull.start(setup.prior), setup.model)

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        return self._supervisor.step(self._sample(u, y))

    def skip(self, u: ArrayLike | None, y: ArrayLike) -> None:
        sample = self._sample(u, y)
        self._supervisor.recursion = self._hull.hurried()
        self._supervisor.step(sample)
        self._supervisor.recursion = self._hull

    def fork(self) -> Exact:
        twin = copy.copy(self)
        twin._supervisor = self._supervisor.fork()
        return twin
