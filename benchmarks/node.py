"""The estimator node over real DDS: its round trip beside a bare relay's, and a minute at 1 kHz."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

import descest_ros as de
from benchmarks import ROOT
from benchmarks.steps import plant
from benchmarks.timing import Line
from descest_ros.model.linalg import Array
from descest_ros.msg import Estimate, Sample
from descest_ros.nodes.main import new_executor
from descest_ros.nodes.processes import NodeProcess
from descest_ros.nodes.wire import STREAM, doubles, set_stamp

ROUNDS, TRIPS, RATE, SECONDS = 10, 500, 1000, 60


class Client:
    """Sends consecutive samples into one namespace, and keeps the answers."""

    def __init__(self, node: Any, executor: Any, namespace: str, outputs: Array) -> None:
        self._executor, self._outputs, self.sent = executor, outputs, 0
        self._publisher = node.create_publisher(Sample, f"{namespace}/output", STREAM)
        self._message = Sample(name=["y1", "y2", "y3"])
        self.states: list[Any] = []
        node.create_subscription(
            Estimate, f"{namespace}/estimate", lambda m: self.states.append(m.state), STREAM
        )
        deadline = time.monotonic() + 60
        while not (
            self._publisher.get_subscription_count()
            and node.count_publishers(f"{namespace}/estimate")
        ):
            assert time.monotonic() < deadline, f"no node came up in {namespace}"
            time.sleep(0.1)
        time.sleep(1)

    def send(self) -> None:
        set_stamp(self._message.header, 10**9 + self.sent * 10**9 // RATE)
        self._message.value = doubles(self._outputs[self.sent])
        self._publisher.publish(self._message)
        self.sent += 1

    def wait(self) -> None:
        deadline = time.monotonic() + 5
        while len(self.states) < self.sent and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=1)

    def round_trip(self) -> float:
        began = time.perf_counter()
        self.send()
        self.wait()
        assert len(self.states) == self.sent, (
            f"no answer to sample {self.sent} on {self._publisher.topic_name}"
        )
        return time.perf_counter() - began

    def stream(self) -> None:
        began = time.perf_counter()
        for k in range(RATE * SECONDS):
            while (left := began + k / RATE - time.perf_counter()) > 0:
                self._executor.spin_once(timeout_sec=left)
            self.send()
        self.wait()


def lines() -> Iterator[Line]:
    model = plant(6, 3).replace(period=1 / RATE)
    design = de.design(model, "kalman")
    outputs = de.simulate(model, ROUNDS * TRIPS + RATE * SECONDS).outputs
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "design.json")
        design.save(path)
        # While it is the relay's turn the estimator hears nothing, and must not go on alone.
        parameters = {"design_file": str(path), "timeout": 100.0}
        stack.enter_context(NodeProcess("estimator", parameters, ["-r", "__ns:=/ours"]))
        command = [sys.executable, "-m", "benchmarks.relay", "--ros-args", "-r", "__ns:=/peer"]
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=ROOT)).kill)
        rclpy.init()
        stack.callback(rclpy.try_shutdown)
        node, executor = rclpy.create_node("client"), new_executor()
        executor.add_node(node)
        stack.callback(executor.shutdown)
        ours, peer = (Client(node, executor, name, outputs) for name in ("/ours", "/peer"))
        times = [
            [[each.round_trip() for _ in range(TRIPS)] for each in (ours, peer)]
            for _ in range(ROUNDS)
        ]
        mine, theirs = 1e6 * np.median(times, axis=(0, 2))
        yield Line("round trip through the node / a bare relay", mine, theirs, "µs", 1.5)
        ours.stream()
        yield Line(
            "samples sent / answered, a minute of them at 1 kHz", ours.sent, len(ours.states), "", 1
        )
        np.testing.assert_allclose(ours.states, design.run(None, outputs).state, atol=1e-9)
