"""The launch files under launch_pytest. They need a workspace that colcon has built and sourced."""

from pathlib import Path

import pytest

launch_pytest = pytest.importorskip(
    "launch_pytest", reason="launch_pytest comes with a ROS 2 distribution, not from PyPI"
)

import numpy as np  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from sensor_msgs.msg import Imu  # noqa: E402
from support.ros import SECOND, assert_estimates_hold, stamp_of, stamped  # noqa: E402

import launch  # noqa: E402
from descest_ros.cli.main import main  # noqa: E402
from descest_ros.msg import Sample  # noqa: E402

ROOT = Path(__file__).parents[2]


def include(name, graph, **arguments):
    given = {"namespace": graph.namespace, **{key: str(value) for key, value in arguments.items()}}
    source = str(ROOT / "launch" / f"{name}.launch.py")
    included = launch.actions.IncludeLaunchDescription(source, launch_arguments=given.items())
    return launch.LaunchDescription([included, launch_pytest.actions.ReadyToTest()])


@launch_pytest.fixture
def demo(graph):
    graph.listen(Sample, "truth")
    return include("demo", graph, estimator="interval", noise="vertex", speed=3)


@pytest.fixture(params=["run.csv", "bag"])
def recording(request, tmp_path):
    if request.param == "bag":
        pytest.importorskip("rosbags", reason="rosdep does not install it")
    path = tmp_path / request.param
    main(["simulate", "three_state", "--noise", "vertex", "--steps", "900", "-o", str(path)])
    return path


@launch_pytest.fixture
def replay(graph, tmp_path, recording):
    graph.listen(Sample, "truth")
    main(["design", "three_state", "-e", "zonotope", "-o", str(tmp_path / "d.json")])
    return include(
        "replay",
        graph,
        model="three_state",
        bag=recording,
        design_file=tmp_path / "d.json",
        speed=3,
    )


@launch_pytest.fixture
def own_model(graph):
    return include("estimator", graph, model="husky", params_file=ROOT / "config" / "husky.yaml")


@launch_pytest.fixture
def rover(graph):
    graph.listen(Sample, "truth")
    return include("demo", graph, model="rover", frame_id="site")


def assert_the_truth_stays_inside(graph):
    def judged():  # The test may be discovered after the first steps.
        truth = {stamp_of(message): message.value for message in graph.heard["truth"]}
        return [(m, truth[stamp_of(m)]) for m in graph.estimates if stamp_of(m) in truth]

    graph.wait(lambda: len(judged()) >= 50)
    estimates, truth = zip(*judged(), strict=True)
    assert_estimates_hold(estimates, np.array(truth))


@pytest.mark.launch(fixture=demo)
def test_the_demo(graph):
    assert_the_truth_stays_inside(graph)


@pytest.mark.launch(fixture=rover)
def test_the_rover_has_odometry_in_the_frame_given(graph):
    odometry = graph.listen(Odometry, "odometry")
    assert_the_truth_stays_inside(graph)
    assert graph.wait(lambda: odometry)[-1].header.frame_id == "site"


@pytest.mark.launch(fixture=replay)
def test_the_replay_of_a_recording(graph):
    assert_the_truth_stays_inside(graph)


@pytest.mark.launch(fixture=own_model)
def test_an_estimator_on_a_robots_topics(graph):
    fused = graph.listen(Odometry, "odometry")
    gyro, wheels = Imu(), Odometry()
    gyro.angular_velocity.y = wheels.twist.twist.angular.z = 0.3
    imu, odom = (
        graph.publisher(Imu, "/imu/data"),
        graph.publisher(Odometry, "/husky_velocity_controller/odom"),
    )
    graph.diagnosis("no message yet")
    for k in range(11):
        imu.publish(stamped(gyro, (100 + k) * SECOND // 10))
        odom.publish(stamped(wheels, (100 + k) * SECOND // 10))
    graph.wait(lambda: len(fused) >= 11)
    assert fused[10].header.frame_id == "odom"
    assert 2 * np.arcsin(fused[10].pose.pose.orientation.z) == pytest.approx(0.3, abs=0.01)
