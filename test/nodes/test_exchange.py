"""The nodes together, as separate processes over DDS."""

import csv
import signal

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PointStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from support import cart
from support.ros import assert_estimates_hold, column, stamp_of, stamped
from visualization_msgs.msg import Marker, MarkerArray

import descest_ros as de
from descest_ros.messages.markers import header
from descest_ros.msg import Sample
from descest_ros.recordings.bag_writer import new_bag


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


@pytest.mark.parametrize(
    ("estimator", "shape"), [("ellipsoid", Marker.SPHERE), ("zonotope", Marker.CUBE)]
)
def test_the_published_bounds_and_markers_enclose_the_truth(graph, tmp_path, estimator, shape):
    truths, arrays = graph.listen(Sample, "truth"), graph.listen(MarkerArray, "markers")
    graph.start(
        "design", model="three_state", estimator=estimator, design_file=str(tmp_path / "d.json")
    )
    graph.start("estimator", model="three_state", latency=10)
    graph.diagnosis("no message yet")
    graph.listen(Sample, "input")
    graph.listen(Sample, "output")
    graph.start(
        "simulator", model="three_state", noise="vertex", steps=60, speed=3, wait_for_subscribers=2
    )
    graph.wait(lambda: len(graph.estimates) >= 60 and len(truths) == 60 and len(arrays) > 5)
    assert_estimates_hold(graph.estimates[:60], column(truths, "value"))
    assert de.load_design(tmp_path / "d.json").estimator == estimator

    truth_at = {stamp_of(message): np.array(message.value) for message in truths}
    drawn = set()
    for array in arrays:
        markers = {marker.ns: marker for marker in array.markers if marker.action == Marker.ADD}
        bound, q = markers["bound"], markers["bound"].pose.orientation
        offset = truth_at[stamp_of(bound)] - xyz(bound.pose.position)
        local = Rotation.from_quat([q.x, q.y, q.z, q.w]).inv().apply(offset) / (
            xyz(bound.scale) / 2
        )
        assert (
            bound.type == shape
            and np.linalg.norm(local, 2 if shape == Marker.SPHERE else np.inf) <= 1
        )
        drawn |= markers.keys()
    assert drawn == {"bound", "trail", "truth", "label"}
    for child, number in zip(
        graph.children, (signal.SIGINT, signal.SIGINT, signal.SIGTERM), strict=True
    ):
        child.process.send_signal(number)
        assert child.process.wait(20) == 0 and "Traceback" not in child.output


def test_messy_sensors_live_keep_the_guarantee_and_equal_the_replay(graph, tmp_path, descest):
    """200, 30 and 10 Hz, best effort, with jitter, loss, reordering and a two-second outage."""
    (tmp_path / "cart.yaml").write_text(yaml.safe_dump(cart.MODEL.to_dict()))
    de.design(cart.MODEL, "zonotope").save(tmp_path / "d.json")
    graph.start("estimator", design_file=str(tmp_path / "d.json"), latency=1.0)
    qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    topics = [topic for topic, _, _ in cart.SENSORS.values()]
    publishers = [graph.publisher(PointStamped, topic, qos) for topic in topics]
    graph.diagnosis("no message yet")
    messages, clock = cart.messages(5, outage=(1.5, 3.5)), graph.node.get_clock()
    began = clock.now().nanoseconds
    for arrival, output, stamp, value in messages:
        graph.pause(arrival - (clock.now().nanoseconds - began) / 1e9)
        message = stamped(PointStamped(), stamp)
        message.point.x = value
        publishers[output].publish(message)

    with new_bag(tmp_path / "bag") as bag:
        for arrival, output, stamp, value in messages:
            fields = {"header": header(stamp, ""), "point": {"x": value}}
            bag.write(
                f"/{topics[output]}",
                "geometry_msgs/msg/PointStamped",
                cart.START + round(arrival * 1e9),
                fields,
            )
    steps = descest("replay", "cart.yaml", "bag", "--design", "d.json", "-o", "out.csv")["steps"]
    graph.wait(lambda: len(graph.estimates) >= steps)
    live = graph.estimates[:steps]
    stamps = [stamp_of(message) for message in live]
    assert steps > 990 and set(np.diff(stamps)) == {5_000_000}
    assert_estimates_hold(live, cart.truth(stamps))
    widths = (column(live, "upper") - column(live, "lower"))[:, 0]
    assert widths[690] > 50 * widths[290] and widths[-1] < 2 * widths[290]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    for field, suffix in (("state", ""), ("lower", "_lo"), ("upper", "_hi")):
        replayed = [[float(row[name + suffix]) for name in cart.MODEL.states] for row in rows]
        np.testing.assert_array_equal(column(live, field), replayed)


