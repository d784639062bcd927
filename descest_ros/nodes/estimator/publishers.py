"""What the estimator publishes: our message, RViz markers, and the optional standard messages."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from descest_ros.errors import DataError, unknown
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.messages.estimates import UNKNOWN_VARIANCE, covariance_of, estimate_fields
from descest_ros.messages.markers import Scene
from descest_ros.messages.poses import robot_pose
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.planar import Pose
from descest_ros.msg import Estimate as EstimateMessage
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.wire import STREAM, doubles, fill, set_stamp
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.timing import SECOND, Values
from descest_ros.synthesis.design import Design


def _indices(key: str, names: Sequence[str], states: Sequence[str]) -> list[int]:
    for name in names:
        if name not in states:
            raise DataError(f"{key}: {unknown('state', name, states)}")
    return [states.index(name) for name in names]


class Output:
    """A publisher with one message that is filled anew at each step."""

    def __init__(
        self, node: Node, kind: type[RosMessage], topic: str, settings: EstimatorParameters
    ) -> None:
        self.publisher, self._message = node.create_publisher(kind, topic, STREAM), kind()
        self._message.header.frame_id = settings.frame_id
        self._node, self._ahead = node, 0

    def use(self, design: Design) -> None:
        """Publish this design's estimates from now on."""
        self._ahead = round(design.lead * design.model.period * SECOND)

    def publish(self, stamp: int, estimate: Estimate) -> None:
        """A standard message is stamped with the instant that it describes."""
        set_stamp(self._message.header, max(stamp + self._ahead, 0))
        self._fill(self._message, estimate)
        self.publisher.publish(self._message)

    def wanted(self) -> bool:
        """Whether anyone listens."""
        return bool(self.publisher.get_subscription_count())

    def warnings(self) -> list[str]:
        """Why nothing is sent."""
        return []

    def close(self) -> None:
        """Remove it from the node."""
        self._node.destroy_publisher(self.publisher)

    def _fill(self, message: RosMessage, estimate: Estimate) -> None:
        raise NotImplementedError


class EstimateOutput(Output):
    """descest_ros/Estimate."""

    def __init__(self, node: Node, settings: EstimatorParameters, topic: str) -> None:
        super().__init__(node, EstimateMessage, topic, settings)
        self._previous: Estimate | None = None

    def use(self, design: Design) -> None:
        self._message.name, self._message.lead = list(design.states), design.lead

    def _fill(self, message: EstimateMessage, estimate: Estimate) -> None:
        last, self._previous = self._previous, estimate
        if last and last.same_but_for_values(estimate):
            message.state, message.statistic = doubles(estimate.state), float(estimate.statistic)
            message.lower, message.upper = doubles(estimate.lower), doubles(estimate.upper)
        else:
            fill(message, estimate_fields(estimate))


class JointStateOutput(Output):
    """Chosen states as sensor_msgs/JointState on `joint_state`."""

    def __init__(self, node: Node, settings: EstimatorParameters, states: Sequence[str]) -> None:
        self._fields = {}
        for field in ("position", "velocity", "effort"):
            if names := getattr(settings, f"joint_state_{field}"):
                if len(names) != len(settings.joint_state_name):
                    raise DataError(
                        f"joint_state.{field}: expected a state for each of joint_state.name, "
                        f"found {len(names)}"
                    )
                self._fields[field] = _indices(f"joint_state.{field}", names, states)
        super().__init__(node, JointState, "joint_state", settings)
        self._message.name = list(settings.joint_state_name)

    def _fill(self, message: JointState, estimate: Estimate) -> None:
        known = np.where(np.isfinite(estimate.upper), estimate.state, np.nan)
        fill(message, {field: known[index] for field, index in self._fields.items()})


class OdometryOutput(Output):
    """Chosen states as nav_msgs/Odometry on `odometry`."""

    AXES = {"x": 0, "y": 1, "z": 2, "yaw": 5, "vx": 6, "vy": 7, "vz": 8, "yaw_rate": 11}  # noqa: RUF012

    def __init__(
        self,
        node: Node,
        settings: EstimatorParameters,
        states: Sequence[str],
        chosen: Mapping[str, str],
    ) -> None:
        """`chosen` has a state for some of the `AXES`."""
        self._axes = [self.AXES[key] for key in chosen]
        self._index = _indices("odometry", list(chosen.values()), states)
        super().__init__(node, Odometry, "odometry", settings)
        self._message.child_frame_id = settings.odometry_child_frame_id

    def _fill(self, message: Odometry, estimate: Estimate) -> None:
        values = np.zeros(12)
        values[self._axes] = estimate.state[self._index]
        x, y, z, _, _, yaw, vx, vy, vz, _, _, yaw_rate = values.tolist()
        fill(
            message.pose.pose,
            {
                "position": {"x": x, "y": y, "z": z},
                "orientation": {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)},
            },
        )
        fill(
            message.twist.twist, {"linear": {"x": vx, "y": vy, "z": vz}, "angular": {"z": yaw_rate}}
        )
        axes, index = np.array(self._axes), np.array(self._index)
        for part, own in ((message.pose, axes < 6), (message.twist, axes >= 6)):
            covariance = UNKNOWN_VARIANCE * np.eye(6)
            covariance[np.ix_(axes[own] % 6, axes[own] % 6)] = covariance_of(estimate, index[own])
            part.covariance = covariance.flatten()


