"""Field paths such as `twist.linear.x`, `data[3]` and `velocity[left_wheel]`.

They read rclpy's messages and rosbags' alike.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from descest_ros.errors import DataError, unknown

_PART = re.compile(r"(\w+)(?:\[([^\]]+)\])?")


def getter(path: str) -> Callable[[Any], Any]:
    """A function from a message to the field's value; None if this message does not carry it."""
    if "[" not in path:
        return attrgetter(path)
    parts = [(name, key.strip("'\" ")) for name, key in _PART.findall(path)]

    def get(message: Any) -> Any:
        for name, key in parts:
            if key:
                try:
                    # By name each time: the order may change, and one message may hold only some.
                    index = int(key) if key.isdecimal() else message.name.index(key)
                    message = getattr(message, name)[index]
                except (ValueError, IndexError):
                    return None
            else:
                message = getattr(message, name)
        return message

    return get


def explain(path: str, message: Any) -> DataError:
    """Why the path gives no number from this message, with the fields that do exist."""
    for name, key in _PART.findall(path):
        if name not in field_names(message):
            return DataError(f"{path}: {unknown('field', name, field_names(message))}")
        parent, message = message, getattr(message, name)
        if key and not hasattr(message, "__len__"):
            return DataError(f"{path}: '{name}' is not an array")
        if key and not key.isdecimal():
            if "name" not in field_names(parent):
                return DataError(f"{path}: the message has no 'name' array; use a number as index")
            if key not in parent.name:
                return DataError(f"{path}: {unknown('name', key, parent.name)}")
            key = parent.name.index(key)
        if key != "":
            if int(key) >= len(message):
                return DataError(f"{path}: '{name}' has only {len(message)} entries")
            message = message[int(key)]
    if inner := field_names(message):
        return DataError(f"{path} is not a number; it has the fields {', '.join(inner)}")
    hint = "; add an index" if hasattr(message, "__len__") and not isinstance(message, str) else ""
    return DataError(f"{path} is not a number{hint}")


def field_names(message: Any) -> list[str]:
    """The fields of a message; none for a plain value."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        return [field.name for field in dataclasses.fields(message) if field.name[0].islower()]
    return []
