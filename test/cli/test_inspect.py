import shutil

import numpy as np
import pytest
from support.recordings import bag_of, read, stamped, written

import descest_ros as de
from descest_ros.cli.main import main


def pasted(capsys, tmp_path, descest, path):
    """A model file that ends in the very lines that are printed."""
    listed = descest("inspect", path)
    assert main(["inspect", str(path)]) == 0
    text, names = capsys.readouterr().out, list(listed["signals"])
    states = list(listed["truth"]) or ["x"]
    top = f"period: 0.1\nstates: {states}\noutputs: {names}\nA: {np.eye(len(states)).tolist()}\n"
    top += f"C: {np.ones((len(names), len(states))).tolist()}\n"
    top += f"box: {{process: {[1] * len(states)}, measurement: {[1] * len(names)}}}\n"
    model = de.load_model(written(tmp_path / "m.yaml", top + text[text.index("\n# ") :]))
    return model, {each["name"]: each for each in listed["streams"]}


@pytest.mark.parametrize(
    ("name", "stream", "rate", "clock"),
    [
        ("husky/husky.bag", "/fix", 2.5, "stamp"),
        ("turtlebot3/drive", "/cmd_vel", 10.6, "receive time"),
        ("woods/drive.csv", "speed", 10, "time"),
    ],
)
def test_the_lines_for_a_real_recording_read_it(
    capsys, tmp_path, descest, shared_data, name, stream, rate, clock
):
    path = shared_data / "recordings" / name
    path = shutil.copytree(path, tmp_path / "bag") if path.is_dir() else path
    model, streams = pasted(capsys, tmp_path, descest, path)
    assert (streams[stream]["rate"], streams[stream]["clock"]) == (pytest.approx(rate, 0.01), clock)
    found = read(model, path)
    assert len(model.outputs) >= 18 and np.isfinite(found.samples).any(axis=0).all()
    assert np.isfinite(found.truth).any(axis=0).sum() == len(model.truth)


def test_awkward_column_names_stay_valid(capsys, tmp_path, descest):
    titles = 'time,"a, b: {c}",a b: c,null,1e3,ω [°/s],"say ""hi"" #1",label,twice,twice'
    path = written(tmp_path / "a.csv", f"{titles}\n0,1,2,3,4,5,6,text,0,0\n")
    model, streams = pasted(capsys, tmp_path, descest, path)
    assert read(model, path).samples.tolist() == [[1, 2, 3, 4, 5, 6]]
    assert streams["label"]["type"] == "text" and "several columns" in streams["twice"]["problem"]


def test_the_timing_and_the_clock_of_each_topic(descest, tmp_path):
    ticks = [k + 0.02 * (k % 2) for k in range(101) if not 50 < k < 54]
    point = "geometry_msgs/PointStamped"
    messages = [(k, "/cmd", "geometry_msgs/Twist", {}) for k in ticks]
    messages += [(k, "/old", point, stamped(k - 500)) for k in range(10)]
    messages += [(k, "/sim", point, stamped(k - 9000)) for k in range(10)]
    clock = stamped(-9000)["header"]["stamp"]
    messages += [(0, "/clock", "rosgraph_msgs/Clock", {"clock": clock})]
    listed = descest("inspect", bag_of(tmp_path / "bag", messages))
    _, cmd, old, sim = listed["streams"]
    assert (cmd["type"], cmd["count"]) == ("geometry_msgs/msg/Twist", 98)
    assert [cmd["rate"], cmd["jitter"], cmd["longest_gap"]] == pytest.approx([9.7, 0.004, 0.4])
    assert [each["clock"] for each in (cmd, old, sim)] == [
        "receive time",
        "stamp, 50 s before receipt",
        "stamp, on /clock",
    ]
    assert old["fields"] == ["point.x", "point.y", "point.z"] and len(listed["signals"]) == 12


def test_columns_are_listed_when_the_time_is_in_doubt(descest, tmp_path):
    listed = descest("inspect", written(tmp_path / "a.csv", "t,y\n0,1\n20,1\n"))
    assert "y" in listed["signals"] and listed["streams"][1]["rate"] is None
    assert "may be s, ms, us or ns" in listed["notices"][0]
    assert "no such file" in descest("inspect", "b.csv", fails=True)
