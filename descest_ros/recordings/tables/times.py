"""A table's time column with its unit, and the stamps of exported headers, in whole nanoseconds."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Collection
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import pairwise

from descest_ros.errors import unknown
from descest_ros.recordings.tables.header import TIME_NAMES, key, split_unit
from descest_ros.recordings.tables.table import Table, is_empty, is_numeric
from descest_ros.streams.timing import SECOND

#: Gives the time of a row.
Clock = Callable[[list[str]], int]

#: What the seconds of a stamp are called, and then its nanoseconds.
STAMP_PARTS = ("sec", "secs", "nanosec", "nsec", "nsecs")

_DAY = 86400
_UNITS = {
    spelling: nanoseconds
    for nanoseconds, spellings in (
        (1, "ns nsec nsecs nanosec nanoseconds nanos"),
        (10**3, "us μs usec microseconds micros"),
        (10**6, "ms msec milliseconds millis"),
        (SECOND, "s sec secs second seconds"),
        (60 * SECOND, "min minutes"),
        (3600 * SECOND, "h hours"),
        (_DAY * SECOND, "d days"),
    )
    for spelling in spellings.split()
}
#: Seconds since 1970, from the year 2001 to 2100. The range is too narrow to fit two units.
_EPOCH = 1e9, 4.1e9
#: The same years in a spreadsheet's dates, which count days.
_SERIAL = 36_892, 73_051
#: How a spreadsheet saves a stamp that is too long for its cell.
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+(09|1\d)")
#: No stamp is further from zero, so that it fits 64 bits.
_LIMIT = 9 * 10**18
#: Rows that are so many periods apart fit a unit that is a thousandth of it better.
_TOO_SLOW = 1000**0.5
#: Up to so many seconds, a float holds every nanosecond.
_EXACT = 1e6
_DATE = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T /])?(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)
_SUFFIXED = re.compile(r"(.+?)_?(?:/_?|_in_|_)([^_/]+)")


class Times:
    """The time of each row."""

    def __init__(
        self, table: Table, named: str | None, taken: Collection[int], period: float | None
    ) -> None:
        """`named` is the model's `time_column`, and the `taken` columns are its signals."""
        self._table, self._period = table, period
        column, unit = self._named(named) if named else (None, "")
        self.is_named = column is not None
        self.column = self._find(taken, named) if column is None else column
        self.of_row = self._clock(self.column, unit)

    def _named(self, named: str) -> tuple[int | None, str]:
        """`t [ms]` names the column of that title, or says in which unit the column t is."""
        if (column := self._table.find(named)) is not None:
            return column, ""
        name, unit = split_unit(named)
        return self._table.find(name), unit

    def _find(self, taken: Collection[int], named: str | None) -> int:
        table = self._table
        if (column := table.find("time")) is not None:
            return column
        free = [i for i in range(len(table.names)) if i not in taken]
        found = [i for i in free if _name_and_unit(table.names[i])[0] in TIME_NAMES]
        if not found and table.first_rows:
            found = [i for i in free if _DATE.fullmatch(table.first_rows[0][i].strip())]
        if len(found) == 1:
            return found[0]
        if named:
            why = f"time_column: {unknown('column', named, table.titles)}"
        elif found:
            names = " or ".join(f"'{table.titles[i]}'" for i in found)
            why = f"the time may be {names}; say which with `time_column`"
        else:
            why = f"no time column among {', '.join(table.titles)}; name it with `time_column`"
        raise table.error(why, table.header_line)

    def _clock(self, column: int, unit: str) -> Clock:
        table = self._table
        cells = [row[column].strip() for row in table.first_rows]
        if cells and _DATE.fullmatch(cells[0]):
            return lambda row: _from_date(table, row[column], column)
        if cells and re.match(r"\d\d?[./-]\d\d?[./-]\d{2,4}\b", cells[0]):
            raise table.error(
                f"{table.titles[column]}: in '{cells[0]}' the day or the month may come first; "
                "write dates as 2024-01-31 12:00:00.5",
                table.header_line,
            )
        if len(cells) > 1 and cells[0] == cells[1] and _ROUNDED.fullmatch(cells[0]):
            raise table.error(
                f"{table.titles[column]}: '{cells[0]}' has lost its digits, as a spreadsheet saves "
                "it; use the file as it was exported",
                table.header_line,
            )
        size = self._unit(column, unit, [_decimal(cell) for cell in cells if _is_finite(cell)])

        def read(row: list[str]) -> int:
            value = table.number(row[column], column)
            if size == SECOND and abs(value) < _EXACT:
                return round(value * SECOND)
            if not abs(value) * size < _LIMIT:
                what = "seconds" if size == SECOND else "a time"
                raise table.error(f"{table.titles[column]}: expected {what}, found '{row[column]}'")
            return round(_decimal(row[column]) * size)

        return read

    def _unit(self, column: int, unit: str, times: list[Decimal]) -> int:
        """The nanoseconds in the column's unit."""
        table = self._table
        name, suffix = _name_and_unit(table.names[column])
        if unit := unit or table.units[column].strip("-") or suffix:
            if key(unit) not in _UNITS:
                why = unknown("unit of time", unit, ("s", "ms", "us", "ns", "min", "h", "d"))
                raise table.error(f"{table.titles[column]}: {why}", table.header_line)
            return _UNITS[key(unit)]
        if any(title == "field" or title.startswith("field.") for title in table.titles):
            if name == "time":  # rostopic's.
                return 1
        if not times:
            return SECOND
        gaps = [float(after - before) for before, after in pairwise(times) if after > before]
        gap, period = statistics.median(gaps) if gaps else 0.0, self._period
        title = table.titles[column]
        if _SERIAL[0] <= times[0] < _SERIAL[1] and 0 < gap * _DAY < _TOO_SLOW * (period or 1):
            raise table.error(
                f"{title} begins at {times[0]}, which may be seconds or a spreadsheet's date; give "
                f'the unit in the header, or in the model as time_column: "{title} [d]"',
                table.header_line,
            )
        if name == "time" and abs(times[0]) * SECOND < _LIMIT:
            return SECOND
        for size in (SECOND, 10**6, 10**3, 1):
            if _EPOCH[0] <= times[0] * size / SECOND < _EPOCH[1]:
                # A counter since the boot may be as large, but its rows would be hours apart.
                if gap * size / SECOND < max(60, _TOO_SLOW * (period or 0)):
                    return size
        whole = all(time == int(time) for time in times)
        slowest = (2 * (period or 0)) if whole else _TOO_SLOW * (period or 1)
        if gap <= slowest and abs(times[0]) < _EPOCH[0]:
            return SECOND
        raise table.error(
            f"{title} begins at {times[0]} and steps by {gap:g}, which may be s, ms, us or ns; "
            f'give the unit in the header, or in the model as time_column: "{title} [ms]"',
            table.header_line,
        )


