"""The current estimate: a fork of the settled estimator, run ahead through the open steps.

A bound from fewer samples is still valid, so the fork need wait for nothing, and need not go back
for a late sample at once. It rests on more than the data only where it holds an input that a
message on its way could still change. Its status then says `provisional`.
"""

from __future__ import annotations

import math

from descest_ros.estimators.core.estimate import OK, PROVISIONAL, Estimate
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.steps import Steps
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import NEVER, Step

#: Going back for late samples may cost so many steps for each estimate given.
_EFFORT = 4


class Preview:
    """Gives one estimate for each newest step. Stamps rise, unless the clock has gone back."""

    def __init__(self, aligner: Aligner) -> None:
        self._aligner, self._steps, self._rewinds = aligner, aligner.steps, aligner.rewinds
        self._ahead: Runner | None = None  # It has taken the open steps, but for the newest.
        self._starts = 0  # Of the settled runner, when that was forked.
        self._reached = NEVER  # The last step that the fork took.
        self._credit = 0  # Steps that may be taken again.
        self._stale = self._assumed = False
        self._given = NEVER

    def newest(self, runner: Runner, now: int) -> tuple[int, Estimate] | None:
        """The stamp and estimate of the newest step, unless that has had one.

        `runner` must have taken every step that is settled.
        """
        aligner = self._aligner
        steps, horizon = aligner.steps, aligner.horizon(now)
        if steps is not self._steps:
            self._steps, self._ahead = steps, None
        if aligner.rewinds != self._rewinds:
            self._rewinds, self._given = aligner.rewinds, NEVER
        window = steps.window_of(horizon)
        if window is None or window.instant <= self._given:
            return None
        if window.end <= steps.settled:
            self._ahead = None
            return self.settled(runner)
        ahead = self._fork(steps, runner)
        unsettled = steps.unsettled(self._reached, horizon)
        if not unsettled or unsettled[-1].stamp <= self._given:
            return None
        *earlier, last = unsettled
        for step in earlier:
            ahead.skip(step)
            self._reached, self._assumed = step.stamp, self._assumed or bool(step.assumed)
        if last.assumed and not (self._assumed or runner.design.lead):
            last = _without_assumptions(last)  # An input acts on the next step, so little is lost.
        estimate = ahead.fork().step(last)
        if self._assumed or last.assumed:
            # If the data conflict only here, the input that was assumed is the likely cause.
            healthy = not last.conflicts and (runner.last is None or runner.last[1].status == OK)
            if estimate.guaranteed or (healthy and estimate.status != OK):
                estimate.status, estimate.conflicts = PROVISIONAL, ()
        self._given = last.stamp
        return last.stamp, estimate

    def settled(self, runner: Runner) -> tuple[int, Estimate] | None:
        """The runner's last estimate, if none so new has been given."""
        if runner.last is None or runner.last[0].stamp <= self._given:
            return None
        self._given = runner.last[0].stamp
        return self._given, runner.last[1]

    def _fork(self, steps: Steps, runner: Runner) -> Runner:
        """The runner that is ahead; a new one if it must be, or if going back is affordable."""
        self._credit = min(self._credit + _EFFORT, 1000)
        if self._ahead is not None:
            newest = steps.window_of(self._reached)
            self._stale |= self._assumed or (newest is not None and steps.oldest_news < newest.end)
            healthy = runner.last is None or runner.last[1].status == OK
            usable = healthy and runner.starts == self._starts and self._reached >= steps.settled
            cost = (self._reached - steps.settled) / self._aligner.limits.period if usable else 0
            if not usable or (self._stale and self._credit >= cost):
                self._ahead, self._credit = None, self._credit - math.ceil(cost)
        steps.oldest_news = -NEVER
        if self._ahead is None:
            self._ahead, self._starts, self._reached = runner.fork(), runner.starts, NEVER
            self._stale = self._assumed = False
        return self._ahead


def _without_assumptions(step: Step) -> Step:
    sample = [math.nan if i in step.assumed else value for i, value in enumerate(step.sample)]
    return step._replace(sample=sample, assumed=())
