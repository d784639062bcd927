"""A model's signals from tables: which file and column holds each, and the rows as messages."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from descest_ros.errors import DataError, unknown
from descest_ros.model.model import Model
from descest_ros.model.signals import Signal
from descest_ros.recordings.sources import Entry, Wish, tell_what_never_came
from descest_ros.recordings.tables.exports import Export, is_export, is_rostopic
from descest_ros.recordings.tables.header import key
from descest_ros.recordings.tables.table import Table
from descest_ros.recordings.tables.times import Clock, Times, stamps_beside
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.routes import Reading, Route, source_name
from descest_ros.streams.timing import Values

#: A time after all others.
_NEVER = 2**70


class Column(NamedTuple):
    """A signal that is one column of a table."""

    wish: Wish
    place: int
    scale: float = 1.0
    offset: float = 0.0


class TableSource:
    """One table, with the signals that it was found to hold."""

    def __init__(self, table: Table, model: Model, notify: Callable[[str], None]) -> None:
        self.table, self._model, self._notify = table, model, notify
        self.columns: list[Column] = []
        self.fields: list[Wish] = []  # Those that are read from exported messages.
        self._lost = 0

    def column_of(self, wish: Wish) -> int | None:
        """The place of the column that the signal's entry names."""
        name = wish.signal.column
        return self.table.find(name) if name else None

    def look_for(self, wish: Wish, others: Sequence[Wish]) -> Column | Wish | None:
        """The signal's `column`, else that of its own name, else its field in an export."""
        table, signal = self.table, wish.signal
        if (place := self.column_of(wish)) is not None:
            return Column(wish, place, signal.scale, signal.offset)
        alike = sum(key(other.title) == key(wish.title) for other in others)
        if (place := table.find(wish.title, exactly=alike > 1)) is not None:
            return Column(wish, place)  # As the simulator writes it, in the model's own units.
        return wish if signal.topic and Export(table, signal.topic).holds(signal.field) else None

    def entries(self, routes: Sequence[tuple[Route, bool]]) -> Iterator[Entry]:
        """The rows' values. `routes` read `fields`, and each says whether it is for the truth."""
        table, model = self.table, self._model
        times = Times(table, model.time_column, [c.place for c in self.columns], model.period)
        self._check_names(times)
        stamps = stamps_beside(table)
        exports = [(route, truth, Export(table, route.topic)) for route, truth in routes]
        # The columns of one exported message share its stamp, and join the fields read from it.
        groups: dict[tuple[Clock | None, bool, str], list[Column]] = {}
        for column in self.columns:
            stamp = None if times.is_named else stamps(column.place)
            topics = (route.topic for route, _, export in exports if column.place in export.columns)
            groups.setdefault((stamp, column.wish.is_truth, next(topics, "")), []).append(column)
        readers = [
            (topic or self._source_of(columns[0], stamp), stamp, truth, self._reader(columns))
            for (stamp, truth, topic), columns in groups.items()
        ]
        for time, received, row in _with_times(table, times.of_row):
            messages: dict[tuple[str, int, bool], Values] = {}  # By source, stamp and truth.
            for source, stamp, truth, read in readers:
                if values := read(row):
                    own = (stamp and stamp(row)) or time
                    messages.setdefault((source, own, truth), []).extend(values)
            for route, truth, export in exports:
                if (message := export.message(row)) is not None:
                    for element, own, values in self._read(route, message):
                        own = time if times.is_named else own or time
                        source = source_name(route.topic, element)
                        messages.setdefault((source, own, truth), []).extend(values)
            for (source, own, truth), values in messages.items():
                yield received, source, own, values, truth
        for route, _ in routes:
            tell_what_never_came(route, self._notify)
        if self._lost:
            self._notify(
                f"{self._lost} rows lack an input; it counts as unknown there, which widens the "
                "bounds"
            )

    def _read(self, route: Route, message: RosMessage) -> list[Reading]:
        try:
            return route.read(message)
        except DataError as error:
            has_line = str(error).startswith(str(self.table.path))
            raise error if has_line else self.table.error(str(error)) from None

    def _source_of(self, column: Column, stamp: Clock | None) -> str:
        """A name for the aligner, which follows the pace of each source's stamps."""
        title = self.table.titles[column.place]
        return f"{self.table.path.name} {title}" if stamp else self.table.path.name

    def _reader(self, columns: list[Column]) -> Callable[[list[str]], Values]:
        numbers, inputs = self.table.numbers, len(self._model.inputs)
        places, channels = [c.place for c in columns], [c.wish.channel for c in columns]
        scaled = [(i, c) for i, c in enumerate(columns) if (c.scale, c.offset) != (1, 0)]
        exported, unheld, blank = is_export(self.table), set(), []
        if not (exported or columns[0].wish.is_truth):
            # A row has a cell for every input, so an empty one is lost, unless `signals` holds it.
            unheld = {c.wish.channel for c in columns if not _is_held(c.wish.signal)}
            unheld &= {*range(inputs)}
            blank = [(i, math.nan) for i in channels if i >= inputs]  # A step all the same.

        def read(row: list[str]) -> Values:
            cells = numbers(row, places)
            for i, column in scaled:
                cells[i] = cells[i] * column.scale + column.offset
            values = list(zip(channels, cells, strict=True))
            if not math.isnan(sum(cells)):
                return values
            if exported:  # There an empty cell is no message, and NaN is what a message said.
                return [value for value, i in zip(values, places, strict=True) if row[i].strip()]
            self._lost += any(x != x and i in unheld for i, x in values)
            return [(i, x) for i, x in values if x == x or i in unheld] or blank

        return read

    def _check_names(self, times: Times) -> None:
        table, model = self.table, self._model
        if model.time_column and not times.is_named:
            self._notify(
                f"{table.path.name} has no column '{model.time_column}'; its time is read from "
                f"'{table.titles[times.column]}'"
            )
        for wish, place, scale, _ in self.columns:
            title, given, unit = table.titles[place], wish.signal.column, table.units[place]
            if given and self.column_of(wish) is None:
                self._notify(
                    f"{table.path.name} has no column '{given}'; '{title}' is read as it is"
                )
            expected = model.units.get(wish.name)
            if scale == 1 and unit and expected and _spelling(unit) != _spelling(expected):
                self._notify(
                    f"the column '{title}' is in {unit}, and {wish.name} in {expected}; it is "
                    "converted only by `column` with `scale`"
                )


