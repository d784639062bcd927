"""What a ROS stack expects of a planar robot's estimator, over real DDS."""

import importlib.util

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from support.frames import click, link, matrix, matrix_of
from support.ros import SECOND, assert_estimates_hold, stamp_of, stamped
from visualization_msgs.msg import Marker, MarkerArray

import descest_ros as de
from descest_ros.msg import Sample
from descest_ros.nodes.wire import LATCHED

HAS_TF = importlib.util.find_spec("tf2_msgs") is not None
NEEDS_TF = "tf2_msgs comes with a ROS 2 distribution, not from PyPI"
#: A robot that may go anywhere, with a sensor for its whole pose.
SEEN = de.Model(
    period=0.1,
    states=["x", "y", "yaw"],
    angles=["yaw", "compass"],
    equations=[f"next({name}) = {name} +- 0.2" for name in ("x", "y", "yaw")],
    measurements={"east": "x +- 0.01", "north": "y +- 0.01", "compass": "yaw +- 0.01"},
    initial={"x": "0 +- 9", "y": "0 +- 9", "yaw": "0 +- 1"},
)


def start(graph, tmp_path, model=SEEN, ros_args=(), **parameters):
    de.design(model, "zonotope").save(tmp_path / "design.json")
    return graph.start(
        "estimator", ros_args, design_file=str(tmp_path / "design.json"), **parameters
    )


def pose_at(k):
    return [1 + 0.1 * k, 2 - 0.05 * k, 0.15 * k]


def stamp_at(k):
    return (1000 + k) * SECOND // 10


class Robot:
    def __init__(self, graph):
        self._graph, self._outputs = graph, graph.publisher(Sample, "output")
        graph.diagnosis()

    def send(self, k, error=0.0):
        count, values = len(self._graph.estimates), np.add(pose_at(k), error).tolist()
        self._outputs.publish(stamped(Sample(name=SEEN.outputs, value=values), stamp_at(k)))
        self._graph.wait(lambda: len(self._graph.estimates) > count)
        return self._graph.estimates[-1]


def test_odometry_needs_no_parameter_and_gives_way_to_another_publisher(graph, tmp_path):
    odometry = graph.listen(Odometry, "odometry")
    start(graph, tmp_path)
    robot = Robot(graph)
    estimate = [robot.send(k) for k in range(3)][-1]
    message = graph.wait(lambda: odometry[2:])[0]
    assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
    found = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
    np.testing.assert_allclose(found, matrix(*estimate.state), atol=1e-12)
    assert (message.pose.covariance[::7] < 1e-3).tolist() == [1, 1, 0, 0, 0, 1]
    other = graph.publisher(Odometry, "odometry")
    graph.diagnosis("since another node publishes there")
    robot.send(3)
    graph.diagnosis()  # The odometry comes after the estimate, so wait until the step is over.
    graph.node.destroy_publisher(other)
    graph.wait(lambda: "another node" not in graph.diagnosis().message)
    robot.send(4)
    assert stamp_of(graph.wait(lambda: odometry[3:])[0]) == stamp_at(4)


def test_odometry_is_not_published_unasked_where_the_estimator_listens(graph, tmp_path):
    fields = {"east": "position.x", "north": "position.y", "compass": "position.z"}
    own = {name: {"topic": "odometry", "field": f"pose.pose.{at}"} for name, at in fields.items()}
    start(graph, tmp_path, SEEN.replace(signals=own))
    graph.diagnosis("no message yet")
    graph.wait(lambda: graph.node.count_subscribers("initialpose"))
    assert graph.node.count_publishers("estimate") and not graph.node.count_publishers("odometry")


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        (SEEN.replace(angles=None), {}, "name them with odometry.x"),
        (SEEN, {"odometry.child_frame_id": "odom"}, "'odom' would be its own parent"),
        *[(SEEN, {}, "needs the package tf2_msgs")] * (not HAS_TF),
    ],
)
def test_a_transform_that_cannot_be_published_is_refused(graph, tmp_path, model, parameters, words):
    node = start(graph, tmp_path, model, publish_tf=True, **parameters)
    assert node.process.wait(60) == 2 and words in node.output


