"""The flattened columns of `rostopic echo -p` and of PlotJuggler, as messages again.

A topic's columns form a tree with a column's number at each leaf. A `Part` reads a row through such
a tree, so every field path works on it as on a message.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from descest_ros.recordings.tables.table import Table, is_empty, is_numeric
from descest_ros.recordings.tables.times import STAMP_PARTS, stamp_from
from descest_ros.streams.derived import ANGLES, AXES, FIX, QUATERNION
from descest_ros.streams.fields import RosMessage, parts
from descest_ros.streams.timing import SECOND

#: Fields by name, or an array's entries by number. A leaf is a column, or a text that is constant.
Tree = dict[str | int, Any]

_STEP = re.compile(r"[A-Za-z_]\w*|\d+")
_JOINT_FIELDS = ("position", "velocity", "effort")
#: Some of PlotJuggler's parsers write pose/pose and twist/twist once.
_SHORTENED = {"pose": ("position", "orientation"), "twist": ("linear", "angular")}
_FRAME = re.compile(r"(.+?)/((?:header|translation|rotation)/.+)")


def is_rostopic(table: Table) -> bool:
    """Whether the table is of one topic, which it does not name."""
    return any(title.startswith(("field.", "header.stamp.")) for title in table.titles)


def is_export(table: Table) -> bool:
    """Whether a row is a message, so that an empty cell is no loss."""
    return is_rostopic(table) or any(title.startswith("/") for title in table.titles)


def topics(table: Table) -> list[str]:
    """The topics of a PlotJuggler export, as far as their columns show where the name ends."""
    found = re.compile(r"(.*/tf(?:_static)?)/.+|(/.+?)/header/stamp(?:/\w+)?").fullmatch
    return sorted({each[1] or each[2] for title in table.titles if (each := found(title))})


class Export:
    """One topic of a table. It has no columns if the table does not hold it."""

    def __init__(self, table: Table, topic: str) -> None:
        self.table = table
        self._tree: Tree = {}
        self.columns: list[int] = []
        for path, column in (
            _of_rostopic(table) if is_rostopic(table) else _of_juggler(table, topic)
        ):
            level = self._tree
            for step in path[:-1]:
                level = level.setdefault(step, {})
                if not isinstance(level, dict):
                    break
            else:
                level[path[-1]] = column
                self.columns += _leaves(column)

    def holds(self, field: str) -> bool:
        """Whether there are columns for the field, whichever elements it picks."""
        levels = [self._tree]
        for name, key in parts(field):
            trees = [level for level in levels if isinstance(level, dict)]
            levels = [child for tree in trees if (child := _child(tree, name)) is not None]
            if not levels and name in ANGLES + AXES:
                needed = QUATERNION if name in ANGLES else FIX[:2]
                return any(tree.keys() >= {*needed} for tree in trees)
            if key:
                levels = [each for lv in levels if isinstance(lv, dict) for each in lv.values()]
        return bool(levels)

    def message(self, row: list[str]) -> RosMessage | None:
        """The row's message on this topic, if it has one."""
        if not any(row[column] for column in self.columns):
            return None
        return Part(self.table, row, self._tree)


