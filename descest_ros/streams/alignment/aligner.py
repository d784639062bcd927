"""From stamped messages, in the order they came, to steps. A live node and a replay share it.

    messages ─▶ clock.py: which stamps to believe
             ─▶ grid.py, series.py: which step a sample belongs to
             ─▶ settling.py: when a step is settled ─▶ steps

An estimator gets only what was measured, or what a hold promises; all else is missing. Steps come
from the stamps, never from a timer. This module joins the parts, and says what is dropped and why.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from descest_ros.streams.alignment.clock import Clock
from descest_ros.streams.alignment.settling import Settling
from descest_ros.streams.alignment.steps import Steps
from descest_ros.streams.alignment.timeline import Timeline
from descest_ros.streams.notices import Notices
from descest_ros.streams.timing import LOOPED, LOST, Channel, Message, Step, Timing, Values, when

#: Why a message is dropped.
LATE, OFF_THE_CLOCK, IN_TRANSIT = DROPS = "late", "off the clock", "lost in transit"
#: A hold covers so many lost messages in a row, as the default hold does for a stamped input.
_FORGIVEN = 2


class Aligner:
    """Push messages in; each settled step goes to `emit`, and anything unusual to `notify`."""

    def __init__(
        self,
        timing: Timing,
        channels: Sequence[Channel],
        emit: Callable[[Step], None],
        notify: Callable[[str], None],
        rules: type[Settling] = Settling,
    ) -> None:
        self.limits, self._notify, self._notices = timing.limits(), notify, Notices(notify)
        self._new_steps = partial(Steps, timing, channels, rules, emit, self._notices)
        self.steps = self._new_steps(None)
        self._clock = Clock(self.limits, self)
        self._first_stamp = math.inf  # Of the first step: the instant of the model's initial set.
        self.counts: Counter[str] = Counter()  # Of messages, by topic.
        self.dropped: Counter[str] = Counter()  # Of messages, by reason.
        self.last_received: dict[str, int] = {}
        self.rewinds = 0  # How often the clock went back.

    def push(self, topic: str, stamp: int, received: int, values: Values) -> None:
        """Take one message. A stamp of 0 stands for none."""
        self.counts[topic] += 1
        self.last_received[topic] = received
        stamped = bool(stamp or not received)
        if not stamped:
            self._notices.once(f"{topic} has no stamp; its receive time is used")
        if values:
            # First the steps whose time ran out, so that the result is the same without `tick`.
            steps = self.steps
            steps.settling.tick(received)
            if steps.waits:
                steps.settle()
            self._clock.settled = steps.settled
            self._clock.take(Message(topic, stamp or received, received, values, stamped))

    def lose(self, topic: str, count: int, received: int, channels: Sequence[int]) -> None:
        """So many messages before the next one of this topic never came."""
        line = self._clock.line
        if line is None or topic not in line.sources:
            return
        last, latest = line.sources[topic].newest, line.sources[topic].time_at(received)
        self.dropped[IN_TRANSIT] += count
        self._notices.tell(
            (IN_TRANSIT, topic),
            received,
            f"after {when(last)}, {count} messages of {topic} were lost on the network or in its "
            "queue (see `reliability` and `queue_depth`)",
        )
        for series in (self.steps.series[channel] for channel in channels if count > _FORGIVEN):
            series.suspect(last, math.nan)
            self.steps.check_held(series, min(round(last + series.usual), latest), math.nan)

    def tick(self, now: int) -> None:
        """Let steps that have waited long enough go on, by the clock of the receive times."""
        self._clock.tick(now)
        self.steps.settling.tick(now)
        if self._clock.line and now - self._clock.line.latest.received > self.limits.max_gap:
            self.steps.flush()
        self.steps.settle()

    def flush(self) -> None:
        """No more will come: settle every step that holds data."""
        self._clock.flush()
        self.steps.flush(final=True)

    @property
    def line(self) -> Timeline | None:
        """The course of the stamps that are believed."""
        return self._clock.line

    def horizon(self, now: int) -> int:
        """The stamp that a current estimate is for: the newest, or in a silence the present."""
        settling = self.steps.settling
        silence = now - settling.received
        return settling.newest + min(silence, self.limits.max_gap) * (
            silence >= self.limits.timeout
        )

    # The clock's verdicts.

    def begin(self, stamp: int) -> None:
        """Have steps from then on, for the model's initial set is about that time."""
        self._first_stamp = self.steps.begins = stamp

    def believe(self, message: Message) -> None:
        """File the message."""
        steps = self.steps
        if self._first_stamp == math.inf:
            self._first_stamp = message.stamp
        if steps.settling.now != message.received:  # It was doubted at first.
            steps.settling.tick(message.received)
        if not steps.add(message):
            self._drop_as_late(message)
        steps.settle()

    def doubt(self, message: Message, latest: int) -> None:
        """Hold no input past a sample that may have changed it."""
        for channel, value in message.values:
            if (series := self.steps.series[channel]).channel.is_input:
                series.suspect(latest, value)

    def refuse(self, message: Message, line: Timeline | None) -> None:
        """Drop the message."""
        source = line.sources.get(message.topic) if line else None
        if line and source and message.stamp < min(source.due_at(message.received), line.newest):
            for channel, value in message.values:
                self.steps.check_refused(self.steps.series[channel], message.stamp, value)
            if line.is_near(message) and message.stamped:
                self._drop_as_late(message)
                return
        self.dropped[OFF_THE_CLOCK] += 1
        text = f"{message.topic} is stamped {when(message.stamp)}"
        if source and message.stamped:
            text += f" where about {when(source.due_at(message.received))} was due"
        elif line:
            text += f" while {line.latest.topic} is at {when(line.newest)}"
        text += "; such stamps are refused, unless all topics move to their clock"
        if line and not message.stamped:
            text += ". A topic with no stamp is on the receive clock (see `use_sim_time`)"
        self._notices.tell((OFF_THE_CLOCK, message.topic), message.received, text)

    def jump(self, old: Timeline, stamp: int) -> None:
        """Settle the old steps, and begin new ones."""
        self.steps.flush()
        change = stamp - old.newest
        # The node may have missed the beginning of a bag's first round.
        early = self._first_stamp - stamp
        looped = change < 0 and -self.limits.period / 2 <= early <= self.limits.max_gap
        if change < 0:
            self.rewinds += 1
            what = f"time jumped back by {when(-change)}"
        elif change > self.limits.max_gap:
            what = f"a gap of {when(change)} is too long to bridge (see `max_gap`)"
        else:
            what = f"the stamps jumped ahead by {when(change)}, though that time did not pass"
        to = "its initial state" if looped else "an unknown state (see `set_state` and `reset`)"
        self._notify(f"at {when(old.newest)} {what}; the estimator is reset to {to}")
        self.steps = self._new_steps(LOOPED if looped else LOST)
        self._clock.settled = self.steps.settled

    def _drop_as_late(self, message: Message) -> None:
        self.dropped[LATE] += 1
        behind = max(self.steps.settling.newest - message.stamp, 0)
        why = f"it is {when(behind)} behind the newest; see `latency`"
        if behind <= self.limits.latency:
            why = "the step waited for `latency`, or the sensor was not due"
        self._notices.tell(
            (LATE, message.topic),
            message.received,
            f"the message of {message.topic} at {when(message.stamp)} came after its step was "
            f"settled, and is dropped: {why}",
        )
