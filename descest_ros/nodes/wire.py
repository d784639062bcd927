"""Small things that every node needs to speak ROS."""

from __future__ import annotations

import array
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from descest_ros.errors import DataError
from descest_ros.model.linalg import Array
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.timing import SECOND

#: Reliable, and kept for a subscriber that comes later.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Reliable, and deep enough that a burst loses nothing.
STREAM = QoSProfile(depth=2000)


def message_type(name: str) -> type[RosMessage]:
    """The class for a name such as sensor_msgs/msg/Imu."""
    package, kind, message = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.{kind}"), message)
    except (ImportError, AttributeError):
        raise DataError(f"the message type {name} is not installed; source its workspace") from None


def set_stamp(header: Header, stamp: int) -> None:
    """Set a header's stamp from nanoseconds."""
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, SECOND)


def doubles(values: Array) -> array.array[float]:
    """The form that a float64[] field takes without checking each entry."""
    return array.array("d", values.tobytes())


def fill(message: RosMessage, fields: Mapping[str, Any]) -> RosMessage:
    """Set a message's fields from nested dictionaries."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            setattr(message, name, doubles(value))
        elif isinstance(value, dict):
            fill(getattr(message, name), value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            inner = (
                message.get_fields_and_field_types()[name]
                .removeprefix("sequence<")
                .removesuffix(">")
            )
            kind = message_type(inner.replace("/", "/msg/"))
            setattr(message, name, [fill(kind(), entry) for entry in value])
        else:
            setattr(message, name, value)
    return message
