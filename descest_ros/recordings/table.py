"""Read a CSV as people and spreadsheets save it, a row at a time."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from descest_ros.errors import DataError, unknown
from descest_ros.files import open_text

MAX_LINE = 1 << 20
MAX_PREAMBLE = 100  # Lines that may stand above the header.

_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none"))
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # A spreadsheet's #DIV/0! is no comment.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """The columns `time`, `required` and `optional`, found whatever their case and spacing."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str]) -> None:
        self.path = path
        self._names = ["time", *required, *optional]
        self._required = 1 + len(required)
        self._marks: dict[str, tuple[int, str]] = {}  # Where each decimal mark was first seen.
        self._doubtful: tuple[int, str] | None = None
        self.size = self.position = 0  # In characters, for a progress bar.

    def rows(self) -> Iterator[list[float]]:
        """The values of each row, NaN where a cell is empty or a column is absent."""
        try:
            self.size = self.path.stat().st_size
            with open_text(self.path) as stream:
                lines = self._lines(stream)
                above, separator, header = self._find_header(lines)
                columns = self._columns(header, above)
                reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
                try:
                    yield from self._values(
                        ((above + reader.line_num, row) for row in reader), header, columns
                    )
                except csv.Error as error:
                    raise self._error(above + reader.line_num, str(error)) from None
        except OSError as error:
            raise DataError(f"cannot read {self.path}: {error.strerror}") from None
        if self._doubtful:
            line, cell = self._doubtful
            raise self._error(
                line,
                f"'{cell}' may have a decimal comma or a thousands separator; use a decimal point",
            )

    def _lines(self, stream: TextIO) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), ""), start=1):
            if len(line) == MAX_LINE:
                raise self._error(number, f"longer than the limit of {MAX_LINE} characters")
            if "\0" in line:
                raise self._error(number, "this is not a text file")
            self.position += len(line)
            yield line

    def _find_header(self, lines: Iterator[str]) -> tuple[int, str, list[str]]:
        wanted = {_key(name) for name in self._names}
        best: tuple[int, int, list[str]] = (-1, 0, [])
        for number, line in enumerate(itertools.islice(lines, MAX_PREAMBLE), start=1):
            for separator in ",;\t| ":
                cells = next(
                    csv.reader(
                        [line[:100_000].strip("\n").lstrip("#% ")],
                        delimiter=separator,
                        skipinitialspace=True,
                    )
                )
                found = {_key(cell) for cell in cells}
                if all(_key(name) in found for name in self._names[: self._required]):
                    return number, separator, cells
                if len(found & wanted) > best[0] and len(cells) > 1:
                    best = len(found & wanted), number, cells
        _, number, cells = best
        if not cells:
            raise DataError(
                f"{self.path}: no header with the columns "
                f"{', '.join(self._names[: self._required])}"
            )
        absent = next(name for name in self._names if _key(name) not in map(_key, cells))
        raise self._error(
            number, f"a column is missing: {unknown('column', absent, map(str.strip, cells))}"
        )

    def _columns(self, header: list[str], line: int) -> list[int | None]:
        columns: list[int | None] = []
        for name in self._names:
            places = [i for i, cell in enumerate(header) if cell.strip().removeprefix("'") == name]
            if not places and sum(_key(other) == _key(name) for other in self._names) == 1:
                places = [i for i, cell in enumerate(header) if _key(cell) == _key(name)]
            if len(places) > 1 or (not places and len(columns) < self._required):
                raise self._error(line, f"expected one column '{name}', found {len(places)}")
            columns.append(places[0] if places else None)
        return columns

    def _values(
        self, rows: Iterator[tuple[int, list[str]]], header: list[str], columns: list[int | None]
    ) -> Iterator[list[float]]:
        width = len(header)
        for line, row in rows:
            if len(row) != width or not row[0][:1].isdigit():
                if not "".join(row).strip() or _COMMENT.match(row[0]) or row == header:
                    continue
                if "".join(row[width:]).strip() or len(row) < width - (not header[-1].strip()):
                    raise self._error(
                        line, f"expected {width} cells like the header, found {len(row)}"
                    )
            try:
                if "," in self._marks or "_" in "".join(row):
                    raise ValueError
                values = [math.nan if i is None else float(row[i] or "nan") for i in columns]
                if "." not in self._marks and any(i is not None and "." in row[i] for i in columns):
                    raise ValueError
            except ValueError:
                values = [
                    math.nan if i is None else self._number(row[i], header[i], line)
                    for i in columns
                ]
            if not abs(values[0]) < 9e9:
                raise self._error(line, f"time: expected seconds, found '{row[columns[0] or 0]}'")
            yield values

    def _number(self, cell: str, column: str, line: int) -> float:
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if text.lower() in _MISSING:
            return math.nan
        try:
            value = float(text.replace(",", ".").replace("_", " "))
        except ValueError:
            raise self._error(
                line, f"{column.strip()}: expected a number, found '{cell[:40]}'"
            ) from None
        for mark, other in (",.", ".,"):
            if mark in text:
                first = mark not in self._marks
                self._marks.setdefault(mark, (line, text))
                if other in self._marks:
                    where, seen = self._marks[other]
                    raise self._error(
                        line,
                        f"'{text}' here and '{seen}' on line {where} use different decimal marks",
                    )
                if mark == "," and (first or not _THOUSANDS.fullmatch(text)):
                    self._doubtful = (line, text) if _THOUSANDS.fullmatch(text) else None
        return value

    def _error(self, line: int, text: str) -> DataError:
        return DataError(f"{self.path}, line {line}: {text}")


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().removeprefix("'").casefold())
