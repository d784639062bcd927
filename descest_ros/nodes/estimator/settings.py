"""The parameters of `estimator_node`."""

from __future__ import annotations

import math
from dataclasses import dataclass

from descest_ros.nodes.parameters import parameter

_SECONDS = (-1, 1e9)


@dataclass(frozen=True)
class EstimatorParameters:
    """Only `design_file` may change while the node runs."""

    model: str = parameter("", "a model file, or the name of a bundled model")
    estimator: str = parameter("", "take only designs of this estimator; empty for any")
    design_file: str = parameter(
        "", "take the design from this file, not from the topic", live=True
    )
    autostart: bool = parameter(True, "configure and activate without a lifecycle manager")
    simulated: bool = parameter(False, "listen to the simulator, not to the model's signals")
    trust_initial_state: bool = parameter(True, "the model's initial set holds at the first step")
    latency: float = parameter(
        -1.0, "seconds that a step waits for a late message; -1 for the default", within=_SECONDS
    )
    timeout: float = parameter(
        -1.0,
        "seconds of silence before current_estimate predicts; -1 for the default",
        within=_SECONDS,
    )
    max_gap: float = parameter(
        -1.0, "the longest silence bridged, in seconds; -1 for the default", within=_SECONDS
    )
    reliability: str = parameter(
        "",
        "best_effort or reliable; empty for best effort, but reliable from the simulator",
        choices=("best_effort", "reliable"),
    )
    queue_depth: int = parameter(2000, "of each subscription", within=(1, 1e6))
    frame_id: str = parameter("map", "the frame of every message published")
    publish_tf: bool = parameter(False, "publish the pose on /tf")
    odom_frame_id: str = parameter(
        "odom", "the frame of the robot's odometry; if it is not frame_id, /tf gets a correction"
    )
    markers_states: tuple[str, ...] = parameter(
        (), "one to three states to draw; empty for a robot's position, or the first three"
    )
    markers_trail: int = parameter(100, "points in the trail", within=(0, math.inf))
    joint_state_name: tuple[str, ...] = parameter((), "joints to publish on joint_state")
    joint_state_position: tuple[str, ...] = parameter((), "the state that is each joint's position")
    joint_state_velocity: tuple[str, ...] = parameter((), "the state that is each joint's velocity")
    joint_state_effort: tuple[str, ...] = parameter((), "the state that is each joint's effort")
    odometry_x: str = parameter("", "the state to publish on odometry as x")
    odometry_y: str = parameter("", "the state to publish on odometry as y")
    odometry_z: str = parameter("", "the state to publish on odometry as z")
    odometry_yaw: str = parameter("", "the state to publish on odometry as yaw")
    odometry_vx: str = parameter("", "the state to publish on odometry as forward speed")
    odometry_vy: str = parameter("", "the state to publish on odometry as sideways speed")
    odometry_vz: str = parameter("", "the state to publish on odometry as upward speed")
    odometry_yaw_rate: str = parameter("", "the state to publish on odometry as yaw rate")
    odometry_child_frame_id: str = parameter("base_link", "the robot's own frame")
