"""What a recording holds, and the `signals` entries that would read it."""

from __future__ import annotations

import math
import numbers
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.errors import DataError
from descest_ros.recordings.bag import Bags
from descest_ros.recordings.sim_time import CLOCK, CLOCK_TYPE
from descest_ros.recordings.sources import sort_paths
from descest_ros.recordings.tables import exports
from descest_ros.recordings.tables.table import Table, is_empty, is_numeric
from descest_ros.recordings.tables.times import Clock, Times, stamps_beside
from descest_ros.streams.fields import (
    RosMessage,
    field_names,
    implied_names,
    is_array,
    key_of,
    stamp_of,
)
from descest_ros.streams.timing import SECOND

#: A longer array is an image or a scan, and only its first entry is listed.
_LONGEST = 16
#: No more fields are listed for one topic.
_MOST_FIELDS = 500
#: The fields are looked for in so many of a topic's first messages, then in one of each so many,
#: and in any that has a new frame, joint or id.
_LOOK = 100
#: Stamps that are further from their receive times are on another clock.
_SAME_CLOCK = SECOND


@dataclass
class Stream:
    """A topic, a frame of /tf or a column, with the times of its samples."""

    name: str
    type: str
    clock: str = ""
    topic: str = ""  # Without one, it is a column.
    fields: dict[str, None] = field(default_factory=dict)  # The numeric ones, in order.
    problem: str = ""
    count: int = 0
    times: array[int] = field(default_factory=lambda: array("q"))
    lags: array[int] = field(default_factory=lambda: array("q"))  # Of the receive times.

    def add(self, stamp: int, received: int) -> None:
        """Count a message. A stamp of 0 stands for none."""
        self.count += 1
        self.times.append(stamp or received)
        if stamp:
            self.lags.append(received - stamp)

    def summary(self) -> dict[str, Any]:
        """The rate is the mean in Hz. 19 gaps in 20 are within the jitter of the usual one."""
        gaps = np.diff(np.sort(self.times)) / SECOND
        timed = bool(gaps.sum())
        return {
            "name": self.name,
            "type": self.type,
            "count": self.count,
            "rate": float(1 / gaps.mean()) if timed else None,
            "jitter": float(np.percentile(abs(gaps - np.median(gaps)), 95)) if timed else None,
            "longest_gap": float(gaps.max()) if timed else None,
            "clock": self.clock or self._clock(),
            "fields": list(self.fields),
            "problem": self.problem or None,
        }

    def _clock(self) -> str:
        if not self.lags:
            return "receive time" * bool(self.times)
        if abs(lag := float(np.median(self.lags))) <= _SAME_CLOCK:
            return "stamp"
        return f"stamp, {abs(lag) / SECOND:.3g} s {'before' if lag > 0 else 'after'} receipt"


class _Topic:
    """Gathers the stream of a topic, and one for each element that has a stamp of its own."""

    def __init__(self, topic: str, kind: str) -> None:
        self.whole = Stream(topic, kind, topic=topic)
        self._elements: dict[str, Stream] = {}
        self._keys: set[str] = set()

    def add(self, message: RosMessage, received: int) -> None:
        whole, known = self.whole, len(self._keys)
        stamp = stamp_of(message)
        for path, item in _keyed(message):
            if len(self._keys) < _MOST_FIELDS:
                self._keys.add(path)
            if path in self._keys and (own := stamp_of(item)):
                name, stamp = f"{whole.name} {path}", stamp or own
                self._elements.setdefault(path, Stream(name, "", topic=whole.topic))
                self._elements[path].add(own, received)
        if whole.count < _LOOK or whole.count % _LOOK == 0 or len(self._keys) > known:
            for path in _numeric(message, ""):
                if len(whole.fields) < _MOST_FIELDS:
                    whole.fields[path] = None
        whole.add(stamp, received)

    def streams(self) -> list[Stream]:
        return [self.whole, *self._elements.values()]


def survey(
    paths: Sequence[Path], notify: Callable[[str], None], progress: Callable[[float], None]
) -> list[Stream]:
    """Every topic of the bags, and every topic or column of the tables."""
    bags, tables = sort_paths(paths)
    streams = _of_bags(bags, notify, progress)
    for path in tables:
        streams += _of_table(Table(path), notify)
    return streams


