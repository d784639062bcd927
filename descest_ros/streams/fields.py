"""Field paths such as `twist.linear.x`, `data[3]`, `velocity[left]` and `landmarks[id=3].range`.

They read rclpy's messages, rosbags' and the rows of a CSV export alike.
"""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from numbers import Real
from operator import attrgetter
from typing import Any, Protocol

from descest_ros.errors import DataError, unknown
from descest_ros.streams import derived
from descest_ros.streams.derived import ANGLES, AXES, FIX, IMU, QUATERNION, Triple
from descest_ros.streams.timing import SECOND

_PART = re.compile(r"(\w+)(?:\[([^\]]+)\])?")
#: The fields that say which thing an element of an array is about. The first two are names.
_LABELS = ("child_frame_id", "name", "id")
#: So many names are remembered, for the message about one that never came.
_REMEMBERED = 100


class RosMessage(Protocol):
    """A message whose type is known only at run time: one of rclpy's, or one of rosbags'."""

    def __getattr__(self, field: str) -> Any: ...

    def __setattr__(self, field: str, value: Any) -> None: ...


def parts(path: str) -> list[tuple[str, str]]:
    """Each name in a path, with what stands in brackets after it."""
    return [(name, _bare(key)) for name, key in _PART.findall(path)]


def stamp_of(message: RosMessage) -> int:
    """The header's stamp in nanoseconds; 0 without one."""
    try:
        stamp = message.header.stamp
    except AttributeError:
        return 0
    return stamp.sec * SECOND + stamp.nanosec


class Field:
    """Reads one path. `get` gives None for a message that does not carry the field."""

    def __init__(
        self, path: str, locate: Callable[[Triple | None], Triple], warn: Callable[[str], None]
    ) -> None:
        self.path, self._locate = path, locate
        self._steps = [
            (name, _Choice(name, key, warn) if key else None) for name, key in parts(path)
        ]
        last, choice = self._steps[-1]
        self._implied = last if choice is None and last in ANGLES + AXES else ""
        if self._implied:
            self._steps.pop()
        # The steps that lead to a quantity, or to its covariance, that may be marked as unmeasured.
        self._marked = {name for name, _ in self._steps if name.removesuffix("_covariance") in IMU}
        if self._implied in ANGLES and self._steps:
            self._marked.add(self._steps[-1][0])
        # The path up to each of its steps.
        self._paths = [path[: found.end()] for found in _PART.finditer(path)]
        self.element, self.stamp = "", 0  # The last element read, if it has a stamp of its own.
        self.get: Callable[[RosMessage], Any] = (
            self._walk if "[" in path or self._implied or self._marked else attrgetter(path)
        )

    @property
    def may_stay_absent(self) -> bool:
        """Whether it picks an element by a value, as a landmark that need not come into view."""
        return any(choice and choice.field and not choice.seen for _, choice in self._steps)

    def _walk(self, message: RosMessage) -> Any:
        part: Any = message
        measured, self.stamp = True, 0
        for (name, choice), path in zip(self._steps, self._paths, strict=False):
            parent, part = part, getattr(part, name)
            if name in self._marked and _is_unmeasured(parent, name):
                measured = False
            if choice:
                if (part := choice.pick(parent, part)) is None:
                    return None
                if hasattr(part, "header") and (stamp := stamp_of(part)):
                    self.element, self.stamp = path, stamp
        value = self._derive(part) if self._implied else part
        return math.nan if not measured and isinstance(value, Real) else value

    def _derive(self, part: Any) -> Any:
        if hasattr(part, self._implied):
            return getattr(part, self._implied)
        if self._implied in AXES:
            return self._locate(derived.fix_of(part))[AXES.index(self._implied)]
        if None in (quaternion := (part.x, part.y, part.z, part.w)):
            return None
        return derived.angles(*quaternion)[ANGLES.index(self._implied)]

    def explain(self, message: RosMessage) -> DataError:
        """Why the path gives no number from this message, with the fields that do exist."""
        part: Any = message
        for name, choice in self._steps + [(self._implied, None)] * bool(self._implied):
            if name not in (known := field_names(part) + implied_names(part)):
                return DataError(f"{self.path}: {unknown('field', name, known)}")
            parent, part = part, getattr(part, name, None)
            if choice:
                if why := choice.fails(parent, part):
                    return DataError(f"{self.path}: {why}")
                part = choice.pick(parent, part)
        if inner := field_names(part) + implied_names(part):
            return DataError(f"{self.path} is not a number; it has the fields {', '.join(inner)}")
        if part is None:
            return DataError(f"{self.path} has no value")
        if isinstance(part, str):
            return DataError(f"{self.path} is not a number, but the text '{part[:40]}'")
        return DataError(f"{self.path} is not a number{'; add an index' * is_array(part)}")


