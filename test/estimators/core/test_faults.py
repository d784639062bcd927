"""What every guaranteed estimator owes: no miss, no false alarm, and a fault named and survived."""

from functools import cache

import numpy as np
import pytest
from support.models import KINDS
from support.sweep import GUARANTEED, trial

import descest_ros as de

THREE = de.load_model("three_state")


@cache
def designed(name):
    return de.design(
        THREE, name, **{"exact": {"window": 6}, "interval": {"certificates": 8}}.get(name, {})
    )


@pytest.mark.parametrize("name", GUARANTEED)
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_small_part_of_the_sweep(seed, name):
    outcome = trial(seed, name, steps=12 if name == "exact" else 60)
    assert (outcome.outside, outcome.alarms) == (0, 0)
    assert outcome.bounded > (0.3 if name == "minimax-observer" else 0.5)  # It bounds fewer states.


@pytest.mark.parametrize("name", ["ellipsoid", "interval", "zonotope", "exact"])
@pytest.mark.parametrize(("output", "bias"), [("y1", 3), ("y2", 9)])
def test_a_bias_of_three_widths_is_flagged_named_kept_out_and_recovered_from(name, output, bias):
    record = de.simulate(THREE, 75, seed=1, faults=[f"{output}:bias={bias}@30-36"])
    track = designed(name).run(record.inputs, record.outputs)
    first = list(track.status).index("inconsistent")
    assert 30 <= first <= 32 and output in track.conflicts[first] and track.statistic[first] > 1
    assert set(track.status[65:]) == {"ok"}
    inside = np.all((track.lower <= record.states) & (record.states <= track.upper), axis=1)
    assert inside[:30].all() and inside[first:][track.status[first:] == "ok"].all()


@pytest.mark.parametrize("name", ["ellipsoid", "interval", "zonotope", "exact", "minimax"])
@pytest.mark.parametrize("size", [1e3, 1e99])
def test_an_outlier_is_blamed_on_its_own_sensor_and_does_not_move_the_estimate(name, size):
    record = de.simulate(THREE, 55, faults=[f"y2:bias={size}@20-21"])
    track = designed(name).run(record.inputs, record.outputs)
    assert (track.status[20], track.conflicts[20], track.status[-1]) == (
        "inconsistent",
        ("y2",),
        "ok",
    )
    assert np.all((track.lower <= record.states) & (record.states <= track.upper))


@pytest.mark.parametrize("name", ["ellipsoid", "interval", "zonotope"])
def test_a_stuck_sensor_is_flagged_and_a_dropout_is_not(name):
    for fault, expected in (("y2:stuck@20", True), ("y2:dropout@20-60", False)):
        record = de.simulate(THREE, 80, faults=[fault])
        assert (
            "inconsistent" in designed(name).run(record.inputs, record.outputs).status
        ) == expected
