"""The zonotopic filter as a recursion on beliefs. `step.py` has the step itself."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from descest_ros.estimators.core.base import MAX_SAMPLE, Prior
from descest_ros.estimators.core.constraints import Constraints
from descest_ros.estimators.core.equations import MAX_PLANS, Belief, Equations, Frame, Plan
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import DISPROVED
from descest_ros.estimators.zonotope.effort import effort_for
from descest_ros.estimators.zonotope.maps import Maps, step_maps
from descest_ros.estimators.zonotope.memory import Memory, first_memory
from descest_ros.estimators.zonotope.step import KERNEL, Outcome
from descest_ros.estimators.zonotope.unsensed import Unsensed, first, following
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Generators kept for each dynamic equation.
ORDER = 20


@dataclass(slots=True, eq=False)
class ZonotopeBelief(Belief):
    """Its centre and factor hold the truth by themselves. `memory` has them, and knows more."""

    state: Array = field()
    data: Array | None = field()
    memory: Memory = field()
    unsensed: Unsensed | None = None


class ZonotopeRecursion:
    """The pure step, which also carries other estimators through what their gains do not cover."""

    def __init__(self, model: Model, order: int = ORDER) -> None:
        box = model.noise("box")
        equations = Equations(model, box)
        self.equations = equations
        self._initial = Prior.of(model.initial_state, box.initial)
        self._constraints = Constraints(equations) or None
        self._maps: dict[Plan, Maps] = {}
        self._is_output = np.arange(equations.width) >= len(model.inputs)
        self._effort = effort_for(equations, order)
        self._origin = np.zeros(len(model.states))
        self._floors = equations.margins(np.zeros((len(model.states), 0)))

    def start(self, prior: Prior | None) -> Belief:
        """The belief before the first step. A round initial set lies inside its factor's box."""
        plain = self.equations.belief(prior or self._initial)
        memory = first_memory(plain.centre, plain.factor, plain.frame.free, len(self._origin))
        state = np.array(plain.state, dtype=float)  # Writable, like all that a step is given.
        return ZonotopeBelief(plain.frame, plain.centre, plain.factor, state, None, memory)

    def forget(self, centre: Array) -> Belief:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        """One step on [u; y], NaN where missing."""
        after, found = self._step(belief, *self._prepare(belief, sample))
        estimate = Estimate(found.state, found.lower, found.upper, BOX, found.residual_ratio)
        if self._effort.needs_unsensed:
            after = self._cut_to_unsensed(belief, after, sample, estimate)
        # The centre obeys the exact rows, but may have had to be moved between the bounds.
        if self._constraints is not None and np.count_nonzero(estimate.state != found.centre):
            self._constraints.obey(estimate, sample)
        return after, estimate

    def _cut_to_unsensed(
        self, before: Belief, after: Belief, sample: Array, estimate: Estimate
    ) -> Belief:
        """Narrow the estimate to the prediction with no sensor, and give the belief with that."""
        assert isinstance(before, ZonotopeBelief) and isinstance(after, ZonotopeBelief)
        if not np.all(np.abs(sample[~self._is_output]) <= MAX_SAMPLE):
            return after  # It rests on every step being alike.
        inputs = np.where(self._is_output, np.nan, sample)
        unsensed = None
        if before.data is None:  # The first step.
            unsensed = first(self.equations, before, inputs)
        elif before.unsensed is not None:
            unsensed = following(self.equations, before.unsensed, inputs)
        if unsensed is None or after.data is None:  # The second: the belief was let go.
            return after
        n = len(estimate.state)
        centre = unsensed.centre[-n:]
        radius = unsensed.radius[-n:] + self._floors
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
            if len(self._maps) >= MAX_PLANS:
                self._maps.clear()
            missing = ~(np.abs(sample) <= MAX_SAMPLE)
            maps = step_maps(self.equations, belief.frame, missing, plan)
            self._maps[plan] = maps
        return plan.next, maps, data

    def _step(
        self, belief: Belief, frame: Frame, maps: Maps, data: Array
    ) -> tuple[Belief, Outcome]:
        """The next belief and the outcome, from what `_prepare` gives."""
        assert isinstance(belief, ZonotopeBelief)
        found, memory = KERNEL.run(maps, self._effort, belief.memory, data, belief.state)
        if found.is_huge:
            return self.forget(self._origin), found
        constraints = len(memory.slacks)
        centre, factor = memory.centre[constraints:], memory.generators[constraints:]
        return ZonotopeBelief(frame, centre, factor, found.centre, data, memory), found
