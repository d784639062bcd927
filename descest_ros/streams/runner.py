"""An estimator's life across restarts and new designs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.estimators.base import Estimator, box_of
from descest_ros.estimators.estimate import Estimate, Track
from descest_ros.streams.timing import LOOPED, SECOND, Step
from descest_ros.synthesis.design import Design


class Runner:
    """Feeds aligned steps to a design's estimator."""

    def __init__(self, design: Design, *, trust_initial_state: bool = True) -> None:
        self.design = design
        self._trust, self._inputs = trust_initial_state, len(design.model.inputs)
        self._last: tuple[Step, Estimate] | None = None
        self.restart(LOOPED)

    def restart(self, reason: str) -> None:
        """Start again: from the model's initial set if the data are at their beginning."""
        known = reason == LOOPED and self._trust
        self.set_state(None if known else self.design.model.initial_state, None)

    def set_state(self, state: ArrayLike | None, half_widths: ArrayLike | None) -> None:
        """Start again from a box that holds the state of the next step."""
        self._estimator: Estimator = self.design._start(state, half_widths)
        self._origin, self._last = (state, half_widths), None

    def step(self, step: Step) -> Estimate:
        """The estimate for one step."""
        if step.restart:
            self.restart(step.restart)
        u, y = step.sample[: self._inputs], step.sample[self._inputs :]
        if self._estimator.irregular and self._last:
            self._estimator.elapse((step.stamp - self._last[0].stamp) / SECOND)
        estimate = self._estimator.step(u, y)
        self._last = step, estimate
        return estimate

    def run(self, steps: Sequence[Step]) -> Iterator[Track]:
        """The estimates for many steps, in as few pieces as restarts allow."""
        if self._estimator.irregular:
            estimates = [self.step(step) for step in steps]
            yield Track.of(estimates, self._estimator.kind, len(self.design.states))
            return
        cuts = [0, *(k for k, step in enumerate(steps) if k and step.restart), len(steps)]
        samples = np.array([step.sample for step in steps])
        for start, stop in pairwise(cuts):
            if reason := steps[start].restart:
                self.restart(reason)
            u, y = np.hsplit(samples[start:stop], [self._inputs])
            yield self._estimator.run(u, y)

    def switch(self, design: Design) -> None:
        """Carry on with another design of the same model, with no gap in a guarantee."""
        old, previous, last = self.design, self._estimator, self._last
        self.design = design
        if last is None:
            self.set_state(*self._origin)
            return
        step, estimate = last
        n = len(design.model.states)
        lower, upper = estimate.lower[:n], estimate.upper[:n]
        self.set_state(
            *box_of(lower, upper if estimate.guaranteed else upper + np.inf, estimate.state[:n])
        )
        if self._estimator._adopt(previous):
            self._last = last
        elif not old.lead:
            # The box is about the last step, so run that again; for sets, twice does no harm.
            self.step(step._replace(restart=None))
