"""A long series cut down to what a plot can show, with every peak kept."""

from __future__ import annotations

import numpy as np

from descest_ros.model.linalg import Array

#: Buckets in all the columns together. More would not fit in a report.
_ROOM = 2**20


class Envelope:
    """The least and greatest value of each column, in at most `size` buckets of equal length."""

    def __init__(self, columns: int, size: int | None = None) -> None:
        size = size or 2 * min(max(_ROOM // columns // 2, 64), 8192)  # Even, to be halved.
        self._size, self._seen = size, 0
        self.length = 1  # Rows a bucket; it doubles as the series grows.
        self._low, self._high = np.full((2, size, columns), np.nan)

    def add(self, rows: Array) -> None:
        """Append rows; NaN is ignored."""
        while self._seen + len(rows) > self._size * self.length:
            for extreme, pick in ((self._low, np.fmin), (self._high, np.fmax)):
                extreme[: self._size // 2] = pick(extreme[::2], extreme[1::2])
                extreme[self._size // 2 :] = np.nan
            self.length *= 2
        buckets, starts = np.unique(
            (self._seen + np.arange(len(rows))) // self.length, return_index=True
        )
        for extreme, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            extreme[buckets] = pick(extreme[buckets], pick.reduceat(rows, starts))
        self._seen += len(rows)

    def extremes(self, merged: int = 1) -> tuple[Array, Array]:
        """The lows and the highs, a row for each `merged` buckets in use."""
        used = -(-self._seen // self.length)
        starts = np.arange(0, used, merged)
        low, high = self._low[:used], self._high[:used]
        return np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
