"""Streams that go wrong as a robot's do, in real time over DDS. The truth is worked out here."""

import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from support.ros import SECOND, assert_estimates_hold, column, stamp_of, stamped

import descest_ros as de
from descest_ros.msg import Estimate
from descest_ros.nodes.wire import fill

CART = de.Model(
    period=0.01,
    states=["x", "v"],
    inputs=["accel"],
    outputs=["position"],
    A=[[1, 0.01], [0, 1]],
    B=[[0.00005], [0.01]],
    C=[[1, 0]],
    box={"process": [1e-5, 1e-3], "measurement": [0.05], "initial": [1, 1]},
    signals={
        "accel": {"topic": "imu", "field": "linear_acceleration.x"},
        "position": {"topic": "fix", "field": "point.x"},
    },
)
HUSKY, TURN = de.load_model("husky"), 0.5


def cart_truth(seconds):
    """At rest, then 2 m/s² from 2.5 s to 3.5 s."""
    pushed, coasted = np.clip(seconds - 2.5, 0, 1), np.maximum(seconds - 3.5, 0)
    return np.stack([pushed**2 + 2 * coasted, 2 * pushed], axis=-1)


def cart_messages(steps):
    """(when it is sent, topic, stamp, fields), in seconds."""
    for k in range(steps + 1):
        yield k / 100, "imu", k / 100, {"linear_acceleration": {"x": 2.0 * (250 <= k < 350)}}
        if k % 100 == 0:
            yield k / 100, "fix", k / 100, {"point": {"x": float(cart_truth(k / 100)[0])}}


def husky_messages(seconds, wheels_every=3):
    for k in range(round(30 * seconds) + 1):
        yield k / 30, "imu", k / 30, {"angular_velocity": {"y": TURN}}
        if k % wheels_every == 0:
            yield k / 30, "odom", k / 30, {"twist": {"twist": {"angular": {"z": TURN}}}}


class Robot:
    """Publishes to a node of its own, and keeps both streams of estimates."""

    TYPES = {"imu": Imu, "fix": PointStamped, "odom": Odometry, "cmd_vel": Twist}  # noqa: RUF012
    RENAMES = ("/imu/data:=imu", "/husky_velocity_controller/odom:=odom", "/clock:=clock")

    def __init__(self, graph, tmp_path, model, name="zonotope", **parameters):
        de.design(model, name).save(tmp_path / "d.json")
        renames = [*self.RENAMES, "/odom:=odom", "/cmd_vel:=cmd_vel"]
        self.node = graph.start(
            "estimator",
            [word for rule in renames for word in ("-r", rule)],
            design_file=str(tmp_path / "d.json"),
            **parameters,
        )
        self.graph, self.current = graph, graph.listen(Estimate, "current_estimate")
        topics = {signal.topic.rpartition("/")[2] for signal in model.signals.values()}
        self.publishers = {
            topic: graph.publisher(self.TYPES[topic], topic)
            for topic in (topic.replace("data", "imu") for topic in topics)
        }
        graph.diagnosis("no message yet")
        self.start = 0

    def play(self, messages):
        """An entry whose topic is a function calls it."""
        self.start = self.start or time.time_ns()
        for sent, topic, stamp, fields in sorted(messages, key=lambda entry: entry[0]):
            self.graph.pause(sent - (time.time_ns() - self.start) / SECOND)
            if callable(topic):
                topic()
                continue
            publisher = self.publishers[topic]
            message = fill(publisher.msg_type(), fields)
            if stamp is not None:
                stamped(message, self.start + round(stamp * SECOND))
            publisher.publish(message)

    def seconds(self, estimates):
        return np.array([stamp_of(message) - self.start for message in estimates]) / SECOND

    def wait_for(self, seconds):
        estimates = self.graph.estimates
        self.graph.wait(lambda: estimates and self.seconds(estimates[-1:])[0] > seconds - 1e-6)

    def assert_sound(self, truth):
        """No guaranteed estimate of either stream misses, and stamps only rise."""
        for estimates in (self.graph.estimates, self.current):
            claimed = [message for message in estimates if message.guaranteed]
            assert_estimates_hold(claimed, truth(self.seconds(claimed)))
            assert len(claimed) > 5 and np.all(np.diff(self.seconds(estimates)) > 0)

    def assert_nothing_lost(self, period):
        estimates = self.graph.estimates
        assert np.isfinite(column(estimates, "upper")).all() and "reset" not in self.node.output
        np.testing.assert_allclose(np.diff(self.seconds(estimates)), period, atol=1e-6)
        assert all(message.guaranteed for message in estimates)

    def figure(self, name):
        return {entry.key: entry.value for entry in self.graph.diagnosis().values}[name]


