import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import KINDS, assert_inside, random_model, rescaled, with_gaps

import descest_ros as de
from descest_ros.estimators.zonotope import reduce


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10_000))
def test_truth_stays_inside_under_vertex_noise_missing_samples_and_bad_units(kind, seed):
    model = random_model(seed, kind, block="box")
    rng = np.random.default_rng(seed)
    model = rescaled(
        model, *(10.0 ** rng.uniform(-6, 6, k) for k in (*model.A.shape, len(model.C)))
    )
    record = de.simulate(model, 150, seed=seed, noise="vertex")
    inputs = None if record.inputs is None else with_gaps(record.inputs, 0.02, seed + 1)
    track = de.design(model, "zonotope").run(inputs, with_gaps(record.outputs, 0.2, seed))
    assert_inside(track, record.states)
    assert np.isfinite(track.upper).mean() > 0.7


@given(seed=st.integers(0, 10_000))
def test_reduction_encloses_the_zonotope_in_every_direction(seed):
    rng = np.random.default_rng(seed)
    generators = rng.standard_normal((3, 3)) @ (rng.standard_normal((3, 30)) * [[1], [1e-4], [0]])
    smaller = reduce(generators, 8)
    directions = rng.standard_normal((200, 3))
    assert smaller.shape == (3, 8)
    assert np.all(
        abs(directions @ smaller).sum(axis=1) >= abs(directions @ generators).sum(axis=1) - 1e-12
    )


def test_three_state_widths_match_or_beat_the_zonotopic_kalman_filter():
    widths = de.design(de.load_model("three_state"), "zonotope").half_widths
    assert np.all(widths <= 1.01 * np.array([0.234, 2.83, 0.734])), widths
