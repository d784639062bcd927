"""Tell the user of every kind of event, without drowning them in its repeats."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable

from descest_ros.streams.timing import SECOND

#: An event that has not happened for so long is news again.
_QUIET = 10 * SECOND


class Notices:
    """Of one kind, it tells the first three, the first after a quiet time, and each tenfold."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._counts: Counter[Hashable] = Counter()
        self._last: dict[Hashable, int] = {}

    def tell(self, kind: Hashable, time: int, text: str) -> None:
        """An event at this time."""
        self._counts[kind] += 1
        count, last, self._last[kind] = self._counts[kind], self._last.get(kind, time), time
        if count <= 3 or abs(time - last) > _QUIET or str(count).rstrip("0") == "1":
            self._notify(text + f" [{count} times so far]" * (count > 3))

    def once(self, text: str) -> None:
        """Something that stays true."""
        if text not in self._counts:
            self._counts[text] = 1
            self._notify(text)