def husky_truth(seconds):
    return np.column_stack([TURN * seconds, TURN + 0 * seconds, 0 * seconds])


def test_an_accelerometer_that_goes_quiet_is_missing_and_not_held(graph, tmp_path):
    robot = Robot(graph, tmp_path, CART)
    robot.play(m for m in cart_messages(700) if m[1] == "fix" or not 2.2 <= m[0] < 5.2)
    robot.wait_for(7)
    robot.assert_sound(cart_truth)
    assert len(graph.estimates) == 701 and np.isfinite(graph.estimates[-1].upper).all()
    assert "accel is missing" in robot.node.output and "`hold`" in robot.node.output
    assert "lost the bound of" in robot.node.output


@pytest.mark.parametrize("first", [100, 249], ids=["at rest", "as the input changes"])
def test_three_stamps_ahead_are_refused(graph, tmp_path, first):
    robot = Robot(graph, tmp_path, CART)
    wild = [k / 100 for k in range(first, first + 3)]
    robot.play(
        (sent, topic, stamp + 0.8 * (topic == "imu" and sent in wild), fields)
        for sent, topic, stamp, fields in cart_messages(first + 110)
    )
    robot.wait_for(first / 100 + 1)
    robot.assert_sound(cart_truth)
    assert robot.figure("dropped off the clock") == "3" and "reset" not in robot.node.output
    if first == 100:
        robot.assert_nothing_lost(0.01)


@pytest.mark.parametrize("first", [0, 20])
def test_three_stamps_an_hour_ahead_are_refused_while_the_command_is_quiet(graph, tmp_path, first):
    robot = Robot(graph, tmp_path, de.load_model("turtlebot3"))
    odometry = [(k / 20, "odom", k / 20 + 3600 * (0 <= k - first < 3), {}) for k in range(41)]
    robot.play([*odometry, *[(0.01, "cmd_vel", None, {})] * bool(first)])
    robot.wait_for(2)
    robot.assert_sound(lambda seconds: np.zeros((len(seconds), 4)))
    assert robot.figure("dropped off the clock") == "3" and "reset" not in robot.node.output
    assert robot.seconds(graph.estimates).max() < 3


def test_an_estimator_that_cannot_keep_up_stays_sound_near_and_answering(graph, tmp_path):
    model = CART.replace(options={"exact": {"window": 200}})
    robot, ages = Robot(graph, tmp_path, model, "exact", queue_depth=200), []
    note = lambda: ages.append(time.time_ns() - stamp_of(graph.estimates[-1]))  # noqa: E731
    robot.play([*cart_messages(700), *((t, note, None, None) for t in (4, 5, 6, 7))])
    robot.assert_sound(cart_truth)
    assert int(robot.figure("steps skipped")) > 0 and max(ages) < 4.5 * SECOND
    assert "cannot keep up" in robot.node.output and "s behind its data" in robot.node.output
    assert "lost on the network" not in robot.node.output
    assert robot.node.stop() == 0


def test_a_second_publisher_is_named_and_its_samples_are_inconsistent(graph, tmp_path):
    robot = Robot(graph, tmp_path, HUSKY)
    robot.publishers["liar"] = graph.publisher(Imu, "imu")
    graph.diagnosis("/imu has 2 publishers")
    lies = [
        (k / 30, "liar", k / 30, {"angular_velocity": {"y": TURN + 0.3}}) for k in range(30, 60)
    ]
    robot.play([*husky_messages(4.5), *lies])
    robot.wait_for(4.5)
    robot.assert_sound(husky_truth)
    flagged = graph.estimates[12:20]
    assert {(m.status, *m.conflicts) for m in flagged} == {("inconsistent", "gyro")}
    assert graph.estimates[-1].guaranteed and "cannot both be true" in robot.node.output


