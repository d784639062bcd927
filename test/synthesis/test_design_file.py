import json
from pathlib import Path

import numpy as np
import pytest

import descest_ros as de
from descest_ros.estimators.catalogue import FAMILIES
from descest_ros.synthesis.loading import check_fits

MODEL = de.load_model("three_state")


@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - {"minimax-observer"}))
def test_a_saved_design_gives_the_same_numbers(tmp_path, name):
    design, record = de.design(MODEL, name), de.simulate(MODEL, 30)
    design.save(tmp_path / "design.json")
    loaded = de.load_design(tmp_path / "design.json")
    before, after = (d.run(record.inputs, record.outputs) for d in (design, loaded))
    np.testing.assert_array_equal(after.upper, before.upper)
    np.testing.assert_array_equal(loaded.half_widths, design.half_widths)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "format version 99"),
        (lambda text: text.replace("0.95", "0.96"), "changed or damaged"),
        (lambda text: json.dumps([1]), "not a design file"),
    ],
)
def test_a_damaged_design_is_refused(tmp_path, change, words):
    path = tmp_path / "design.json"
    de.design(MODEL, "kalman").save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(de.DesignError, match=words):
        de.load_design(path)


def test_a_design_for_another_model_is_refused_but_other_topics_are_fine():
    design = de.design(MODEL, "kalman")
    check_fits(design, MODEL.replace(signals={"y1": {"topic": "/a", "field": "data"}}))
    with pytest.raises(de.DesignError, match=r"another model.*differ in period"):
        check_fits(design, MODEL.replace(period=0.2))


@pytest.mark.parametrize(
    ("model", "name", "options", "words"),
    [
        ("uncertain", "ellipsoid", {}, "a guarantee cannot come from a Gaussian"),
        ("three_state", "kalmann", {}, "did you mean 'kalman'"),
        ("three_state", "kalman", {"confidence": 1}, "confidence: expected"),
        ("three_state", "ellipsoid", {"mode": "smooth"}, "unknown option 'mode'"),
    ],
)
def test_a_bad_request_is_named(model, name, options, words):
    with pytest.raises(de.DesignError, match=words):
        de.design(de.load_model(model), name, **options)


def test_a_stand_in_is_logged(caplog):
    de.design(MODEL, "kalman")
    assert "uniform in its box stands in" in caplog.text


@pytest.mark.parametrize("name", FAMILIES)
def test_a_design_of_format_version_1_still_opens_and_holds_the_truth(name):
    design = de.load_design(Path(__file__).with_name("stored") / f"{name}.v1.json")
    record = de.simulate(design.model, 20, noise="gaussian" if "kalman" in name else "vertex")
    track = design.run(record.inputs, record.outputs)
    assert design.estimator == name and set(track.status) == {"ok"}
    assert ((track.lower <= record.states) & (record.states <= track.upper)).mean() > 0.95
