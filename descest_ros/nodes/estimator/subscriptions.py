"""Subscriptions to whatever topics and types a model's signals name."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind
from rclpy.subscription import Subscription

from descest_ros.errors import DataError, unknown
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.wire import message_type
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.routes import SAMPLE, Route, source_name
from descest_ros.streams.timing import Values

_CHOICES = {
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "history": HistoryPolicy,
}
_OVERRIDABLE = [QoSPolicyKind[policy.upper()] for policy in (*_CHOICES, "depth")]
#: From Iron on, a callback can see each message's sequence number.
_NUMBERED = hasattr(Subscription, "CallbackType")
#: It is usual for each of several nodes to publish some of the joints, or of the frames.
_SHARED_TYPES = ("sensor_msgs/msg/JointState", "tf2_msgs/msg/TFMessage")


def receive_clock(node: Node) -> Callable[[], int]:
    """The node's time in nanoseconds; the system's is read directly, which is far quicker."""
    if node.get_parameter("use_sim_time").value:
        return lambda: node.get_clock().now().nanoseconds
    return time.time_ns


class Feed:
    """One route's subscription. It is made as soon as the topic's type is known."""

    def __init__(
        self,
        node: Node,
        route: Route,
        settings: EstimatorParameters,
        deliver: Callable[[str, int, int, Values], None],
        lose: Callable[[str, int, list[int]], None] | None = None,
    ) -> None:
        """`lose` is told the topic, count and channels of messages that never came."""
        self._node, self._route, self._deliver, self._lose = node, route, deliver, lose
        self._number = 0  # The last message's place in its publisher's sequence.
        self._now = receive_clock(node)
        self._elements: dict[str, set[int]] = {}  # The channels that have a stamp of their own.
        route.notify = lambda text: node.get_logger().warning(text)
        self.topic: str = node.resolve_topic_name(route.topic)
        reliable = settings.reliability == "reliable" or (
            not settings.reliability and route.type == SAMPLE
        )
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self._qos = QoSProfile(depth=settings.queue_depth, reliability=policy)
        self._type, self._error = route.type, ""
        self._subscription: Subscription | None = None
        _check_overrides(node, self.topic)
        if route.type:
            message_type(route.type)  # A stated type that is not installed is a bad parameter.
        self.connect()

    def connect(self) -> None:
        """Subscribe, if that is still to do and the graph now tells the type."""
        if self._subscription is not None:
            return
        publishers = self._node.get_publishers_info_by_topic(self._route.topic)
        self._type = self._route.type or next((info.topic_type for info in publishers), None)
        try:
            if self._type:
                self._subscription = self._node.create_subscription(
                    message_type(self._type),
                    self._route.topic,
                    _with_info(self._count) if _NUMBERED and self._lose else self._receive,
                    self._qos,
                    qos_overriding_options=QoSOverridingOptions(_OVERRIDABLE),
                )
        except DataError as error:
            self._error = f"{self.topic}: {error}"

    def close(self) -> None:
        """Unsubscribe."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)

    def problems(self) -> tuple[list[str], list[str]]:
        """Why messages cannot arrive or cannot be read, and why they may be wrong."""
        found = [self._error] if self._error else list(map(str, self._route.never_seen()[0]))
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        for info in publishers:
            if self._subscription is None:
                break
            ours, theirs = self._subscription.qos_profile, info.qos_profile
            if info.topic_type != self._type:
                found.append(
                    f"{self.topic}: {info.node_name} publishes {info.topic_type}, not {self._type}"
                )
            for policy, strict, lax in (
                ("reliability", "RELIABLE", "BEST_EFFORT"),
                ("durability", "TRANSIENT_LOCAL", "VOLATILE"),
            ):
                if (getattr(ours, policy).name, getattr(theirs, policy).name) == (strict, lax):
                    found.append(
                        f"{self.topic}: QoS mismatch: {info.node_name} offers {lax.lower()}, and "
                        f"we ask for {strict.lower()}"
                    )
        names = ", ".join(sorted(info.node_name for info in publishers))
        rivals = f"{self.topic} has {len(publishers)} publishers ({names}); all are taken as one"
        contested = len(publishers) > 1 and self._type not in _SHARED_TYPES
        return found, [rivals] * contested + self._route.warnings

    def _count(self, message: RosMessage, info: dict[str, Any]) -> None:
        number, last = info["publication_sequence_number"] or 0, self._number
        self._number = number
        # The numbers of several publishers have nothing to do with each other.
        if 0 < last < number - 1 and self._lose and self._node.count_publishers(self.topic) == 1:
            self._lose(self.topic, number - last - 1, list(self._route.signals))
            for source, channels in self._elements.items():
                self._lose(source, number - last - 1, sorted(channels))
        self._receive(message)

    def _receive(self, message: RosMessage) -> None:
        try:
            readings = self._route.read(message)
        except DataError as error:
            self._error = str(error)
            return
        now = self._now()
        for element, stamp, values in readings:
            source = source_name(self.topic, element)
            if element:
                self._elements.setdefault(source, set()).update(channel for channel, _ in values)
            self._deliver(source, stamp, now, values)


def _check_overrides(node: Node, topic: str) -> None:
    """rclpy ignores a misspelt policy, and meets a bad value only once the topic appears."""
    prefix = f"qos_overrides.{topic}.subscription"
    for policy, parameter in node.get_parameters_by_prefix(prefix).items():
        value = parameter.value
        if policy in _CHOICES:
            choices = [each.name.lower() for each in _CHOICES[policy] if each.name != "UNKNOWN"]
            if str(value).lower() not in choices:
                raise DataError(f"{prefix}.{policy}: {unknown('value', value, choices)}")
        elif policy != "depth":
            raise DataError(f"{prefix}: {unknown('policy', policy, [*_CHOICES, 'depth'])}")
        elif type(value) is not int or value < 0:
            raise DataError(f"{prefix}.depth: expected a whole number, 0 or more, found {value}")


def _with_info(callback: Callable[[RosMessage, dict[str, Any]], None]) -> Callable[..., None]:
    """For rclpy's events executor, which in some releases passes both arguments as one tuple."""

    @functools.wraps(callback)  # rclpy reads from the signature that it wants the info.
    def take(*arguments: Any) -> None:
        callback(*(arguments if len(arguments) == 2 else arguments[0]))

    return take
