"""Which step a request made now is about, when the data may lag behind the present.

In a stall the next step in the data lies in the past, and after an outage the next sample lies in
the future. While a source is paused, the present is its last stamp. Only the messages that follow
the request can tell these apart.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from descest_ros.streams.alignment.timeline import Timeline


class Appointment:
    """`act` is to be called before the first step whose stamp is at least `stamp`, once `fixed`."""

    def __init__(self, act: Callable[[], None], line: Timeline, now: int, patience: int) -> None:
        """`patience` is how long the burst that ends a stall may last."""
        self.act, self.line = act, line
        self.stamp: float = line.newest + 1
        self.fixed = not line.keeps_pace()  # Receive times then say nothing of stamps.
        self._asked, self._last, self._patience = now, line.latest, patience
        self._lead, self._deadline = -math.inf, math.inf

    def watch(self, now: int) -> None:
        """Call it after each message, and as time passes."""
        if self.fixed:
            return
        if (latest := self.line.latest) is not self._last:
            self._last, self._deadline = latest, min(self._deadline, now + self._patience)
            if latest.stamped or not any(each.stamped for each in self.line.sources.values()):
                self._lead = max(self._lead, latest.stamp - latest.received)
        if now >= self._deadline and self._lead > -math.inf:
            self.stamp, self.fixed = max(self.stamp, self._asked + self._lead), True
