"""Write a CSV whose floats read back exactly, and whose names stay text in a spreadsheet."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from descest_ros.errors import DataError
from descest_ros.files import atomic


def as_text(cell: str) -> str:
    """A spreadsheet takes a cell that begins with one of these for a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


@contextmanager
def new_table(path: Path, header: Sequence[str]) -> Iterator[Any]:
    """A csv writer for a file that appears, whole, when the block ends."""
    if twice := [name for name, count in Counter(header).items() if count > 1]:
        raise DataError(
            f"cannot write {path}: two columns would be named '{twice[0]}'; rename a state"
        )
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        # Quoted, a name cannot be split at a semicolon or a tab into a second cell.
        quoting: Any = csv.QUOTE_ALL if any(";" in name for name in header) else csv.QUOTE_MINIMAL
        csv.writer(stream, lineterminator="\n", quoting=quoting).writerow(map(as_text, header))
        yield csv.writer(stream, lineterminator="\n")
