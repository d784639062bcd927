"""What happened to one estimator: runs of steps of one kind, with the names involved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from descest_ros.model.linalg import Array

FAULT = "inconsistent, or recovering from that"
MISSED = "ok, but the truth is outside its bounds"
LOST = "a bound was lost"
GATED = "rejected by the gate"
OUTLIER = "outlier, proved wrong"  # The model allows for it, so the guarantee stands.
#: Listed of each kind, so that a flood of one kind hides no other.
MAX_EVENTS = 50


@dataclass
class Event:
    """Consecutive steps of one kind. Times are seconds from the first step of the replay."""

    kind: str
    start: float
    first_names: tuple[str, ...]  # The signals in conflict, or the states concerned, at `start`.
    stop: float = 0.0
    steps: int = 0
    names: dict[str, None] = field(default_factory=dict)  # At any step, in order of appearance.


class Events:
    """The first events of each kind, and a count of all."""

    def __init__(self) -> None:
        self.listed: list[Event] = []
        self.counts: Counter[str] = Counter()
        self._open: dict[str, Event] = {}  # Those that reach the last step so far.

    def add(
        self, kind: str, time: Array, happens: Array, names: Callable[[int], Iterable[str]]
    ) -> None:
        """Take the next steps: whether this kind `happens` at each, and the `names` at step k."""
        event, previous = self._open.pop(kind, None), -1
        for k in np.flatnonzero(happens).tolist():
            if event is None or k != previous + 1:
                event = Event(kind, float(time[k]), tuple(names(k)))
                self.counts[kind] += 1
                if self.counts[kind] <= MAX_EVENTS:
                    self.listed.append(event)
            event.stop, event.steps, previous = float(time[k]), event.steps + 1, k
            event.names.update(dict.fromkeys(names(k)))
        if event and previous == len(time) - 1:
            self._open[kind] = event

    def first_problem(self) -> Event | None:
        """The earliest event other than an outlier; of two at one step, the one added first."""
        problems = (event for event in self.listed if event.kind != OUTLIER)
        return min(problems, key=lambda event: event.start, default=None)
