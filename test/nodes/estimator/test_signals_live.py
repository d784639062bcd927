"""Quaternions, fixes and chosen elements over DDS give what a replay of the same messages does."""

import math

import numpy as np
import yaml
from sensor_msgs.msg import Imu, NavSatFix
from support import fixes
from support.recordings import START, TICK, bag_of, stamped, written
from support.ros import assert_estimates_hold, column, stamp_of
from visualization_msgs.msg import MarkerArray

import descest_ros as de
from descest_ros.messages.markers import header
from descest_ros.msg import Estimate, Sample
from descest_ros.nodes.wire import fill
from descest_ros.recordings.bag_writer import new_bag
from descest_ros.recordings.recording import Recording
from descest_ros.streams.routes import SAMPLE
from descest_ros.streams.timing import Timing

STEPS = 12
MODEL = de.Model(
    period=0.1, outputs=["yaw", "north", "seen"], A=np.eye(3), C=np.eye(3),
    box={"process": [20] * 3, "measurement": [0.01] * 3, "initial": [20] * 3},
    signals={
        "yaw": {"topic": "imu", "field": "orientation.yaw"},
        "north": {"topic": "fix", "field": "north"},
        "seen": {"topic": "marks", "field": "markers[id=3].pose.position.x"},
    },
)  # fmt: skip
TYPES = {"imu": Imu, "fix": NavSatFix, "marks": MarkerArray}


def messages():
    for k in range(STEPS):
        yield k, "imu", stamped(k, orientation={"z": math.sin(k / 10), "w": math.cos(k / 10)})
        fix = {"latitude": k / 110574.2758, "status": {"status": -(k == 4)}}  # A metre a step.
        yield k, "fix", stamped(k, **fix)
        ids = (1, 3 + (k == 6))[:: (-1) ** k]
        marks = [stamped(k, id=i, pose={"position": {"x": float(i * k)}}) for i in ids]
        yield k, "marks", {"markers": marks}


def expected():
    values = np.outer(np.arange(STEPS), [0.2, 1, 3])
    values[4, 1] = values[6, 2] = np.nan
    return values


def test_the_node_reads_them(graph, tmp_path):
    de.design(MODEL, "zonotope").save(tmp_path / "d.json")
    graph.start(
        "estimator", design_file=str(tmp_path / "d.json"), latency=3.0, reliability="reliable"
    )
    publishers = {topic: graph.publisher(kind, topic) for topic, kind in TYPES.items()}
    graph.diagnosis("no message yet")
    for _, topic, fields in messages():
        publishers[topic].publish(fill(TYPES[topic](), fields))
        graph.pause(1 / 30)
    graph.wait(lambda: len(graph.estimates) >= STEPS - 2)
    estimates, values = graph.estimates[: STEPS - 2], expected()[: STEPS - 2]
    assert [stamp_of(each) for each in estimates] == [START + k * TICK for k in range(STEPS - 2)]
    widths = column(estimates, "upper") - column(estimates, "lower")
    found = np.where(widths < 0.03, column(estimates, "state"), np.nan)
    np.testing.assert_allclose(found, values, atol=0.01)


def test_the_node_takes_a_position_and_its_variance_from_one_message(graph, tmp_path):
    de.design(fixes.MODEL).save(tmp_path / "d.json")
    graph.start(
        "estimator", design_file=str(tmp_path / "d.json"), latency=3.0, reliability="reliable"
    )
    current = graph.listen(Estimate, "current_estimate")
    publisher = graph.publisher(NavSatFix, "fix")
    graph.diagnosis("no message yet")
    for _, fields in fixes.messages():
        publisher.publish(fill(NavSatFix(), fields))
        graph.pause(0.04)
    graph.wait(lambda: len(graph.estimates) >= 15 and current)
    assert_estimates_hold(graph.estimates + current, 0)
    at_the_loss = graph.estimates[10]
    assert stamp_of(at_the_loss) == START + 10 * TICK
    np.testing.assert_allclose([at_the_loss.lower, at_the_loss.upper], [[-1], [2]], atol=1e-6)


def test_the_player_reads_them_from_several_files(graph, tmp_path):
    names = {topic: f"{k.__module__.partition('.')[0]}/{k.__name__}" for topic, k in TYPES.items()}
    bag = bag_of(tmp_path / "bag", [(k, f"/{t}", names[t], fields) for k, t, fields in messages()])
    rows = "".join(f"{START + k * TICK},{k}\n" for k in range(STEPS))
    table = written(tmp_path / "a.csv", "stamp,true_x1\n" + rows)
    model = written(tmp_path / "m.yaml", yaml.safe_dump(MODEL.to_dict()))
    outputs, truths = graph.listen(Sample, "output"), graph.listen(Sample, "truth")
    graph.start("player", model=str(model), bag=f"{bag},{table}", speed=5)
    graph.wait(lambda: len(outputs) == STEPS and truths and truths[-1].value[0] == STEPS - 1)
    np.testing.assert_allclose(column(outputs, "value"), expected(), atol=1e-6)


def test_a_played_sample_with_a_slew_keeps_its_age(graph, tmp_path):
    model = de.Model(
        period=0.1, states=["x"], inputs=["u"], equations=["next(x) = x + period * u +- 1"],
        measurements={"first": "x +- 1", "second": "x +- 1"},
        signals={"u": {"slew": 9}, "second": {"slew": 9}},
    )  # fmt: skip
    times = {"first": np.arange(10) / 10, "second": np.arange(10) / 10 + 0.03, "u": [0, 0.28, 0.61]}
    cells = sorted((round(5 + t, 2), name) for name, each in times.items() for t in each)
    lines = [f"{t}," + ",".join(str(t) * (n == name) for n in times) for t, name in cells]
    table = written(tmp_path / "a.csv", "\n".join(["time,first,second,u", *lines]))
    path = written(tmp_path / "m.yaml", yaml.safe_dump(model.to_dict()))
    heard = graph.listen(Sample, "input"), graph.listen(Sample, "output")
    graph.start("player", model=str(path), bag=str(table), speed=5)
    graph.wait(lambda: [len(each) for each in heard] == [12, 20])

    # The aligner of a node makes of them the steps that a replay has, ages and all.
    with new_bag(tmp_path / "played") as bag:
        for topic, order, each in (("/input", 1, heard[0]), ("/output", 2, heard[1])):
            tick = 5 * 10**9  # All that belongs to a step comes at once, and the step itself last.
            for message in each:
                stamp, is_step = stamp_of(message), stamp_of(message) == tick
                fields = {"header": header(stamp, ""), "name": message.name, "value": message.value}
                bag.write(topic, SAMPLE, tick + order * is_step, fields)
                tick += TICK * is_step
    first, second = (
        [
            (step.stamp, step.sample, step.ages)
            for block in Recording(data, model, Timing(0.1), print).blocks()
            for step in block
        ]
        for data in (table, tmp_path / "played")
    )
    assert first == second and first[5][2] == (0.22, 0, -0.03)
