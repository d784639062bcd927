"""Subscriptions to whatever topics and types a model's signals name."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

from descest_ros.errors import DataError
from descest_ros.nodes.estimator_parameters import EstimatorParameters
from descest_ros.nodes.wire import message_type
from descest_ros.streams.routes import SAMPLE, Route, Values

_OVERRIDABLE = (
    QoSPolicyKind.RELIABILITY,
    QoSPolicyKind.DURABILITY,
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.DEPTH,
)


def receive_clock(node: Any) -> Callable[[], int]:
    """The node's time in nanoseconds; the system's is read directly, which is far quicker."""
    if node.get_parameter("use_sim_time").value:
        return lambda: node.get_clock().now().nanoseconds
    return time.time_ns


class Feed:
    """One route's subscription. It is made as soon as the topic's type is known."""

    def __init__(
        self,
        node: Any,
        route: Route,
        settings: EstimatorParameters,
        deliver: Callable[[str, int, int, Values], None],
    ) -> None:
        self._node, self._route, self._deliver = node, route, deliver
        self._now = receive_clock(node)
        self.topic: str = node.resolve_topic_name(route.topic)
        reliable = settings.reliability == "reliable" or (
            not settings.reliability and route.type == SAMPLE
        )
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self._qos = QoSProfile(depth=settings.queue_depth, reliability=policy)
        self._type, self._error = route.type, ""
        self._subscription: Any = None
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
                    message_type(self._type), self._route.topic, self._receive, self._qos,
                    qos_overriding_options=QoSOverridingOptions(_OVERRIDABLE),
                )  # fmt: skip
        except DataError as error:
            self._error = f"{self.topic}: {error}"

    def close(self) -> None:
        """Unsubscribe."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)

    def problems(self) -> list[str]:
        """Why messages cannot arrive, or cannot be read."""
        found = [self._error] if self._error else [str(error) for error in self._route.never_seen()]
        for info in (
            self._node.get_publishers_info_by_topic(self._route.topic) if self._subscription else ()
        ):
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
        return found

    def _receive(self, message: Any) -> None:
        try:
            stamp, values = self._route.read(message)
        except DataError as error:
            self._error = str(error)
        else:
            self._deliver(self.topic, stamp, self._now(), values)