def test_the_player_gives_the_estimates_of_the_replay(graph, descest, tmp_path):
    descest("simulate", "three_state", "--steps", 120, "-o", "run.csv")
    descest("design", "three_state", "-e", "kalman", "-o", "d.json")
    descest("replay", "three_state", "run.csv", "--design", "d.json", "-o", "out.csv")
    graph.start("estimator", design_file=str(tmp_path / "d.json"), latency=10)
    graph.diagnosis("no message yet")
    graph.start("player", model="three_state", bag=str(tmp_path / "run.csv"), speed=20)
    graph.wait(lambda: len(graph.estimates) >= 120)
    replayed = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(1, 5, 9))
    np.testing.assert_allclose(column(graph.estimates[:120], "state"), replayed, rtol=0, atol=1e-12)


def test_the_observer_node_integrates_over_irregular_stamps(graph, tmp_path):
    design = de.design(de.load_model("nonregular"), functions=["twice = 2 x2"])
    design.save(tmp_path / "d.json")
    graph.start("estimator", design_file=str(tmp_path / "d.json"), latency=10.0)
    publisher, rng = graph.publisher(Sample, "output"), np.random.default_rng(0)
    graph.diagnosis("no message yet")
    gaps, y = rng.integers(1_000_000, 30_000_000, 60), 0.1 * rng.standard_normal((60, 3))
    stamps, expected = 10**9 + np.cumsum(gaps), [0.0]
    for stamp, sample in zip(stamps.tolist(), y.tolist(), strict=True):
        publisher.publish(stamped(Sample(name=["y1", "y2", "y3"], value=sample), stamp))
    for decay, held in zip(np.exp(-(3**0.5) * gaps[1:] / 1e9), y @ [-1, -1, 3**0.5], strict=False):
        expected.append(decay * expected[-1] + (1 - decay) * held / 3**0.5)
    graph.wait(lambda: len(graph.estimates) >= 60)
    assert [stamp_of(message) for message in graph.estimates[:60]] == stamps.tolist()
    assert graph.estimates[0].name[-1] == "twice"
    np.testing.assert_allclose(
        column(graph.estimates[:60], "state")[:, 4] / 2, expected, atol=1e-12
    )


def test_the_elastic_joint_finds_its_external_torque_from_joint_states(graph, tmp_path):
    model = de.load_model("elastic_joint")
    de.design(model, certificates=2).save(tmp_path / "d.json")
    graph.start(
        "estimator",
        ["-r", "/joint_states:=joints"],
        design_file=str(tmp_path / "d.json"),
        latency=10.0,
    )
    publisher, record = (
        graph.publisher(JointState, "joints"),
        de.simulate(model, 60, noise="vertex"),
    )
    graph.diagnosis("no message yet")
    for k, ((torque,), (motor, link, rate)) in enumerate(
        zip(record.inputs, record.outputs, strict=True)
    ):
        joints = JointState(
            name=["link", "motor"],
            position=[link, motor],
            velocity=[rate, 0.0],
            effort=[0.0, torque],
        )
        publisher.publish(stamped(joints, 10**9 + k * 20_000_000))
    graph.wait(lambda: len(graph.estimates) >= 60)
    assert_estimates_hold(graph.estimates[:60], record.states)
    assert graph.estimates[59].upper[-1] - graph.estimates[59].lower[-1] < 0.3