def stamps_beside(table: Table) -> Callable[[int], Clock | None]:
    """For a column, the stamp of the innermost exported header that it belongs to."""
    places = {title: i for i, title in enumerate(table.titles)}

    @cache  # So that the columns of one message get the same clock.
    def under(prefix: str) -> Clock | None:
        mark = "/" if prefix.endswith("/") else "."
        name = f"{prefix}header{mark}stamp"
        halves = [places[each] for part in STAMP_PARTS if (each := name + mark + part) in places]
        if name not in places and len(halves) != 2:
            return None
        columns = [places[name]] if name in places else halves
        return lambda row: stamp_from(table, [(row[i], i) for i in columns])

    def beside(column: int) -> Clock | None:
        title = table.titles[column]
        prefixes = ["", *(title[: found.end()] for found in re.finditer(r"[./]", title))]
        return next(filter(None, map(under, reversed(prefixes))), None)

    return beside


def stamp_from(table: Table, cells: list[tuple[str, int]]) -> int:
    """A header's stamp from one cell, or from its seconds and nanoseconds; 0 if they are empty."""
    if any(is_empty(cell) for cell, _ in cells):
        return 0
    one = 1 if table.titles[cells[0][1]].startswith("field.") else SECOND  # rostopic's is in ns.
    stamp = 0
    for (cell, column), size in zip(cells, [one] if len(cells) == 1 else [SECOND, 1], strict=True):
        if not abs(table.number(cell, column)) * size < _LIMIT:
            raise table.error(f"{table.titles[column]}: expected a stamp, found '{cell[:40]}'")
        stamp += round(_decimal(cell) * size)
    return stamp


def _name_and_unit(name: str) -> tuple[str, str]:
    """`time_ms` and `t/s` as a name and a unit."""
    found = _SUFFIXED.fullmatch(key(name))
    return (found[1], found[2]) if found and found[2] in _UNITS else (key(name), "")


def _is_finite(cell: str) -> bool:
    return is_numeric(cell) and not re.search("[a-df-z]", cell.lower())


def _decimal(cell: str) -> Decimal:
    text = cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return Decimal(text) if _is_finite(text) else Decimal(text.lower() == "true")


def _from_date(table: Table, cell: str, column: int) -> int:
    """A date without a zone counts as UTC, and a time of day from its midnight."""
    try:
        if not (found := _DATE.fullmatch(cell.strip())):
            raise ValueError
        year, month, day, hour, minute, second, fraction, sign, *zone = found.groups("")
        days = (date(int(year), int(month), int(day)) - date(1970, 1, 1)).days if year else 0
        ahead = int(f"{sign}1") * (60 * int(zone[0] or 0) + int(zone[1] or 0))
        minutes = (24 * days + int(hour)) * 60 + int(minute) - ahead
        stamp = (60 * minutes + int(second)) * SECOND + int(fraction[:9].ljust(9, "0"))
        if abs(stamp) >= _LIMIT or int(minute) > 59 or int(second) > 60:
            raise ValueError
    except ValueError:
        raise table.error(
            f"{table.titles[column]}: expected the form 2024-01-31 12:00:00.5, found '{cell[:40]}'"
        ) from None
    return stamp
