"""Lines that repeat over a table, promises of outliers, and what a nonlinear model may not say."""

import pytest

import descest_ros as de

TEXT = """
states: [x, yaw]
equations: [next(x) = x + cos(yaw) +- 0.1]
measurements:
  range_$id: abs(x - $x) + $x^2 +- 0.1
  bearing_${id}: atan2(1, $x - x) - yaw +- 0.1
angles: [yaw, bearing_$id]
signals:
  range_$id: {topic: /poles, field: "landmarks[id=$id].range"}
outliers:
  - {outputs: [range_$id], at_most: 1}
"""


@pytest.mark.parametrize("table", ["{id: [3, 7], x: [-1.5, 2e-3]}", "{file: poles.csv}"])
def test_a_line_is_written_out_for_each_row(tmp_path, table):
    (tmp_path / "poles.csv").write_text("id;x;\r\n3,0;-1,5;\r\n7,0;0,002;\r\n")
    (tmp_path / "m.yaml").write_text(f"{TEXT}tables: {{poles: {table}}}")
    model = de.load_model(tmp_path / "m.yaml")
    assert model.outputs == ("range_3", "range_7", "bearing_3", "bearing_7")
    assert model.measurements["range_3"] == "abs(x - (-1.5)) + (-1.5)^2 +- 0.1"
    assert model.angles == ("yaw", "bearing_3", "bearing_7")
    assert model.signals["range_7"].field == "landmarks[id=7].range"
    assert model.outliers[0].outputs == ("range_3", "range_7")
    assert de.Model.from_dict(model.to_dict()).fingerprint == model.fingerprint


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("{p: {id: [1, 2], x: [1]}}", "columns of one length, found 2 for id, 1 for x"),
        ("{p: {id: [1, 1], x: [1, 2]}}", "gives the name 'range_1' twice"),
        ("{p: {id: [1], east: [1]}}", "unknown column 'x'"),
        ("{p: {id: [1]}, q: {x: [1]}}", r"\$id and \$x are columns of two tables"),
        ("{p: {id: [1], x: [1]}, q: {x: [1]}}", "another table has a column 'x'"),
        ("{p: {file: none.csv}}", "cannot read"),
        ("{p: {file: sheet.csv}}", r"column x has numbers, and also '\(1.5\)'"),
        ("[1, 2]", "expected a group of keys"),
        ("null", r"\$id stands for a column"),
    ],
)
def test_a_bad_table_is_named(tmp_path, tables, message):
    (tmp_path / "sheet.csv").write_text("id,x\n1,(1.5)\n2,3")
    (tmp_path / "m.yaml").write_text(f"{TEXT}tables: {tables}")
    with pytest.raises(de.ModelError, match=message):
        de.load_model(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    ("promise", "message"),
    [
        ({"outputs": ["y3"], "at_most": 1}, "unknown output 'y3'"),
        ({"outputs": ["y1"]}, "at_least, at_most or both"),
        ({"outputs": ["y1"], "at_least": 0}, "above 0"),
        ({"outputs": ["y1"], "at_least": 1, "steps": 3}, "window of at_most"),
        ({"outputs": ["y1"], "at_most": 1.5, "steps": 3}, "whole number"),
        ({"outputs": ["y1"], "at_most": 3, "steps": 3}, "lets every one be wrong"),
    ],
)
def test_a_bad_promise_is_named(promise, message):
    for outliers in ([promise], {"named": promise}):
        with pytest.raises(de.ModelError, match=message):
            de.load_model("three_state").replace(outliers=outliers)


@pytest.mark.parametrize(
    ("equation", "sensor", "message"),
    [
        ("next(h) = h + x * sin(h / 2)", "sin(h)", "would change equation 1"),
        ("next(h) = h + x * h", "sin(h)", "would change equation 1"),
        ("next(h) = h + x^2", "h + x", "measures the angle h"),
        ("next(h) = h + x^2", "abs(h)", "by other than full turns"),
        ("next(h) = h + x^2", "x * sqrt(-1)", "has no value"),
        ("next(h) = h + x^2", "x^2 / (1 - 1)", "has no value"),
    ],
)
def test_a_nonlinear_line_is_checked_too(equation, sensor, message):
    with pytest.raises(de.ModelError, match=message):
        de.Model(states=["h", "x"], angles=["h"], equations=[equation], measurements={"s": sensor})
