"""Which step a sample belongs to.

Steps are one period apart, in phase with the first output, and begin at the first sample. A sample
belongs to the nearest. For an estimator in continuous time, every stamp is a step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from descest_ros.streams.alignment.series import Series, Window

#: With no grid, a silence of more periods than this is crossed in steps of one period.
_LONGEST_STEP = 5


class Grid:
    """Steps at origin + k period."""

    def __init__(self, series: Sequence[Series], period: float, begins: int) -> None:
        self._period = period
        first = min(begins, *(each.stamps[0] for each in series if each.stamps))
        outputs = (each.stamps[0] for each in series if each.stamps and not each.channel.is_input)
        phase = min(outputs, default=first)
        self._origin = phase - round(int((phase - first) / period + 0.5 - 1e-9) * period)

    def first(self) -> Window:
        """The first step."""
        return self._window(0)

    def after(self, window: Window) -> Window:
        """The step that follows."""
        return self.of(window.end)

    def of(self, stamp: int) -> Window:
        """The step that a stamp belongs to."""
        index = math.floor((stamp - self._origin) / self._period + 0.5)
        window = self._window(index)
        if not window.start <= stamp < window.end:  # By rounding.
            return self._window(index + (1 if stamp >= window.end else -1))
        return window

    def _window(self, index: int) -> Window:
        origin, period = self._origin, self._period
        return Window(
            origin + math.ceil((index - 0.5) * period),
            origin + round(index * period),
            origin + math.ceil((index + 0.5) * period),
        )


class Stamps:
    """A step at every stamp of any channel."""

    def __init__(self, series: Sequence[Series], period: float, begins: int) -> None:
        self._series, self._period, self._begins = series, period, begins

    def first(self) -> Window:
        """The first step."""
        return self.of(min(self._begins, *(s.stamps[0] for s in self._series if s.stamps)))

    def after(self, window: Window) -> Window:
        """The step that follows. An input acts until then, so its hold limits the step's length."""
        holds = (each.hold() for each in self._series if each.channel.hold != 0)
        longest = max(min([_LONGEST_STEP * self._period, *holds]), self._period)
        stamp = min(each.around(window.instant)[2] for each in self._series)
        if stamp - window.instant > longest:
            stamp = window.instant + round(self._period)
        return self.of(int(stamp))

    def of(self, stamp: int) -> Window:
        """The step at a stamp."""
        return Window(stamp, stamp, stamp + 1)
