"""New numbers into the text of a model file. Its comments and layout stay as they are."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from descest_ros.errors import ModelError
from descest_ros.evaluation.calibration.sizes import Sizes, sizes_of
from descest_ros.model.analysis.sources import half_widths
from descest_ros.model.file.reader import model_from_text
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.outliers import Promise

#: From where to where in the text.
Span = tuple[int, int]
_SIGN = re.compile(r"(\+/?-|±|\+/?\N{MINUS SIGN})\s*")
_PROPERTIES = re.compile(r"([&!]\S*\s+)*")  # An anchor or a tag.
_PLAIN = re.compile(r"[A-Za-z_][\w$]*")


def number(value: float, *, up: bool = False) -> str:
    """Three digits, with the decimal point that a ROS parameter needs."""
    text = f"{value:.3g}"
    if up and float(text) < value * (1 - 1e-12):
        text = f"{float(text) + 10.0 ** (math.floor(math.log10(value)) - 2):.3g}"
    return text if "." in text else re.sub(r"(?=e)|$", ".0", text, count=1)


class ModelText:
    """A model file, and where each of its sizes stands."""

    def __init__(self, text: str, folder: Path) -> None:
        self._text, self._folder = text, folder
        self.model = model_from_text(text, folder)
        documents = yaml.compose_all(text.replace("\N{NO-BREAK SPACE}", " "), yaml.SafeLoader)
        root = next(node for node in documents if isinstance(node, yaml.MappingNode))
        self._sections = [*_parameter_sections(root)] or [root]
        self._nodes = [entry for section in self._sections for entry in _entries("", section)]
        self._is_ros = self._sections[0] is not root
        self._places: list[list[Span]] = []  # Of each size that ends a line.
        self.sizes = self._find_sizes()

    def _find_sizes(self) -> Sizes:
        """A line may repeat over a table. To see where each goes, give it a number of its own."""
        if not (self.model.written and self.model.is_bounded):
            return sizes_of(self.model)
        by_key: dict[str, list[Span]] = {}  # Each node of a parameter file may repeat the model.
        for key, node in self._nodes:
            if span := self._half_width(key, node):
                by_key.setdefault(key, []).append(span)
        lines = [*dict.fromkeys(map(tuple, by_key.values()))]  # An alias is one line too.
        marked = self._edited(
            {span: f"{i}.0" for i, spans in enumerate(lines, 1) for span in spans}
        )
        marks = half_widths(model_from_text(marked, self._folder)).astype(int).tolist()
        if not self.model.equations and not self.model.nonlinear:
            marks.insert(len(self.model.disturbances or ()), 0)
        sizes = sizes_of(self.model, marks)
        for j in range(len(sizes.each)):
            row = sizes.sources[:, sizes.owners == j].any(axis=1).argmax()
            self._places.append([*lines[marks[row] - 1]])
        return sizes

    def _half_width(self, key: str, node: yaml.Node) -> Span | None:
        if not isinstance(node, yaml.ScalarNode):
            return None
        start, end = self._span(node)
        if key.startswith("disturbances."):
            return start, end
        if key.split(".")[0] in ("equations", "measurements") and _SIGN.search(node.value):
            sign = [*_SIGN.finditer(self._text, start, end)][-1]
            return sign.end(), end - (node.style in ("'", '"'))
        return None

    def rewritten(
        self, fitted: Array, offsets: Mapping[int, float], promises: Sequence[Promise], folder: Path
    ) -> str:
        """The text for a file in `folder`. A size that is as declared keeps its spelling."""
        edits: dict[Span, str] = {}
        factors = fitted / self.sizes.declared
        for j, spans in enumerate(self._places):
            for start, end in spans if factors[j] != 1 else ():
                edits[start, end] = number(fitted[j], up=True)
                if j in offsets:
                    place = [*_SIGN.finditer(self._text, 0, start)][-1].start()
                    edits[place, place] = f"{'+-'[offsets[j] < 0]} {number(abs(offsets[j]))} "
        if not self._places:
            for key, matrix in self._scaled(factors).items():
                for node in (node for path, node in self._nodes if path == key):
                    edits.update(self._matrix_edits(node, matrix))
        for key, node in self._nodes if folder.resolve() != self._folder.resolve() else ():
            replaced = any(start <= node.start_mark.index < end for start, end in edits)
            if (
                key.endswith(".file")
                and not replaced
                and (source := self._folder / str(node.value)).is_file()
            ):
                edits[self._span(node)] = json.dumps(
                    os.path.relpath(source.resolve(), folder.resolve())
                )
        text = self._edited({**edits, **self._promise_edits(promises)})
        try:
            model_from_text(text, folder)
        except ModelError as error:
            raise ModelError(f"the new sizes cannot be written into this file: {error}") from None
        return text

    def _scaled(self, factors: Array) -> dict[str, Array]:
        """The noise block's matrices. Each of its sizes is a column, or a row of a covariance."""
        block = "box" if self.model.is_bounded else "gaussian"
        keys = self.model.noise(block).keys
        process, measurement = keys["process"], keys["measurement"]
        shared = keys.get("shared", False)
        own = [process.any(axis=0), measurement.any(axis=0)]
        used = own[0] | own[1] if shared else np.concatenate(own)
        scales = np.ones(len(used))
        scales[used] = factors
        first, second = (scales, scales) if shared else np.split(scales, [process.shape[1]])
        if block == "box":
            return {"box.process": process * first, "box.measurement": measurement * second}
        return {
            "gaussian.process": process * np.outer(first, first),
            "gaussian.measurement": measurement * np.outer(second, second),
            "gaussian.cross": keys.get("cross", 0.0) * np.outer(first, second),
        }

    def _matrix_edits(self, node: yaml.Node, matrix: Array) -> dict[Span, str]:
        leaves = [leaf for _, leaf in _entries("", node) if isinstance(leaf, yaml.ScalarNode)]
        square = matrix.shape[0] == matrix.shape[1]
        diagonal = square and not np.any(matrix - np.diag(np.diag(matrix)))
        entries = np.diag(matrix) if diagonal and len(leaves) != matrix.size else matrix.ravel()
        # Rounding would turn a generator, or make a covariance indefinite.
        texts = [number(x, up=True) if diagonal and x >= 0 else f"{x:.12e}" for x in entries]
        if isinstance(node, yaml.SequenceNode) and len(leaves) == len(entries):
            pairs = zip(leaves, entries, texts, strict=True)
            return {self._span(leaf): text for leaf, entry, text in pairs if entry}
        if isinstance(node, yaml.ScalarNode) and len(entries) == 1:
            return {self._span(node): texts[0]}
        flow = not isinstance(node, yaml.MappingNode) or node.flow_style
        end = self._span(node if flow or not leaves else leaves[-1])[1]
        return {(self._span(node)[0], end): f"[{', '.join(texts)}]"} if len(entries) else {}

    def _promise_edits(self, promises: Sequence[Promise]) -> dict[Span, str]:
        """ROS parameters cannot list groups, so there each promise has a name."""
        if not promises:
            return {}
        listed = [promise_text(self.model, promise) for promise in promises]
        first = len(self.model.outliers) + 1
        named = [f"proposed_{i}: {text}" for i, text in enumerate(listed, first)]
        if nodes := [node for key, node in self._nodes if key == "outliers"]:
            if isinstance(nodes[0], yaml.ScalarNode):  # It is empty.
                return {self._span(nodes[0]): f" [{', '.join(listed)}]"}
            entries = listed if isinstance(nodes[0], yaml.SequenceNode) else named
            return dict(self._inserted(node, entries) for node in nodes)
        root, end = self._sections[0], len(self._text)
        if self._is_ros or root.flow_style or root.start_mark.column or root.end_mark.index < end:
            return dict([self._inserted(root, [f"outliers: {{{', '.join(named)}}}"])])
        lines = "".join(f"  - {text}\n" for text in listed)
        return {(end, end): "\n" * (not self._text.endswith("\n")) + f"\noutliers:\n{lines}"}

    def _inserted(self, node: Any, entries: Sequence[str]) -> tuple[Span, str]:
        """At the head of a list or a group."""
        start = self._span(node)[0]
        if node.flow_style:
            return (start + 1, start + 1), "".join(f"{entry}, " for entry in entries)
        indent = " " * (start - self._text.rfind("\n", 0, start) - 1)
        dash = "- " * isinstance(node, yaml.SequenceNode)
        return (start, start), "".join(f"{dash}{entry}\n{indent}" for entry in entries)

    def _span(self, node: yaml.Node) -> Span:
        start, end = node.start_mark.index, node.end_mark.index
        properties = _PROPERTIES.match(self._text, start, end)
        assert properties is not None
        return properties.end(), start + len(self._text[start:end].rstrip())

    def _edited(self, edits: Mapping[Span, str]) -> str:
        text = self._text
        for (start, end), new in sorted(edits.items(), reverse=True):
            text = text[:start] + new + text[end:]
        return text


def promise_text(model: Model, promise: Promise) -> str:
    """As in a model file, with the outputs of a table under the key that gave them."""
    names = dict.fromkeys(model.origins.get(name, name) for name in promise.outputs)
    spelt = (
        n if _PLAIN.fullmatch(n) and yaml.safe_load(n) == n != "y" else json.dumps(n) for n in names
    )
    parts = [f"outputs: [{', '.join(spelt)}]"]
    if promise.at_least:
        parts.append(f"at_least: {number(promise.at_least)}")
    if promise.at_most is not None:
        parts.append(f"at_most: {promise.at_most}, steps: {promise.steps}")
    return f"{{{', '.join(parts)}}}"


def _parameter_sections(node: yaml.Node) -> Iterator[Any]:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        yield from [value] if key.value == "ros__parameters" else _parameter_sections(value)


def _entries(path: str, node: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    """A node and all below it, each with its dotted key."""
    yield path, node
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if key.value != "<<":
                yield from _entries(f"{path}.{key.value}".lstrip("."), value)
                continue
            for merged in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                yield from [*_entries(path, merged)][1:]
    elif isinstance(node, yaml.SequenceNode):
        for i, item in enumerate(node.value):
            yield from _entries(f"{path}.{i}", item)
