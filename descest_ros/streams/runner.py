"""An estimator's life across restarts, conflicts in the stream, and new designs."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.estimators.core.base import Estimator, box_of
from descest_ros.estimators.core.estimate import (
    COVARIANCE,
    INCONSISTENT,
    RECOVERING,
    Estimate,
    Track,
)
from descest_ros.estimators.core.supervisor import patience
from descest_ros.streams.timing import LOOPED, NEVER, SECOND, Step
from descest_ros.synthesis.design import Design


class Runner:
    """Feeds aligned steps to a design's estimator.

    A conflict among a channel's own samples is a fault that may have begun earlier. As after any
    fault, the estimator carries on and claims nothing, and starts afresh once the conflicts end.
    """

    def __init__(self, design: Design, *, trust_initial_state: bool = True) -> None:
        self.design = design
        self._trust, self._inputs = trust_initial_state, len(design.model.inputs)
        self.starts = 0  # How often the estimator was replaced.
        self.restart(LOOPED)

    def restart(self, reason: str) -> None:
        """Start again: from the model's initial set if the data are at their beginning."""
        known = reason == LOOPED and self._trust
        self.set_state(None if known else self.design.model.initial_state, None)

    def set_state(self, state: ArrayLike | None, half_widths: ArrayLike | None) -> None:
        """Start again from a box that holds the state of the next step."""
        self._estimator: Estimator = self.design.begin(state, half_widths)
        self._origin, self.stamp = (state, half_widths), NEVER
        self.last: tuple[Step, Estimate] | None = None
        self._distrust = 0  # Steps until the fresh start that follows a conflict.
        self.starts += 1

    def fork(self) -> Runner:
        """An independent runner at the same point."""
        twin = copy.copy(self)
        twin._estimator = self._estimator.fork()
        return twin

    def step(self, step: Step) -> Estimate:
        """The estimate for one step."""
        sample = self._prepare(step)
        estimate = self._estimator.step(sample[: self._inputs], sample[self._inputs :])
        if step.conflicts:
            estimate.status = INCONSISTENT
            estimate.conflicts = tuple(dict.fromkeys(estimate.conflicts + step.conflicts))
        elif self._distrust and estimate.status != INCONSISTENT:
            estimate.status = RECOVERING
        self.last = step, estimate
        return estimate

    def skip(self, step: Step) -> None:
        """Take a step whose estimate nobody will see."""
        sample = self._prepare(step)
        self._estimator.skip(sample[: self._inputs], sample[self._inputs :])

    def _prepare(self, step: Step) -> list[float]:
        """Tell the estimator all about the step but its sample, and give that."""
        if step.restart:
            self.restart(step.restart)
        if step.conflicts and self._estimator.kind != COVARIANCE:
            self._distrust = patience(self.design.model)
        elif self._distrust == 1:
            guess = self.last[1].state if self.last else self.design.model.initial_state
            self.set_state(np.clip(guess[: len(self.design.model.states)], -1e99, 1e99), None)
        elif self._distrust:
            self._distrust -= 1
        if self._estimator.irregular and self.stamp != NEVER:
            self._estimator.elapse((step.stamp - self.stamp) / SECOND)
        self.stamp = step.stamp
        if not step.ages:
            return step.sample
        self._estimator.aged(step.ages)
        return self._usable(step)

    def _usable(self, step: Step) -> list[float]:
        """A covariance is not widened by a slew, so for it an input is held no longer than any."""
        if not step.overdue or self._estimator.kind != COVARIANCE:
            return step.sample
        return [math.nan if i in step.overdue else value for i, value in enumerate(step.sample)]

    def run(self, steps: Sequence[Step]) -> Iterator[Track]:
        """The estimates for many steps, in as few pieces as restarts allow."""
        cuts = [0, *(k for k, step in enumerate(steps) if k and step.restart), len(steps)]
        for piece in (steps[start:stop] for start, stop in pairwise(cuts)):
            conflicts = tuple(dict.fromkeys(name for step in piece for name in step.conflicts))
            smooths = self.design.options.get("mode") == "smooth"
            aged = bool(piece[0].ages) and any(any(step.ages) for step in piece)
            if not smooths and (self._estimator.irregular or conflicts or self._distrust or aged):
                estimates = []
                for step in piece:
                    estimates.append(self.step(step))
                    self._estimator.compile_if_worthwhile()
                yield Track.of(estimates, self._estimator.kind, len(self.design.states))
                continue
            if reason := piece[0].restart:
                self.restart(reason)
            samples = [*map(self._usable, piece)] if aged else [step.sample for step in piece]
            u, y = np.hsplit(np.array(samples), [self._inputs])
            track = self._estimator.run(u, y)
            if conflicts:  # Each of a smoother's estimates rests on all the steps.
                track.status.fill(INCONSISTENT)
                track.conflicts.fill(conflicts)
            yield track

    def switch(self, design: Design) -> None:
        """Carry on with another design of the same model, with no gap in a guarantee."""
        old, previous, last, stamp = self.design, self._estimator, self.last, self.stamp
        self.design = design
        if stamp == NEVER:
            self.set_state(*self._origin)
            return
        if last is None or last[0].stamp != stamp:  # The newest steps were skipped.
            self.set_state(design.model.initial_state, None)
            return
        step, estimate = last
        n = len(design.model.states)
        lower, upper = estimate.lower[:n], estimate.upper[:n]
        self.set_state(
            *box_of(lower, upper if estimate.guaranteed else upper + np.inf, estimate.state[:n])
        )
        if self._estimator.adopt(previous):
            self.last, self.stamp = last, stamp
        elif not old.lead:
            # The box is about the last step, so run that again; for sets, twice does no harm.
            self.step(step._replace(restart=None))
