"""Play a recording through a live estimator, with RViz if asked."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    played = {
        key: ParameterValue(LaunchConfiguration(key), value_type=str)
        for key in ("model", "bag", "speed")
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("model", description="a model file, or a bundled model's name"),
            DeclareLaunchArgument("bag", description="a ROS 1 or ROS 2 bag, or a CSV file"),
            DeclareLaunchArgument(
                "speed", default_value="1", description="recorded seconds a second"
            ),
            IncludeLaunchDescription(
                str(Path(__file__).with_name("estimator.launch.py")),
                launch_arguments={
                    "model": LaunchConfiguration("model"),
                    "simulated": "true",
                }.items(),
            ),
            Node(
                package="descest_ros",
                executable="player_node",
                namespace=LaunchConfiguration("namespace"),
                parameters=[played],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )
