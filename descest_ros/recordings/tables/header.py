"""Find a table's header among its first lines, and a column by its name."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

#: What a time column is called, as `key` spells it. Of these only `time` implies a unit.
TIME_NAMES = ("time", "t", "stamp", "timestamp", "time_stamp", "datetime", "date_time")

_TIME = re.compile(f"({'|'.join(TIME_NAMES)})([_/].{{1,4}})?")  # With a short unit, perhaps.
_SEPARATORS = ",;\t| "
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_VALUE = re.compile(r"\s*[-+−]?[.,]?\d[\d.,:/ TZeE+−-]*")  # A number, a date or a time of day.


class Header(NamedTuple):
    """The line that names the columns."""

    line: int
    separator: str
    cells: list[str]


def key(name: str) -> str:
    """A name whatever its case and spacing."""
    return re.sub(r"[\s_]+", "_", name.strip().removeprefix("'").casefold()).strip("_%")


def split_unit(cell: str) -> tuple[str, str]:
    """`gyro [rad/s]` or `gyro (rad/s)` as the name and the unit. An index is no unit."""
    cell = cell.strip().removeprefix("'")
    found = _WITH_UNIT.fullmatch(cell)
    unit = (found[2] or found[3] or "").strip() if found else ""
    return (found[1], unit) if found and not re.fullmatch(r"[\d;, ]+", unit) else (cell, "")


def is_value(cell: str) -> bool:
    """Whether a cell looks like data, and not like a name."""
    return bool(_VALUE.fullmatch(cell))


def find_header(lines: Sequence[str], wanted: Collection[str]) -> Header | None:
    """The line and the separator that give the most wanted names, and then fit the rows best."""
    keys = {key(split_unit(name)[0]) for name in wanted}
    best, best_score = None, (0, False, False)
    for place, line in enumerate(lines):
        for separator in (each for each in _SEPARATORS if each in line.strip("\n")):
            cells = _names(line, separator)
            words = [cell for cell in cells if cell.strip() and not is_value(cell)]
            values = sum(bool(cell.strip()) for cell in cells) - len(words)
            found = {key(split_unit(cell)[0]) for cell in words}
            named = len(found & keys) + any(map(_TIME.fullmatch, found))
            if len(cells) < 2 or not (named or len(words) >= max(values, 1)):
                continue
            below = [each for each in lines[place + 1 :] if each.strip("\n " + separator)][:3]
            score = named, not values, any(_fits(cells, each, separator) for each in below)
            if score > best_score:
                best, best_score = Header(place + 1, separator, cells), score
    return best


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _names(line: str, separator: str) -> list[str]:
    if separator == " ":  # A unit stays with its name.
        line = re.sub(r'"[^"]*"|(\S+ +(?:\[[^\]]*\]|\([^)]*\)))', _quoted, line)
    return _cells(line.lstrip("#% "), separator)


def _quoted(found: re.Match[str]) -> str:
    return f'"{found[1]}"' if found[1] else found[0]


def _fits(names: list[str], line: str, separator: str) -> bool:
    row = _cells(line, separator)
    return len(row) == len(names) and any(map(is_value, row))