class Frames:
    """A /tf and a /tf_static of the test's own, as a namespaced robot has."""

    def __init__(self, graph, tmp_path, **parameters):
        self._kind = pytest.importorskip("tf2_msgs.msg", reason=NEEDS_TF).TFMessage
        self._heard = graph.listen(self._kind, "tf")
        renames = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        self._static = graph.node.create_publisher(self._kind, "tf_static", LATCHED)
        start(graph, tmp_path, ros_args=renames, publish_tf=True, **parameters)
        self._moving = graph.publisher(self._kind, "tf", listeners=2)

    def send(self, *arguments, static=False):
        message = self._kind(transforms=[link(*arguments)])
        (self._static if static else self._moving).publish(message)

    def of(self, parent, child):
        return {
            stamp_of(each): matrix_of(each.transform.translation, each.transform.rotation)
            for message in self._heard
            for each in message.transforms
            if (each.header.frame_id, each.child_frame_id) == (parent, child)
        }


def test_an_estimate_in_odom_is_the_transform_while_it_is_guaranteed(graph, tmp_path):
    frames, robot = Frames(graph, tmp_path, frame_id="odom"), Robot(graph)
    estimates = [robot.send(k, 0.5 * (k == 5)) for k in range(8)]
    graph.diagnosis("odom -> base_link is not sent: the pose is unbounded, or not guaranteed")
    estimates += [robot.send(k) for k in range(8, 30)]
    good = {stamp_of(each): matrix(*each.state) for each in estimates if each.guaranteed}
    graph.wait(lambda: stamp_at(29) in frames.of("odom", "base_link"))
    sent = frames.of("odom", "base_link")
    assert list(sent) == list(good) and stamp_at(5) not in sent
    np.testing.assert_allclose(list(sent.values()), list(good.values()), atol=1e-12)
    assert "another node" not in graph.children[0].output
    frames.send("base_footprint", "base_link", 0, np.eye(4), static=True)
    graph.diagnosis("another node sends base_footprint -> base_link, and a frame has one parent")
    robot.send(30)
    graph.pause(0.2)
    assert list(frames.of("odom", "base_link")) == list(good)


