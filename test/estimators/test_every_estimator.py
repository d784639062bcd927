"""What every estimator does alike."""

from functools import cache

import numpy as np
import pytest
from support.models import assert_inside, with_gaps

import descest_ros as de
from descest_ros.estimators.catalogue import FAMILIES

QUICK = {"interval": {"certificates": 2}, "exact": {"window": 4}}


@cache
def designed(model, name):
    return de.design(de.load_model(model), name, **QUICK.get(name, {}))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_fork_goes_on_alike_and_leaves_the_original_alone(name):
    design = designed("nonregular" if name == "minimax-observer" else "three_state", name)
    record = de.simulate(design.model, 110)
    y = np.vstack([record.outputs[:90], with_gaps(record.outputs[90:], 0.2)])
    alone, forked = design.start(), design.start()
    for k, sample in enumerate(y):
        u = None if record.inputs is None else record.inputs[k]
        expected = alone.step(u, sample).upper
        if k % 9 == 0:
            twin = forked.fork()
            np.testing.assert_array_equal(twin.step(u, sample).upper, expected)
            for wrong in (sample, sample + 1e6, sample * np.nan):
                twin.step(u, wrong)
        np.testing.assert_array_equal(forked.step(u, sample).upper, expected)


def test_exact_is_as_narrow_after_steps_that_it_skipped():
    design = designed("three_state", "exact")
    record, hurried = de.simulate(design.model, 12, noise="vertex"), design.start()
    for u, y in zip(record.inputs[:-1], record.outputs, strict=False):
        hurried.skip(u, y)
    np.testing.assert_array_equal(
        hurried.step(record.inputs[-1], record.outputs[-1]).upper,
        design.run(record.inputs, record.outputs).upper[-1],
    )


@pytest.mark.parametrize("gap", [slice(6, 7), slice(3, 8), slice(200, 204)])
@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - {"minimax-observer"}))
def test_an_unknown_input_carries_on_through_empty_steps(name, gap):
    y = np.ones((gap.stop + 3, 2))
    y[gap] = np.nan
    track = designed("husky", name).run(None, y)
    near = slice(gap.start - 1, None)
    np.testing.assert_allclose(track.state[near, 1], 1, atol=0.05)
    np.testing.assert_allclose(np.diff(track.state[near, 0]), 0.1, atol=0.01)
    assert np.isinf(track.upper[gap.start :, 0]).all()


@pytest.mark.parametrize("name", ["kalman", "zonotope", "minimax"])
def test_a_missing_input_carries_on_in_the_point_estimate_only(name):
    model = de.Model(
        A=np.diag([1, 0.5]),
        B=[[1], [0]],
        C=[[0, 1]],
        box={"process": [0, 1], "measurement": [1], "initial": [0, 1]},
    )
    u = np.full((100, 1), 2.0)
    u[90:94] = np.nan
    track = de.design(model, name).run(u, np.zeros((100, 1)))
    np.testing.assert_allclose(track.state[:, 0], 2 * np.arange(100), atol=1e-9)
    assert np.isfinite(track.upper[:91]).all() and np.isinf(track.upper[91:, 0]).all()
    assert_inside(track, np.outer(np.arange(100), [2, 0]))


@pytest.mark.parametrize("name", ["kalman", "interval", "ellipsoid", "zonotope", "minimax"])
def test_a_masked_value_is_missing(name):
    design = designed("three_state", name)
    record, mask = de.simulate(design.model, 100), np.zeros((100, 2), dtype=bool)
    mask[[3, 90], 0] = True
    u, y = (np.ma.array(each + 50 * mask, mask=mask) for each in (record.inputs, record.outputs))
    expected = design.run(u.filled(np.nan), y.filled(np.nan))
    np.testing.assert_array_equal(design.run(u, y).upper, expected.upper)
    estimator = design.start()
    stepped = [estimator.step(*pair).upper for pair in zip(u, y, strict=True)]
    np.testing.assert_allclose(stepped, expected.upper, atol=1e-9)
