import numpy as np
import pytest
from support import recordings
from support.recordings import sensors, written

import descest_ros as de

TEXT = "time,u,y,note\n0,1.5,1e-9,café\n0.5,-2,,\n1,NaN,3.25,x\n"
VALUES = [[0, 1.5, 1e-9, np.nan], [0.5, -2, np.nan, np.nan], [1, np.nan, 3.25, np.nan]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    found = recordings.read(sensors({"u": None, "y": None}, period=0.5), tmp_path / "a.csv")
    return np.column_stack([np.divide(found.stamps, 1e9), found.samples, found.truth])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", ", ").replace("time, u", " Time , U "),
        "Run 7, left wheel\n\n" + TEXT.replace("\n0.5", "\n\n,,,\n0.5") + "\n",
        "sep=,\n# " + TEXT,
        "time,u,y,1,2,3,4\n0,1.5,1e-9,,,,\n0.5,-2,,,,,\n1,NaN,3.25,,,,\n",
        "Time,12:30:00\nRate,2\n" + TEXT,
        TEXT.replace("time,u,y", "time [s],u (m/s),y [rad s^-1]"),
        TEXT.replace("note\n", "note\n[s],m/s,1/s,\n"),
        "time [s] u [m s^-1] y\n0 1.5 1e-9\n0.5 -2 nan\n1 NaN 3.25\n",
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), VALUES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("time,u,yy\n", "line 1: a column is missing.*'y'.*known: time, u, yy"),
        ("time,u,y,y\n", "line 1: expected one column 'y', found 2"),
        ("time,u,y\n0,1,2\n1,1,5,2\n", "line 3: expected 3 cells like the header, found 4"),
        ("time,u,y [m],y [ft]\n", "line 1: expected one column 'y', found 2"),
        ("time;u;y\n0;1.234,5;2\n", "line 2: u: .*without thousands separators"),
        ("time,u,y\n0,1\n", "line 2: expected 3 cells"),
        ("time,u,y\n0,1,fast\n", "line 2: y: expected a number, found 'fast'"),
        ("time,u,y\n#DIV/0!,1,2\n", "line 2: time: expected a number"),
        ("time,u,y\n,1,2\n", "line 2: time: expected seconds"),
        ("time;u;y\n0;1,5;2\n1;1.234;2\n", "line 3: .* on line 2 use different decimal marks"),
        (
            "time;u;y\n0;1,234;2\n",
            "line 2: '1,234' may have a decimal comma or a thousands separator",
        ),
        ("time,u,y\n" + "1" * (2 << 20), "line 2: longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(tmp_path, text, words):
    with pytest.raises(de.DataError, match=words):
        read(tmp_path, text)


GYRO = np.array([[0], [0.006], [0.012]])


def timed(tmp_path, title, times, **keys):
    rows = "".join(f"{time},{value}\n" for time, (value,) in zip(times, GYRO, strict=True))
    path = written(tmp_path / "a.csv", f"{title},gyro\n{rows}")
    return recordings.read(sensors({"gyro": None}, period=0.02, **keys), path)


def epoch(form, first, step):
    return [form.format(first + k * step) for k in range(3)]


@pytest.mark.parametrize(
    ("title", "times", "first"),
    [
        ("t", [0, 0.02, 0.04], 0),
        ('"%time"', [0, 0.02, 0.04], 0),
        ("Time (ms)", [1000, 1020, 1040], 10**9),
        ("time_us", [0, 20000, 40000], 0),
        ("t/µs", [0, 20000, 40000], 0),
        ("stamp", epoch("1700000000.{:09d}", 123, 20_000_000), 1700000000_000000123),
        ("timestamp", epoch("{}", 1700000000_001, 20), 1700000000_001000000),
        ("TimeStamp", epoch("{}", 1700000000_000001, 20_000), 1700000000_000001000),
        ("time", epoch("{}", 1700000000_000000001, 20_000_000), 1700000000_000000001),
        ("when", epoch("2023-11-14T22:13:20.{:09d}Z", 7, 20_000_000), 1700000000_000000007),
        ("time", epoch("2023-11-14 23:43:20.{:02d}+01:30", 0, 2), 1700000000 * 10**9),
        ("time", epoch("00:01:00.{:02d}", 0, 2), 60 * 10**9),
    ],
)
def test_the_time_is_found_with_its_unit_and_every_digit(tmp_path, title, times, first):
    found = timed(tmp_path, title, times)
    assert found.stamps == [first + k * 20_000_000 for k in range(3)] and not found.notices
    np.testing.assert_array_equal(found.samples, GYRO)


@pytest.mark.parametrize(
    ("title", "times", "words", "named"),
    [
        ("timestamp", [0, 20, 40], r"may be s, ms, us or ns.*timestamp \[ms\]", "timestamp [ms]"),
        ("t", [0.5, 20.5, 40.5], "may be s, ms, us or ns", "t [ms]"),
        ("stamp", epoch("{}", 1_700_000_000, 20_000), "steps by 20000", "stamp [us]"),
        ("tick", [0, 0.02, 0.04], "no time column among tick, gyro.*time_column", "tick"),
        ("t,stamp", ["0,1", "0.02,1", "0.04,1"], "may be 't' or 'stamp'", "t"),
        ("time", epoch("01/02/2024 12:00:00.0{}", 0, 2), "day or the month may come first", None),
        ("time", epoch("{:.15f}", 45352.5, 0.02 / 86400), "or a spreadsheet's date", None),
        ("time", ["1.40364E+18"] * 3, "has lost its digits", None),
        ("time [ticks]", [0, 1, 2], "unknown unit of time 'ticks'", None),
        ("time", ["2024-02-28 12:00:00", "2024-02-30 12:00:00", ""], "line 3: .*02-30", None),
    ],
)
def test_a_time_that_could_be_read_two_ways_is_refused(tmp_path, title, times, words, named):
    with pytest.raises(de.DataError, match=words):
        timed(tmp_path, title, times)
    if named:
        assert set(np.diff(timed(tmp_path, title, times, time_column=named).stamps)) == {20_000_000}


def test_a_column_is_scaled_and_the_simulators_own_is_not(tmp_path):
    model = sensors(
        {"t": {"column": "w_z [deg/s]", "scale": 2, "offset": 1}},
        truth={"x": {"column": "mocap", "scale": -1}},
    )
    own = written(tmp_path / "a.csv", "stamp,w_z [deg/s],mocap\n0,1,5\n0.1,2,6\n")
    found = recordings.read(model, own)
    assert (found.samples.tolist(), found.truth.tolist()) == ([[3], [5]], [[-5], [-6]])
    found = recordings.read(model, written(tmp_path / "b.csv", "time,t,true_x\n0,1,5\n"))
    assert (found.samples.tolist(), found.truth.tolist()) == ([[1]], [[5]])
    assert "has no column 'w_z [deg/s]'; 't' is read as it is" in found.notices


@pytest.mark.parametrize(("unit", "told"), [("deg/s", True), ("rad s^-1", False)])
def test_a_column_in_another_unit_gets_a_note(tmp_path, unit, told):
    model = sensors({"gyro": None}, units={"gyro": "rad/s"})
    found = recordings.read(model, written(tmp_path / "a.csv", f"time,gyro [{unit}]\n0,1\n"))
    assert ("is in deg/s, and gyro in rad/s" in found.notices) == told == bool(found.notices)


@pytest.mark.parametrize(
    ("entry", "held"), [({"hold": 1}, True), ({"column": "u"}, False), ({"hold": 0}, False)]
)
def test_an_empty_input_is_held_only_if_its_entry_says_so(tmp_path, entry, held):
    model = de.Model(period=1, inputs=["u"], A=[[1]], B=[[1]], signals={"u": entry})
    found = recordings.read(model, written(tmp_path / "a.csv", "time,u\n0,4\n1,\n2,5\n"))
    np.testing.assert_array_equal(found.samples.ravel(), [4, 4 if held else np.nan, 5])
