"""Lines that repeat over a table, as for landmarks: `$column` stands for each row's entry."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from descest_ros.errors import ModelError, unknown
from descest_ros.model import values

#: The keys whose entries may repeat.
REPEATING = ("equations", "measurements", "outputs", "angles", "units", "signals", "outliers")

_COLUMN = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
Row = Mapping[str, str]


class Tables:
    """`tables: {poles: {id: [1, 2], x: [5.4, 5.7]}}`. A column belongs to one table."""

    def __init__(self, block: Any) -> None:
        self._rows: dict[str, list[Row]] = {}  # Of each column's table.
        names = block if isinstance(block, Mapping) else ()
        for name, table in values.group("tables", block, names).items():
            key = f"tables.{name}"
            columns = values.group(key, table, table if isinstance(table, Mapping) else ())
            cells = {column: _cells(f"{key}.{column}", each) for column, each in columns.items()}
            if len(lengths := {len(each) for each in cells.values()}) != 1 or 0 in lengths:
                found = ", ".join(f"{len(each)} for {column}" for column, each in cells.items())
                raise ModelError(f"{key}: expected columns of one length, found {found or 'none'}")
            if shared := sorted(cells.keys() & self._rows.keys()):
                raise ModelError(f"{key}: another table has a column '{shared[0]}' too; rename one")
            rows: list[Row] = [
                dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)
            ]
            self._rows.update(dict.fromkeys(cells, rows))

    def expand(self, key: str, value: Any) -> Any:
        """A key's value with each entry that names a column written out for each row."""
        if key == "outliers" and isinstance(value, (list, tuple, Mapping)):
            # One promise covers all the outputs that it lists.
            if isinstance(value, Mapping):
                return {name: self._promise(each) for name, each in value.items()}
            return [self._promise(each) for each in value]
        if isinstance(value, Mapping):
            found: dict[str, Any] = {}
            for name, entry in value.items():
                for row in self._rows_for(key, [name, entry]):
                    own = _filled(name, row, "")
                    if own in found:
                        raise ModelError(
                            f"{key}: '{name}' gives the name '{own}' twice; put a column such as "
                            "$id, which differs from row to row, into the name"
                        )
                    found[own] = _filled(entry, row, key)
            return found
        if isinstance(value, (list, tuple)):
            return [_filled(each, row, key) for each in value for row in self._rows_for(key, each)]
        return value

    def origins(self, measurements: Any) -> dict[str, str]:
        """The key that each output was written under."""
        given = measurements if isinstance(measurements, Mapping) else ()
        return {
            _filled(name, row, ""): name
            for name in given
            for row in self._rows_for("measurements", name)
        }

    def _promise(self, promise: Any) -> Any:
        if not isinstance(promise, Mapping) or "outputs" not in promise:
            return promise
        return {**promise, "outputs": self.expand("outputs", promise["outputs"])}

    def _rows_for(self, key: str, entry: Any) -> list[Row]:
        used = [found[1] or found[2] for text in _texts(entry) for found in _COLUMN.finditer(text)]
        if not used:
            return [{}]
        for column in used:
            if not self._rows:
                raise ModelError(f"{key}: ${column} stands for a column, and there are no `tables`")
            if column not in self._rows:
                raise ModelError(f"{key}: {unknown('column', column, self._rows)}")
            if self._rows[column] is not self._rows[used[0]]:
                raise ModelError(f"{key}: ${used[0]} and ${column} are columns of two tables")
        return self._rows[used[0]]


def _cells(key: str, column: Any) -> list[str]:
    column = values.plain(column)
    if not isinstance(column, list) or len(column) > values.MAX_DIMENSION:
        raise ModelError(f"{key}: expected a list of at most {values.MAX_DIMENSION} entries")
    return [
        values.text(key, cell)
        if isinstance(cell, str)
        else repr(values.number(key, cell)).removesuffix(".0")
        for cell in column
    ]


def _texts(entry: Any) -> Iterator[str]:
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, (list, tuple, Mapping)):
        for part in entry.values() if isinstance(entry, Mapping) else entry:
            yield from _texts(part)


def _filled(entry: Any, row: Row, key: str) -> Any:
    def cell(found: re.Match[str]) -> str:
        text = row[found[1] or found[2]]
        # So that $x^2 is a square, and 1 +$x is no half-width.
        in_a_line = key in ("equations", "measurements")
        return f"({text})" if in_a_line and re.search(r"(?<![\d.][eE])[-+*/^]", text) else text

    if isinstance(entry, str):
        return _COLUMN.sub(cell, entry)
    if isinstance(entry, Mapping):
        return {name: _filled(part, row, key) for name, part in entry.items()}
    if isinstance(entry, (list, tuple)):
        return [_filled(part, row, key) for part in entry]
    return entry
