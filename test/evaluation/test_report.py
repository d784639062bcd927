import csv
import re

import numpy as np
import pytest
import yaml

import descest_ros as de
from descest_ros.evaluation.envelope import Envelope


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
    assert not re.search(r'<script|(src|href)="(?!data:)', page) and page.count("<img") == 7
    suggested = yaml.safe_load(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])
    np.testing.assert_allclose(
        suggested["box"]["process"], 1.25 * np.array([0.1, 1.5, 0.6]), rtol=0.01
    )
    np.testing.assert_allclose(
        suggested["gaussian"]["measurement"], [0.5**2 / 3, 1.5**2 / 3], rtol=0.05
    )
    descest(
        "simulate", "three_state", "--steps", 100, "--fault", "y1:bias=9@50-53", "-o", "run.csv"
    )
    descest("replay", "three_state", "run.csv", "-e", "zonotope", "--report", "r.html")
    cells = ("5.000", "6.700", "18", "inconsistent, or recovering from that", "y1")
    assert "".join(f"<td>{cell}</td>" for cell in cells) in (tmp_path / "r.html").read_text()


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
    assert "<script" not in (tmp_path / "r.html").read_text()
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
    assert (tmp_path / "r.html").read_text().count("the truth is outside its bounds") == 1
