import csv
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import descest_ros as de
from descest_ros.recordings.bag import Bag


def columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {
        key: np.array([row[key] if key == "status" else float(row[key]) for row in rows])
        for key in rows[0]
    }


def test_design_simulate_and_replay_agree_with_the_python_api(descest, tmp_path):
    assert descest("design", "three_state", "-e", "ellipsoid", "-o", "d.json")["volume"] <= 4.5
    descest("simulate", "three_state", "--steps", 5000, "--seed", 4, "-o", "run.csv")
    result = descest("replay", "three_state", "run.csv", "--design", "d.json", "-o", "out.csv")
    record = de.simulate(de.load_model("three_state"), 5000, seed=4)
    track = de.load_design(tmp_path / "d.json").run(record.inputs, record.outputs)
    written = columns(tmp_path / "out.csv")
    assert list(written)[:4] == ["time", "x1", "x1_lo", "x1_hi"] and set(written["status"]) == {
        "ok"
    }
    np.testing.assert_array_equal(columns(tmp_path / "run.csv")["y2"], record.outputs[:, 1])
    np.testing.assert_allclose(written["x2_hi"], track.upper[:, 1], rtol=0, atol=1e-12)
    assert (result["steps"], result["coverage"]) == (5000, 1)
    assert result["rmse"] == pytest.approx(
        np.sqrt(np.mean(np.sum((track.state - record.states) ** 2, axis=1)))
    )


@pytest.mark.parametrize("name", ["bag", "bag.mcap"])
def test_a_bag_gives_what_a_csv_gives_and_estimates_can_be_a_bag(descest, tmp_path, name):
    for output in ("run.csv", name):
        descest("simulate", "three_state", "--steps", 50, "-o", output)
    from_table = descest("replay", "three_state", "run.csv", "-e", "kalman", "-o", "out.csv")
    assert (
        descest("replay", "three_state", name, "-e", "kalman", "-o", "out")["rmse"]
        == from_table["rmse"]
    )
    bag = Bag(tmp_path / "out")
    assert bag.counts == {"/estimate": 50, "/markers": 50}
    variances = [message.shape[0] for _, _, message in bag.messages(["/estimate"], print)]
    np.testing.assert_allclose(np.sqrt(variances), columns(tmp_path / "out.csv")["x1_std"])


def test_modes(descest, tmp_path):
    descest("simulate", "husky", "--noise", "gaussian", "--steps", 50, "-o", "husky")
    descest(
        "replay",
        "husky",
        "husky",
        "-e",
        "kalman",
        "--mode",
        "predict",
        "-o",
        "out.csv",
        "--report",
        "r.html",
    )
    written = columns(tmp_path / "out.csv")
    assert (
        written["time"][0] == 1.1
        and np.isinf(written["yaw_rate_hi"]).all()
        and np.isfinite(written["gyro_bias_hi"]).all()
    )
    descest("simulate", "three_state", "--steps", 4000, "-o", "run.csv")
    errors = [
        descest("replay", "three_state", "run.csv", "-e", "kalman", "--mode", m)["rmse"]
        for m in ("smooth", "filter", "predict")
    ]
    assert errors == sorted(errors)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["design", "three_stat", "-o", "old.csv"], "did you mean 'three_state'"),
        (["design", "uncertain", "-e", "ellipsoid", "-o", "old.csv"], "no box block"),
        (["design", "three_state", "-e", "kalman", "--set", "gat=1"], "did you mean 'gate'"),
        (["simulate", "three_state", "--steps", 0, "-o", "old.csv"], "steps: expected 1 or more"),
        (["simulate", "three_state", "-o", "absent/run.csv"], "no folder"),
        (["simulate", "three_state", "-o", "bag"], "already exists"),
        (["replay", "three_state", "broken.csv", "-e", "kalman", "-o", "old.csv"], "line 5002"),
        (["replay", "three_state", "old.csv", "-e", "kalman", "-o", "old.csv"], "also reads"),
        (["replay", "three_state", "absent.csv"], "no such file"),
        (["replay", "three_state", "bag", "--design", "old.csv"], "not a design file"),
        (
            ["replay", "topics.yaml", "bag", "-e", "kalman"],
            "unknown topic '/gyro'; known: /input, /output, /truth",
        ),
        (["replay", "fields.yaml", "bag", "-e", "kalman"], "unknown name 'y3'.*known: y1, y2"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_files_whole(
    descest, tmp_path, arguments, words
):
    descest("simulate", "three_state", "--steps", 5, "-o", "bag")
    (tmp_path / "old.csv").write_text("precious")
    (tmp_path / "broken.csv").write_text(
        "time,u1,u2,y1,y2\n" + "".join(f"{k / 10},0,0,0,0\n" for k in range(5000)) + "x\n"
    )
    keys = "A: 1\nC: [[1], [1]]\ngaussian: {process: 1, measurement: [1, 1]}\n"
    keys += "signals:\n  y1: {topic: /output, field: 'value[0]'}\n  y2: "
    (tmp_path / "topics.yaml").write_text(keys + "{topic: /gyro, field: x}")
    (tmp_path / "fields.yaml").write_text(keys + "{topic: /output, field: 'value[y3]'}")
    before = sorted(tmp_path.rglob("*"))
    error = descest(*arguments, fails=True)
    assert error.count("descest: error:") == 1 and re.search(words, error)
    assert (tmp_path / "old.csv").read_text() == "precious" and sorted(
        tmp_path.rglob("*")
    ) == before


def test_the_real_husky_bag(descest, tmp_path, shared_data):
    bag = shared_data / "recordings/husky/husky.bag"
    result = descest("replay", "husky", bag, "-e", "kalman", "-e", "ellipsoid", "-o", "out.csv")
    assert [entry["consistency"] for entry in result["estimators"]] == [1, 1] and not result[
        "notices"
    ]
    kalman, ellipsoid = (columns(tmp_path / f"out_{name}.csv") for name in ("kalman", "ellipsoid"))
    gyro = [message.angular_velocity.y for _, _, message in Bag(bag).messages(["/imu/data"], print)]
    assert kalman["heading"][-1] == pytest.approx(np.sum(gyro) * 0.03332, abs=0.3)
    assert abs(kalman["gyro_bias"]).max() < 0.02
    for name in ("heading", "yaw_rate", "gyro_bias"):
        assert np.all(
            (ellipsoid[f"{name}_lo"] <= kalman[name])
            & (kalman[name] <= ellipsoid[f"{name}_hi"] + 1e-12)
        )


def test_the_real_turtlebot3_bag(descest, shared_data):
    bag = shared_data / "recordings/turtlebot3/drive"
    result = descest("replay", "turtlebot3", bag, "-e", "kalman", "-e", "zonotope")
    unstamped, lost = result["notices"]
    assert unstamped == "/cmd_vel has no stamp; its receive time is used"
    assert "zonotope lost the bound of distance, heading: after a fault" in lost
    kalman, zonotope = (entry["statuses"] for entry in result["estimators"])
    assert kalman["rejected"] == zonotope["inconsistent"] == 5  # The odometry's five spikes.


def test_the_demo(tmp_path):
    command = [
        sys.executable,
        "-m",
        "descest_ros",
        "demo",
        "-e",
        "ellipsoid",
        "--noise",
        "vertex",
        "--steps",
        "60",
        "--json",
    ]
    result = json.loads(
        subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout
    )
    assert (result["steps"], result["steps_inside"], result["coverage"]) == (60, 60, 1)
    assert (
        Bag(tmp_path / result["bag"]).counts["/truth"] == 60
        and (tmp_path / result["report"]).exists()
    )
