"""What belongs together in a message stays together, from a bag and from each kind of table."""

import csv

import numpy as np
import pytest
import yaml
from support import fixes
from support.recordings import bag_of, read, sensors, stamped, written

import descest_ros as de

NAN = np.nan


def test_a_replay_takes_a_position_and_its_variance_from_one_message(descest, tmp_path):
    messages = [(k, "/fix", "sensor_msgs/NavSatFix", fields) for k, fields in fixes.messages()]
    written(tmp_path / "m.yaml", yaml.safe_dump(fixes.MODEL.to_dict()))
    descest("replay", "m.yaml", bag_of(tmp_path / "bag", messages), "-o", "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    bounds = [[float(row["x_lo"]), float(row["x_hi"])] for row in rows]
    np.testing.assert_allclose(bounds, [[-1, 2]] * 21, atol=1e-6)


PLOTJUGGLER = "__time,/fix/position_covariance[0],/fix/latitude,/fix/longitude,/fix/status/status"
EXPORTED = (f"0.25,0,{fixes.LONGITUDE},0", "0,0,0,-1")
BY_COLUMN = {**fixes.SIGNALS, "var": {"column": "/fix/position_covariance[0]"}}
TABLES = {
    "plain": (None, "time,var,east", ("0.25,0.5", "0,")),
    "plain with topics": (fixes.SIGNALS, "time,var,east", ("0.25,0.5", "0,")),
    "export": (fixes.SIGNALS, PLOTJUGGLER, EXPORTED),
    "export by column and field": (BY_COLUMN, PLOTJUGGLER, EXPORTED),
}


@pytest.mark.parametrize(("signals", "title", "cells"), TABLES.values(), ids=TABLES)
def test_so_does_a_table(tmp_path, signals, title, cells):
    rows = [f"{k / 25},{cells[k == 25]}" for k in range(50)]
    table = written(tmp_path / "a.csv", "\n".join([title, *rows]))
    found = read(de.Model(**fixes.KEYS, signals=signals), table)
    np.testing.assert_allclose(found.samples, [[0.25, 0.5]] * 21)


def test_a_row_without_its_variance_does_not_borrow_that_of_another(tmp_path):
    table = written(tmp_path / "a.csv", "time,var,east\n0,1,0.5\n0.1,0,\n0.12,,0.5\n")
    found = read(de.Model(**fixes.KEYS), table)
    np.testing.assert_array_equal(found.samples, [[1, 0.5], [0, NAN]])
    assert "east is missing: its meaning depends on var" in found.notices


@pytest.mark.parametrize(("topic", "expected"), [("", [1, 5, 6]), ("t", [2, 5, 6])])
def test_the_columns_of_separate_sensors_each_give_their_nearest_number(tmp_path, topic, expected):
    entry = {"topic": topic, "field": "x"} if topic else None
    table = written(tmp_path / "a.csv", "time,a,b,c\n0,1,,\n0.01,2,5,\n0.02,3,,6\n")
    assert read(sensors(dict.fromkeys("abc", entry)), table).samples.tolist() == [expected]


@pytest.mark.parametrize(
    "title",
    [
        None,
        "%time,field.angular_velocity.z,field.angular_velocity_covariance0",
        "__time,/imu/angular_velocity/z,/imu/angular_velocity_covariance[0]",
        "__time,/imu/angular_velocity/z,/imu/angular_velocity_covariance/[0;0]",
    ],
)
def test_a_rate_that_an_imu_does_not_measure_is_missing(tmp_path, title):
    marks = [0.0, -1.0, 0.01]
    if title is None:
        fields = [stamped(k, angular_velocity_covariance=[m] * 9) for k, m in enumerate(marks)]
        messages = [(k, "/imu", "sensor_msgs/Imu", each) for k, each in enumerate(fields)]
        path = bag_of(tmp_path / "bag", messages)
    else:
        times = [f"17000000000{k}{'0' * 7}" if "%" in title else k / 100 for k in range(3)]
        rows = [f"{time},0,{mark}" for time, mark in zip(times, marks, strict=True)]
        path = written(tmp_path / "a.csv", "\n".join([title, *rows]))
    model = sensors(
        {"gyro": {"topic": "/imu", "field": "angular_velocity.z"}}, 0.01 if title else 0.1
    )
    np.testing.assert_array_equal(read(model, path).samples.ravel(), [0, NAN, 0])
