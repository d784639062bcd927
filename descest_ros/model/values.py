"""Checked numbers, names and matrices from what a file, a parameter or a caller gave."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from descest_ros.errors import ModelError, unknown
from descest_ros.model.linalg import Array

MAX_DIMENSION = 1000
MAX_MAGNITUDE = 1e100  # Squares and products of such numbers still fit a double.


def _brief(value: object) -> str:
    if isinstance(value, (list, tuple, Mapping)):
        return "a group of keys" if isinstance(value, Mapping) else "a list"
    return "nothing" if value is None else repr(value)[:60]


def group(key: str, value: Any, known: Iterable[str], what: str = "key") -> dict[str, Any]:
    """A mapping with only known keys. An empty key counts as left out."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(f"{key}: expected a group of keys, found {_brief(value)}")
    known = list(known)
    for name in value:
        if name not in known:
            raise ModelError(f"{key}: {unknown(what, name, known)}")
    return {name: entry for name, entry in value.items() if entry is not None}


def number(key: str, value: Any, *, finite: bool = True) -> float:
    """A real number. Text such as '1e-9', which YAML 1.1 leaves as text, is one too."""
    try:
        if isinstance(value, bool) or not isinstance(value, (numbers.Real, str)):
            raise ValueError
        if isinstance(value, str):
            value = value.replace("\N{MINUS SIGN}", "-").replace(".inf", "inf")
        result = float(value)
    except (ValueError, OverflowError):
        raise ModelError(f"{key}: expected a number, found {_brief(value)}") from None
    if math.isnan(result) or (finite and abs(result) > MAX_MAGNITUDE):
        raise ModelError(f"{key}: expected a finite number below {MAX_MAGNITUDE:g}, found {result}")
    return result


def flag(key: str, value: Any) -> bool:
    """True or false."""
    if isinstance(value, str) and value.lower() in ("true", "false", "yes", "no", "on", "off"):
        return value.lower() in ("true", "yes", "on")
    if not isinstance(value, (bool, np.bool_)):
        raise ModelError(f"{key}: expected true or false, found {_brief(value)}")
    return bool(value)


def text(key: str, value: Any) -> str:
    """One line of text that is not empty."""
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        hint = "; put a name such as y, n, on or off in quotes" * isinstance(value, bool)
        raise ModelError(f"{key}: expected one line of text, found {_brief(value)}{hint}")
    return value.strip()


def names(key: str, value: Any) -> tuple[str, ...]:
    """A list of distinct names."""
    if not isinstance(value, (list, tuple)):
        raise ModelError(f"{key}: expected a list of names, found {_brief(value)}")
    if len(value) > MAX_DIMENSION:
        raise ModelError(f"{key}: {len(value)} names, above the limit of {MAX_DIMENSION}")
    result = tuple(text(key, name) for name in value)
    for name, count in Counter(result).items():
        if count > 1:
            raise ModelError(f"{key}: the name '{name}' appears {count} times")
    return result


def array(key: str, value: Any) -> Array:
    """A flat list or a list of rows, as a new array of finite floats."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "fiu" and value.ndim <= 2 and np.all(abs(value) <= MAX_MAGNITUDE):
            return np.array(value, dtype=float, ndmin=1, order="C")
        value = value.tolist()
    if not isinstance(value, (list, tuple)):
        return np.array([number(key, value)])
    if not any(isinstance(row, (list, tuple, np.ndarray)) for row in value):
        return np.array([number(f"{key}, entry {i + 1}", x) for i, x in enumerate(value)])
    rows: list[list[float]] = []
    for i, row in enumerate(value, start=1):
        if not isinstance(row, (list, tuple, np.ndarray)):
            raise ModelError(f"{key}, row {i}: expected a list of numbers, found {_brief(row)}")
        if rows and len(row) != len(rows[0]):
            raise ModelError(
                f"{key}, row {i}: expected {len(rows[0])} numbers like row 1, found {len(row)}"
            )
        rows.append([number(f"{key}, row {i}", x) for x in row])
    return np.array(rows)


def matrix(key: str, value: Any, rows: int | None, columns: int | None, why: str) -> Array:
    """A matrix, given by rows or flat in row-major order. None leaves a dimension open."""
    result = array(key, value)
    found = " x ".join(map(str, result.shape))
    if result.ndim == 1:
        found = f"a flat list of {result.size}"
        if rows and result.size % rows == 0:
            result = result.reshape(rows, result.size // rows)
        elif columns and result.size % columns == 0:
            result = result.reshape(result.size // columns, columns)
        elif result.size == 0:
            result = result.reshape(rows or 0, columns or 0)
    if (
        result.ndim == 1
        or rows not in (None, len(result))
        or columns not in (None, result.shape[1])
    ):
        expected = " x ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ModelError(f"{key}: expected shape {expected} ({why}), found {found}")
    if result.shape[0] > MAX_DIMENSION or result.shape[1] > 10 * MAX_DIMENSION:
        raise ModelError(f"{key}: shape {found} is above the limit of {MAX_DIMENSION} rows")
    return frozen(result)


def frozen(values: Array) -> Array:
    """The same array, read-only."""
    values.setflags(write=False)
    return values


def plain(value: Any) -> Any:
    """Arrays and tuples as lists, all the way down, ready for JSON or YAML."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, (np.ndarray, np.generic)) else value
