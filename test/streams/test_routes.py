import pytest
from geometry_msgs.msg import Point, Twist
from sensor_msgs.msg import Imu, JointState
from visualization_msgs.msg import Marker, MarkerArray

import descest_ros as de
from descest_ros.model.signals import Signal
from descest_ros.streams.routes import Route


def read(route, message):
    """The stamp and the values of a message that has one stamp."""
    ((_, stamp, values),) = route.read(message) or [("", 0, [])]
    return stamp, values


def test_joints_are_found_by_name_in_every_message():
    route = Route(
        "j",
        {0: Signal("j", "velocity[left]", scale=2, offset=1), 1: Signal("j", "velocity[right]")},
    )
    assert read(route, JointState(name=["left", "right"], velocity=[1.0, 2.0]))[1] == [
        (0, 3),
        (1, 2),
    ]
    assert read(route, JointState(name=["right", "left"], velocity=[1.0, 2.0]))[1] == [
        (0, 5),
        (1, 1),
    ]
    assert read(route, JointState(name=["right"], velocity=[4.0]))[1] == [(1, 4)]
    assert read(route, JointState(name=["left"], position=[4.0]))[1] == []


def test_stamps_and_indices():
    message = Imu(orientation_covariance=[float(i) for i in range(9)])
    message.header.stamp.sec, message.header.stamp.nanosec = 1_700_000_000, 1
    assert read(Route("i", {0: Signal("i", "orientation_covariance[3]")}), message) == (
        1_700_000_000_000_000_001,
        [(0, 3)],
    )
    assert read(Route("t", {0: Signal("t", "linear.x")}), Twist()) == (0, [(0, 0)])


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


def marks(*ids):
    return MarkerArray(markers=[Marker(id=i, ns=f"n{i}", type=10 * i) for i in ids])


def test_an_element_is_picked_by_the_value_of_a_field():
    fields = ("markers[id=3].type", "markers[ns = 'n4'].type", "markers[0].type")
    route = Route("m", {i: Signal("m", field) for i, field in enumerate(fields)})
    assert read(route, marks(3, 4))[1] == [(0, 30), (1, 40), (2, 30)] and not route.warnings
    assert read(route, marks(4))[1] == [(1, 40), (2, 40)]
    assert read(route, marks())[1] == []
    assert read(route, marks(3, 3))[1] == [(0, 30), (2, 30)]
    assert route.warnings == [
        "m: markers[0] mixes id=3 and id=4; write markers[id=3] for one of them",
        "m: markers[id=3] fits 2 elements of one message; the first is taken",
    ]


def test_the_fields_of_one_stamped_element_are_one_reading():
    message = marks(3)
    message.markers[0].header.stamp.sec, message.markers[0].points = 5, [Point(x=2.0)]
    fields = ("markers[id=3].type", "markers[id=3].points[0].x")
    route = Route("m", {i: Signal("m", field) for i, field in enumerate(fields)})
    assert route.read(message)[1:] == [("markers[id=3]", 5 * 10**9, [(0, 30), (1, 2)])]


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ("markers[idd=3].type", "unknown field 'idd'; did you mean 'id'"),
        ("markers[n3].type", "use a number as index, or field=value"),
        ("markers[id=3].pose.position.yaw", "unknown field 'yaw'; known: x, y, z"),
        ("markers[id=3].pose.orientation", "has the fields x, y, z, w, roll, pitch, yaw"),
        ("east", "unknown field 'east'"),
    ],
)
def test_a_bad_choice_lists_what_exists(field, words):
    with pytest.raises(de.DataError, match=words):
        Route("m", {0: Signal("m", field)}).read(marks(3))
