"""An estimator on a live stream, without ROS: messages in, settled and current estimates out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from descest_ros.estimators.core.estimate import Estimate
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.appointment import Appointment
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
        self._notify, self._rest_until = notify, 0.0
        self._appointment: Appointment | None = None

    def push(self, topic: str, stamp: int, received: int, values: Values) -> None:
        """Take one message."""
        self.aligner.push(topic, stamp, received, values)
        self._work(received)

    def tick(self, now: int) -> None:
        """Let time pass, by the clock of the receive times."""
        self.aligner.tick(now)
        self._work(now)

    def restart(self, now: int, act: Callable[[Runner], None]) -> None:
        """Have `act` start the estimator again, at the first step after the present."""
        act(self.runner.fork())  # A bad request changes nothing.
        if (line := self.aligner.line) is None:
            act(self.runner)
        else:
            slack = self.aligner.limits.slack
            self._appointment = Appointment(partial(act, self.runner), line, now, slack)

    def finish(self) -> None:
        """No more will come: give an estimate for each step that holds data."""
        self.aligner.flush()
        self._appointment = None
        self._settle(math.inf)

    def _settle(self, until: float, before: float = math.inf) -> None:
        for step, estimate in self.backlog.work(self.runner, until, before):
            self._settled(step.stamp, estimate)
            self.losses.watch(step, estimate)

    def _keep(self, appointment: Appointment, now: int, until: float) -> None:
        if appointment.line is not self.aligner.line:
            self._notify("the clock moved before the new start could be made; ask for it again")
            self._appointment = None
            return
        appointment.watch(now)
        self._settle(until, appointment.stamp)
        if appointment.fixed and self.backlog.has_reached(appointment.stamp):
            appointment.act()
            self._appointment = None

    def _work(self, now: int) -> None:
        if not (self.backlog or self.current or self._appointment):
            return
        resting = (began := time.monotonic()) < self._rest_until
        if self._appointment is not None:
            self._keep(self._appointment, now, began + SLICE * (not resting))
        if resting:
            return
        if self._appointment is None:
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
