import csv
import html
import re
import sys

import numpy as np
import pytest
import yaml
from support.reports import ROBOT, Made

import descest_ros as de
from descest_ros.errors import DataError
from descest_ros.evaluation import report
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.scores import comparison


def test_the_envelope_keeps_every_peak():
    series = np.random.default_rng(0).standard_normal((100_003, 2))
    series[::7, 1] = np.nan
    envelope = Envelope(2, size=100)
    for block in np.array_split(series, 37):
        envelope.add(block)
    low, high = envelope.extremes()
    buckets = [series[k : k + envelope.length] for k in range(0, len(series), envelope.length)]
    np.testing.assert_array_equal(high, [np.nanmax(bucket, axis=0) for bucket in buckets])
    np.testing.assert_array_equal(low, [np.nanmin(bucket, axis=0) for bucket in buckets])


def test_the_report_lists_events_and_suggests_the_true_noise(descest, tmp_path):
    descest(
        "simulate", "three_state", "--steps", 3000, "--fault", "y2:dropout@5-9", "-o", "run.csv"
    )
    descest(
        "replay", "three_state", "run.csv", "-e", "ellipsoid", "-e", "kalman", "--report", "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert page.count("Guaranteed at all steps") == page.count("No guarantee;") == 1
    cells = re.findall(r"residuals</td><td[^>]*>(.*?)</td><td[^>]*>(.*?)</td><td[^>]*>(.*?)<", page)
    declared, fitted, deviations = np.array(cells, float).T
    assert declared.tolist() == [0.1, 1.5, 0.6, 0.5, 1.5] and "never prove a bound" in page
    assert np.all((declared <= fitted) & (fitted < 1.1 * declared))
    np.testing.assert_allclose(deviations, declared / 3**0.5, rtol=0.05)
    descest(
        "simulate", "three_state", "--steps", 100, "--fault", "y1:bias=9@50-53", "-o", "run.csv"
    )
    descest("replay", "three_state", "run.csv", "-e", "zonotope", "--report", "r.html")
    cells = ("inconsistent, or recovering from that", "y1", "5.000", "6.700", "18")
    page = (tmp_path / "r.html").read_text()
    assert "".join(f"<td>{cell}</td>" for cell in cells) in page
    assert "Guaranteed at 82% of the steps" in page
    assert "First problem: at 5.000 s y1 contradicted the model." in page


@pytest.mark.parametrize("name", ["<script>$\\x$", "=1+1", "a;=b,c"])
def test_names_stay_text(descest, tmp_path, name):
    model = de.Model(
        A=0.5, C=1, states=[name], outputs=["@" + name], box={"process": 1, "measurement": 1}
    )
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(model.to_dict()))
    descest("simulate", "m.yaml", "-o", "run.csv")
    assert (
        descest(
            "replay", "m.yaml", "run.csv", "-e", "zonotope", "-o", "out.csv", "--report", "r.html"
        )["coverage"]
        == 1
    )
    page = (tmp_path / "r.html").read_text()
    assert page.count("<script") == 3 and f"<td>{html.escape(name)}</td>" in page
    for file in ("run.csv", "out.csv"):
        assert not any(
            cell[0] in "=@" for cell in next(csv.reader((tmp_path / file).read_text().splitlines()))
        )


def test_a_slow_sensor_a_fault_and_a_missed_truth_are_all_told(descest, tmp_path):
    faults = ["--fault", "y1:dropout@0-30", "--fault", "y2:bias=50@60-61"]
    descest("simulate", "three_state", "--steps", 100, *faults, "-o", "run.csv")
    lines = (tmp_path / "run.csv").read_text().splitlines()
    lines[41] = lines[41].rpartition(",")[0] + ",999"
    (tmp_path / "run.csv").write_text("\n".join(lines))
    result = descest("replay", "three_state", "run.csv", "-e", "zonotope", "--report", "r.html")
    assert (
        result["conflicts"] == {"y2": 1} and "y1 has a sample at only 70%" in result["notices"][0]
    )
    page = (tmp_path / "r.html").read_text()
    assert page.count("the truth is outside its bounds") == 1
    assert "The truth left bounds that were called guaranteed" in page
    assert "First problem: at 4.000 s the true x3 left the bounds" in page


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        ("ModuleNotFoundError('none', name='plotly')", "apt install python3-plotly"),
        ("ImportError('no narwhals')", r"does not load \(no narwhals\)"),
    ],
)
def test_a_broken_plotly_is_told_from_a_missing_one(tmp_path, monkeypatch, failure, said):
    (tmp_path / "plotly.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("plotly", "plotly.offline"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(DataError, match=said):
        report.plotting.__wrapped__()


def test_outliers_are_counted_and_listed_but_are_no_fault():
    run = Made(ROBOT, 400)
    for k in range(0, 300, 2):
        run.track.conflicts[k] = ("range_1",)
    score, page = run.report()
    assert (score["outliers"], score["conflicts"]) == ({"range_1": 150}, {})
    assert "Guaranteed at all steps" in page and "No fault was found" in page
    assert "proved 150 samples of range_1 wrong" in page
    # However many there are, they hide no fault that comes after them.
    run.track.status[350], run.track.conflicts[350] = "inconsistent", ("range_2",)
    score, page = run.report()
    assert "at 35.000 s range_2 contradicted" in page and "100 later events" in page


def test_the_verdict_counts_an_unbounded_state_and_any_angle_as_not_guaranteed():
    run = Made(ROBOT, 100)
    run.track.lower[:10, 0], run.track.upper[:10, 0] = -np.inf, np.inf
    run.track.lower[60:, 2], run.track.upper[60:, 2] = -np.pi, np.pi
    _, page = run.report()
    assert "Guaranteed at 50% of the steps, and some states at 100%" in page
    assert "x to ±0.25 m, y to ±0.25 m and yaw to ±0.25 rad" in page
    # A state that starts unknown has lost nothing.
    assert "First problem: at 6.000 s the bound of yaw was lost" in page


def test_the_table_has_an_rmse_for_each_unit_and_ends_with_the_status():
    run = Made(ROBOT, 10)
    run.truth += [0.1, 0.2, 0.03]
    score, _ = run.report()
    rows = comparison([score, score], ROBOT)
    errors = [row for row in rows if "RMSE" in row[0]]
    assert errors == [
        [f"RMSE {name}", size, size]
        for name, size in (("x [m]", "0.1"), ("y [m]", "0.2"), ("yaw", "0.03"))
    ]
    assert rows[-1] == ["status ok", "100%", "100%"]
