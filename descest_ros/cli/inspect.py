"""`descest inspect`."""

from __future__ import annotations

import argparse
import json
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from descest_ros.cli import shared
from descest_ros.errors import ModelError
from descest_ros.model.signals import read_signal
from descest_ros.recordings.sim_time import CLOCK
from descest_ros.recordings.survey import Stream, survey
from descest_ros.recordings.tables.header import split_unit
from descest_ros.streams.derived import QUATERNION

#: Parts of a path that say nothing in a signal's name.
_FILLERS = ("pose", "twist", "transforms", "transform", "data", "field", "value")
#: Topics that are about the recording or the nodes, and not about the robot.
_HOUSEKEEPING = (CLOCK, "/rosout", "/rosout_agg", "/parameter_events", "/diagnostics")


def run(args: argparse.Namespace) -> shared.Outcome:
    """List what the files hold, and the lines that would read it."""
    notices: list[str] = []

    def notify(text: str) -> None:
        if text not in notices:
            notices.append(text)
            logging.getLogger("descest_ros").warning("%s", text)

    with shared.progress_bar("inspect") as progress:
        streams = survey(args.data, notify, progress)
    for stream in streams:
        if stream.problem:
            notify(stream.problem)
    blocks: dict[str, dict[str, dict[str, str]]] = {"signals": {}, "truth": {}}
    for block, name, entry in _entries(streams):
        if entry not in blocks[block].values():  # The parts of a split recording say the same.
            blocks[block][_unused(name, blocks[block])] = entry
    summaries = [stream.summary() for stream in streams]
    lines = [_table(summaries)]
    if any(blocks.values()):
        lines += ["", "# Keep the lines that you need, each under the name that your model has."]
    for block, entries in blocks.items():
        lines += [f"{block}:"] * bool(entries)
        for name, entry in entries.items():
            keys = ", ".join(f"{key}: {_quoted(text)}" for key, text in entry.items())
            lines.append(f"  {name}: {{{keys}}}")
    return {"streams": summaries, **blocks, "notices": notices}, "\n".join(lines)


def _table(summaries: Sequence[dict[str, Any]]) -> str:
    rows = [["topic or column", "type", "count", "rate", "jitter", "longest gap", "clock"]]
    for each in summaries:
        timing = ["", "", ""]
        if each["rate"]:
            timing = [
                f"{each['rate']:.4g} Hz",
                *map(_duration, (each["jitter"], each["longest_gap"])),
            ]
        name = each["name"] if each["name"].isprintable() else repr(each["name"])
        rows.append([name, each["type"], str(each["count"]), *timing, each["clock"]])
    return shared.table(rows)


def _duration(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 1 else f"{round(1000 * seconds, 3):.4g} ms"


def _entries(streams: Sequence[Stream]) -> Iterator[tuple[str, str, dict[str, str]]]:
    """The block, a name and the keys of each field that is likely to be a signal."""
    for stream in streams:
        for field in () if stream.topic in _HOUSEKEEPING else stream.fields:
            if not stream.topic:
                name, entry = split_unit(field)[0], {"column": field}
            elif _is_incidental(field, stream.fields):
                continue
            else:
                name, entry = _name(stream.topic, field), {"topic": stream.topic, "field": field}
            try:
                read_signal(name, entry)
            except ModelError:  # Such as a frame with a bracket in its name.
                continue
            is_truth = not stream.topic and name.lower().startswith("true_")
            name = re.sub(r"\W+", "_", name[len("true_") :] if is_truth else name).strip("_")
            yield (
                "truth" if is_truth else "signals",
                name if name[:1].isalpha() else f"s{name}",
                entry,
            )


def _is_incidental(field: str, fields: Collection[str]) -> bool:
    """A covariance, a part of a quaternion, or the id by which its element was picked."""
    parent, _, leaf = field.rpartition(".")
    of_quaternion = leaf in QUATERNION and f"{parent}.yaw".lstrip(".") in fields
    return "covariance" in field or of_quaternion or f"[{leaf}=" in parent


def _name(topic: str, field: str) -> str:
    """The topic's last telling word, as `imu` of /imu/data, and then those of the field."""
    of_topic, of_field = (
        [word for word in re.findall(r"\w+", text) if word not in _FILLERS]
        for text in (topic, field)
    )
    return "_".join(of_topic[-1:] * (of_topic[-1:] != of_field[:1]) + of_field)


def _unused(name: str, taken: Collection[str]) -> str:
    names = (name if count == 1 else f"{name}_{count}" for count in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)


def _quoted(text: str) -> str:
    """As YAML must have it."""
    plain = re.fullmatch(r"[A-Za-z/][\w./]*", text, re.ASCII)
    is_word = text.lower() in ("true", "false", "null", "yes", "no", "on", "off", "y", "n")
    return text if plain and not is_word else json.dumps(text, ensure_ascii=False)
