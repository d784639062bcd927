"""What the page's scripts unpack: plotly.js and the plotted numbers, each as gzip in base64."""

from __future__ import annotations

import base64
import gzip
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from descest_ros.errors import DataError
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.summary import CONDITIONS, OVERALL, SERIES, History, Summary
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.planar import pose_of

#: Okabe and Ito's palette, which stays distinct to colour-blind readers. Red is kept for faults.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7b5cc4", "#999933", "#8c564b")
#: Of these series only one extreme is drawn.
_LOW_ONLY, _HIGH_ONLY = ("lower", "below"), ("upper", "above", "width", "condition", "fault")
#: Up to this many signals, each has a plot of its own.
_FEW_SIGNALS = 8
_LARGEST = float(np.finfo(np.float32).max)


@cache
def plotting() -> str:
    """plotly.js from the installed package, packed."""
    try:
        from plotly.offline import get_plotlyjs

        return _packed(get_plotlyjs().encode())
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "plotly":
            raise DataError(
                "a report needs plotly: apt install python3-plotly, or in a virtual environment "
                "pip install plotly"
            ) from None
        raise DataError(
            f"a report needs plotly, which is installed but does not load ({error})"
        ) from None


def colour(index: int) -> str:
    """The colour of the design at this place."""
    return COLOURS[index % len(COLOURS)]


def unit(model: Model, name: str) -> str:
    """The user's unit for a name; an angle is in radians, whether that is said or not."""
    return model.units.get(name, "rad" if name in model.angles else "")


def numbers(summary: Summary, room: int) -> str:
    """A line of JSON and the columns that it points to, as finely as `room` characters allow."""
    merged, buckets = 1, max(len(history.curves.extremes()[0]) for history in summary.histories)
    buckets = max(buckets, len(summary.samples.extremes()[0]))
    while True:
        columns = _Columns(merged)
        header = json.dumps(_header(summary, columns), separators=(",", ":"))
        text = _packed(header.encode() + b"\n" + columns.data)
        if len(text) <= room or merged >= buckets:
            return text
        merged *= 2


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, compresslevel=6, mtime=0)).decode()


class _Columns:
    """Collects columns of float32, and gives for each the JSON that finds it again."""

    def __init__(self, merged: int) -> None:
        self.merged, self.data = merged, bytearray()

    def series(self, envelope: Envelope, keys: Sequence[str]) -> list[dict[str, Any] | None]:
        """The low and the high of each column; None for one that is NaN throughout."""
        lows, highs = envelope.extremes(self.merged)
        found: list[dict[str, Any] | None] = []
        for key, low, high in zip(keys, lows.T, highs.T, strict=True):
            if np.isnan(low).all():
                found.append(None)
            elif key in _LOW_ONLY:
                found.append({"low": self._column(low, towards=-np.inf)})
            elif key in _HIGH_ONLY:
                found.append({"high": self._column(high, towards=np.inf)})
            elif np.array_equal(low, high, equal_nan=True):
                found.append({"low": self._column(low)})
            else:
                found.append({"low": self._column(low), "high": self._column(high)})
        return found

    def _column(self, values: Array, towards: float | None = None) -> list[float]:
        """The first byte, the length, and what to add. A bound is rounded outwards."""
        finite = np.isfinite(values)
        # Seven digits do not resolve a map coordinate, so such a column counts from its middle.
        ordered = np.sort(values[finite]) if finite.any() else np.zeros(1)
        first, middle, third = (float(ordered[len(ordered) * k // 4]) for k in (1, 2, 3))
        offset = middle if abs(middle) > 100 * (third - first) else 0.0
        offset = offset if abs(offset) < _LARGEST else 0.0
        values = np.where(finite, np.clip(values - offset, -_LARGEST, _LARGEST), values)
        short = values.astype("<f4")
        if towards is not None:
            inwards = short < values if towards > 0 else short > values
            short[inwards] = np.nextafter(short[inwards], np.float32(towards))
        start = len(self.data)
        # All first bytes, then all second bytes and so on, which gzip packs far better.
        self.data += short.view(np.uint8).reshape(-1, 4).T.tobytes()
        return [start, len(short), offset]


def _header(summary: Summary, columns: _Columns) -> dict[str, Any]:
    model, pose = summary.model, pose_of(summary.model)
    names = dict.fromkeys(name for each in summary.histories for name in each.design.states)
    places = {name: i for i, name in enumerate(names)}
    header = {
        "period": model.period,
        "conditions": CONDITIONS,
        "states": [_described(model, name) for name in names],
        "pose": pose and [places.get(name or "") for name in pose],
        "estimators": [
            {"colour": colour(i), **_estimator(history, [*names], columns)}
            for i, history in enumerate(summary.histories)
        ],
        "samples": _signals(model, model.inputs + model.outputs, summary.samples, columns),
    }
    if envelope := summary.suggestions.innovations:
        header["innovations"] = _signals(model, model.outputs, envelope, columns)
    return header


def _described(model: Model, name: str) -> dict[str, Any]:
    return {"name": name, "unit": unit(model, name), "angle": name in model.angles}


def _estimator(history: History, names: list[str], columns: _Columns) -> dict[str, Any]:
    design = history.design
    found = iter(columns.series(history.curves, OVERALL + SERIES * len(design.states)))
    overall = {key: next(found) for key in OVERALL}
    states = {name: {key: next(found) for key in SERIES} for name in design.states}
    return {
        "name": design.estimator,
        "kind": design.kind,
        "stretch": history.curves.length * columns.merged,
        **overall,
        "states": [states.get(name) for name in names],
        "marks": history.marks,
    }


def _signals(
    model: Model, names: Sequence[str], envelope: Envelope, columns: _Columns
) -> dict[str, Any]:
    """The signals, and which of them share a plot: range_1 to range_17, where there are many."""
    time, *series = columns.series(envelope, ["time", *["sample"] * len(names)])
    plots = defaultdict(list)
    for i, name in enumerate(names):
        family = re.sub(r"\d+", "*", name) if len(names) > _FEW_SIGNALS else name
        plots[name in model.inputs, family, unit(model, name), name in model.angles].append(i)
    return {
        "time": time,
        "signals": [
            {**_described(model, name), "values": values}
            for name, values in zip(names, series, strict=True)
        ],
        "plots": [
            {"input": is_input, "name": family if len(own) > 1 else names[own[0]], "signals": own}
            for (is_input, family, *_), own in sorted(plots.items(), key=lambda each: each[0][0])
        ],
    }
