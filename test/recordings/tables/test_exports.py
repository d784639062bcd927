"""The CSV files that ROS's tools and public data sets give."""

import csv

import numpy as np
import pytest
import yaml
from support.recordings import START, TICK, read, sensors, written

import descest_ros as de

GYRO = {"gyro": {"topic": "/imu", "field": "angular_velocity.z"}}
BOTH = {**GYRO, "wheels": {"topic": "/odom", "field": "twist.twist.angular.z"}}
STAMP, VALUES = 1403636579758555391, [0, 0.006, 0.012]


def table(title, row):
    """Three rows, 20 ms apart."""
    rows = [
        row.format(t=k / 50, ns=STAMP + k * 20_000_000, late=STAMP + k * 25_000_000, x=x)
        for k, x in enumerate(VALUES)
    ]
    return "\n".join([title, *rows]) + "\n"


ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id,field."
EXPORTS = {
    "rostopic": (GYRO, STAMP, [table(ROSTOPIC + "angular_velocity.z", "{late},0,{ns},imu,{x}")]),
    "rostopic by column": (
        {"gyro": {"column": "field.w"}}, STAMP, [table(ROSTOPIC + "w", "{late},0,{ns},imu,{x}")],
    ),
    "units row": (GYRO, 0, [table("time,gyro\ns,rad/s", "{t},{x}")]),
    "units in the header": (GYRO, 0, [table("time [s],gyro [rad/s]", "{t},{x}")]),
    "plotjuggler": (
        BOTH, 0,
        [table("__time,/imu/angular_velocity/z,/odom/twist/twist/angular/z",
               "{t},{x},\n{t}04,,{x}")],
    ),
    "two files": (BOTH, 0, [table("time,gyro", "{t},{x}"), table("time,wheels", "{t},{x}")]),
    "euroc": (
        {"gyro": {"column": "w_RS_S_z [rad s^-1]"}}, STAMP,
        [table("#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_z [rad s^-1]", "{ns},1,{x}")],
    ),
}  # fmt: skip


@pytest.mark.parametrize(("signals", "first", "texts"), EXPORTS.values(), ids=EXPORTS)
def test_each_export_is_read_and_so_are_the_lines_that_inspect_prints(
    descest, tmp_path, signals, first, texts
):
    paths = [written(tmp_path / f"{i}.csv", text) for i, text in enumerate(texts)]
    for entries in (signals, descest("inspect", *paths)["signals"]):
        found = read(sensors(entries, period=0.02), *paths)
        assert found.stamps == [first + k * 20_000_000 for k in range(3)]
        assert found.samples[:, -len(signals) :].T.tolist() == [VALUES] * len(signals)
        assert not found.notices


