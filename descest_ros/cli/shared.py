"""What several commands do alike."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from descest_ros.errors import DataError, DesignError

#: What a command gives back: the object for --json, and the text for a person.
Outcome = tuple[dict[str, Any], str]


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The estimator options on the command line."""
    given = {
        key: value
        for key in ("classic", "mode", "confidence")
        if (value := getattr(args, key)) is not None
    }
    for entry in args.set:
        key, equals, value = entry.partition("=")
        if not equals:
            raise DesignError(f"--set {entry}: expected OPTION=VALUE")
        given[key] = value
    return given


def one_estimator(args: argparse.Namespace) -> str | None:
    """The estimator named, for a command that takes only one."""
    if len(args.estimator) > 1:
        raise DesignError(f"{args.command} takes one estimator; replay can compare several")
    return args.estimator[0] if args.estimator else None


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | str]) -> None:
    """Refuse, before any work is done, to write over what is read or into a missing folder."""
    taken = [Path(path).resolve() for path in inputs if Path(path).exists()]
    for path in filter(None, outputs):
        if any(place in (path.resolve(), path.resolve().parent) for place in taken):
            raise DataError(f"cannot write {path}: this command also reads or writes it")
        if not path.resolve().parent.is_dir():
            raise DataError(f"cannot write {path}: there is no folder {path.parent}")
        if path.is_dir():
            raise DataError(f"cannot write {path}: it is a folder that already exists")
        taken.append(path.resolve())


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Takes the share done. It shows only on a terminal, and only once the work proves long."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    try:
        from tqdm import tqdm
    except ImportError:
        yield lambda share: None
        return
    form = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, delay=0.5, leave=False, bar_format=form) as bar:
        yield lambda share: bar.update(min(round(1000 * share), 1000) - bar.n)
