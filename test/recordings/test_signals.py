"""One robot's messages give the same steps from a bag and from each export of it."""

import math

import numpy as np
import pytest
from support.recordings import START, TICK, bag_of, read, sensors, stamped, transform, written

import descest_ros as de
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import Timing

STEPS, NAN = 8, math.nan
SIGNALS = {
    "yaw": {"topic": "/imu", "field": "orientation.yaw"},
    "north": {"topic": "/fix", "field": "north"},
    "tf": {"topic": "/tf", "field": "transforms[base].transform.translation.x"},
    "seen": {"topic": "/marks", "field": "markers[id=3].pose.position.x"},
}
#: Of a degree of latitude at the equator, in metres.
DEGREE = 110574.2758


def messages():
    """Each is received 30 ms after its stamp."""
    for k in range(STEPS):
        turned = {"x": 0.0, "y": 0.0, "z": math.sin(k / 4), "w": math.cos(k / 4)}
        yield k, "/imu", "sensor_msgs/Imu", stamped(k, orientation=turned)
        fix = {"status": {"status": -(k in (0, 4))}, "latitude": k / DEGREE, "longitude": 0.0}
        yield k, "/fix", "sensor_msgs/NavSatFix", stamped(k, **fix, altitude=0.0)
        frames = [transform(k, "wheel", -1.0, "base"), transform(k, "base", float(k))]
        yield k, "/tf", "tf2_msgs/TFMessage", {"transforms": frames[:: (-1) ** k]}
        marks = [
            stamped(k, id=i, pose={"position": {"x": 10.0 * i}, "orientation": turned})
            for i in (k % 2, 3 + (k > 5))
        ]
        yield k, "/marks", "visualization_msgs/MarkerArray", {"markers": marks}


def flattened(fields, mark, index, prefix=""):
    for name, value in fields.items():
        if isinstance(value, list):
            for i, item in enumerate(value):
                yield from flattened(item, mark, index, f"{prefix}{name}{index.format(i)}{mark}")
        elif name == "stamp" and mark == ".":
            yield prefix + name, value["sec"] * 10**9 + value["nanosec"]
        elif isinstance(value, dict):
            yield from flattened(value, mark, index, prefix + name + mark)
        else:
            yield prefix + name, value


def as_table(path, rows):
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, *([str(row.get(title, "")) for title in titles] for row in rows)]
    return written(path, "\n".join(map(",".join, lines)))


def as_bag(folder):
    return [bag_of(folder / "bag", messages(), lag=30_000_000)]


def as_bags(folder):
    return [
        bag_of(folder / name, [each for each in messages() if (each[1] == "/fix") == alone])
        for name, alone in (("a", True), ("b.mcap", False))
    ]


def as_rostopic(folder):
    rows = {}
    for k, topic, _, fields in messages():
        cells = dict(flattened(fields, ".", "{}", "field."))
        rows.setdefault(topic, []).append({"%time": START + k * TICK + 30_000_000, **cells})
    return [as_table(folder / f"{topic[1:]}.csv", each) for topic, each in rows.items()]


def as_plotjuggler(folder):
    rows = []
    for k, topic, _, fields in messages():
        cells = dict(flattened(fields, "/", "[{}]", f"{topic}/")) if topic != "/tf" else {}
        for each in fields.get("transforms", ()):
            prefix = f"/tf/{each['header']['frame_id']}/{each['child_frame_id']}/"
            cells.update(flattened(each["transform"], "/", "", prefix))
            cells[prefix + "header/stamp"] = f"1700000000.{k}"
        rows.append({"__time": f"1700000000.{k}3", **cells})
    return [as_table(folder / "a.csv", rows)]


def as_bag_and_table(folder):
    return [as_bags(folder)[1], as_rostopic(folder)[1]]


