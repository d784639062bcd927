"""RViz is fixed to the frame that the estimator publishes in. RViz itself is not started."""

import os
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with a ROS 2 distribution")

import rclpy
import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import IncludeLaunchDescription, RegisterEventHandler
from launch.event_handlers import OnProcessStart
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch.utilities import perform_substitutions
from launch_ros.actions import PushRosNamespace

from descest_ros.nodes.estimator.settings import EstimatorParameters
from launch import LaunchContext, LaunchDescription, LaunchService

ROOT = Path(__file__).parents[2]


@pytest.fixture
def with_rviz(tmp_path, monkeypatch):
    """The index lists the package, which is all that the launch file asks before it runs."""
    index = tmp_path / "prefix/share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "rviz2").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "prefix"), prepend=os.pathsep)


def rviz_frame(pushed=None, **arguments):
    context = LaunchContext()
    context.launch_configurations.update(model="husky", rviz="true", **arguments)
    if pushed:
        PushRosNamespace(pushed).execute(context)
    description = get_launch_description_from_python_launch_file(
        str(ROOT / "launch" / "estimator.launch.py")
    )
    actions = [made for entity in description.entities for made in entity.execute(context) or ()]
    (rviz,) = (action for action in actions if action.node_package == "rviz2")
    words = []
    for word in rviz.cmd[1:]:
        if (text := perform_substitutions(context, word)) == "--ros-args":
            break
        words.append(text)
    options = dict(zip(words[::2], words[1::2], strict=True))
    config = yaml.safe_load(Path(options["-d"]).read_text())
    return options.get("-f", config["Visualization Manager"]["Global Options"]["Fixed Frame"])


def frame_that_ros_reads(graph, file, namespace):
    node = rclpy.create_node(
        "estimator_node",
        context=graph.node.context,
        namespace=namespace,
        cli_args=["--ros-args", "--params-file", str(file)],
    )
    frame = node.declare_parameter("frame_id", EstimatorParameters().frame_id).value
    node.destroy_node()
    return frame


def test_the_default_and_the_example(with_rviz):
    assert rviz_frame() == EstimatorParameters().frame_id
    assert rviz_frame(params_file=str(ROOT / "config" / "husky.yaml")) == "odom"
    assert rviz_frame(params_file=str(ROOT / "config" / "husky.yaml"), frame_id="site") == "site"


@pytest.mark.parametrize(
    "text",
    [
        "estimator_node: {ros__parameters: {frame_id: a}}",
        "/fleet/one/estimator_node: {ros__parameters: {frame_id: a}}",
        "fleet: {one: {estimator_node: {ros__parameters: {frame_id: a}}}}",
        "/**/estimator_node: {ros__parameters: {frame_id: a}}",
        "/*/estimator_node: {ros__parameters: {frame_id: a}}",
        "/fleet/*: {estimator_node: {ros__parameters: {frame_id: a}}}",
        "design_node: {ros__parameters: {frame_id: a}}",
        "/**: {ros__parameters: {frame_id: a}}\nestimator_node: {ros__parameters: {frame_id: b}}",
        "estimator_node: {ros__parameters: {frame_id: b}}\n/**: {ros__parameters: {frame_id: a}}",
        "/**: {ros__parameters: {frame_id: a}}\nestimator_node: {ros__parameters: {latency: 1}}",
    ],
)
def test_a_parameter_file_is_read_as_ros_reads_it(with_rviz, graph, tmp_path, text):
    file = tmp_path / "parameters.yaml"
    file.write_text(text)
    assert rviz_frame(params_file=str(file)) == frame_that_ros_reads(graph, file, "/")
    nested = frame_that_ros_reads(graph, file, "/fleet/one")
    assert rviz_frame(params_file=str(file), namespace="fleet/one") == nested
    assert rviz_frame("fleet", params_file=str(file), namespace="one") == nested


@pytest.mark.parametrize("file", ["estimator", "demo", "replay"])
def test_without_rviz_nothing_is_started(file):
    if "rviz2" in get_packages_with_prefixes():
        pytest.skip("RViz is installed")
    started, service = [], LaunchService(noninteractive=True)
    arguments = {"model": "three_state", "bag": "run.csv", "rviz": "true"}
    source = str(ROOT / "launch" / f"{file}.launch.py")
    watch = RegisterEventHandler(OnProcessStart(on_start=lambda event, _: started.append(event)))
    included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    service.include_launch_description(LaunchDescription([watch, included]))
    assert service.run() == 1 and not started
