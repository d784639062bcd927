"""Which file of a recording gives which signal, and their entries merged by time."""

from __future__ import annotations

import heapq
import statistics
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, islice
from operator import itemgetter
from pathlib import Path

from descest_ros.errors import DataError
from descest_ros.model.model import Model
from descest_ros.model.signals import Signal
from descest_ros.recordings.bag_source import BagSource
from descest_ros.recordings.sources import Entry, Wish, sort_paths
from descest_ros.recordings.tables.exports import is_export
from descest_ros.recordings.tables.source import TableSource, missing, share_out
from descest_ros.recordings.tables.table import Table
from descest_ros.streams import routes
from descest_ros.streams.derived import Origin
from descest_ros.streams.routes import Route
from descest_ros.streams.timing import when

#: So many of a bag's first entries show how its receive times differ from its stamps.
_GLIMPSE = 51


class Merger:
    """A signal comes from the bags if they have its topic, and else from the tables."""

    def __init__(self, paths: Sequence[Path], model: Model, notify: Callable[[str], None]) -> None:
        self._model, self._notify = model, notify
        bags, tables = sort_paths(paths)
        self.only_tables = not bags.each
        self._bags = BagSource(bags, notify)
        self._wishes = wishes = self._wish_list(alone=not tables)
        self.signals = [wish.signal for wish in wishes if not wish.is_truth]
        self._in_bags = [w for w in wishes if w.signal.topic and self._bags.find(w.signal.topic)]
        names = [wish.title for wish in wishes] + [wish.signal.column for wish in wishes]
        names = [name for name in (*names, model.time_column) if name]
        self._tables = [TableSource(Table(path, names), model, notify) for path in tables]
        rest = [wish for wish in wishes if wish not in self._in_bags]
        share_out(rest, self._tables, wishes)
        self._check(rest)
        self._origin = Origin()
        self.plain_columns = {  # The channels of [u; y] that come from rows, and not from messages.
            column.wish.channel
            for each in self._tables
            if not is_export(each.table)
            for column in each.columns
            if not column.wish.is_truth
        }

    def progress(self) -> float:
        """The share that has been read."""
        shares = [each.table.position / max(each.table.size, 1) for each in self._tables]
        return statistics.fmean(shares + [self._bags.progress()] * bool(self._in_bags))

    def entries(self) -> Iterator[Entry]:
        """Those of all files, in the order of their receive times."""
        streams = {
            str(each.table.path): each.entries(self._routes(each.fields)) for each in self._tables
        }
        if self._in_bags:
            of_bags = self._bags.entries(self._routes(self._in_bags))
            if streams:
                first = list(islice(of_bags, _GLIMPSE))
                of_bags = chain(first, of_bags)
                lags = [received - stamp for received, _, stamp, _, _ in first if stamp]
                lag = statistics.median_low(lags or [0])
                streams = {name: _delayed(stream, lag) for name, stream in streams.items()}
            streams[str(self._bags.bags)] = of_bags
        return next(iter(streams.values())) if len(streams) == 1 else self._merge(streams)

    def _wish_list(self, *, alone: bool) -> list[Wish]:
        """`alone` says that there is no table beside the bags."""
        model, bags = self._model, self._bags
        names = model.inputs + model.outputs
        samples = routes.described(model, model.signals, names)
        truths = routes.described(model, model.truth, model.states)
        if (simulated := bags.is_simulated(model)) or alone:
            samples = routes.sample_signals(model, simulated)
            if bags.has_samples("truth"):
                truths = routes.truth_signals(model, simulated)
            elif simulated:
                truths = [Signal() if signal.topic else signal for signal in truths]
        return [
            Wish(name, channel, signal, is_truth)
            for is_truth, group in ((False, (names, samples)), (True, (model.states, truths)))
            for channel, (name, signal) in enumerate(zip(*group, strict=True))
        ]

    def _check(self, rest: Sequence[Wish]) -> None:
        """Refuse a signal that no file holds, and tell of a file that holds no signal."""
        held = [[column.wish for column in each.columns] + each.fields for each in self._tables]
        for wish in (wish for wish in rest if not any(wish in each for each in held)):
            signal = wish.signal
            if signal.topic and not self.only_tables:
                hint = "; the model has no `signals` block to name other topics"
                raise self._bags.missing(signal.topic, hint * (signal.type == routes.SAMPLE))
            if not wish.is_truth:
                raise missing(wish, [each.table for each in self._tables])
            if signal.column:
                self._notify(f"{wish.name} has no truth: there is no column '{signal.column}'")
        unused = [each.table.path for each, own in zip(self._tables, held, strict=True) if not own]
        topics = {self._bags.find(wish.signal.topic) for wish in self._in_bags}
        unused += [bag.path for bag in self._bags.bags.each if not topics & bag.types.keys()]
        for path in unused:
            self._notify(f"{path} holds no signal that the model needs from it")

    def _routes(self, wishes: Sequence[Wish]) -> list[tuple[Route, bool]]:
        """A route for each topic of the samples, and of the truth. All share one origin."""
        groups: dict[tuple[str, bool], dict[int, Signal]] = {}
        for wish in wishes:
            groups.setdefault((wish.signal.topic, wish.is_truth), {})[wish.channel] = wish.signal
        found = []
        for (topic, is_truth), signals in groups.items():
            follows = is_truth and routes.needs_origin(self.signals)
            route = Route(topic, signals, self._origin, sets_origin=not follows)
            route.notify = self._notify
            found.append((route, is_truth))
        return found

    def _merge(self, streams: dict[str, Iterator[Entry]]) -> Iterator[Entry]:
        """Files may follow one another, or hold different signals of the same time."""
        names = {(wish.channel, wish.is_truth): wish.name for wish in self._wishes}
        givers: dict[tuple[int, bool], list[str]] = {}  # Each signal's files, in their turn.
        spans: dict[str, list[int]] = {}  # Each file's first and last stamp.
        began: dict[str, int] = {}  # One file may end on the very row with which the next begins.
        tagged = [_tagged(name, stream) for name, stream in streams.items()]
        for received, file, entry in heapq.merge(*tagged, key=itemgetter(0)):
            _, _, stamp, values, is_truth = entry
            began.setdefault(file, received)
            spans.setdefault(file, [stamp or received] * 2)[1] = stamp or received
            for channel in (channel for channel, value in values if value == value):
                files = givers.setdefault((channel, is_truth), [file])
                if file in files[:-1] and began[files[-1]] < received:
                    raise DataError(
                        f"{file} and {files[-1]} both hold {names[channel, is_truth]} at "
                        f"{when(stamp or received)}; leave one out, or name another `column`"
                    )
                files += [file] * (file not in files)
            yield entry
        for one, other in combinations(spans, 2):
            apart = spans[one][1] < spans[other][0] or spans[other][1] < spans[one][0]
            alone = [f for f in (one, other) if [f] in givers.values()]
            if apart and len(alone) == 2:
                self._notify(
                    f"{one} begins at {when(spans[one][0])} and {other} at {when(spans[other][0])}"
                    ", and they share no time; are they on one clock?"
                )


def _tagged(name: str, stream: Iterator[Entry]) -> Iterator[tuple[int, str, Entry]]:
    return ((entry[0], name, entry) for entry in stream)


def _delayed(stream: Iterator[Entry], lag: int) -> Iterator[Entry]:
    """A table's rows, as if they had come to the recorder of a bag."""
    for received, source, stamp, values, is_truth in stream:
        # A stamp of 0 would stand for none.
        yield received + lag, source, stamp or 1, values, is_truth
