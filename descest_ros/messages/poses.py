"""A planar robot's pose: out of an estimate, and from RViz's `initialpose` into a new start."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from descest_ros.errors import DataError
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.messages.estimates import UNKNOWN_VARIANCE, is_known
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.planar import Pose, pose_of
from descest_ros.streams.fields import RosMessage

#: A covariance stands for so many standard deviations to each side, as on `odometry`.
_SIGMAS = 3
#: The variances of x, y and yaw that RViz sends by default. They stand in for a zero, which is what
#: a message has if nobody filled it in.
_USUAL = np.array([0.5, 0.5, math.pi / 12]) ** 2

#: x, y and yaw.
Planar = tuple[float, float, float]


def robot_pose(model: Model) -> Pose | None:
    """The pose that the names show. Without a heading, x and y may be anything."""
    pose = pose_of(model)
    return pose if pose and pose.heading else None


def frame_name(frame: str) -> str:
    """As tf2 reads it, without ROS 1's leading slash."""
    return frame.removeprefix("/")


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Where a quaternion, of any length, turns the x axis to, as seen from above."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def trusted_pose(estimate: Estimate, index: Sequence[int]) -> Planar | None:
    """The states x, y and yaw; None if one of them could be anything, or nothing vouches for it."""
    x, y, yaw = estimate.state[index].tolist()
    all_round = estimate.upper[index[2]] - estimate.lower[index[2]] >= math.tau * (1 - 1e-9)
    return (x, y, yaw) if is_known(estimate, np.array(index)).all() and not all_round else None


def start_box(
    message: RosMessage, frame: str, model: Model, pose: Pose, guess: Array
) -> tuple[Array, Array]:
    """The state and half-widths that a geometry_msgs/PoseWithCovarianceStamped gives.

    The box holds the 3σ ellipsoid. All other states are unknown, with `guess` for their values: a
    robot that was put down elsewhere has not moved as the model says.
    """
    if frame_name(message.header.frame_id) != frame_name(frame):
        raise DataError(
            f"it is in the frame '{message.header.frame_id}', and the estimate in '{frame}'; "
            "set RViz's Fixed Frame to that"
        )
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    quaternion = turn.x, turn.y, turn.z, turn.w
    if not (np.all(np.abs([place.x, place.y, *quaternion]) < 1e100) and any(quaternion)):
        raise DataError("expected a finite position, and a quaternion that is not zero")
    variances = np.reshape(message.pose.covariance, (6, 6)).diagonal()[[0, 1, 5]]
    if not np.all(variances >= 0):
        raise DataError(f"expected variances of 0 or more, found {variances.tolist()}")
    reach = _SIGMAS * np.sqrt(np.where(variances > 0, variances, _USUAL))
    reach[variances >= UNKNOWN_VARIANCE] = np.inf
    state, half_widths = np.clip(guess, -1e99, 1e99), np.full(len(model.states), np.inf)
    position = [model.states.index(name) for name in (pose.x, pose.y)]
    state[position], half_widths[position] = (place.x, place.y), reach[:2]
    if pose.heading:
        i, yaw = model.states.index(pose.heading), yaw_of(*quaternion)
        if pose.heading not in model.angles:  # It counts full turns, and keeps those that it has.
            yaw += math.tau * round((state[i] - yaw) / math.tau)
        state[i], half_widths[i] = yaw, reach[2] if reach[2] < math.pi else np.inf
    return state, half_widths
