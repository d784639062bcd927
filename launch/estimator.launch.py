"""An estimator for your own model: a design node, or a design file, and the estimator node."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

ARGUMENTS = {
    "model": (None, "a model file, or the name of a bundled model"),
    "estimator": ("", "its name; empty for the best that the model admits"),
    "design_file": ("", "run this stored design, and start no design node"),
    "params_file": ("", "a ROS parameter file with more settings for the nodes"),
    "namespace": ("", "for the nodes and their topics"),
    "use_sim_time": ("false", "follow /clock"),
    "simulated": ("false", "listen to the simulator or the player, not to the model's signals"),
    "rviz": ("false", "start RViz 2"),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    on = {name: value.lower() in ("true", "1") for name, value in given.items()}
    # What is left at its default is not passed, so that a parameter file can set it.
    parameters = {name: True for name in ("use_sim_time", "simulated") if on[name]} | {
        name: ParameterValue(given[name], value_type=str)
        for name in ("model", "estimator", "design_file")
        if given[name]
    }
    files = [given["params_file"]] if given["params_file"] else []
    common = {"namespace": given["namespace"], "output": "screen"}
    ours = {"package": "descest_ros", "parameters": [*files, parameters], **common}
    started = [Node(executable="estimator_node", on_exit=Shutdown(), **ours)]
    if not given["design_file"]:
        started.append(Node(executable="design_node", **ours))
    if on["rviz"]:
        config = Path(__file__).parents[1] / "config" / "descest.rviz"
        started.append(
            Node(package="rviz2", executable="rviz2", arguments=["-d", str(config)], **common)
        )
    return started


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
