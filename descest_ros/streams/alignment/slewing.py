"""The samples of a signal with a `slew`: each says something of every instant, not only its own.

The estimator widens a sample by the slew times its age. So a held value is covered whatever other
samples there are, be they late, lost or wrongly stamped, and all that must be right is the age.
"""

from __future__ import annotations

import math
from bisect import bisect_left

from descest_ros.streams.alignment.series import RECENT, Series, Window
from descest_ros.streams.timing import SECOND, Channel, Limits, Message

#: Seconds since 1970 in a CSV file are rounded to a quarter of a microsecond.
_ROUNDING = 1000

#: A stamp and a value.
Sample = tuple[int, float]


class Slewing(Series):
    """A sample without a stamp counts as taken within `latency` before it came."""

    def __init__(self, channel: Channel, limits: Limits) -> None:
        super().__init__(channel, limits.period)
        assert channel.slew is not None
        self._rate, self._latency = channel.slew / SECOND, limits.latency
        # The samples that allow the least rise and the least fall from now on. A later one that
        # fits these two fits all, so a drift that each step's noise would hide is found too.
        self._binding: list[Sample] = []
        # The last number before those that are kept, with its message.
        self._forgotten: tuple[float, Message] | None = None

    def outruns(self, stamp: int, value: float) -> int | None:
        """Take note of a sample. Gives the stamp of another that the slew cannot join to it."""
        if not math.isfinite(value):
            return None
        others = self._binding
        if self.stamps and stamp < self.stamps[-1]:  # Reordered, so its neighbours matter.
            place = bisect_left(self.stamps, stamp)
            near = slice(max(place - RECENT, 0), place + RECENT)
            others = [*others, *zip(self.stamps[near], self.values[near], strict=True)]
        doubt = _ROUNDING + self._latency * (not self.stamped)
        for at, other in others:
            room = self.channel.tolerance + self._rate * (abs(stamp - at) + doubt)
            if at != stamp and abs(self.channel.difference(value, other)) > room:
                self._binding = [(stamp, value)] * 2  # One jump is one fault.
                return at
        self._binding = self._binding or [(stamp, value)] * 2
        for side, sign in enumerate((1, -1)):
            at, other = self._binding[side]
            if sign * self.channel.difference(value, other) <= self._rate * (stamp - at):
                self._binding[side] = stamp, value
        return None

    def own(self, window: Window) -> float | None:
        """As for any signal, but that a NaN takes nothing from what is known."""
        if (place := self._own_place(window)) is not None:
            return self.values[place]
        return math.nan if self.channel.hold == 0 and self._places(window) else None

    def _own_place(self, window: Window) -> int | None:
        numbers = (place for place in self._places(window) if not math.isnan(self.values[place]))
        return self._best(numbers, window.instant)

    def _replaces(self, place: int, value: float, rank: int) -> bool:
        if math.isnan(value):
            return False
        return math.isnan(self.values[place]) or super()._replaces(place, value, rank)

    def message_of(self, window: Window) -> Message:
        if (place := self._own_place(window)) is not None:
            return self.messages[place]
        last = self._last_number(window.instant)
        assert last is not None
        return last[1]

    def hold(self) -> float:
        """For as long as it takes, unless the signal has a `hold`."""
        return math.inf if self.channel.hold is None else super().hold()

    def held(self, window: Window) -> float:
        """The last number before the step."""
        hold = self.hold()
        last = self._last_number(window.instant) if hold else None
        return last[0] if last and window.instant - last[1].stamp <= hold else math.nan

    def age(self, window: Window) -> float:
        """The seconds from the sample that the step takes or holds to the step. It must have one.

        Of a sample without a stamp, the most that it can be away, on either side.
        """
        age = window.instant - self.message_of(window).stamp
        return (age if self.stamped else max(-age, age + self._latency)) / SECOND

    def is_overdue(self, window: Window) -> bool:
        """Whether a held value would be missing by now, if it were not for the slew."""
        last = self._last_number(window.instant)
        return last is None or window.instant - last[1].stamp > super().hold()

    def suspect(self, latest: int, value: float) -> None:
        """What the signal did in between is covered."""

    def lend(self, window: Window, value: float) -> None:
        """No later sample can disprove a held value."""

    def forget(self, settled: int, kept: int) -> None:
        self._forgotten = self._last_number(settled - 1)
        super().forget(settled, kept)

    def _last_number(self, instant: int) -> tuple[float, Message] | None:
        for place in reversed(range(self.around(instant)[0])):
            if not math.isnan(self.values[place]):
                return self.values[place], self.messages[place]
        return self._forgotten