@pytest.mark.parametrize(
    "delay",
    [lambda t: 2.0 if 1.05 < t < 2 else t, lambda t: t + 4 * (t > 1.05)],
    ids=["the network holds a second", "the source pauses"],
)
def test_a_silence_closes_no_door_on_its_data(graph, tmp_path, delay):
    robot = Robot(graph, tmp_path, HUSKY)
    robot.play((delay(sent), *rest) for sent, *rest in husky_messages(2.5))
    robot.wait_for(2.5)
    robot.assert_sound(husky_truth)
    robot.assert_nothing_lost(0.1)
    assert np.isinf(column(robot.current, "upper")).any()  # It predicted meanwhile.


@pytest.mark.parametrize("depth", [2000, 10])
def test_a_node_that_is_stopped_keeps_its_bound_or_reports_the_loss(graph, tmp_path, depth):
    robot = Robot(graph, tmp_path, HUSKY, queue_depth=depth)
    signals = [(1.05, signal.SIGSTOP), (4.05, signal.SIGCONT)]
    sends = [(t, lambda n=n: robot.node.process.send_signal(n), None, None) for t, n in signals]
    robot.play([*husky_messages(5), *sends])
    robot.wait_for(5)
    robot.assert_sound(husky_truth)
    if depth == 10 or np.isinf(graph.estimates[-1].upper[0]):
        assert "lost the bound of heading" in robot.node.output
        assert int(robot.figure("dropped lost in transit")) > 0
    assert "reset" not in robot.node.output


def test_a_step_does_not_wait_for_a_sensor_that_is_not_due(graph, tmp_path):
    robot = Robot(graph, tmp_path, HUSKY, latency=30)
    messages = list(husky_messages(5.7, wheels_every=30))
    robot.play(messages)
    robot.wait_for(5.7)  # Long before the latency has passed.
    robot.assert_nothing_lost(0.1)


def test_the_current_estimate_waits_for_no_late_sensor_and_then_uses_it(graph, tmp_path):
    robot = Robot(graph, tmp_path, CART, latency=1.0)
    robot.play((t + 0.7 * (topic == "fix"), topic, *rest) for t, topic, *rest in cart_messages(380))
    graph.wait(lambda: robot.seconds(robot.current[-1:])[0] > 3.799)
    robot.assert_sound(cart_truth)
    seconds, upper = robot.seconds(robot.current), column(robot.current, "upper")
    widths = (upper - column(robot.current, "lower"))[:, 0]
    assert widths[seconds > 3.799][0] < 0.7 * widths[seconds < 3.69][-1]
    assert robot.figure("dropped late") == "0"


def test_a_loop_starts_from_the_initial_set_though_the_first_start_was_missed(graph, tmp_path):
    robot = Robot(graph, tmp_path, HUSKY)
    first = [m for m in husky_messages(1.5) if m[0] >= 0.2]
    robot.play([*first, *((1.6 + sent, *rest) for sent, *rest in husky_messages(1.5))])
    graph.wait(lambda: len(graph.estimates) == 14 + 16)
    again = graph.estimates[14:]
    assert_estimates_hold(again, husky_truth(robot.seconds(again)))
    assert np.isfinite(column(again, "upper")).all() and "its initial state" in robot.node.output


def test_wall_stamps_under_sim_time_are_named(graph, tmp_path):
    robot = Robot(graph, tmp_path, HUSKY, use_sim_time=True)
    clock = graph.publisher(Clock, "clock", qos_profile_sensor_data)
    ticks = [
        (k / 10, lambda k=k: clock.publish(fill(Clock(), {"clock": {"sec": 1 + k // 10}})), 0, 0)
        for k in range(30)
    ]
    robot.play([*husky_messages(3), *ticks])
    graph.wait(lambda: "use_sim_time is set, but the stamps are far ahead" in robot.node.output)
