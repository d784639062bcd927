"""Write a ROS 2 bag from plain dictionaries of fields."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.errors import DataError
from descest_ros.evaluation.definitions import known_types, rosbags
from descest_ros.files import atomic


class BagWriter:
    """Adds topics as they are first written to."""

    def __init__(self, writer: Any) -> None:
        self._writer, self._types = writer, known_types()
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, kind: str, stamp: int, fields: Mapping[str, Any]) -> None:
        """Write a message; a field that is left out is zero or empty."""
        if not 0 <= stamp < 2**31 * 10**9:
            raise DataError(
                f"the time {stamp / 1e9:g} s does not fit a ROS stamp; write a CSV instead"
            )
        self.write_raw(
            topic, kind, stamp, self._types.serialize_cdr(self._build(kind, fields), kind)
        )

    def write_raw(self, topic: str, kind: str, received: int, data: bytes) -> None:
        """Write a message that is already serialised."""
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types
            )
        self._writer.write(self._connections[topic], received, data)

    def _build(self, kind: str, fields: Mapping[str, Any]) -> Any:
        members = self._types.fielddefs[kind][1]
        return self._types.types[kind](
            *(self._value(node, detail, fields.get(name)) for name, (node, detail) in members)
        )

    def _value(self, node: Any, detail: Any, value: Any) -> Any:
        if node.name == "NAME":
            return self._build(detail, value or {})
        if node.name == "BASE":
            return ("" if detail[0] == "string" else 0) if value is None else value
        (inner, inner_detail), items = detail[0], () if value is None else value
        if inner.name == "BASE" and inner_detail[0] != "string":
            return np.ascontiguousarray(items, dtype=inner_detail[0])
        return [self._value(inner, inner_detail, item) for item in items]


@contextmanager
def new_bag(path: Path) -> Iterator[BagWriter]:
    """A bag folder that appears, whole, when the block ends. An existing one is never replaced."""
    if path.exists():
        raise DataError(f"cannot write the bag {path}: it already exists")
    rosbag2 = rosbags("rosbag2")
    storage = (
        rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
    )
    with atomic(path) as draft, rosbag2.Writer(draft, version=8, storage_plugin=storage) as writer:
        yield BagWriter(writer)
