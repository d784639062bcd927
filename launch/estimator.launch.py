"""An estimator for your own model: a design node, or a design file, and the estimator node."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from launch import LaunchContext, LaunchDescription

ARGUMENTS = {
    "model": (None, "a model file, or the name of a bundled model"),
    "estimator": ("", "its name; empty for the best that the model admits"),
    "design_file": ("", "run this stored design, and start no design node"),
    "params_file": ("", "a ROS parameter file with more settings for the nodes"),
    "namespace": ("", "for the nodes and their topics"),
    "use_sim_time": ("false", "follow /clock"),
    "simulated": ("false", "listen to the simulator or the player, not to the model's signals"),
    "frame_id": ("", "the frame of the estimate; empty for map, or the parameter file's"),
    "publish_tf": ("false", "publish a planar robot's pose on /tf"),
    "rviz": ("false", "start RViz 2"),
}


def sections(tree: Any, pattern: str = "") -> Iterator[tuple[str, Any]]:
    """Each pattern of node names in a parameter file, with the parameters that it gives."""
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield pattern, branch
        else:
            yield from sections(branch, f"{pattern}/{key.strip('/')}")


def frame_in(params_file: str, node: str) -> str | None:
    """The `frame_id` that the file gives to the node of this full name. The last match wins."""
    try:
        tree = yaml.load(Path(params_file).read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError):
        return None  # Launch, or the node, says what is wrong with the file.
    frame = None
    for pattern, parameters in sections(tree):
        names = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
        if re.fullmatch(names, node) and isinstance(parameters, dict):
            frame = parameters.get("frame_id", frame)
    return frame


def rviz_arguments(context: LaunchContext) -> list[str]:
    """RViz must be fixed to the markers' own frame: there may be no TF to lead to any other."""
    given = context.launch_configurations
    arguments = ["-d", str(Path(__file__).parents[1] / "config" / "descest.rviz")]
    namespace = prefix_namespace(given.get("ros_namespace"), given["namespace"] or None)
    node = make_namespace_absolute(prefix_namespace(namespace, "estimator_node"))
    frame = given["frame_id"] or (given["params_file"] and frame_in(given["params_file"], node))
    # The configuration is fixed to the estimator's default frame.
    return [*arguments, "-f", frame] if frame else arguments


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    on = {name: value.lower() in ("true", "1") for name, value in given.items()}
    # Launch would find that out only after it had started the other nodes, and leave them running.
    if on["rviz"] and "rviz2" not in get_packages_with_prefixes():
        raise RuntimeError("rviz:=true needs the package rviz2; install it, or leave rviz out")
    # What is left at its default is not passed, so that a parameter file can set it.
    flags = {name: True for name in ("use_sim_time", "simulated", "publish_tf") if on[name]}
    parameters = flags | {
        name: ParameterValue(given[name], value_type=str)
        for name in ("model", "estimator", "design_file", "frame_id")
        if given[name]
    }
    files = [given["params_file"]] if given["params_file"] else []
    common = {"namespace": given["namespace"], "output": "screen"}
    ours = {"package": "descest_ros", "parameters": [*files, parameters], **common}
    started = [Node(executable="estimator_node", on_exit=Shutdown(), **ours)]
    if not given["design_file"]:
        started.append(Node(executable="design_node", **ours))
    if on["rviz"]:
        rviz = {"package": "rviz2", "parameters": [{"use_sim_time": on["use_sim_time"]}], **common}
        started.append(Node(executable="rviz2", arguments=rviz_arguments(context), **rviz))
    return started


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
