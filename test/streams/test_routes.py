import pytest
from geometry_msgs.msg import Twist
from sensor_msgs.msg import Imu, JointState

import descest_ros as de
from descest_ros.model.signals import Signal
from descest_ros.streams.routes import Route


def test_joints_are_found_by_name_in_every_message():
    route = Route(
        "j",
        {0: Signal("j", "velocity[left]", scale=2, offset=1), 1: Signal("j", "velocity[right]")},
    )
    assert route.read(JointState(name=["left", "right"], velocity=[1.0, 2.0]))[1] == [
        (0, 3),
        (1, 2),
    ]
    assert route.read(JointState(name=["right", "left"], velocity=[1.0, 2.0]))[1] == [
        (0, 5),
        (1, 1),
    ]
    assert route.read(JointState(name=["right"], velocity=[4.0]))[1] == [(1, 4)]
    assert route.read(JointState(name=["left"], position=[4.0]))[1] == []


def test_stamps_and_indices():
    message = Imu(orientation_covariance=[float(i) for i in range(9)])
    message.header.stamp.sec, message.header.stamp.nanosec = 1_700_000_000, 1
    assert Route("i", {0: Signal("i", "orientation_covariance[3]")}).read(message) == (
        1_700_000_000_000_000_001,
        [(0, 3)],
    )
    assert Route("t", {0: Signal("t", "linear.x")}).read(Twist()) == (0, [(0, 0)])


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ("angular_velocty.x", "did you mean 'angular_velocity'.*linear_acceleration"),
        ("angular_velocity", "not a number; it has the fields x, y, z"),
        ("orientation_covariance", "add an index"),
        ("header.frame_id", "not a number"),
        ("orientation_covariance[left]", "no 'name' array"),
    ],
)
def test_a_bad_field_lists_what_exists(field, words):
    with pytest.raises(de.DataError, match=words):
        Route("i", {0: Signal("i", field)}).read(Imu())