def test_an_estimate_in_map_is_sent_as_the_correction_of_the_odometry(graph, tmp_path):
    frames, robot = Frames(graph, tmp_path), Robot(graph)
    drift, mount = matrix(4, -1, 2.5), matrix(0.1, 0, 0.3, z=0.2)
    frames.send("base_footprint", "base_link", 0, mount, static=True)
    robot.send(0)
    graph.diagnosis("map -> odom is not sent: there is no odom -> base_link on /tf")

    def drive(k):  # Between the steps, so it has to be interpolated.
        base = np.linalg.inv(drift) @ matrix(*pose_at(k + 0.5), z=0.2) @ np.linalg.inv(mount)
        frames.send("odom", "base_footprint", stamp_at(k) + SECOND // 20, base)

    drive(0)
    expected = []  # The drift, and the estimate's own small error.
    for k in range(1, 10):
        expected.append(matrix(*robot.send(k).state) @ np.linalg.inv(matrix(*pose_at(k))) @ drift)
        drive(k)
        graph.wait(lambda k=k: len(frames.of("map", "odom")) == k)
    sent = frames.of("map", "odom")
    assert list(sent) == [stamp_at(k) + SECOND // 20 for k in range(1, 10)]
    np.testing.assert_allclose(list(sent.values()), expected, atol=1e-3)  # A chord for an arc.
    for k in range(10, 25):
        robot.send(k)
    graph.diagnosis("odom -> base_link on /tf is stale")
    assert len(frames.of("map", "odom")) == 9 and not frames.of("map", "base_link")
    frames.send("world", "odom", stamp_at(25), drift)
    graph.diagnosis("another node sends world -> odom")


def test_a_rover_that_is_carried_off_is_put_right_from_rviz(graph, tmp_path):
    rover, half = de.load_model("rover"), 20
    odometry, arrays = graph.listen(Odometry, "odometry"), graph.listen(MarkerArray, "markers")
    de.design(rover, "polytope").save(tmp_path / "rover.json")
    patient = {"latency": 30, "timeout": 30}  # So that the markers are no prediction.
    node = graph.start("estimator", design_file=str(tmp_path / "rover.json"), **patient)
    topics = [graph.publisher(Sample, topic) for topic in ("input", "output")]
    clicks = graph.publisher(PoseWithCovarianceStamped, "initialpose", 5)
    graph.wait(lambda: "running polytope" in node.output, patience=300)
    graph.diagnosis()

    def drive(record, first):
        for k, values in enumerate(zip(record.inputs, record.outputs, strict=True), first):
            for topic, names, value in zip(
                topics, (rover.inputs, rover.outputs), values, strict=True
            ):
                topic.publish(stamped(Sample(name=names, value=value.tolist()), stamp_at(k)))
        graph.wait(lambda: len(graph.estimates) == len(odometry) == first + half)
        assert_estimates_hold(graph.estimates[first:], record.states)
        return record.states[-1], graph.estimates[-1]

    truth, estimate = drive(de.simulate(rover, half, seed=1, noise="vertex"), 0)
    pose = odometry[-1].pose.pose
    np.testing.assert_allclose(matrix_of(pose.position, pose.orientation), matrix(*estimate.state))
    assert np.all(odometry[-1].pose.covariance[[0, 7, 35]] < 0.1)
    drawn = graph.wait(lambda: [a for a in arrays if stamp_of(a.markers[0]) == stamp_at(half - 1)])
    shown = {marker.ns: marker for marker in drawn[0].markers if marker.action == Marker.ADD}
    corners = np.array([[point.x, point.y] for point in shown["pieces"].points]).reshape(-1, 6, 2)
    assert np.all((corners.min(axis=1) <= truth[:2]) & (truth[:2] <= corners.max(axis=1)), 1).any()
    assert shown["headings"].points

    elsewhere = rover.replace(initial={"x": "2 +- 0.1", "y": "1 +- 0.1", "yaw": "2 +- 0.1"})
    clicks.publish(click(-4, -4, 0, frame="odom"))
    graph.wait(lambda: "initialpose is refused: it is in the frame 'odom'" in node.output)
    clicks.publish(click(2.8, 0.2, 1.5))
    graph.wait(lambda: "starting again from x = 2.8 +- 1.5" in node.output)
    _, estimate = drive(de.simulate(elsewhere, half, seed=2, noise="vertex"), half)
    assert np.all(np.subtract(estimate.upper, estimate.lower) < [0.5, 0.5, 1.5])


def test_an_outlier_is_named_and_counted_and_is_no_fault(graph, tmp_path):
    model = SEEN.replace(outliers=[{"outputs": ["east"], "at_least": 5}])
    de.design(model).save(tmp_path / "design.json")
    node = graph.start("estimator", design_file=str(tmp_path / "design.json"))
    graph.wait(lambda: "running polytope" in node.output, patience=300)
    robot = Robot(graph)
    estimates = [robot.send(k, [20 * (k in (4, 6)), 0, 0]) for k in range(9)]
    assert [each.conflicts for each in estimates] == [["east"] * (k in (4, 6)) for k in range(9)]
    assert all(each.guaranteed for each in estimates)
    figures = {each.key: each.value for each in graph.diagnosis().values}
    assert figures["outliers"] == figures["outliers of east"] == "2"
    assert "found an outlier of east" in node.output and "contradict" not in node.output
