"""Where estimates and simulated runs are written: a CSV, or a ROS 2 bag."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from descest_ros.errors import DataError
from descest_ros.estimators.core.estimate import COVARIANCE, Track
from descest_ros.messages.estimates import estimate_fields
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.recordings.bag_writer import new_bag
from descest_ros.recordings.table_writer import new_table
from descest_ros.streams.routes import SAMPLE
from descest_ros.streams.timing import SECOND
from descest_ros.synthesis.design import Design

#: Takes the stamps of a block's data, its estimates, and the truth.
Sink = Callable[[Array, Track, Array], None]

#: A simulated bag starts here, because a zero stamp means none.
BAG_START = SECOND


def _is_table(path: Path) -> bool:
    if path.suffix.lower() in ("", ".mcap", ".db3"):
        return path.exists() and not (path.is_file() or path.is_dir())  # Such as /dev/stdout.
    if path.suffix.lower() not in (".csv", ".txt"):
        raise DataError(
            f"cannot write {path}: end it in .csv for a table, or in nothing or .mcap for a ROS 2 "
            "bag"
        )
    return True


def _seconds(stamp: int) -> float | str:
    """A float, unless that would lose the last digits, as it does for a date."""
    if stamp < 10**15:
        return stamp / SECOND
    return f"{stamp // SECOND}.{f'{stamp % SECOND:09d}'.rstrip('0') or 0}"


@contextmanager
def estimate_sink(path: Path, design: Design) -> Iterator[Sink]:
    """Writes one design's estimates: a row a step, or the topics /estimate and /markers."""
    if _is_table(path):
        suffixes = ["", "_lo", "_hi"] + ["_std"] * (design.kind == COVARIANCE)
        names = [state + suffix for state in design.states for suffix in suffixes]
        with new_table(path, ["time", *names, "status"]) as table:

            def rows(stamps: Array, track: Track, _: Array) -> None:
                parts = [track.state, track.lower, track.upper, track.std][: len(suffixes)]
                cells = np.stack(parts, axis=2).reshape(len(track), -1).tolist()  # type: ignore[arg-type]
                ahead = round(design.lead * design.model.period * SECOND)
                times = [_seconds(stamp + ahead) for stamp in stamps.tolist()]
                table.writerows(
                    [t, *row, s] for t, row, s in zip(times, cells, track.status, strict=True)
                )

            yield rows
        return
    from descest_ros.messages.markers import Scene, header
    from descest_ros.messages.poses import robot_pose

    confidence, pose = design.options.get("confidence", 0.99), robot_pose(design.model)
    scene = Scene(design.states, (), frame="map", trail=20, confidence=confidence, pose=pose)
    with new_bag(path) as bag:

        def messages(stamps: Array, track: Track, truth: Array) -> None:
            for k, stamp in enumerate(stamps.tolist()):
                fields = {
                    "header": header(stamp, "map"),
                    "name": design.states,
                    "lead": design.lead,
                }
                bag.write(
                    "/estimate",
                    "descest_ros/msg/Estimate",
                    stamp,
                    {**fields, **estimate_fields(track[k])},
                )
                markers = {"markers": scene.draw(stamp, track[k], truth[k])}
                bag.write("/markers", "visualization_msgs/msg/MarkerArray", stamp, markers)

        yield messages


def write_simulation(
    path: Path, model: Model, chunks: Iterable[tuple[Array, Array, Array]]
) -> None:
    """Write a simulated run with its truth, in the form that `replay` reads."""
    rows = enumerate(
        row for chunk in chunks for row in zip(*(part.tolist() for part in chunk), strict=True)
    )
    period = model.period * SECOND
    if _is_table(path):
        names = ["time", *model.inputs, *model.outputs, *(f"true_{name}" for name in model.states)]
        with new_table(path, names) as table:
            table.writerows([round(k * period) / SECOND, *u, *y, *x] for k, (u, y, x) in rows)
        return
    from descest_ros.messages.markers import header

    topics = {"/input": model.inputs, "/output": model.outputs, "/truth": model.states}
    with new_bag(path) as bag:
        for k, row in rows:
            stamp = BAG_START + round(k * period)
            for (topic, signals), value in zip(topics.items(), row, strict=True):
                if signals:
                    bag.write(
                        topic,
                        SAMPLE,
                        stamp,
                        {"header": header(stamp, ""), "name": signals, "value": value},
                    )