FORMS = [as_bag, as_bags, as_rostopic, as_plotjuggler, as_bag_and_table]
EXPECTED = {
    "yaw": [math.remainder(k / 2, math.tau) for k in range(STEPS)],
    "north": [NAN, 0, 1, 2, NAN, 4, 5, 6],  # From the first fix.
    "tf": range(STEPS),
    "seen": [30] * 6 + [NAN] * 2,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples_and_truth(descest, tmp_path, form):
    paths = form(tmp_path)
    for name, expected in EXPECTED.items():
        found = read(sensors(SIGNALS, truth={"x": SIGNALS[name]}), *paths)
        assert found.stamps == [START + k * TICK for k in range(STEPS)]
        np.testing.assert_allclose(found.samples.T, [*map(list, EXPECTED.values())], atol=1e-6)
        np.testing.assert_allclose(found.truth.ravel(), expected, atol=1e-6)
        assert "dropped" not in found.notices and "no stamp" not in found.notices
    offered = descest("inspect", *paths)["signals"]
    assert SIGNALS["yaw"] in offered.values() and SIGNALS["north"] in offered.values()
    assert not np.isnan(read(sensors(offered), *paths).samples).all(axis=0).any()


def test_a_datum_is_the_signals_or_the_models_and_the_truth_never_sets_it(tmp_path):
    fixes = [
        (k, topic, "sensor_msgs/NavSatFix", stamped(k, latitude=(k + ahead) / DEGREE))
        for k in range(3)
        for topic, ahead in (("/rtk", 10), ("/fix", 0))
    ]
    path, north = bag_of(tmp_path / "bag", fixes), SIGNALS["north"]
    truth = {"x": {**north, "topic": "/rtk"}}
    found = read(sensors({"a": north}, truth=truth), path)
    np.testing.assert_allclose(found.samples.ravel(), [0, 1, 2], atol=1e-6)
    np.testing.assert_allclose(found.truth.ravel(), [NAN, 11, 12], atol=1e-6)
    assert "count from the first fix of /fix: [0.0, 0.0, 0.0]" in found.notices
    signals = {"a": north, "b": {**north, "datum": [2 / DEGREE, 0, 0]}}
    found = read(sensors(signals, truth=truth, datum=[1 / DEGREE, 0, 0]), path)
    np.testing.assert_allclose([*found.samples[0], *found.truth[0]], [-1, -2, 9], atol=1e-6)


def test_frames_keep_their_own_stamps_and_an_index_that_mixes_them_is_told(tmp_path):
    frames = [
        (k + late, "/tf", "tf2_msgs/TFMessage", {"transforms": [transform(k, child, x)]})
        for k in range(20)
        for late, child, x in ((0, "wheel", 0.1), (0.7, "base_footprint", 3.0))
    ]
    path = bag_of(tmp_path / "bag", frames)

    def through(*keys):
        fields = {key: f"transforms[{key}].transform.translation.x" for key in keys}
        return read(
            sensors({f"y{k}": {"topic": "/tf", "field": f} for k, f in fields.items()}), path
        )

    found = through("base_footprint", "wheel")
    assert found.stamps == [START + k * TICK for k in range(20)] and not found.notices
    assert found.samples.tolist() == [[3, 0.1]] * 20
    assert "mixes wheel and base_footprint; write transforms[wheel]" in through(0).notices
    with pytest.raises(de.DataError, match=r"did you mean 'base_footprint'.*known: wheel, base_f"):
        through("base_fotprint")


def test_a_landmark_that_never_comes_into_view_is_missing(tmp_path):
    never = {"topic": "/marks", "field": "markers[id=9].pose.position.x"}
    found = read(sensors({"yaw": SIGNALS["yaw"], "y": never}), *as_bag(tmp_path))
    assert (
        np.isnan(found.samples[:, 1]).all() and "unknown id '9'; known: 0, 3, 1, 4" in found.notices
    )


def test_files_that_follow_one_another_are_joined_and_rivals_are_refused(tmp_path):
    model = sensors({"y": None}, period=1)
    first = written(tmp_path / "a.csv", "time,y\n0,0\n1,1\n2,2\n")
    second = written(tmp_path / "b.csv", "t [ms],y\n2000,2\n3000,3\n")
    found = read(model, second, first, first)
    assert found.samples.ravel().tolist() == [0, 1, 2, 3] and not found.notices
    with pytest.raises(de.DataError, match=r"a\.csv and .*b\.csv both hold y at 1\.000 s"):
        read(model, first, written(second, "time,y\n0.5,7\n1.5,7\n"))


def test_a_file_on_another_clock_or_of_no_use_is_told(tmp_path):
    texts = ("time,y\n0,0\n1,1\n", "time,true_x\n500,0\n", "time,z\n0,0\n")
    paths = [written(tmp_path / f"{i}.csv", text) for i, text in enumerate(texts)]
    notices = read(sensors({"y": None}, period=1), *paths).notices
    assert "share no time" in notices and "2.csv holds no signal" in notices


def test_a_truth_in_a_table_keeps_up_with_a_bag_on_another_receive_clock(tmp_path):
    count = 4000  # More than is read ahead.
    speeds = [(k, "/v", "geometry_msgs/PointStamped", stamped(k)) for k in range(count)]
    bag = bag_of(tmp_path / "bag", speeds, lag=-(10**15))
    rows = "".join(f"{START + k * TICK},0\n" for k in range(count))
    model = sensors({"y": {"topic": "/v", "field": "point.x"}})
    paths = [bag, written(tmp_path / "mocap.csv", "stamp,true_x\n" + rows)]
    recording = Recording(paths, model, Timing(0.1), print)
    for block in recording.blocks():
        assert not np.isnan(recording.truth(np.array([step.stamp for step in block]))).any()


def test_entries_without_a_topic_go_with_the_simulators_files(descest, tmp_path):
    model = de.load_model("three_state")
    entries = {model.inputs[0]: {"hold": 2}, model.outputs[0]: {"slew": 1e3}}
    for name in ("run.csv", "run"):
        descest("simulate", "three_state", "--steps", 5, "-o", name)
        found = read(model.replace(signals=entries), tmp_path / name)
        plain = read(model, tmp_path / name)
        np.testing.assert_array_equal(found.samples, plain.samples)
        np.testing.assert_array_equal(found.truth, plain.truth)
        assert np.isfinite(found.truth).all()


def test_an_entry_is_stored_with_only_the_new_keys_that_it_has():
    entries = {"a": {"topic": "/t", "field": "x"}, "b": {"column": "w"}, "c": {"slew": 1}}
    model = sensors({**entries, "d": {**SIGNALS["north"], "datum": [1, 2, 3]}})
    stored = model.to_dict()["signals"]
    assert list(stored["a"]) == ["topic", "field", "type", "scale", "offset", "hold"]
    assert de.Model.from_dict(model.to_dict()).signals == model.signals


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"topic": "/imu"}, r"y\.field"),
        ({"scale": 2}, "need a column, or a topic"),
        ({"column": 3.0}, "put 3 in quotes"),
        ({**SIGNALS["north"], "datum": [100, 0, 0]}, "latitude, longitude, altitude"),
    ],
)
def test_a_bad_entry_is_named(entry, words):
    with pytest.raises(de.ModelError, match=words):
        sensors({"y": entry})