def _of_bags(
    bags: Bags, notify: Callable[[str], None], progress: Callable[[float], None]
) -> list[Stream]:
    topics = {name: _Topic(name, kind) for name, kind in sorted(bags.types.items())}
    total = sum(bags.counts.values())
    first, last = math.inf, -math.inf  # The whole seconds on /clock.

    def skip(topic: str, received: int, error: DataError) -> None:
        whole = topics[topic].whole
        whole.problem = whole.problem or str(error)
        whole.add(0, received)

    for done, (topic, received, message) in enumerate(bags.messages(topics, notify, skip)):
        topics[topic].add(message, received)
        if (topic, bags.types[topic]) == (CLOCK, CLOCK_TYPE):
            first, last = min(first, message.clock.sec), max(last, message.clock.sec)
        if done % _LOOK == 0:
            progress(done / max(total, 1))
    streams = [stream for topic in topics.values() for stream in topic.streams()]
    for stream in streams:
        if stream.lags and first <= np.median(stream.times) // SECOND <= last:
            stream.clock = f"stamp, on {CLOCK}"
    return streams


def _of_table(table: Table, notify: Callable[[str], None]) -> list[Stream]:
    try:
        times = Times(table, None, (), None)
    except DataError as error:  # The columns can be listed all the same.
        notify(str(error))
        times = None
    names = exports.topics(table)
    if exports.is_rostopic(table):
        names = ["/" + re.sub(r"^(?=\d)|\W+", "_", table.path.stem, flags=re.ASCII)]
        notify(
            f"{table.path.name} does not name its topic; {names[0]} is taken from the file's name"
        )
    topics = [(_Topic(name, "exported"), exports.Export(table, name)) for name in names]
    taken = {column for _, export in topics for column in export.columns}
    taken |= {times.column} if times else set()
    stamps = stamps_beside(table)
    columns: list[tuple[int, Stream, Clock | None]] = []
    for i, title in enumerate(table.titles):
        if title and i not in taken:
            clock = "stamp" if stamps(i) else table.titles[times.column] if times else "unknown"
            columns.append((i, Stream(title, "number", clock), stamps(i)))
    for row in table.rows():
        time = times.of_row(row) if times else 0
        for topic, export in topics:
            if (message := export.message(row)) is not None:
                topic.add(message, time)
        for i, stream, stamp in columns:
            if row[i] and not is_empty(row[i]):
                if not is_numeric(row[i]):
                    stream.type = "text"
                elif math.isnan(table.number(row[i], i)):
                    continue
                stream.add(stamp(row) if stamp else 0, time)
    table.finish()
    for _, stream, _ in columns:
        if table.titles.count(stream.name) > 1:
            stream.problem = f"{table.path.name} has several columns called '{stream.name}'"
        elif stream.type == "number" and stream.count and stream.name.isprintable():
            stream.fields[stream.name] = None
    streams = [stream for topic, _ in topics for stream in topic.streams()]
    return streams + [stream for _, stream, _ in columns]


def _keyed(message: RosMessage) -> Iterator[tuple[str, Any]]:
    """The entries of a message's own arrays that have a name, a frame or an id."""
    for name in field_names(message):
        items = getattr(message, name)
        if isinstance(items, list):
            for index, item in enumerate(items[:_MOST_FIELDS]):
                if key := key_of(message, items, index):
                    yield f"{name}[{key}]", item


def _numeric(part: Any, path: str) -> Iterator[str]:
    """The paths of the numbers in a message, but for those of a header."""
    if isinstance(part, (numbers.Real, np.bool_)):
        yield path
    prefix = f"{path}." * bool(path)
    for name in field_names(part):
        if not is_array(inner := getattr(part, name)):
            yield from () if name == "header" else _numeric(inner, prefix + name)
        elif len(inner):
            keyed = key_of(part, inner, 0)
            for index in range(len(inner) if keyed or len(inner) <= _LONGEST else 1):
                key = key_of(part, inner, index) or index
                yield from _numeric(inner[index], f"{prefix}{name}[{key}]")
    yield from (prefix + name for name in implied_names(part))
