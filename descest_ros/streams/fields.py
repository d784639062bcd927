"""Field paths such as `twist.linear.x`, `data[3]` and `velocity[left_wheel]`.

They read rclpy's messages and rosbags' alike.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Protocol

from descest_ros.errors import DataError, unknown

_PART = re.compile(r"(\w+)(?:\[([^\]]+)\])?")


class RosMessage(Protocol):
    """A message whose type is known only at run time: one of rclpy's, or one of rosbags'."""

    def __getattr__(self, field: str) -> Any: ...

    def __setattr__(self, field: str, value: Any) -> None: ...


def getter(path: str) -> Callable[[RosMessage], Any]:
    """A function from a message to the field's value; None if this message does not carry it."""
    if "[" not in path:
        return attrgetter(path)
    parts = [(name, key.strip("'\" ")) for name, key in _PART.findall(path)]

    def get(message: RosMessage) -> Any:
        part: Any = message
        for name, key in parts:
            if key:
                try:
                    # By name each time: the order may change, and one message may hold only some.
                    index = int(key) if key.isdecimal() else part.name.index(key)
                    part = getattr(part, name)[index]
                except (ValueError, IndexError):
                    return None
            else:
                part = getattr(part, name)
        return part

    return get


def explain(path: str, message: RosMessage) -> DataError:
    """Why the path gives no number from this message, with the fields that do exist."""
    part: Any = message
    for name, key in _PART.findall(path):
        if name not in field_names(part):
            return DataError(f"{path}: {unknown('field', name, field_names(part))}")
        parent, part = part, getattr(part, name)
        if key and not hasattr(part, "__len__"):
            return DataError(f"{path}: '{name}' is not an array")
        if key and not key.isdecimal():
            if "name" not in field_names(parent):
                return DataError(f"{path}: the message has no 'name' array; use a number as index")
            if key not in parent.name:
                return DataError(f"{path}: {unknown('name', key, parent.name)}")
            key = parent.name.index(key)
        if key != "":
            if int(key) >= len(part):
                return DataError(f"{path}: '{name}' has only {len(part)} entries")
            part = part[int(key)]
    if inner := field_names(part):
        return DataError(f"{path} is not a number; it has the fields {', '.join(inner)}")
    hint = "; add an index" if hasattr(part, "__len__") and not isinstance(part, str) else ""
    return DataError(f"{path} is not a number{hint}")


def field_names(part: Any) -> list[str]:
    """The fields of a message; none for a plain value."""
    if hasattr(part, "get_fields_and_field_types"):
        return list(part.get_fields_and_field_types())
    if dataclasses.is_dataclass(part):
        return [field.name for field in dataclasses.fields(part) if field.name[0].islower()]
    return []
