"""A benchmark system: the simulator, the design node and the estimator, with RViz if asked."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

SIMULATOR = {
    "model": ("three_state", "a model file, or the name of a bundled model"),
    "noise": ("", "uniform, gaussian or vertex; empty for the model's own kind"),
    "seed": ("0", "of the noise"),
    "steps": ("0", "how many to simulate; 0 for no end"),
    "speed": ("1", "simulated seconds a second"),
    "faults": ("", "such as y1:bias=3@40-80"),
}


def generate_launch_description() -> LaunchDescription:
    estimator = IncludeLaunchDescription(
        str(Path(__file__).with_name("estimator.launch.py")),
        launch_arguments={"model": LaunchConfiguration("model"), "simulated": "true"}.items(),
    )
    simulator = Node(
        package="descest_ros",
        executable="simulator_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            {key: ParameterValue(LaunchConfiguration(key), value_type=str) for key in SIMULATOR}
        ],
        output="screen",
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in SIMULATOR.items()
    ]
    return LaunchDescription([*declared, estimator, simulator])