def test_a_replay_writes_every_digit_of_the_time(descest, tmp_path):
    written(tmp_path / "m.yaml", yaml.safe_dump(sensors(GYRO, period=0.02).to_dict()))
    written(tmp_path / "a.csv", EXPORTS["rostopic"][2][0])
    descest("replay", "m.yaml", "a.csv", "-e", "zonotope", "-o", "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["time"] for row in rows] == [f"1403636579.7{k}8555391" for k in (5, 7, 9)]


def test_time_column_beats_the_header_stamp(tmp_path):
    text = table(ROSTOPIC + "angular_velocity.z", "{ns},0,5,imu,{x}")
    found = read(sensors(GYRO, period=0.02, time_column="%time"), written(tmp_path / "a.csv", text))
    assert found.stamps[0] == STAMP and found.samples.ravel().tolist() == VALUES


def test_rostopics_files_are_told_apart_by_their_names(tmp_path):
    model = sensors({n: {"topic": f"/{n}/imu", "field": "w"} for n in ("left", "right")}, 0.02)
    texts = [table(ROSTOPIC + "w", f"{{ns}},0,{{ns}},imu,{x}") for x in (1, 2)]
    paths = map(written, [tmp_path / "a.csv", tmp_path / "b.csv"], texts)
    with pytest.raises(de.DataError, match=r"fits /left/imu and /right/imu.*left_imu\.csv"):
        read(model, *paths)
    paths = map(
        written, [tmp_path / "_slash_right_slash_imu.csv", tmp_path / "left-imu.csv"], texts
    )
    assert read(model, *paths).samples.tolist() == [[2, 1]] * 3


def test_rostopics_rows_may_have_any_number_of_transforms(tmp_path):
    inner = ("header.stamp", "header.frame_id", "child_frame_id", "transform.translation.x")
    lines = [",".join(["%time", *(f"field.transforms0.{name}" for name in inner)])]
    for k in range(6):
        now = START + k * TICK
        wheel, base = f"{now},base,wheel,-1", f"{now - TICK // 5},odom,/base,{k}"
        lines += [f"{now},{wheel}", f"{now},{wheel},{base}" if k % 2 else f"{now},{base},{wheel}"]
    field = "transforms[base].transform.translation.x"
    model = sensors({"y": {"topic": "/tf", "field": field}})
    found = read(model, written(tmp_path / "tf.csv", "\n".join(lines)))
    assert found.samples.ravel().tolist() == list(range(6)) and not found.notices
    assert found.stamps[0] == START - TICK // 5


def test_rostopics_arrays(tmp_path):
    title = "%time,field.name0,field.name1,field.position0,field.position1,field.motor0,field.k2"
    rows = [f"{START},a,b,1,2,3,4", f"{START + TICK},b,a,2,1,3,4"]
    fields = ("position[b]", "motor0", "k2")
    model = sensors({f"y{i}": {"topic": "/j", "field": field} for i, field in enumerate(fields)})
    path = written(tmp_path / "j.csv", "\n".join([title, *rows]))
    assert read(model, path).samples.tolist() == [[2, 3, 4]] * 2
    written(path, "\n".join([title, *rows, f"{START + 2 * TICK},a,1,3,4"]))
    with pytest.raises(de.DataError, match=r"line 4: .*when an array changes its length"):
        read(model, path)


@pytest.mark.parametrize(
    ("topic", "field", "columns"),
    [
        ("/joint_states", "velocity[b]", "/joint_states/a/velocity,/joint_states/b/velocity"),
        ("/joy", "axes[1]", "/joy/axes[0],/joy/axes[1]"),
        ("joy", "axes[1]", "/robot/joy/axes.0,/robot/joy/axes.1"),
        ("/odom", "twist.twist.linear.x", "/odom/pose/position/x,/odom/twist/linear/x"),
        ("/imu", "x", "/imu/raw/x,/imu/x"),
        ("/imu", "x", "/imu/header/stamp/nanosec,/imu/x"),
        (
            "/tf", "transforms[r1/base].transform.translation.x",
            "/tf/map/r1/odom/translation/x,/tf/r1/odom/r1/base/translation/x",
        ),
    ],
)  # fmt: skip
def test_plotjugglers_names(tmp_path, topic, field, columns):
    path = written(tmp_path / "a.csv", table(f"__time,{columns}", "{t},9,{x}"))
    found = read(sensors({"y": {"topic": topic, "field": field}}, period=0.02), path)
    assert found.samples.ravel().tolist() == VALUES


def test_what_an_export_lacks_or_garbles_is_named(tmp_path):
    model = sensors(GYRO, period=0.02)
    path = written(tmp_path / "a.csv", table("__time,/imu/data/angular_velocity/z", "{t},{x}"))
    with pytest.raises(de.DataError, match=r"/imu/data/angular.*angular_velocity\.z of /imu"):
        read(model, path)
    written(path, "__time,/imu/angular_velocity/z\n0,1\n0.02,fast\n0.04,1\n")
    with pytest.raises(de.DataError, match=r"line 3: /imu: angular_velocity\.z is not a number"):
        read(model, path)


def test_an_input_that_a_message_gives_as_nan_is_not_held(tmp_path):
    signals = {"u": {"topic": "/u", "field": "data", "hold": 9}, "y": {"column": "/y/data"}}
    model = de.Model(
        period=1, inputs=["u"], outputs=["y"], A=[[1]], B=[[1]], C=[[1]], signals=signals
    )
    text = "__time,/u/data,/y/data\n0,4,0\n1,,0\n2,nan,0\n3,,0\n"
    found = read(model, written(tmp_path / "a.csv", text))
    np.testing.assert_array_equal(found.samples[:, 0], [4, 4, np.nan, np.nan])
