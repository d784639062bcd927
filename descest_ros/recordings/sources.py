"""What the files of a recording have in common: their kinds, and the entries that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from descest_ros.errors import DataError
from descest_ros.model.signals import Signal
from descest_ros.recordings.bag import Bags, holds_storage, is_bag
from descest_ros.streams.routes import Route
from descest_ros.streams.timing import Values

#: A receive time, the source's name, a stamp (0 for none), values, and whether they are the truth.
Entry = tuple[int, str, int, Values, bool]


class Wish(NamedTuple):
    """An input, an output or a state's reference, that a file is to give."""

    name: str
    channel: int
    signal: Signal
    is_truth: bool

    @property
    def title(self) -> str:
        """The column that holds it in a table that was made for the model."""
        return f"true_{self.name}" if self.is_truth else self.name


def sort_paths(paths: Sequence[Path]) -> tuple[Bags, list[Path]]:
    """The bags among these, with the definitions in any .msg files; and the tables."""
    bags, tables, definitions = [], [], []
    for path in {path.resolve(): path for path in paths}.values():
        if not path.exists():
            raise DataError(f"cannot read {path}: no such file or folder")
        if path.suffix == ".msg" and path.is_file():
            definitions.append(path)
        elif path.is_dir() and not holds_storage(path) and (found := sorted(path.rglob("*.msg"))):
            definitions += found
        elif is_bag(path):
            bags.append(path)
        else:
            tables.append(path)
    if not (bags or tables):
        raise DataError("no recording: give a bag or a CSV file")
    return Bags(bags, definitions), tables


def tell_what_never_came(route: Route, notify: Callable[[str], None]) -> None:
    """After the last message: a field that none had is an error, unless it may stay absent."""
    errors, absences = route.never_seen()
    if errors:
        raise errors[0]
    for text in absences:
        notify(text)
