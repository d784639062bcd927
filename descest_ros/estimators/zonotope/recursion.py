"""The zonotopic filter as a recursion on beliefs. `step.py` has the step itself."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.estimators.core.base import MAX_SAMPLE, Prior
from descest_ros.estimators.core.constraints import Constraints
from descest_ros.estimators.core.equations import Belief, Equations, Frame, Plan
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.zonotope.maps import Maps, step_maps
from descest_ros.estimators.zonotope.memory import Memory, first_memory
from descest_ros.estimators.zonotope.step import DISPROVED, Outcome, Size, step
from descest_ros.estimators.zonotope.unsensed import Unsensed, first, following
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Generators kept for each dynamic equation.
ORDER = 20
#: And for each test that would be useful, since a long memory is also one of much old noise.
_GENERATORS_A_TEST = 5
#: The most tests that a step weighs, kept and new together, less one for every five states. Its
#: time grows with their square.
_MOST_TESTS = 19
#: A mode that lasts more steps than this needs no more tests for it.
_LONGEST_LIFE = 1000
#: What is let go lasts as long as the slowest mode, and should add up to about this share at most.
_FADED = 0.1
#: A plant that forgets within this many steps is near its exact hull with any number of tests.
_SLOW = 20

KERNEL = Kernel(step, worth=5000)


@dataclass(slots=True, eq=False)
class ZonotopeBelief(Belief):
    """Its centre and factor hold the truth by themselves. `memory` has them, and knows more."""

    memory: Memory = field(kw_only=True)
    unsensed: Unsensed | None = field(default=None, kw_only=True)


class ZonotopeRecursion:
    """The pure step, which also carries other estimators through what their gains do not cover."""

    def __init__(self, model: Model, order: int = ORDER) -> None:
        box = model.noise("box")
        self.equations = equations = Equations(model, box)
        self._initial = Prior.of(model.initial_state, box.initial)
        self._constraints = Constraints(equations) or None
        self._maps: WeakKeyDictionary[Plan, Maps] = WeakKeyDictionary()
        self._outputs = np.arange(equations.width) >= len(model.inputs)
        transition = equations.transition()[0]
        lives = _lives(transition)
        # Old samples help while the plant remembers: one for each tenfold of each mode's life.
        wanted, faded = max(round(np.log10(lives).sum()), 2), _FADED / float(lives.max(initial=1))
        tests = max(min(wanted, _MOST_TESTS - len(model.outputs) - len(model.states) // 5), 0)
        # With too few tests, a lasting gain has to serve states that want different ones.
        self._predicts = tests < wanted and lives.max(initial=1) > _SLOW and _oscillates(transition)
        self._size = Size(
            tests,
            order * len(equations.rows)
            + _GENERATORS_A_TEST * (wanted if self._predicts else tests),
            faded,
        )
        self._nowhere = np.zeros(len(model.states))
        self._floors = equations.margins(np.zeros((len(model.states), 0)))

    def start(self, prior: Prior | None) -> Belief:
        """The belief before the first step. A round initial set lies inside its factor's box."""
        plain = self.equations.belief(prior or self._initial)
        memory = first_memory(plain.centre, plain.factor, plain.frame.free, len(self._nowhere))
        state = np.array(plain.state, dtype=float)  # Writable, like all that a step is given.
        return ZonotopeBelief(plain.frame, plain.centre, plain.factor, state, memory=memory)

    def forget(self, centre: Array) -> Belief:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        """One step on [u; y], NaN where missing."""
        after, found = self._step(belief, *self._prepare(belief, sample))
        estimate = Estimate(found.state, found.lower, found.upper, BOX, found.strain)
        if self._predicts:
            after = self._cut_to_unsensed(belief, after, sample, estimate)
        # The centre obeys the exact rows, but may have had to be moved between the bounds.
        if self._constraints is not None and (estimate.state != found.centre).any():
            self._constraints.obey(estimate, sample)
        return after, estimate

    def enclose(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate, Array]:
        """Like `advance`, with generators of the error of the estimate's state as well."""
        after, found = self._step(belief, *self._prepare(belief, sample))
        lower, upper = np.minimum(found.lower, found.centre), np.maximum(found.upper, found.centre)
        units = self.equations.units
        rounding = np.diag(units * found.margins + self._floors)
        estimate = Estimate(found.centre, lower, upper, BOX, found.strain)
        return after, estimate, np.concatenate((units[:, None] * found.errors, rounding), axis=1)

    def _cut_to_unsensed(
        self, before: Belief, after: Belief, sample: Array, estimate: Estimate
    ) -> Belief:
        """Narrow the estimate to the prediction with no sensor, and give the belief with that."""
        assert isinstance(before, ZonotopeBelief) and isinstance(after, ZonotopeBelief)
        if not np.all(np.abs(sample[~self._outputs]) <= MAX_SAMPLE):
            return after  # It rests on every step being alike.
        unsensed, inputs = None, np.where(self._outputs, np.nan, sample)
        if before.data is None:
            unsensed = first(self.equations, before, inputs)
        elif before.unsensed is not None:
            unsensed = following(self.equations, before.unsensed, inputs)
        if unsensed is None or after.data is None:
            return after
        n = len(estimate.state)
        centre, radius = unsensed.centre[-n:], unsensed.radius[-n:] + self._floors
        lower = np.maximum(estimate.lower, centre - radius)
        upper = np.minimum(estimate.upper, centre + radius)
        if (lower > upper).any():
            estimate.statistic = max(estimate.statistic, DISPROVED)
        else:
            estimate.lower, estimate.upper = lower, upper
            estimate.state = np.clip(estimate.state, lower, upper)
        return replace(after, unsensed=unsensed)

    def _prepare(self, belief: Belief, sample: Array) -> tuple[Frame, Maps, Array]:
        """The next frame, the step's matrices, and the data [c; u; y]."""
        plan, data = self.equations.prepare(belief, sample)
        maps = self._maps.get(plan)
        if maps is None:
            missing = ~(np.abs(sample) <= MAX_SAMPLE)
            maps = self._maps[plan] = step_maps(self.equations, belief.frame, missing, plan)
        return plan.next, maps, data

    def _last(self, belief: Belief) -> Array:
        return self._nowhere if belief.state is None else belief.state

    def _step(
        self, belief: Belief, frame: Frame, maps: Maps, data: Array
    ) -> tuple[Belief, Outcome]:
        assert isinstance(belief, ZonotopeBelief)
        found = KERNEL.run(maps, belief.memory, data, self._last(belief), self._size)
        memory, tests = found.memory, len(found.memory.owners)
        centre, factor = memory.values[tests:], memory.generators[tests:]
        after = ZonotopeBelief(frame, centre, factor, found.centre, data, memory=memory)
        return self.forget(self._nowhere) if found.huge else after, found


def _lives(transition: Array) -> Array:
    """The steps in which each mode grows or decays by a factor of e."""
    return 1 / np.clip(np.abs(np.log(_moduli(transition) + 1e-300)), 1 / _LONGEST_LIFE, 1)


def _oscillates(transition: Array) -> bool:
    """Whether intervals grow faster than the plant, by more than a repeated pole's rounding."""
    growth = _moduli(np.abs(transition)).max(initial=0.0)
    return bool(growth > 1.001 * _moduli(transition).max(initial=0.0))


def _moduli(matrix: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrix))