class _Choice:
    """What stands in brackets: an index, a name, or field=value."""

    def __init__(self, array: str, key: str, warn: Callable[[str], None]) -> None:
        self._array, self._key, self._warn = array, key, warn
        self._index = int(key) if key.isdecimal() else None
        field, equals, value = key.partition("=")
        self.field, self._value = (field.strip(), _bare(value)) if equals else ("", key)
        try:
            self._number = float(self._value)
        except ValueError:
            self._number = math.nan
        self.seen = False
        self._first: str | None = None  # What the element was about, when it first came.
        self._others: dict[str, None] = {}  # The names that came instead.
        self._warned = False

    def pick(self, parent: Any, items: Any) -> Any:
        """The element, or None. It is looked for each time: the order may change."""
        if self._index is not None:
            if self._index >= len(items):
                return None
            self._expect_the_same(key_of(parent, items, self._index))
            return items[self._index]
        names: Any = getattr(parent, "name", "")
        if not self.field and is_array(names):
            try:
                return items[names.index(self._value)]
            except (ValueError, IndexError):
                self._remember(names)
                return None
        labels = self._labels(items)
        found = [item for item, label in zip(items, labels, strict=True) if self._matches(label)]
        if not found:
            self._remember(labels)
            return None
        if len(found) > 1:
            self._warn_once(f"fits {len(found)} elements of one message; the first is taken")
        if hasattr(found[0], "child_frame_id"):
            frame = getattr(getattr(found[0], "header", None), "frame_id", None)
            self._expect_the_same(f"the parent {frame}" if frame else None, advise=False)
        self.seen = True
        return found[0]

    def fails(self, parent: Any, items: Any) -> str:
        """Why `pick` gives nothing; empty if it gives an element."""
        if not is_array(items):
            return f"'{self._array}' is not an array"
        try:
            if self.pick(parent, items) is not None:
                return ""
        except AttributeError:
            known = field_names(items[0])
            if self.field:
                return unknown("field", self.field, known)
            return (
                "the message has no 'name' array; use a number as index"
                + ", or field=value" * bool(known)
            )
        if self._index is not None or self._value in self._others:
            return f"'{self._array}' has only {len(items)} entries"
        return unknown(self.field or "name", self._value, self._others)

    def _labels(self, items: Sequence[Any]) -> list[Any]:
        if not len(items):
            return []
        field = self.field or next(
            (name for name in _LABELS[:2] if hasattr(items[0], name)), "name"
        )
        return list(map(attrgetter(field), items))

    def _matches(self, label: Any) -> bool:
        if isinstance(label, str):  # ROS 1 frames may begin with a slash.
            return label.lstrip("/") == self._value.lstrip("/")
        if is_array(label):  # As the id of an AprilTag is.
            return len(label) == 1 and self._matches(label[0])
        return bool(label == self._number)

    def _remember(self, labels: Sequence[Any]) -> None:
        if not self.seen and len(self._others) < _REMEMBERED:
            self._others.update((_text(label), None) for label in labels if label is not None)

    def _expect_the_same(self, about: str | None, *, advise: bool = True) -> None:
        self._first = self._first or about
        if about and about != self._first:
            advice = f"; write {self._array}[{self._first}] for one of them" * advise
            self._warn_once(f"mixes {self._first} and {about}{advice}")

    def _warn_once(self, text: str) -> None:
        if not self._warned:
            self._warned = True
            self._warn(f"{self._array}[{self._key}] {text}")


def key_of(parent: Any, items: Any, index: int) -> str | None:
    """What to write in brackets to follow this element wherever it stands, if anything does."""
    names: Any = getattr(parent, "name", "")
    if is_array(names) and index < len(names) and names[index] is not None:
        return _text(names[index])
    for field in _LABELS:
        label: Any = getattr(items[index], field, None)
        if is_array(label):
            label = label[0] if len(label) == 1 else None
        if label is not None and (text := _text(label).lstrip("/")):
            return f"{field}={text}" if field == "id" or text.isdecimal() else text
    return None


def is_array(part: Any) -> bool:
    """Whether it is a field that takes an index."""
    return hasattr(part, "__len__") and not isinstance(part, str)


def field_names(part: Any) -> list[str]:
    """The fields of a message; none for a plain value."""
    if hasattr(part, "get_fields_and_field_types"):
        return list(part.get_fields_and_field_types())
    if dataclasses.is_dataclass(part):
        return [field.name for field in dataclasses.fields(part) if field.name[0].islower()]
    return []


def implied_names(part: Any) -> list[str]:
    """The fields that can be worked out from those of a message."""
    own = set(field_names(part))
    implied = ANGLES * own.issuperset(QUATERNION) + AXES * own.issuperset(FIX[:2])
    return [name for name in implied if name not in own]


def _is_unmeasured(parent: Any, name: str) -> bool:
    """Whether the quantity's covariance begins with -1, which is how an Imu says so."""
    covariance: Any = getattr(parent, name.removesuffix("_covariance") + "_covariance", ())
    return is_array(covariance) and len(covariance) > 0 and covariance[0] == -1


def _bare(key: str) -> str:
    return key.strip("'\" ")


def _text(label: Any) -> str:
    return str(label).removesuffix(".0") if isinstance(label, float) else str(label)
