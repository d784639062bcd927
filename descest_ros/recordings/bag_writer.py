"""Write a ROS 2 bag from plain dictionaries of fields."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.errors import DataError
from descest_ros.files import atomic
from descest_ros.recordings.definitions import known_types, rosbags

#: Published once, so a player must keep it for the subscribers that come later.
_LATCHED_TYPE = "descest_ros/msg/Design"
_STORAGES = {".mcap": "MCAP", ".db3": "SQLITE3"}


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
                topic, kind, typestore=self._types, offered_qos_profiles=[_offered_qos(kind)]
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
        (inner, inner_detail), length = detail
        items = [0] * length * (node.name == "ARRAY") if value is None else value
        if inner.name == "BASE" and inner_detail[0] != "string":
            return np.ascontiguousarray(items, dtype=inner_detail[0])
        return [self._value(inner, inner_detail, item) for item in items]


def _offered_qos(kind: str) -> Any:
    """What `ros2 bag play` is to offer: ROS's default profile, or a latched one for a design."""
    qos, latched = rosbags("interfaces"), kind == _LATCHED_TYPE
    unlimited = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=1 if latched else 10,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


@contextmanager
def new_bag(path: Path) -> Iterator[BagWriter]:
    """A bag folder that appears, whole, when the block ends. An existing one is never replaced."""
    if path.exists():
        raise DataError(f"cannot write the bag {path}: it already exists")
    rosbag2 = rosbags("rosbag2")
    storage = rosbag2.StoragePlugin[_STORAGES.get(path.suffix.lower(), "SQLITE3")]
    with atomic(path) as draft:
        # rosbags names the file after its folder and adds a suffix, which must not come twice.
        folder = draft.with_suffix("") if draft.suffix.lower() in _STORAGES else draft
        with rosbag2.Writer(folder, version=8, storage_plugin=storage) as writer:
            yield BagWriter(writer)
        folder.rename(draft)
