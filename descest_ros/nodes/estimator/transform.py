"""The pose on /tf. A transform can say nothing of its quality, so only a trusted one is sent."""

from __future__ import annotations

import math
import time
from collections import OrderedDict
from functools import partial

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from descest_ros.errors import DataError
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.messages.frames import Correction
from descest_ros.messages.poses import Planar, frame_name, trusted_pose
from descest_ros.model.planar import Pose
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.wire import fill, message_type, set_stamp
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.timing import SECOND, Limits
from descest_ros.synthesis.design import Design

#: As tf2's own broadcasters and listeners have them.
_MOVING = QoSProfile(depth=100)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Another publisher of our frame counts as gone after so many silent seconds.
_RIVAL = 2.0
#: So many of our own transforms are remembered, to know them when they come back on /tf.
_ECHOES = 10_000


class Transform:
    """odom → base_link for an estimate in `odom_frame_id`; for any other, its correction."""

    def __init__(
        self, node: Node, settings: EstimatorParameters, pose: Pose | None, limits: Limits
    ) -> None:
        if pose is None or pose.heading is None:
            raise DataError(
                "publish_tf: the model has no states x and y with a heading in `angles`; name them "
                "with odometry.x, odometry.y and odometry.yaw"
            )
        frames = settings.frame_id, settings.odom_frame_id, settings.odometry_child_frame_id
        self._parent, odom, base = map(frame_name, frames)
        if base in (self._parent, odom):
            raise DataError(
                f"publish_tf: odometry.child_frame_id: '{base}' would be its own parent"
            )
        try:
            self._kind = message_type("tf2_msgs/msg/TFMessage")
        except DataError:
            raise DataError(
                "publish_tf needs the package tf2_msgs, which comes with a ROS 2 distribution and "
                "not from pip; source one"
            ) from None
        self._child, self._correction = base, None
        if self._parent != odom:
            lag = limits.latency + round(limits.period)
            self._child, self._correction = odom, Correction(odom, base, lag, limits.timeout)
        self._node, self._names = node, (pose.x, pose.y, pose.heading)
        self._index: list[int] = []
        self._ahead, self._untrusted = 0, False
        self._sent: OrderedDict[tuple[float, ...], None] = OrderedDict()
        self._rival, self._rival_until = "", -math.inf  # The parent that another gives our child.
        self._publisher = node.create_publisher(self._kind, "/tf", _MOVING)
        self._subscriptions = [
            node.create_subscription(self._kind, topic, partial(self._hear, qos is _STATIC), qos)
            for topic, qos in (("/tf", _MOVING), ("/tf_static", _STATIC))
        ]

    def use(self, design: Design) -> None:
        """Publish this design's estimates from now on."""
        self._index = [design.states.index(name) for name in self._names]
        self._ahead = round(design.lead * design.model.period * SECOND)

    def publish(self, stamp: int, estimate: Estimate) -> None:
        """Take the next settled estimate."""
        stamp, pose = max(stamp + self._ahead, 0), trusted_pose(estimate, self._index)
        self._untrusted = pose is None
        if self._correction:
            self._correction.estimate(stamp, pose)
            self._correct(self._correction)
        elif pose:
            self._send(stamp, pose)

    def warnings(self) -> list[str]:
        """Why nothing is sent."""
        reasons = [self._correction.problem()] if self._correction else []
        if self._untrusted:
            reasons.append("the pose is unbounded, or not guaranteed")
        if time.monotonic() < self._rival_until:
            reasons.append(
                f"another node sends {self._rival} -> {self._child}, and a frame has one parent"
            )
        link = f"{self._parent} -> {self._child}"
        return [f"the transform {link} is not sent: {reason}" for reason in reasons if reason]

    def close(self) -> None:
        """Remove everything from the node."""
        self._node.destroy_publisher(self._publisher)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _hear(self, static: bool, message: RosMessage) -> None:
        for each in message.transforms:
            if frame_name(each.child_frame_id) != self._child:
                if self._correction:
                    self._correction.tree.add(each, static=static)
            elif _mark(each) not in self._sent:
                until = math.inf if static else time.monotonic() + _RIVAL
                self._rival, self._rival_until = each.header.frame_id, max(until, self._rival_until)
        if self._correction:
            self._correct(self._correction)

    def _correct(self, correction: Correction) -> None:
        if found := correction.next():
            self._send(*found)

    def _send(self, stamp: int, pose: Planar) -> None:
        if time.monotonic() < self._rival_until:
            return
        link = TransformStamped(child_frame_id=self._child)
        link.header.frame_id = self._parent
        set_stamp(link.header, stamp)
        place, turn = link.transform.translation, link.transform.rotation
        place.x, place.y, yaw = pose
        turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self._sent[_mark(link)] = None
        if len(self._sent) > _ECHOES:
            self._sent.popitem(last=False)
        self._publisher.publish(fill(self._kind(), {"transforms": [link]}))


def _mark(link: TransformStamped) -> tuple[float, ...]:
    """What tells our transform from another's, which may have the same stamp."""
    stamp, place = link.header.stamp, link.transform.translation
    return stamp.sec, stamp.nanosec, place.x, place.y, link.transform.rotation.z