class UnaskedOdometry(OdometryOutput):
    """That of a planar robot, which no parameter asked for. It gives way to any other publisher."""

    def publish(self, stamp: int, estimate: Estimate) -> None:
        if self.wanted() and not self._is_taken():
            super().publish(stamp, estimate)

    def warnings(self) -> list[str]:
        text = f"the pose is not sent on {self.publisher.topic_name}, since another node publishes"
        return [f"{text} there; remap `odometry`"] * self._is_taken()

    def _is_taken(self) -> bool:
        return self._node.count_publishers(self.publisher.topic_name) > 1


def _named_axes(settings: EstimatorParameters) -> dict[str, str]:
    return {k: name for k in OdometryOutput.AXES if (name := getattr(settings, f"odometry_{k}"))}


def pose_for(settings: EstimatorParameters, model: Model) -> Pose | None:
    """The states that the parameters name as x, y and yaw; else those whose own names say so."""
    named = _named_axes(settings)
    _indices("odometry", list(named.values()), model.states)
    if "x" in named and "y" in named and named["x"] != named["y"]:
        return Pose(named["x"], named["y"], named.get("yaw"))
    return robot_pose(model)


def outputs(
    node: Node, settings: EstimatorParameters, model: Model, heard: Collection[str]
) -> list[Output]:
    """The outputs that the parameters or the model ask for. `heard` are the model's own topics."""
    states = model.states
    found: list[Output] = [EstimateOutput(node, settings, "estimate")]
    if any(
        getattr(settings, f"joint_state_{field}")
        for field in ("name", "position", "velocity", "effort")
    ):
        found.append(JointStateOutput(node, settings, states))
    if named := _named_axes(settings):
        found.append(OdometryOutput(node, settings, states, named))
    elif (pose := robot_pose(model)) and node.resolve_topic_name("odometry") not in heard:
        axes = {"x": pose.x, "y": pose.y, "yaw": pose.heading or ""}
        found.append(UnaskedOdometry(node, settings, states, axes))
    return found


class Markers:
    """visualization_msgs/MarkerArray on `markers`. Nothing is drawn while nobody listens."""

    def __init__(
        self, node: Node, settings: EstimatorParameters, model: Model, pose: Pose | None
    ) -> None:
        self._settings, self._states, self._pose = settings, model.states, pose
        self._half = model.period * SECOND / 2
        self._scene = self._new_scene(0.99)
        self.publisher = node.create_publisher(MarkerArray, "markers", 10)
        self._truths: list[deque[tuple[int, float]]] = [deque(maxlen=500) for _ in self._states]
        self._drawn, self._ahead = 0, 0

    def use(self, design: Design) -> None:
        """Draw this design's estimates from now on."""
        self._scene = self._new_scene(design.options.get("confidence", 0.99))
        self._ahead = round(2 * design.lead * self._half)

    def add_truth(self, _: str, stamp: int, received: int, values: Values) -> None:
        """Keep a reference until its step is drawn."""
        for channel, value in values:
            self._truths[channel].append((stamp or received, value))

    def wanted(self) -> bool:
        """Whether anyone listens."""
        return bool(self.publisher.get_subscription_count())

    def publish(self, stamp: int, estimate: Estimate) -> None:
        """Draw an estimate, unless it is the one drawn last."""
        if stamp != self._drawn:
            self._drawn = stamp
            markers = self._scene.draw(max(stamp, 0), estimate, self._truth(stamp + self._ahead))
            self.publisher.publish(fill(MarkerArray(), {"markers": markers}))

    def _new_scene(self, confidence: float) -> Scene:
        settings = self._settings
        return Scene(
            self._states,
            settings.markers_states,
            frame=settings.frame_id,
            trail=settings.markers_trail,
            confidence=confidence,
            pose=self._pose,
        )

    def _truth(self, stamp: int) -> Array:
        near = (
            [(abs(at - stamp), value) for at, value in entries if abs(at - stamp) < self._half]
            for entries in self._truths
        )
        return np.array([min(entries)[1] if entries else np.nan for entries in near])
