"""The demo's listener: it starts the three nodes, records them, and judges what they publish."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions

from descest_ros.errors import DescestError
from descest_ros.estimators.catalogue import FAMILIES
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate, Track
from descest_ros.evaluation.scores import Score, beside
from descest_ros.model.linalg import Array
from descest_ros.msg import Estimate as EstimateMessage
from descest_ros.msg import Sample
from descest_ros.nodes.processes import NodeProcess
from descest_ros.nodes.wire import LATCHED, STREAM, message_type
from descest_ros.recordings.bag_writer import new_bag
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.routes import SAMPLE, stamp_of
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.loading import loads

TOPICS = {
    "design": "descest_ros/msg/Design",
    "estimate": "descest_ros/msg/Estimate",
    "markers": "visualization_msgs/msg/MarkerArray",
    **dict.fromkeys(("input", "output", "truth"), SAMPLE),
}


@dataclass(frozen=True)
class Exchange:
    """What went over DDS."""

    design: Design
    score: Score
    steps_inside: int  # With the truth inside every bound, the ellipsoid itself included.


def exchange(
    model: str,
    estimator: str | None,
    options: Mapping[str, Any],
    simulator: Mapping[str, Any],
    bag: Path,
) -> Exchange:
    """Run the nodes until every simulated step has its estimate."""
    heard: dict[str, list[RosMessage]] = {topic: [] for topic in TOPICS}
    with ExitStack() as stack:
        writer = stack.enter_context(new_bag(bag))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node("listener", namespace=f"/descest_demo_{os.getpid()}")
        stack.callback(node.destroy_node)
        children: list[NodeProcess] = []

        def record(topic: str, message: RosMessage) -> None:
            heard[topic] += [message] * (topic != "markers")
            writer.write_raw(f"/{topic}", TOPICS[topic], time.time_ns(), serialize_message(message))

        def start(name: str, parameters: Mapping[str, Any]) -> None:
            child = NodeProcess(
                name, {"model": model, **parameters}, ["-r", f"__ns:={node.get_namespace()}"]
            )
            children.append(stack.enter_context(child))

        def wait(what: str, done: Callable[[], Any], patience: float) -> None:
            deadline = time.monotonic() + patience
            while not done():
                rclpy.spin_once(node, timeout_sec=0.05)
                for child in children:
                    if child.process.poll() is not None:
                        raise DescestError(
                            f"{child.name} stopped: {child.output.strip().rpartition('error: ')[2]}"
                        )
                if time.monotonic() > deadline:
                    raise DescestError(
                        f"the demo timed out waiting for {what}:\n"
                        + "".join(child.output for child in children)
                    )

        for topic, kind in TOPICS.items():
            node.create_subscription(
                message_type(kind),
                topic,
                partial(record, topic),
                LATCHED if topic == "design" else STREAM,
            )
        start("design", {"estimator": estimator, **_option_parameters(estimator, options)})
        # The steps are counted, so a slow machine must not make the estimator go on without one.
        start("estimator", {"simulated": True, "latency": 10.0})
        wait("the design", lambda: heard["design"], 600)
        if heard["design"][0].error:
            raise DescestError(heard["design"][0].error)
        design = loads(heard["design"][0].document)
        design.start().compile()  # The node does so too if need be, but its log is not shown.
        wait("the estimator", lambda: node.count_publishers("estimate"), 60)
        start("simulator", {**simulator, "wait_for_subscribers": 2})
        steps = simulator["steps"]
        wait(
            "the estimates",
            lambda: min(len(heard["estimate"]), len(heard["truth"])) >= steps,
            60 + steps,
        )
    return _judge(design, heard["estimate"][:steps], heard["truth"])


def _option_parameters(estimator: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: value for key, value in options.items() if key in ("classic", "mode", "confidence")}
    if estimator not in FAMILIES and len(own) < len(options):
        raise DescestError("--set needs an estimator: name one with -e")
    return {
        **own,
        **{f"options.{estimator}.{key}": value for key, value in options.items() if key not in own},
    }


def _judge(design: Design, estimates: list[EstimateMessage], truths: list[Sample]) -> Exchange:
    n, place = len(design.states), {stamp_of(message): k for k, message in enumerate(truths)}
    truth = np.full((len(estimates), n), np.nan)
    received, inside = [], 0
    for row, message in zip(truth, estimates, strict=True):
        k = (
            min(place, key=lambda at: abs(at - stamp_of(message)))
            if stamp_of(message) not in place
            else stamp_of(message)
        )
        for later in truths[place[k] + design.lead :][:1]:
            row[: len(later.value)] = later.value
        state, lower, upper = (
            np.array(values) for values in (message.state, message.lower, message.upper)
        )
        received.append(Estimate(state, lower, upper, design.kind, status=message.status))
        row[:] = beside(Track.of(received[-1:], design.kind, n), row[None], design.model)[0]
        outside = np.any((row < lower) | (row > upper)) or np.isnan(row).all()
        if design.kind == ELLIPSOID and not outside:
            outside = _distance(np.reshape(message.shape, (n, n)), row - state) > 1
        inside += not outside
    score = Score(design)
    score.add(Track.of(received, design.kind, n), truth, 0.0)
    return Exchange(design, score, inside)


def _distance(shape: Array, error: Array) -> float:
    """error' inv(shape) error, over the states that the ellipsoid bounds."""
    size = np.sqrt(np.diag(shape))
    keep = np.isfinite(size) & (size > 0) & ~np.isnan(error)
    unit, scaled = (
        shape[np.ix_(keep, keep)] / np.outer(size[keep], size[keep]),
        error[keep] / size[keep],
    )
    return float(scaled @ np.linalg.solve(unit + 1e-12 * np.eye(len(unit)), scaled))