class Part:
    """A message, or a part of one. An empty cell reads as None."""

    def __init__(self, table: Table, row: list[str], tree: Tree, shift: int = 0) -> None:
        """The row's cells stand `shift` places after the columns that the tree names."""
        self._table, self._row, self._tree, self._shift = table, row, tree, shift

    def get_fields_and_field_types(self) -> list[str]:
        """The names of its fields, under the name that rclpy's messages have for this."""
        return [name for name in self._tree if isinstance(name, str) and hasattr(self, name)]

    def __getattr__(self, name: str) -> Any:
        if (node := _child(self._tree, name)) is None:
            raise AttributeError(name)
        if name == "stamp":
            if not (columns := _stamp_columns(node)):  # Half of a stamp is none.
                raise AttributeError(name)
            stamp = stamp_from(self._table, [(self._row[i + self._shift], i) for i in columns])
            return SimpleNamespace(sec=stamp // SECOND, nanosec=stamp % SECOND)
        return self._value(node, self._shift)

    def _value(self, node: Any, shift: int) -> Any:
        table, row = self._table, self._row
        if node is None or isinstance(node, str):
            return node
        if isinstance(node, int):
            if is_empty(cell := row[node + shift]):
                return None
            return table.number(cell, node) if is_numeric(cell) else cell.strip()
        if not all(isinstance(step, int) for step in node):
            return Part(table, row, node, shift)
        if isinstance(node.get(0), dict) and [*_leaves(node[0])] == [*table.elements]:
            starts = range(0, len(row) - table.elements.stop + 1, len(table.elements))
            entries = [(node[0], start) for start in starts]
        else:
            entries = [(node.get(i), shift) for i in range(max(node) + 1)]
        return [
            self._value(entry, moved)
            for entry, moved in entries
            if not isinstance(entry, dict) or any(row[i + moved] for i in _leaves(entry))
        ]


def _child(tree: Tree, name: str) -> Any:
    if name in tree:
        return tree[name]
    # rostopic spells the field `motor0` as it does the entry `motor[0]`.
    found = re.fullmatch(r"(.*\D)(\d+)", name)
    if found and isinstance(array := tree.get(found[1]), dict):
        return array.get(int(found[2]))
    return tree if tree.keys() & _SHORTENED.get(name, ()) else None


def _leaves(node: Any) -> Iterator[int]:
    if isinstance(node, dict):
        for each in node.values():
            yield from _leaves(each)
    elif isinstance(node, int):
        yield node


def _stamp_columns(node: Any) -> list[int]:
    if not isinstance(node, dict):
        return [node]
    columns = [node[name] for name in STAMP_PARTS if isinstance(node.get(name), int)]
    return columns if len(columns) == 2 else []


def _of_rostopic(table: Table) -> Iterator[tuple[list[str | int], int]]:
    """field.transforms0.child_frame_id as transforms, 0, child_frame_id."""
    prefix = "field." * any(title.startswith("field.") for title in table.titles)
    titles = {t.removeprefix(prefix): i for i, t in enumerate(table.titles) if t.startswith(prefix)}
    firsts = {t[: found.start()] for t in titles for found in re.finditer(r"(?<=\D)0(?=\.|$)", t)}
    for title, column in titles.items():
        path: list[str | int] = []
        for step in re.finditer(r"([^.]*?)(\d*)(?:\.|$)", title):
            if step[2] and title[: step.end(1)] in firsts:
                path += [step[1], int(step[2])]
            elif step[1]:
                path.append(step[1] + step[2])
        if path:
            yield path, column


def _steps_of(path: str) -> list[str]:
    """A matrix has [row;column], and only its first entry has an index that is known.

    That entry is the one by which an Imu marks a quantity as not measured.
    """
    path = path.replace("[0;0]", "[0]")
    return [] if ";" in path else _STEP.findall(path)


def _of_juggler(table: Table, topic: str) -> Iterator[tuple[list[str | int], int | str]]:
    """/topic/ranges[3] or /topic/ranges.3 as ranges, 3. Frames and joints go back into arrays."""
    start = re.compile(("/?" if topic.startswith("/") else "(?:.*?/)?") + f"{topic.strip('/')}/")
    found = [(start.match(title), title, i) for i, title in enumerate(table.titles)]
    prefixes = {each[0] for each, _, _ in found if each}
    if len(prefixes) > 1:  # A relative name may stand in one namespace.
        prefixes &= {f"/{topic}/"}
    named: dict[str, int] = {}
    for rest, column in ((t[e.end() :], i) for e, t, i in found if e and e[0] in prefixes):
        joint, _, quantity = rest.rpartition("/")
        if topic.rpartition("/")[2] in ("tf", "tf_static") and (frame := _FRAME.fullmatch(rest)):
            # The parent's name comes first, and both may have the robot's name in front.
            frames, place = frame[1].split("/"), named.setdefault(frame[1], len(named))
            inner = ["transform"] * (not frame[2].startswith("header")) + frame[2].split("/")
            yield ["transforms", place, "child_frame_id"], "/".join(frames[len(frames) // 2 :])
            yield ["transforms", place, *inner], column
        elif joint and quantity in _JOINT_FIELDS and "joint" in topic and "[" not in joint:
            place = named.setdefault(joint, len(named))
            yield ["name", place], joint
            yield [quantity, place], column
        elif steps := _steps_of(rest):
            yield [int(step) if step.isdecimal() else step for step in steps], column
