"""Read a CSV as people and spreadsheets save it, a row at a time."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

from descest_ros.errors import DataError
from descest_ros.files import open_text
from descest_ros.recordings.tables.header import find_header, is_value, key, split_unit

MAX_LINE = 1 << 20
MAX_PREAMBLE = 100  # Lines that may stand above the header.
#: So many rows are looked at to tell what a column holds.
_GLIMPSE = 50

_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none"))
_FLAGS = {"true": 1.0, "false": 0.0}
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # A spreadsheet's #DIV/0! is no comment.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_REPEATED = re.compile(r"field\.[A-Za-z_]+0\.")


class Table:
    """A header, and rows of text. The `wanted` names help to tell the header from a title."""

    def __init__(self, path: Path, wanted: Collection[str] = ()) -> None:
        self.path = path
        self._marks: dict[str, tuple[int, str]] = {}  # Where each decimal mark was first seen.
        self._doubtful: tuple[int, str] | None = None
        self.position = 0  # In characters, for a progress bar.
        with closing(self._lines()) as lines:
            header = find_header(list(islice(lines, MAX_PREAMBLE)), wanted)
        if header is None:
            raise DataError(f"{path}: no header that names a time column and the others")
        self.size = path.stat().st_size
        self.header_line, self._separator, self._header = header
        self.line = self.header_line  # Of the row in hand.
        self.titles = [cell.strip().removeprefix("'") for cell in self._header]
        self.names, self.units = map(list, zip(*map(split_unit, self.titles), strict=True))
        self._keys = [key(title) for title in self.titles], [key(name) for name in self.names]
        self.elements = self._first_element()
        self._units_row: list[str] | None = None
        self.first_rows = self._glimpse()
        if self.first_rows and not any(map(_is_data, self.first_rows[0])):
            self._units_row = self.first_rows.pop(0)
            for i, cell in enumerate(self._units_row[: len(self.units)]):
                self.units[i] = self.units[i] or cell.strip("[]() ")

    def find(self, name: str, *, exactly: bool = False) -> int | None:
        """The column of this name, with or without its unit; in any case, unless `exactly`."""
        tries = [(name, self.titles), (name, self.names), (name.lstrip("#% "), self.titles[:1])]
        tries += [] if exactly else [(key(name), keys) for keys in self._keys]
        for spelling, columns in tries:
            places = [i for i, column in enumerate(columns) if column == spelling]
            if len(places) > 1:
                raise self.error(
                    f"expected one column '{name}', found {len(places)}", self.header_line
                )
            if places:
                return places[0]
        return None

    def rows(self) -> Generator[list[str], None, None]:
        """The cells of each row, at least as many as the header has. `finish` must follow."""
        width = len(self.titles)
        with closing(self._lines()) as lines:
            reader = csv.reader(
                islice(lines, self.header_line, None),
                delimiter=self._separator,
                skipinitialspace=True,
                strict=True,
            )
            try:
                for row in reader:
                    self.line = self.header_line + reader.line_num
                    if len(row) != width or not row[0][:1].isdigit():
                        if self._is_filler(row):
                            continue
                        row = self._fitted(row)
                    yield row
            except csv.Error as error:
                raise self.error(str(error), self.header_line + reader.line_num) from None

    def finish(self) -> None:
        """Refuse the numbers that no later one has shown how to read."""
        if self._doubtful:
            line, cell = self._doubtful
            raise self.error(
                f"'{cell}' may have a decimal comma or a thousands separator; use a decimal point",
                line,
            )

    def numbers(self, row: list[str], columns: Sequence[int]) -> list[float]:
        """The numbers in these cells of the row in hand, NaN where there is none."""
        if "." in self._marks and "_" not in "".join(row):  # Then float() reads what we would.
            try:
                return [float(row[i] or "nan") for i in columns]
            except ValueError:
                pass
        return [self.number(row[i], i) for i in columns]

    def number(self, cell: str, column: int) -> float:
        """The number in a cell of the row in hand, NaN if there is none."""
        if "." in self._marks and "_" not in cell:  # As in `numbers`.
            try:
                return float(cell)
            except ValueError:
                pass
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if text.lower() in _MISSING:
            return math.nan
        try:
            value = float(text.replace(",", ".").replace("_", " "))
        except ValueError:
            if text.lower() in _FLAGS:
                return _FLAGS[text.lower()]
            grouped = re.fullmatch(r"[-+]?\d{1,3}([.,'’\s]\d{3})+([.,]\d+)?", text)
            raise self.error(
                f"{self.titles[column]}: expected a number, found '{cell[:40]}'"
                + "; save it without thousands separators" * bool(grouped)
            ) from None
        for mark, other in (",.", ".,"):
            if mark in text:
                first = mark not in self._marks
                self._marks.setdefault(mark, (self.line, text))
                if other in self._marks:
                    where, seen = self._marks[other]
                    raise self.error(
                        f"'{text}' here and '{seen}' on line {where} use different decimal marks"
                    )
                if mark == "," and (first or not _THOUSANDS.fullmatch(text)):
                    self._doubtful = (self.line, text) if _THOUSANDS.fullmatch(text) else None
        return value

    def error(self, text: str, line: int | None = None) -> DataError:
        """An error at this line, or at the row in hand."""
        return DataError(f"{self.path}, line {line or self.line}: {text}")

    def _lines(self) -> Generator[str, None, None]:
        self.position = 0
        try:
            with open_text(self.path) as stream:
                lines: Iterator[str] = iter(lambda: stream.readline(MAX_LINE), "")
                for number, line in enumerate(lines, start=1):
                    if len(line) == MAX_LINE:
                        raise self.error(f"longer than the limit of {MAX_LINE} characters", number)
                    if "\0" in line:
                        raise self.error("this is not a text file", number)
                    self.position += len(line)
                    yield line
        except OSError as error:
            raise DataError(f"cannot read {self.path}: {error.strerror}") from None

    def _glimpse(self) -> list[list[str]]:
        """The first rows, up to any that is malformed: that is told when its turn comes."""
        found: list[list[str]] = []
        with closing(self.rows()) as rows:
            try:
                for row in islice(rows, _GLIMPSE):
                    found.append(row)
            except DataError:
                pass
        return found

    def _is_filler(self, row: list[str]) -> bool:
        """An empty row, a comment, or the header once more, as joined files have it."""
        if not "".join(row).strip() or _COMMENT.match(row[0]) or row == self._units_row:
            return True
        return [row[0].lstrip("\ufeff#% "), *row[1:]] == self._header

    def _fitted(self, row: list[str]) -> list[str]:
        width = len(self.titles)
        if self.elements and len(row) >= self.elements.start:
            if (len(row) - self.elements.start) % len(self.elements) == 0:
                return row + [""] * (width - len(row))
        if "".join(row[width:]).strip() or len(row) < width - (not self.titles[-1]):
            why = "; rostopic shifts the columns when an array changes its length"
            raise self.error(
                f"expected {width} cells like the header, found {len(row)}"
                + why * self.titles[-1].startswith("field.")
            )
        return row + [""] * (width - len(row))

    def _first_element(self) -> range:
        """The columns of the first element, if a rostopic export ends in an array of messages.

        The header names the elements of the first message only; a row may have any number.
        """
        for start, title in enumerate(self.titles):
            if found := _REPEATED.match(title):
                tail, array = self.titles[start:], found[0].removesuffix("0.")
                # An array within an element could change its length too; a covariance cannot.
                plain = re.compile(re.escape(array) + r"\d+\.(\D+|\D*covariance\d+)")
                if all(map(plain.fullmatch, tail)):
                    return range(start, start + sum(each.startswith(found[0]) for each in tail))
        return range(0)


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number."""
    text = cell.strip().lower()
    try:
        float(text.replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("_", " "))
    except ValueError:
        return text in _FLAGS
    return True


def is_empty(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in _MISSING


def _is_data(cell: str) -> bool:
    return is_value(cell) or is_numeric(cell)
