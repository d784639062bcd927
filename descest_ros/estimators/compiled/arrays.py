"""Annotations that give an array's type of entry and its number of axes.

A kernel is compiled for the one signature that the annotations of its arguments spell out, so the
same machine code serves every model. Each such array must be writable, and contiguous in C's order.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, get_origin, get_type_hints

from descest_ros.model.linalg import Array


class Layout(NamedTuple):
    """What Numba needs to know of an array."""

    dtype: str
    axes: int


Vector: TypeAlias = Annotated[Array, Layout("float64", 1)]
Matrix: TypeAlias = Annotated[Array, Layout("float64", 2)]
Matrices: TypeAlias = Annotated[Array, Layout("float64", 3)]
IntVector: TypeAlias = Annotated[Array, Layout("int64", 1)]
IntMatrix: TypeAlias = Annotated[Array, Layout("int64", 2)]
BoolVector: TypeAlias = Annotated[Array, Layout("bool", 1)]
BoolMatrix: TypeAlias = Annotated[Array, Layout("bool", 2)]


class Record(NamedTuple):
    """A named tuple, with the description of each of its fields."""

    kind: type
    fields: dict[str, Any]


def signature(annotated: Callable[..., Any]) -> dict[str, Any]:
    """Each argument of a function, or field of a named tuple: a `Layout`, a `Record` or a type."""
    found = {}
    for name, annotation in get_type_hints(annotated, include_extras=True).items():
        if name == "return":
            continue
        if get_origin(annotation) is Annotated:
            found[name] = annotation.__metadata__[0]
        elif annotation in (bool, int, float):
            found[name] = annotation
        else:
            found[name] = Record(annotation, signature(annotation))
    return found