def share_out(
    wishes: Sequence[Wish], sources: Sequence[TableSource], every: Sequence[Wish]
) -> None:
    """Give each table the signals that it holds. `every` also has those that a bag holds."""
    for wish in wishes:
        found = [(s, place) for s in sources if (place := s.look_for(wish, every)) is not None]
        found = [each for each in found if each[0].column_of(wish) is not None] or found
        # rostopic's columns do not name their topic, so the file's name may have to.
        named = [each for each in found if _is_named_after(each[0].table, wish.signal.topic)]
        for source, place in found:
            if isinstance(place, Column):
                source.columns.append(place)
            elif not is_rostopic(source.table) or (source, place) in named:
                source.fields.append(wish)
            elif not named and not any(
                _is_named_after(source.table, w.signal.topic) for w in every
            ):
                source.fields.append(wish)
    for source in sources:
        topics = sorted({wish.signal.topic for wish in source.fields})
        if is_rostopic(source.table) and len(topics) > 1:
            raise DataError(
                f"{source.table.path} does not name its topic, and fits {' and '.join(topics)}; "
                f"name each file after its topic, as {'_'.join(_words(topics[0]))}.csv"
            )


def missing(wish: Wish, tables: Sequence[Table]) -> DataError:
    """The error for a signal that none of the tables holds."""
    signal, titles = wish.signal, [title for table in tables for title in table.titles]
    why = f"a column is missing: {unknown('column', signal.column or wish.title, titles)}"
    if signal.topic:
        why += f". Nor is there one for {signal.field} of {signal.topic}"
    if not signal.column:
        why += f". Name it in `signals`, as {wish.name}: {{column: NAME}}"
    if len(tables) == 1:
        return tables[0].error(why, tables[0].header_line)
    return DataError(f"{', '.join(str(table.path) for table in tables)}: {why}")


def _is_held(signal: Signal) -> bool:
    if signal.hold is not None:
        return signal.hold > 0
    return bool(signal.topic) or signal.slew is not None


def _words(name: str) -> list[str]:
    return [word for word in re.findall(r"[a-z0-9]+", name.lower()) if word != "slash"]


def _is_named_after(table: Table, topic: str) -> bool:
    words = _words(topic)
    return bool(words) and _words(table.path.stem)[-len(words) :] == words


def _spelling(unit: str) -> str:
    """rad s^-1 as rad/s, and m/s² as m/s2."""
    unit = re.sub(r"[ *·]?([a-zA-Z]+)\^?-(\d)", r"/\1\2", unit.replace("²", "2"))
    return re.sub(r"[ ^]|(?<=[a-z])1$", "", unit)


def _with_times(table: Table, clock: Clock) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's time, a receive time, and its cells. `table.line` is that of the row given.

    A row counts as received at its time, unless it leaps ahead of both its neighbours.
    """
    timed = ((clock(row), table.line, row) for row in table.rows())
    before = _NEVER
    for (time, line, row), (following, _, _) in pairwise(chain(timed, [(_NEVER, 0, [])])):
        table.line, leaps = line, before <= following < time
        yield time, following if leaps and time else time, row
        before = time
    table.finish()
