"""Recordings whose timing is not what the model's period suggests."""

import csv
import math

import numpy as np
import pytest
import yaml

import descest_ros as de
from descest_ros.messages.markers import header
from descest_ros.recordings.bag_writer import new_bag

HEADING = {
    "time": "continuous", "period": 0.02, "states": ["theta"], "inputs": ["gyro"],
    "A": [[0]], "B": [[1]], "box": {"process": [0.05], "initial": [0.01]},
}  # fmt: skip


@pytest.fixture
def replay(descest, tmp_path):
    """The JSON result, and the rows written."""

    def run(model, data, *more):
        (tmp_path / "m.yaml").write_text(yaml.safe_dump(model))
        if "\n" in data:
            (tmp_path / "data.csv").write_text(data)
            data = "data.csv"
        result = descest("replay", "m.yaml", data, "-o", "out.csv", *more)
        return result, list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))

    return run


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("signals", [None, {"gyro": {"topic": "imu", "field": "data"}}])
def test_jitter_in_a_table_loses_no_bound(replay, signals, seed):
    times = 0.02 * (np.arange(60) + np.random.default_rng(seed).uniform(-0.7, 0.7, 60))
    text = "time,gyro\n0,1\n" + "".join(f"{t},1\n" for t in np.sort(times[1:]))
    result, rows = replay({**HEADING, "signals": signals}, text)
    assert result["states"]["theta"]["bounded"] == 1 and not result["notices"]
    assert all(float(r["theta_lo"]) <= float(r["time"]) <= float(r["theta_hi"]) for r in rows)


def test_rows_that_do_come_faster_than_the_period_get_a_note(replay):
    result, _ = replay(HEADING, "time,gyro\n" + "".join(f"{k / 100},1\n" for k in range(200)))
    assert any("gyro comes every 0.01 s, faster than" in note for note in result["notices"])


@pytest.mark.parametrize("more", [(), ("--latency", 0)])
def test_a_sorted_table_never_has_a_late_row(replay, more):
    model = {
        "time": "continuous", "period": 0.02, "outputs": ["gyro", "wheels"], "A": [[0]],
        "C": [[1], [1]], "box": {"process": [5], "measurement": [0.02, 0.05]},
    }  # fmt: skip
    # After a slow rhythm, the last sample of the wheels is not due.
    lines = [f"{k / 50},0,{'' if k % 20 else 0}" for k in range(103)] + ["2.044,,5", "2.06,0,"]
    result, rows = replay(model, "\n".join(["time,gyro,wheels", *lines]), *more)
    assert [row["time"] for row in rows if row["status"] == "inconsistent"] == ["2.04"]
    assert not any("dropped" in text for text in result["notices"])


def test_a_lost_bound_is_told_and_its_rows_count_in_the_error(replay, tmp_path):
    lines = [f"{k / 50},{'' if k == 2 else 0},{50 * (k > 2)}" for k in range(100)]
    result, _ = replay(HEADING, "\n".join(["time,gyro,true_theta", *lines]), "--report", "r.html")
    assert result["rmse"] == pytest.approx(50 * math.sqrt(0.97))
    told = "at 0.060 s interval lost the bound of theta: the input gyro is missing"
    assert any(told in text for text in result["notices"])
    assert told in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("stamps_follow_the_clock", [True, False])
def test_a_command_without_a_stamp_is_placed_on_the_stamps_clock(
    replay, tmp_path, stamps_follow_the_clock
):
    model = {
        "period": 0.1, "states": ["x", "v"], "inputs": ["cmd"], "outputs": ["y"],
        "A": [[1, 0], [0, 0]], "B": [[0.1], [0]], "C": [[0, 1]],
        "box": {"process": [0.001, 0.2], "measurement": [0.02], "initial": [0, 1]},
        "signals": {"cmd": {"topic": "/cmd_vel", "field": "linear.x"},
                    "y": {"topic": "/speed", "field": "vector.x"}},
    }  # fmt: skip
    with new_bag(tmp_path / "bag") as bag:
        for k in range(20):
            sim = (50 + k) * 10**8
            wall = 1_700_000_000 * 10**9 + k * 10**8 * (1 + 2 * stamps_follow_the_clock)
            clock = {"clock": header(sim, "")["stamp"]}
            speed = {"header": header(sim if stamps_follow_the_clock else wall, "")}
            bag.write("/clock", "rosgraph_msgs/msg/Clock", wall, clock)
            bag.write("/cmd_vel", "geometry_msgs/msg/Twist", wall + 1, {"linear": {"x": k}})
            bag.write("/speed", "geometry_msgs/msg/Vector3Stamped", wall + 2, speed)
    result, rows = replay(model, "bag", "-e", "zonotope")
    assert result["states"]["x"]["bounded"] == 1 and len(result["notices"]) == 1
    np.testing.assert_allclose([float(r["x"]) for r in rows], np.cumsum([0, *range(19)]) / 10)


def test_an_endless_hold_is_read_stored_and_kept(replay, tmp_path):
    text = yaml.safe_dump(HEADING) + "signals: {gyro: {topic: imu, field: data, hold: .inf}}"
    (tmp_path / "held.yaml").write_text(text)
    de.design(de.load_model(tmp_path / "held.yaml"), "zonotope").save(tmp_path / "d.json")
    model = de.load_design(tmp_path / "d.json").model
    assert model.signals["gyro"].hold == math.inf
    result, rows = replay(model.to_dict(), "time,gyro\n0,1\n0.02,1\n0.04,1\n1.5,1\n")
    assert result["states"]["theta"]["bounded"] == 1 and len(rows) == 76


def test_one_mistyped_time_is_refused(replay):
    lines = [f"{k / 50 + 5 * (k == 30)},1" for k in range(60)]
    result, rows = replay(HEADING, "\n".join(["time,gyro", *lines]))
    assert len(rows) == 60 and result["states"]["theta"]["bounded"] == 1
    assert "is stamped 5.600 s" in result["notices"][0]
