"""The steps that are still open: which sample belongs to each, and when one is complete."""

from __future__ import annotations

import math
from collections.abc import Sequence

from descest_ros.streams.routes import Values
from descest_ros.streams.timing import SECOND, Step, Timing

_NAN, _INF = math.nan, math.inf


class _Slot:
    __slots__ = ("distance", "final", "last", "values")

    def __init__(self, channels: int, inputs: int) -> None:
        self.values = [_NAN] * channels
        self.distance = [_INF] * channels  # From the step's instant to the sample chosen.
        self.final = [False] * channels  # No nearer sample is to be expected.
        self.last = [(-_INF, _NAN)] * inputs  # Each input's newest stamp and value: held after.


class Grid:
    """Steps at origin + k period. Each takes every channel's sample nearest to its instant."""

    def __init__(
        self, timing: Timing, holds: Sequence[float | None], channels: int, origin: int
    ) -> None:
        self._irregular = timing.irregular
        self._period = timing.period * SECOND
        self._tick = 1.0 if timing.irregular else self._period
        self._holds = [_INF if hold is None else hold * SECOND for hold in holds]
        self._origin, self._inputs, self._channels = origin, len(holds), channels
        self._slots: dict[int, _Slot] = {}
        self._held = [(-_INF, _NAN)] * len(holds)
        self._newest = [-_INF] * channels
        self._spacing = [_INF] * channels  # The least recent gap between a channel's stamps.
        self._closed = -1  # The last step closed.
        self._last_sample = [_NAN] * channels
        self.half = 0.0 if timing.irregular else self._period / 2
        self.surplus = 0  # Samples that lost to a nearer one.

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def instant(self) -> int:
        """The stamp of the next step to close."""
        return self._origin + round(self._next() * self._tick)

    def ready(self, limit: float, most: int) -> bool:
        """Whether the next step is to close: complete, not after `limit`, or one of too many."""
        if not self._slots:
            return False
        index = self._next()
        overdue = self._origin + round(index * self._tick) <= limit or len(self._slots) > most
        return overdue or self._complete(index)

    def _next(self) -> int:
        if not self._irregular:
            return self._closed + 1
        first = min(self._slots, default=None)
        # Through a long silence, step at the period; the estimator stops holding old samples.
        if first is None or first - self._closed > 5 * self._period:
            return self._closed + round(self._period)
        return first

    def place(self, stamp: int, values: Values) -> bool:
        """File a message's values. False if a step that is closed would have used one."""
        time = stamp - self._origin
        index = time if self._irregular else math.floor(time / self._tick + 0.5)
        offset = time - index * self._tick
        if index <= self._closed:
            return self._place_late(time, index, offset, values)
        slot = self._slots.get(index)
        if slot is None:
            slot = self._slots[index] = _Slot(self._channels, self._inputs)
        distance = abs(offset)
        for channel, value in values:
            gap, spacing = time - self._newest[channel], self._spacing[channel]
            if gap > 0:
                self._newest[channel] = time
                self._spacing[channel] = spacing = min(gap, spacing * 1.02)
            usable = -_INF < value < _INF
            if slot.distance[channel] < self._period:
                self.surplus += usable
            # A tie goes to the earlier sample, whichever came first; any number beats a NaN.
            rank = distance + 0.25 * (offset > 0) if usable else 2 * self._period
            if rank < slot.distance[channel]:
                slot.distance[channel], slot.values[channel] = rank, value if usable else _NAN
            if spacing > 0.75 * self._tick or (
                usable and (distance <= spacing / 2 or (offset > 0 and 0 < gap < 1.5 * spacing))
            ):
                slot.final[channel] = True
            if channel < self._inputs and time >= slot.last[channel][0]:
                slot.last[channel] = time, value if usable else _NAN
        return True

    def _place_late(self, time: int, index: int, offset: float, values: Values) -> bool:
        harmless = index == self._closed
        for channel, value in values:
            if 0 < (gap := time - self._newest[channel]):
                self._newest[channel] = time
                self._spacing[channel] = min(gap, self._spacing[channel] * 1.02)
            if channel < self._inputs and time > self._held[channel][0]:
                self._held[channel] = time, value if math.isfinite(value) else _NAN
            used = not math.isnan(self._last_sample[channel]) or not math.isfinite(value)
            harmless = harmless and (used or (channel < self._inputs and offset > 0))
        self.surplus += harmless * len(values)
        return harmless

    def _complete(self, index: int) -> bool:
        """Whether this step has all its outputs, and every input that is due."""
        slot = self._slots.get(index)
        if slot is None:
            return False
        if all(slot.final):
            return True
        if not all(slot.final[self._inputs :]):
            return False
        end = index * self._tick + self.half
        for channel, hold in enumerate(self._holds):
            if not slot.final[channel]:
                last = max(self._held[channel][0], slot.last[channel][0])
                spacing = self._spacing[channel] if self._spacing[channel] < _INF else self._period
                # An input that is not yet due, or has long stopped coming, is simply held.
                if not hold or last == -_INF or spacing <= end - last <= 5 * spacing + self.half:
                    return False
        return True

    def close(self, restart: str | None) -> Step:
        """Take the next step as it stands."""
        self._closed = index = self._next()
        time = round(index * self._tick)
        slot = self._slots.pop(index, None) or _Slot(self._channels, self._inputs)
        for channel, hold in enumerate(self._holds):
            if slot.distance[channel] < _INF:
                self._held[channel] = max(self._held[channel], slot.last[channel])
            elif time - self._held[channel][0] <= hold and hold:
                slot.values[channel] = self._held[channel][1]
        self._last_sample = slot.values
        return Step(self._origin + time, slot.values, restart)
