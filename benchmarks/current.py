"""The age of `current_estimate`, with a 100 Hz sensor and a 1 Hz sensor that is 0.7 s late."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from geometry_msgs.msg import PointStamped
from support.ros import SECOND, Graph, stamp_of, stamped

import descest_ros as de
from benchmarks.timing import Line
from descest_ros.msg import Estimate

RATE, LATE, STEPS = 100, 70, 1500
MODEL = de.Model(
    period=1 / RATE,
    states=["position", "speed"],
    outputs=["wheel", "fix"],
    A=[[1, 1 / RATE], [0, 1]],
    C=[[0, 1], [1, 0]],
    box={"process": [1e-4, 0.01], "measurement": [0.05, 0.02], "initial": [1, 1]},
    signals={name: {"topic": name, "field": "point.x"} for name in ("wheel", "fix")},
)


def lines() -> Iterator[Line]:
    design, heard = de.design(MODEL, "zonotope"), []
    with tempfile.TemporaryDirectory() as folder, closing(Graph()) as graph:
        design.save(f"{folder}/design.json")
        graph.start("estimator", design_file=f"{folder}/design.json", latency=1.0)
        graph.node.create_subscription(
            Estimate, "current_estimate", lambda m: heard.append((time.time_ns(), m)), 100
        )
        wheel, fix = (graph.publisher(PointStamped, name) for name in MODEL.outputs)
        graph.diagnosis("no message yet")
        stamps = time.time_ns() + np.arange(STEPS) * SECOND // RATE
        for k, stamp in enumerate(stamps.tolist()):
            graph.pause((stamp - time.time_ns()) / SECOND)
            wheel.publish(stamped(PointStamped(), stamp))
            if k % RATE == LATE:
                fix.publish(stamped(PointStamped(), int(stamps[k - LATE])))
        graph.pause(0.1)
    assert all(m.guaranteed and max(m.lower) <= 0 <= min(m.upper) for _, m in heard)
    assert len(heard) > 0.9 * STEPS
    # What a controller holds at each moment: the newest estimate that it has heard.
    at, about = np.transpose([(now, stamp_of(message)) for now, message in heard])
    moments = np.arange(at[0], at[-1], SECOND // 1000)
    held = np.median(moments - about[np.searchsorted(at, moments, side="right") - 1]) / 1e6
    yield Line(
        "current_estimate, median age on arrival / period", np.median(at - about) / 1e6, 10, "ms", 1
    )
    yield Line("the same, at any moment / period", held, 10, "ms", 1)
    alone = design.run(None, np.tile([0, np.nan], (STEPS, 1))).upper[-1, 0]
    used = heard[-1][1].upper[0]
    yield Line("its half-width, with the late sensor / without", 1e3 * used, 1e3 * alone, "mm", 0.1)
