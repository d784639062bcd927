"""Transforms as matrices, and the messages of a planar robot's ROS stack."""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from scipy.spatial.transform import Rotation

from descest_ros.nodes.wire import fill, set_stamp


def matrix(x, y, yaw, z=0.0, pitch=0.0, roll=0.0):
    found = np.eye(4)
    found[:3, :3] = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix()
    found[:3, 3] = x, y, z
    return found


def matrix_of(place, turn):
    found = matrix(place.x, place.y, 0, place.z)
    found[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    return found


def link(parent, child, stamp, transform, sign=1):
    parts = transform[:3, 3], sign * Rotation.from_matrix(transform[:3, :3]).as_quat()
    translation, rotation = (dict(zip("xyzw", part.tolist(), strict=False)) for part in parts)
    message = TransformStamped(child_frame_id=child)
    fill(message.transform, {"translation": translation, "rotation": rotation})
    message.header.frame_id = parent
    set_stamp(message.header, stamp)
    return message


def click(x, y, yaw, variances=(0.25, 0.25, (math.pi / 12) ** 2), frame="map"):
    """What RViz's SetInitialPose sends."""
    message = PoseWithCovarianceStamped()
    turn = {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
    fill(message.pose.pose, {"position": {"x": float(x), "y": float(y)}, "orientation": turn})
    message.header.frame_id, message.pose.covariance[[0, 7, 35]] = frame, variances
    return message
