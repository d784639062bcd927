"""A test's own node on real DDS, with our nodes as child processes in a namespace of their own."""

import time
import uuid
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from descest_ros.msg import Estimate
from descest_ros.nodes.processes import NodeProcess
from descest_ros.nodes.wire import STREAM, set_stamp

SECOND = 10**9


class Graph:
    def __init__(self):
        self._stack = ExitStack()
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self._stack.callback(context.try_shutdown)
        self.namespace = f"/t{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("test", namespace=self.namespace, context=context)
        self._stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.children = []
        self.heard = defaultdict(list)
        self.estimates = self.listen(Estimate, "estimate")
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def close(self):
        self._stack.close()

    def start(self, node, ros_args=(), **parameters):
        child = NodeProcess(node, parameters, ["-r", f"__ns:={self.namespace}", *ros_args])
        self.children.append(self._stack.enter_context(child))
        return child

    def listen(self, kind, topic, qos=STREAM):
        self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def publisher(self, kind, topic, qos=STREAM, listeners=1):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def wait(self, done, patience=60):
        deadline = time.monotonic() + patience
        while not (result := done()):
            assert time.monotonic() < deadline, "\n".join(child.output for child in self.children)
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def diagnosis(self, words=""):
        """Wait for a new report of our estimator that has these words."""
        self._diagnostics.clear()
        reports = lambda: (m.status[0] for m in self._diagnostics)  # noqa: E731
        return self.wait(
            lambda: next(
                (s for s in reports() if s.name.startswith(self.namespace) and words in s.message),
                None,
            )
        )

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        self.pause(0.2)  # The reply's direction is matched separately.
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        return future.result()


def stamped(message, stamp):
    set_stamp(message.header, stamp)
    return message


def stamp_of(message):
    return message.header.stamp.sec * SECOND + message.header.stamp.nanosec


def column(messages, field):
    return np.array([getattr(message, field) for message in messages])


def assert_estimates_hold(estimates, truth):
    assert all(message.guaranteed for message in estimates)
    assert np.all((column(estimates, "lower") <= truth) & (truth <= column(estimates, "upper")))
