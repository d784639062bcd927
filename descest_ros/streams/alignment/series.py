"""One channel's samples in order of time: their rhythm, and what they give a step.

Of several samples in a step, each channel takes the one whose message has the highest *rank*, which
counts the numbers in the message; then the nearest, and then the first. That order is one of
messages and not of values, so channels that come in the same messages all choose the same one.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from descest_ros.streams.timing import MAX_PENDING, NEVER, SECOND, Channel, Message

#: By default a stamped input stays in force for less than so many of its usual gaps.
HELD_GAPS = 3
#: The rhythm is that of so many of the newest samples, and they are kept when their steps close.
RECENT = 32
#: How long the default hold waits for the two gaps that show an input's rhythm.
LEARNING = 3 * SECOND


class Window(NamedTuple):
    """A step's instant, and the stamps from `start` to just before `end` that belong to it."""

    start: int
    instant: int
    end: int


class Series:
    """`stamps` and `values` in order, with NaN for a value that is no number."""

    def __init__(self, channel: Channel, period: float) -> None:
        self.channel = channel
        self.stamps: list[int] = []
        self.values: list[float] = []
        self.heard: list[float] = []  # When each came, on the clock that steps wait by.
        self.messages: list[Message] = []  # The message that each came in,
        self.ranks: list[int] = []  # and the rank of that message.
        self.stamped = True
        self.usual = period  # The gap a little below the median, which losses seldom double.
        self.soonest = 0.0  # No gap is expected to be shorter.
        self.has_rhythm = False
        self._period, self._least, self._unmeasured = period, math.inf, 0
        self._top_rank = 0
        self._suspects: list[tuple[int, float]] = []
        self._lent: deque[tuple[Window, int, float]] = deque(maxlen=1000)

    def add(self, message: Message, value: float, heard: float, rank: int = 0) -> bool:
        """File a sample. False if another of the same instant cannot be true with it."""
        stamps, stamp = self.stamps, message.stamp
        if not -math.inf < value < math.inf:
            value = math.nan
        self.stamped = message.stamped
        if rank > self._top_rank:
            self._top_rank = rank
        gap = stamp - stamps[-1] if stamps else 1
        place = len(stamps) if gap > 0 else bisect_left(stamps, stamp)
        if gap <= 0 and stamps[place] == stamp:
            return self._repeat(place, message, value, rank)
        stamps.insert(place, stamp)
        self.values.insert(place, value)
        self.heard.insert(place, heard)
        self.messages.insert(place, message)
        self.ranks.insert(place, rank)
        self._unmeasured -= 1
        if self._unmeasured < 0 or not self._least <= gap <= 1.25 * self.usual:
            self._measure()
        return True

    def _repeat(self, place: int, message: Message, value: float, rank: int) -> bool:
        if self.stamped and self._differ(value, self.values[place]):
            self.values[place] = math.nan
            return False
        # Of one receive time, the later is the newer.
        if not self.stamped or self._replaces(place, value, rank):
            self.values[place], self.messages[place], self.ranks[place] = value, message, rank
        return True

    def _replaces(self, place: int, value: float, rank: int) -> bool:
        """Whether a second sample of one instant is taken in place of the first."""
        return rank > self.ranks[place]

    def clashes(self, stamp: int, value: float) -> bool:
        """Whether a sample of this very instant is kept, and cannot be true with the value."""
        place, before, _ = self.around(stamp)
        return before == stamp and self._differ(value, self.values[place - 1])

    def _differ(self, value: float, other: float) -> bool:
        return abs(self.channel.difference(value, other)) > self.channel.tolerance

    def _measure(self) -> None:
        gaps = sorted([after - before for before, after in pairwise(self.stamps[-RECENT:])])
        if len(gaps) >= 2:
            self.has_rhythm, self._least, self.usual = True, gaps[0], gaps[2 * len(gaps) // 5]
            # Allow for twice the jitter seen, and for more while little has been seen.
            margin = self.usual - self._least + self.usual * max(0.02, 0.3 / len(gaps))
            self.soonest, self._unmeasured = max(self._least - margin, 0.0), len(gaps) - 2

    def around(self, instant: int) -> tuple[int, float, float]:
        """The place of the first sample after the instant, and the stamps on each side of it."""
        stamps = self.stamps
        place = bisect_right(stamps, instant)
        before = stamps[place - 1] if place else -math.inf
        return place, before, stamps[place] if place < len(stamps) else math.inf

    def own(self, window: Window) -> float | None:
        """The step's own sample, if it has one. It may be NaN."""
        place = self._own_place(window)
        return None if place is None else self.values[place]

    def _own_place(self, window: Window) -> int | None:
        start, instant, end = window
        place, before, after = self.around(instant)
        if before >= start and (instant - before <= after - instant or after >= end):
            place -= 1
        elif after >= end:
            return None
        if self.ranks[place] == self._top_rank:  # The nearest, and no other can outrank it.
            return place
        return self._best(self._places(window), instant)

    def _places(self, window: Window) -> range:
        return range(bisect_left(self.stamps, window.start), bisect_left(self.stamps, window.end))

    def _best(self, places: Iterable[int], instant: int) -> int | None:
        stamps, ranks = self.stamps, self.ranks
        return min(places, key=lambda i: (-ranks[i], abs(stamps[i] - instant)), default=None)

    def message_of(self, window: Window) -> Message:
        """The message of the sample that the step takes or holds. It must have one."""
        place = self._own_place(window)
        return self.messages[self.around(window.instant)[0] - 1 if place is None else place]

    def expects(self, window: Window) -> bool:
        """Whether the rhythm leaves room for a sample that the step would take."""
        start, instant, end = window
        _, before, after = self.around(instant)
        gap = self.soonest
        if before >= start or after < end:  # Only a nearer one matters, and it matters little.
            distance = min(instant - before, after - instant)
            start, end, gap = instant - distance + 1, instant + distance, self.usual  # type: ignore[assignment]
        return before + gap < end and after - gap >= start and after - before >= 2 * gap

    def hold(self) -> float:
        """The nanoseconds after its stamp for which a step may take a value."""
        if self.channel.hold is not None:
            return self.channel.hold * SECOND
        if not self.stamped:
            return math.inf
        if not self.has_rhythm:
            return max(LEARNING, HELD_GAPS * self._period)
        return HELD_GAPS * self.usual - min(self.usual, self._period) / 2

    def held(self, window: Window) -> float:
        """The value in force at a step that has no sample of its own; NaN if there is none."""
        place, since, _ = self.around(window.instant)
        if not (place and (hold := self.hold())):
            return math.nan
        value = self.values[place - 1]
        for latest, other in self._suspects:
            if latest >= self.stamps[place - 1] and other != value:
                return math.nan
            if since < latest <= since + hold:  # Whenever it was taken, it says the same.
                since = latest
        return value if window.instant - since <= hold else math.nan

    def is_suspect(self, window: Window) -> bool:
        """Whether a sample of unknown time may lie between the step and its last sample."""
        before = self.around(window.instant)[1]
        return any(latest >= before for latest, _ in self._suspects)

    def suspect(self, latest: int, value: float) -> None:
        """A sample with this value was taken at some unknown time, no later than `latest`."""
        self._suspects.append((latest, value))
        if len(self._suspects) > 100:
            self._suspects = [(max(stamp for stamp, _ in self._suspects), math.nan)]

    def lend(self, window: Window, value: float) -> None:
        """Remember that a settled step took this held value."""
        self._lent.append((window, self.stamps[self.around(window.instant)[0] - 1], value))

    def disproves(self, stamp: float, value: float) -> bool:
        """Whether a settled step held an older value, where this one was in force."""
        for window, since, held in reversed(self._lent):
            # Without a stamp, a value counts from when it came, and not from the nearest step.
            if stamp >= (window.end if self.stamped else window.instant):
                break
            if since < stamp and held != value:
                return True
        return False

    def forget(self, settled: int, kept: int) -> None:
        """Let go of the samples before this stamp, but for those of the last `kept` nanoseconds."""
        place = bisect_left(self.stamps, settled)
        oldest_held = self.stamps[place - 1] if place else NEVER
        self._suspects = [entry for entry in self._suspects if entry[0] >= oldest_held]
        old = min(place - RECENT, bisect_left(self.stamps, settled - kept))
        for column in (self.stamps, self.values, self.heard, self.messages, self.ranks):
            del column[: max(old, place - MAX_PENDING // 4, 0)]
