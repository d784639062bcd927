"""Where a model's signals come from: message fields on a robot, waves in the simulator."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model import values
from descest_ros.model.linalg import Array

_FIELD = re.compile(r"[A-Za-z]\w*(\[[^\[\]]+\])?(\.[A-Za-z]\w*(\[[^\[\]]+\])?)*")
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Signal:
    """value = scale * (the field of a message on the topic, or a table's column) + offset.

    With neither it is the column of the signal's own name, or what the simulator publishes.
    """

    topic: str = ""
    field: str = ""
    type: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    hold: float | None = None  # Inputs: seconds that a value stays in force.
    slew: float | None = None  # The most that the true value changes in a second.
    column: str = ""
    datum: tuple[float, float, float] | None = None  # In place of the model's.

    def to_dict(self) -> dict[str, Any]:
        """The keys that give it back. JSON has no infinity, so an endless hold is text."""
        keys = {**asdict(self), "hold": "inf" if self.hold == math.inf else self.hold}
        optional = ("topic", "field", "slew", "column", "datum")
        unused = [key for key in optional if keys[key] in (None, "")]
        return {key: value for key, value in keys.items() if key not in unused}


@dataclass(frozen=True)
class Wave:
    """value = offset + amplitude * sin(2π frequency t + phase)."""

    offset: float = 0.0
    amplitude: float = 0.0
    frequency: float = 0.0
    phase: float = 0.0

    def at(self, time: Array) -> Array:
        """The value `time` seconds after the start."""
        return self.offset + self.amplitude * np.sin(2 * np.pi * self.frequency * time + self.phase)


def read_signal(key: str, entry: Any) -> Signal:
    """One entry of `signals` or `truth`."""
    keys = values.group(key, entry, [field.name for field in fields(Signal)])
    for name, pattern, example in (
        ("topic", _TOPIC, "/imu/data"),
        ("field", _FIELD, "twist.linear.x or velocity[left_wheel]"),
    ):
        if not keys.keys() & {"topic", "field", "type", "datum"}:
            break
        keys[name] = values.text(f"{key}.{name}", keys.get(name))
        if not pattern.fullmatch(keys[name]):
            raise ModelError(f"{key}.{name}: expected the form {example}, found '{keys[name]}'")
    if "column" in keys:
        if isinstance(number := keys["column"], float) and number.is_integer():
            raise ModelError(f"{key}.column: expected the column's name; put {number:g} in quotes")
        keys["column"] = values.text(f"{key}.column", keys["column"])
    if "datum" in keys:
        keys["datum"] = read_datum(f"{key}.datum", keys["datum"])
    if "type" in keys:
        parts = values.text(f"{key}.type", keys["type"]).split("/")
        if len(parts) not in (2, 3) or not all(part.isidentifier() for part in parts):
            raise ModelError(
                f"{key}.type: expected the form sensor_msgs/msg/Imu, found '{keys['type']}'"
            )
        keys["type"] = f"{parts[0]}/msg/{parts[-1]}"
    for name in keys.keys() & {"scale", "offset", "hold", "slew"}:
        keys[name] = values.number(f"{key}.{name}", keys[name], finite=name != "hold")
    if keys.get("hold", 0) < 0:
        raise ModelError(f"{key}.hold: expected seconds, 0 or more, found {keys['hold']:g}")
    if keys.get("slew", 0) < 0:
        raise ModelError(
            f"{key}.slew: expected a change a second, 0 or more, found {keys['slew']:g}"
        )
    signal = Signal(**keys)
    if (signal.scale, signal.offset) != (1, 0) and not (signal.topic or signal.column):
        raise ModelError(f"{key}: scale and offset need a column, or a topic and a field")
    return signal


def read_datum(key: str, entry: Any) -> tuple[float, float, float] | None:
    """The origin of east, north and up: latitude and longitude in degrees, and altitude."""
    if entry is None:
        return None
    found = values.array(key, entry)
    if found.shape != (3,) or abs(found[0]) > 90 or abs(found[1]) > 360:
        raise ModelError(f"{key}: expected [latitude, longitude, altitude], in degrees and metres")
    return found[0].item(), found[1].item(), found[2].item()


def read_wave(key: str, entry: Any) -> Wave:
    """One entry of `excitation`."""
    keys = values.group(key, entry, [field.name for field in fields(Wave)])
    return Wave(**{name: values.number(f"{key}.{name}", value) for name, value in keys.items()})
