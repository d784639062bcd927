"""What the simulator and the player share: publishing steps on `input`, `output` and `truth`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rclpy.node import Node

from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.msg import Sample
from descest_ros.nodes.parameters import parameter
from descest_ros.nodes.wire import STREAM, doubles, set_stamp
from descest_ros.streams.timing import SECOND


class Row(NamedTuple):
    """One step."""

    stamp: int
    truth: Array
    input: Array
    output: Array
    #: The stamp, name and value of samples that were taken at another instant than the step's.
    aside: Sequence[tuple[int, str, float]] = ()


@dataclass(frozen=True)
class SourceParameters:
    """They are read once, at the start."""

    model: str = parameter("", "a model file, or the name of a bundled model")
    speed: float = parameter(1.0, "seconds of data a second", within=(1e-6, math.inf))
    wait_for_subscribers: int = parameter(
        1, "how many must listen before the first step", within=(0, math.inf)
    )


class SampleSource:
    """It waits for a listener, because the model's initial set describes the very first step."""

    def __init__(
        self,
        node: Node,
        settings: SourceParameters,
        model: Model,
        rows: Iterator[Row],
        *,
        restamp: bool,
    ) -> None:
        """With `restamp`, the rows' stamps count from the moment that publishing starts."""
        self._node, self._settings, self._restamp = node, settings, restamp
        self._rows = itertools.chain([next(rows)], rows)  # Bad input fails now, not when played.
        self._topics = [
            (node.create_publisher(Sample, topic, STREAM), Sample(name=list(names)))
            if names
            else None
            for topic, names in (
                ("truth", model.states),
                ("input", model.inputs),
                ("output", model.outputs),
            )
        ]
        self._period, self._step = model.period * SECOND, 0
        self._start: int | None = None
        if settings.wait_for_subscribers:
            node.get_logger().info(
                "starting once an estimator listens, as it does with simulated:=true"
            )
        self._timer = node.create_timer(max(model.period / settings.speed, 0.001), self._tick)

    def _tick(self) -> None:
        now = self._node.get_clock().now().nanoseconds
        if self._start is None:
            # An estimator listens to the input and the output; any other listener to all three.
            listeners = [
                topic[0].get_subscription_count() + (i == 0)
                for i, topic in enumerate(self._topics)
                if topic
            ]
            if not now or min(listeners, default=0) < self._settings.wait_for_subscribers:
                return
            self._start = now
        due = round((now - self._start) * self._settings.speed / self._period) + 1 - self._step
        for _ in range(min(due, 100)):
            if (row := next(self._rows, None)) is None:
                self._node.get_logger().info(f"published all {self._step} steps")
                self._timer.cancel()
                return
            for stamp, name, value in row.aside:  # First, so that the step is not settled without.
                self._publish_one(stamp + self._start * self._restamp, name, value)
            for topic, values in zip(self._topics, (row.truth, row.input, row.output), strict=True):
                if topic:
                    publisher, message = topic
                    set_stamp(message.header, row.stamp + self._start * self._restamp)
                    message.value = doubles(values)
                    publisher.publish(message)
            self._step += 1

    def _publish_one(self, stamp: int, name: str, value: float) -> None:
        for publisher, whole in filter(None, self._topics[1:]):
            if name in whole.name:
                # An estimator finds a name that is no identifier by its place.
                names = [name] if all(map(str.isidentifier, whole.name)) else whole.name
                values = [value if each == name else math.nan for each in names]
                message = Sample(name=names, value=values)
                set_stamp(message.header, stamp)
                publisher.publish(message)
