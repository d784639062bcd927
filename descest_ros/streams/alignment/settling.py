"""When a step is settled.

A missing sample only widens a bound. So a step waits for one only if the channel's rhythm says that
it is due, and for no longer than `latency`. A held input can make a bound wrong, so a step takes
one only when no message can be expected to change it any more, unless it has a `slew`.

Waiting counts in listening time, which stands still while every sensor is overdue. A stalled
network, a paused source or a stopped process then closes no door on the data that follow it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from descest_ros.streams.alignment.series import HELD_GAPS, Series, Window
from descest_ros.streams.timing import NEVER, Limits, Message

#: What to do with a held value: use it, wait for news of it, or count the input as missing.
TAKE, WAIT, WITHDRAW = "take", "wait", "withdraw"


class Settling:
    """The rules for messages as they come over a network."""

    def __init__(self, series: Sequence[Series], limits: Limits) -> None:
        self._series, self._limits = series, limits
        self.newest = NEVER  # Of the stamps.
        self.now = self.received = NEVER  # The receive clock: its time, and its last message's.
        self.listened = self._heard = 0.0  # The same in listening time.
        self._calm_from = 0.0
        self.marks: deque[tuple[int, float]] = deque()  # When each newest stamp was heard.

    def tick(self, now: int) -> None:
        """Let time pass."""
        self.now = now
        if now > self.received != NEVER:
            self.listened = self._heard + min(now - self.received, self._patience())

    def hear(self, message: Message) -> None:
        """Count a message that comes now."""
        if self.received != NEVER and (
            message.received - self.received > self.listened - self._heard + self._limits.slack
        ):
            self._calm_from = self.listened + self._limits.latency
        self.received, self._heard = message.received, self.listened
        if message.stamp > self.newest:
            self.newest = message.stamp
            self.marks.append((message.stamp, self.listened))

    @property
    def calm(self) -> bool:
        """False just after a stall, while the messages that it held up come in any order."""
        return self.listened >= self._calm_from

    def _patience(self) -> float:
        """The silence after which every sensor that still speaks is overdue."""
        gap, recent = math.inf, self.newest - self._limits.latency
        for series in self._series:
            usual = series.usual if series.has_rhythm else self._limits.timeout
            if usual < gap and series.stamped and series.stamps:
                if series.stamps[-1] + HELD_GAPS * usual >= recent:
                    gap = usual
        return 1.5 * gap

    def has_waited(self, window: Window) -> bool:
        """Whether `latency` has passed since the stream reached the oldest open step."""
        marks = self.marks
        while marks[0][0] < window.start:
            marks.popleft()
        stamp, heard = marks[0]
        deadline = heard + max(window.instant - stamp, 0) + self._limits.latency
        return self.listened >= deadline and self.calm

    def may_open(self) -> bool:
        """Whether enough has come to lay out the steps."""
        waited = self.listened - self.marks[0][1] >= self._limits.latency
        return waited or all(series.stamps for series in self._series)

    def awaits_a_sample(self, window: Window) -> bool:
        """Whether the oldest open step, which the stream has reached, lacks one that is due."""
        if self.has_waited(window):
            return False
        for series in self._series:
            if (series.stamped or not series.channel.is_input) and series.expects(window):
                return True
        return False

    def judge_held(self, series: Series, window: Window, waited: bool, horizon: int) -> str:
        """What to do with an input's held value, when the stamps have come to `horizon`."""
        limits = self._limits
        if series.channel.slew is not None:  # Its widening covers whatever it has done since.
            return TAKE
        if not series.stamped:  # It counts from when it comes, so none can come for the past.
            passed = not 0 < window.instant - self.now <= limits.jump
            return TAKE if passed and self.calm else WAIT
        place, before, after = series.around(window.instant)
        if self.needs_news(series, window):
            given_up = horizon > before + series.hold() + limits.latency
            return WITHDRAW if given_up and self.calm else WAIT
        if after < math.inf:  # The input has gone on; only a reordered message can lie between.
            no_room = after - before < 2 * series.soonest
            return (
                TAKE if no_room or self.listened >= series.heard[place] + limits.latency else WAIT
            )
        return TAKE if waited else WAIT

    def needs_news(self, series: Series, window: Window) -> bool:
        """Whether only another sample can show that a held value stands.

        An overdue sample is either lost, which the hold covers, or held up, and may then differ.
        The default hold must first see a rhythm. A long hold is for an input that has none.
        """
        hold = series.channel.hold
        if not (series.stamped and series.has_rhythm):
            return series.stamped and hold is None
        _, before, after = series.around(window.instant)
        overdue = after == math.inf and before + series.soonest < window.end
        return overdue and (hold is None or series.hold() <= self._limits.timeout)


class TableSettling(Settling):
    """The rules for a file's rows. They wait in the order of their stamps, and nobody is kept."""

    def tick(self, now: int) -> None:
        """No time passes."""

    def hear(self, message: Message) -> None:
        self.newest = max(self.newest, message.stamp)

    def has_waited(self, window: Window) -> bool:
        return self.newest >= window.end + self._limits.latency

    def may_open(self) -> bool:
        first = min(series.stamps[0] for series in self._series if series.stamps)
        return self.newest > first + self._limits.latency

    def awaits_a_sample(self, window: Window) -> bool:
        return not self.has_waited(window)

    def judge_held(self, series: Series, window: Window, waited: bool, horizon: int) -> str:
        if self.needs_news(series, window):
            return super().judge_held(series, window, waited, horizon)
        return TAKE

    def needs_news(self, series: Series, window: Window) -> bool:
        return series.channel.hold is None and not series.has_rhythm
