"""An estimator on a live stream, without ROS: messages in, settled and current estimates out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from descest_ros.estimators.estimate import Estimate
from descest_ros.streams.aligner import Aligner
from descest_ros.streams.backlog import SLICE, Backlog
from descest_ros.streams.losses import Losses
from descest_ros.streams.preview import Preview
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import SECOND, Channel, Timing, Values

#: Takes a step's stamp and its estimate.
Listener = Callable[[int, Estimate], None]


class Live:
    """`settled` gets what a replay would give. `current` is set while someone wants the newest."""

    def __init__(
        self,
        runner: Runner,
        timing: Timing,
        channels: Sequence[Channel],
        settled: Listener,
        notify: Callable[[str], None],
    ) -> None:
        self.runner, self._settled, self._period = runner, settled, timing.period
        self.current: Listener | None = None
        self.backlog = Backlog(max(1.0, timing.limits().latency / SECOND), notify)
        self.aligner = Aligner(timing, channels, self.backlog.append, notify)
        self.losses = Losses(runner.design, notify)
        self._preview = Preview(self.aligner)
        self._rest_until = 0.0

    def push(self, topic: str, stamp: int, received: int, values: Values) -> None:
        """Take one message."""
        self.aligner.push(topic, stamp, received, values)
        self._work(received)

    def tick(self, now: int) -> None:
        """Let time pass, by the clock of the receive times."""
        self.aligner.tick(now)
        self._work(now)

    def set_state(self, state: ArrayLike | None, half_widths: ArrayLike | None) -> None:
        """Start again from a box that holds the state at the next sample's step."""
        self.runner.fork().set_state(state, half_widths)  # A bad box changes nothing.
        self.finish()
        self.runner.set_state(state, half_widths)

    def finish(self) -> None:
        """Give an estimate for each step that holds data. The next sample begins the next step."""
        self.aligner.steps.skip_to_the_next_sample()
        self._settle(math.inf)

    def _settle(self, until: float) -> None:
        for step, estimate in self.backlog.work(self.runner, until):
            self._settled(step.stamp, estimate)
            self.losses.watch(step, estimate)

    def _work(self, now: int) -> None:
        if not (self.backlog or self.current) or (began := time.monotonic()) < self._rest_until:
            return
        self._settle(began + SLICE)
        if self.current is not None:
            behind, preview = bool(self.backlog), self._preview
            if (
                found := preview.settled(self.runner)
                if behind
                else preview.newest(self.runner, now)
            ):
                self.current(*found)
        # Work that is slower than the data would let messages pile up unread. Leave time for them.
        if (took := time.monotonic() - began) > min(self._period, SLICE):
            self._rest_until = began + 1.25 * took
