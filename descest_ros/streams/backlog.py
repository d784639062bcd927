"""Settled steps that wait for the estimator, and what gives when it cannot keep up.

Messages are always taken in at once, so none is lost in a queue unseen. If steps wait too long, the
estimator hurries through them without an estimate for each. If that does not gain on them either,
they are dropped, and it starts again from an unknown state.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator

from descest_ros.estimators.core.estimate import Estimate
from descest_ros.streams.notices import Notices
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import LOST, Step, when

#: The seconds of work after which the node gets to answer others.
SLICE = 0.02
#: Steps are dropped once they have waited so many times the allowed lag.
_HOPELESS = 3


class Backlog:
    """Its times are seconds of the steady clock."""

    def __init__(self, allowed_lag: float, notify: Callable[[str], None]) -> None:
        self.allowed_lag, self._notices = allowed_lag, Notices(notify)
        self._steps: deque[tuple[Step, float]] = deque()  # With when it came.
        self._peak = 0  # The most that have waited at once, since none did.
        self._hurry = 0  # So many of the oldest get no estimate.
        self.skipped = 0

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def lag(self) -> float:
        """How long the oldest step has waited."""
        return time.monotonic() - self._steps[0][1] if self._steps else 0.0

    def has_reached(self, stamp: float) -> bool:
        """Whether a step waits, and none is before this stamp."""
        return bool(self._steps) and self._steps[0][0].stamp >= stamp

    def append(self, step: Step) -> None:
        """Queue a step."""
        self._peak = max(self._peak, len(self._steps)) if self._steps else 0
        self._steps.append((step, time.monotonic()))

    def start_the_clock(self) -> None:
        """Count the steps that were kept for the estimator as having come just now."""
        now = time.monotonic()
        self._steps = deque((step, now) for step, _ in self._steps)

    def work(
        self, runner: Runner, until: float, before: float = math.inf
    ) -> Iterator[tuple[Step, Estimate]]:
        """Take the steps before that stamp, until none is left or that time has come."""
        steps = self._steps
        while steps and steps[0][0].stamp < before and (now := time.monotonic()) < until:
            if now - steps[0][1] > self.allowed_lag and len(steps) > 1:
                self._catch_up(runner, now - steps[0][1])
            step = steps.popleft()[0]
            if self._hurry:
                self._hurry, self.skipped = self._hurry - 1, self.skipped + 1
                runner.skip(step)
            else:
                yield step, runner.step(step)

    def _catch_up(self, runner: Runner, lag: float) -> None:
        steps = self._steps
        oldest, hopeless = steps[0][0], lag > _HOPELESS * self.allowed_lag
        gains = len(steps) < 0.9 * self._peak  # As after a stall, which it is only working off.
        text = f"at {when(oldest.stamp)} {runner.design.estimator} is {lag:.1f} s behind its data"
        if hopeless and not gains:
            text += f"; {len(steps) - 1} steps are dropped, and it is reset to an unknown state"
            self._notices.tell("dropped", oldest.stamp, text)
            newest, came = steps.pop()
            self._hurry, self.skipped = 0, self.skipped + len(steps)
            steps.clear()
            steps.append((newest._replace(restart=LOST), came))
        elif not self._hurry and (hopeless or not gains):
            self._hurry = len(steps) - 1
            self._notices.tell(
                "hurried", oldest.stamp, f"{text}; {self._hurry} steps get no estimate"
            )
