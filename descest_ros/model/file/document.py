"""YAML text to plain data, strictly: no duplicate key, no surprise from YAML 1.1, no bomb."""

from __future__ import annotations

import re
from typing import Any

import yaml

from descest_ros.errors import ModelError

MAX_DEPTH = 32
MAX_VALUES = 2_000_000  # Counted with aliases expanded.

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])-?\d+,\d+")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def parse(text: str) -> Any:
    """Lists, mappings, floats, booleans and text. `y` and `no` stay text; `1e-9` is a number."""
    try:
        reader = _Reader(text.replace("\N{NO-BREAK SPACE}", " "))  # As a web page pastes it.
        documents = []
        for event in reader.events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(reader.value(next(reader.events), 0))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        source = "".join(text.split("\n")[line - 1 : line])
        hint = "; YAML is indented with spaces, not tabs" * ("\t" in source)
        hint += "; put a field with brackets in quotes" * bool(
            re.search(r"field: *[\w.]+\[", source)
        )
        raise ModelError(f"line {line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise ModelError(f"not a YAML text file: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1:
        raise ModelError(f"expected one YAML document, found {len(documents)}")
    return documents[0]


class _Reader:
    """Builds values from parser events, so that limits apply before anything large exists."""

    def __init__(self, text: str) -> None:
        self.events = iter(yaml.parse(text, Loader=_Loader))
        self.lines = text.split("\n")
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.count = 0
        self.deepest = 0

    def value(self, event: Any, depth: int) -> Any:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ModelError(f"line {line}: the alias *{event.anchor} has no finished anchor")
            result, size, height = self.anchors[event.anchor]
            self._spend(size, depth + height, line)
            return result
        before, outer_deepest, self.deepest = self.count, self.deepest, depth
        self._spend(1, depth, line)
        if event.tag and not event.tag.endswith((":str", ":float", ":int", ":seq", ":map")):
            raise ModelError(f"line {line}: the YAML tag {event.tag} is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            result = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self._sequence(event, depth)
        else:
            result = self._mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = (result, self.count - before, self.deepest - depth)
        self.deepest = max(self.deepest, outer_deepest)
        return result

    def _spend(self, size: int, depth: int, line: int) -> None:
        self.count += size
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise ModelError(f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels")
        if self.count > MAX_VALUES:
            raise ModelError(
                f"line {line}: over the limit of {MAX_VALUES} values, aliases expanded"
            )

    def _sequence(self, start: Any, depth: int) -> list[Any]:
        items = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, depth + 1))
        first, last = start.start_mark, event.end_mark
        assert first is not None and last is not None
        if first.line == last.line < len(self.lines) and not any(
            isinstance(item, (list, dict)) for item in items
        ):
            # [0,5, 1,5] would silently be four numbers, which may fit as a flat matrix.
            source = self.lines[first.line][first.column : last.column]
            if re.search(r"[,;] ", source) and (found := _DECIMAL_COMMA.search(source)):
                if "." not in source:
                    raise ModelError(
                        f"line {first.line + 1}: '{found[0]}' may be one number with a decimal "
                        "comma, or two; write a decimal point, or a space after the comma"
                    )
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = _line(event)
            if not isinstance(event, yaml.ScalarEvent):
                raise ModelError(f"line {line}: a key must be plain text")
            key = event.value
            if key in lines:
                raise ModelError(f"line {line}: duplicate key '{key}', first on line {lines[key]}")
            lines[key] = line
            entries[key] = self.value(next(self.events), depth + 1)
        merged = entries.pop("<<", {})
        for parent in merged if isinstance(merged, list) else [merged]:
            if not isinstance(parent, dict):
                raise ModelError(f"line {lines['<<']}: only a group of keys can be merged")
            entries = {**parent, **entries}
        return entries


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: Any) -> Any:
    if event.style or (event.tag or "").endswith(":str"):
        return event.value
    if NUMBER.fullmatch(event.value):
        return float(event.value)
    return _WORDS.get(event.value.lower(), event.value)
