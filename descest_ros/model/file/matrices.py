"""A matrix that the model file gives as {file: plant.mat, key: A}, or a table as {file: a.csv}."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.errors import DescestError, ModelError, unknown
from descest_ros.files import read_text
from descest_ros.model import values
from descest_ros.model.file.document import NUMBER
from descest_ros.model.linalg import Array

MAX_BYTES = 128 << 20


def read_matrix(key: str, entry: Any, folder: Path) -> Array:
    """Read a .mat, .npy, .npz or .csv file; a relative path starts at the model's folder."""
    entry = values.group(key, entry, ("file", "key"))
    path = folder / values.text(f"{key}.file", entry.get("file"))
    name, suffix = entry.get("key", key.rpartition(".")[2]), path.suffix.lower()
    if suffix not in _READERS:
        raise ModelError(f"{key}.file: {unknown('kind of file', suffix, _READERS)}")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ModelError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
        found = values.array("the matrix", _READERS[suffix](path, name))
    except DescestError as error:
        raise ModelError(f"{key}: {path}: {error}") from None
    except Exception as error:  # The readers raise many types on a damaged file.
        raise ModelError(f"{key}: cannot read {path}: {error}") from None
    # MATLAB and CSV have no flat lists: one row stands for one.
    return found[0] if found.ndim == 2 and len(found) == 1 else found


def read_table(key: str, entry: Any, folder: Path) -> dict[str, list[str]]:
    """The columns of a CSV file, by the names in its first row."""
    path = folder / values.text(f"{key}.file", values.group(key, entry, ("file",))["file"])
    try:
        rows = [[cell.strip() for cell in row] for row in _csv(path, "")]
        for number, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise ModelError(
                    f"row {number} has {len(row)} cells, and the header {len(rows[0])}"
                )
        columns = [column for column in zip(*rows, strict=True) if any(column)]
        values.names("the first row, which names the columns", [each[0] for each in columns])
        return {name: _cells(name, cells) for name, *cells in columns}
    except DescestError as error:
        raise ModelError(f"{key}: {path}: {error}") from None


def _cells(name: str, cells: list[str]) -> list[str]:
    """Text among numbers is a spreadsheet's total, or its (1.5) for a negative number."""
    texts = [cell for cell in cells if not NUMBER.fullmatch(cell)]
    if 0 < len(texts) < len(cells):
        raise ModelError(f"the column {name} has numbers, and also '{texts[0][:60]}'")
    return cells if texts else [re.sub(r"(?<=\d)\.0*$", "", cell) for cell in cells]


def _check(name: str, sizes: dict[str, int]) -> None:
    if name not in sizes:
        raise ModelError(unknown("key", name, sizes))
    if sizes[name] > MAX_BYTES:
        raise ModelError(f"'{name}' unpacks to more than the limit of {MAX_BYTES >> 20} MiB")


def _mat(path: Path, name: str) -> Any:
    from scipy.io import loadmat, whosmat

    _check(name, {key: 8 * int(np.prod(shape)) for key, shape, _ in whosmat(str(path))})
    return loadmat(str(path), variable_names=[name])[name]


def _npz(path: Path, name: str) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        _check(name, {Path(item.filename).stem: item.file_size for item in archive.zip.infolist()})
        return archive[name]


def _npy(path: Path, _: str) -> Any:
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _csv(path: Path, _: str) -> Any:
    text = read_text(path, max_bytes=MAX_BYTES)
    separator = next((mark for mark in ";\t," if mark in text), None)
    rows = [line.replace('"', "").split(separator) for line in text.splitlines()]
    return [[cell.replace(",", ".") for cell in row] for row in rows if "".join(row).strip()]


_READERS = {".mat": _mat, ".npz": _npz, ".npy": _npy, ".csv": _csv}
