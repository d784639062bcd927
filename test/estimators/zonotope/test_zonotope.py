import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import KINDS, assert_inside, random_model, rescaled, with_gaps

import descest_ros as de
from descest_ros.estimators.zonotope.reduction import reduce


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
    smaller = reduce(generators, 5, 1e-4, np.zeros(30, bool)).generators
    directions = rng.standard_normal((200, 3))
    assert smaller.shape[1] <= 8
    assert np.all(
        abs(directions @ smaller).sum(axis=1) >= abs(directions @ generators).sum(axis=1) - 1e-12
    )


def test_three_state_widths_match_or_beat_the_zonotopic_kalman_filter():
    widths = de.design(de.load_model("three_state"), "zonotope").half_widths
    assert np.all(widths <= 1.01 * np.array([0.234, 2.83, 0.734])), widths


def uncertain_model(seed, kind, with_e):
    model, rng = random_model(seed, kind, block="box"), np.random.default_rng(seed)
    (m, n), p = model.A.shape, len(model.C)
    block = {key: rng.uniform(-1, 1, shape) for key, shape in (("Mf", (m, 2)), ("Mh", (p, 1)))}
    block |= {key: 0.02 * rng.uniform(-1, 1, (2, n)) for key in ["Nf", "Nh"] + ["Ne"] * with_e}
    return model.replace(
        uncertainty=block,
        excitation={
            name: {"amplitude": 30, "frequency": 0.01, "phase": 0} for name in model.inputs
        },
    )


@pytest.mark.parametrize("delta", [-1, 1, "fixed", "varying"])
@pytest.mark.parametrize("with_e", [False, True])
@pytest.mark.parametrize("kind", ["regular", "singular", "unknown_input"])
def test_the_truth_stays_inside_for_every_admissible_delta(kind, with_e, delta):
    model = uncertain_model(7, kind, with_e)
    record = de.simulate(model, 120, noise="vertex", delta=delta)
    design = de.design(model)
    track = design.run(record.inputs, with_gaps(record.outputs, 0.05))
    assert design.estimator == "zonotope" and np.isfinite(track.upper).mean() > 0.8
    assert_inside(track, record.states)


def test_the_worst_delta_reaches_the_bound_where_the_nominal_filter_fails():
    model = de.Model(A=[[0.8]], initial_state=[100], box={"process": [0.1], "initial": [1]})
    uncertain = model.replace(uncertainty={"Mf": [1], "Nf": [0.1]})
    truth = 100 * 0.9 ** np.arange(20.0) + 1  # The start, the noise and Δ all at their limits.
    upper = de.design(uncertain).run(None, np.zeros((20, 0))).upper[:, 0]
    np.testing.assert_allclose(upper, truth, rtol=1e-7)
    assert np.all(truth <= upper)
    assert de.design(model, "zonotope").run(None, np.zeros((20, 0))).upper[1, 0] < truth[1]


def test_the_real_recording(descest, shared_data):
    path = shared_data / "recordings" / "imu_optical" / "translation.csv"
    truth, found = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 7:], {}
    for name in ("kalman", "zonotope"):
        assert (
            descest("replay", "imu_optical", path, "-e", name, "-o", f"{name}.csv")["consistency"]
            == 1
        )
        table = np.genfromtxt(f"{name}.csv", delimiter=",", names=True)
        found[name] = [
            np.column_stack([table[axis + end] for axis in "xyz"]) for end in ("", "_lo", "_hi")
        ]
    assert np.sqrt(np.sum((found["kalman"][0] - truth)[300:] ** 2, axis=1).mean()) < 1.3e-3
    _, lower, upper = found["zonotope"]
    assert np.all((lower <= truth) & (truth <= upper))
    assert np.all((upper - lower)[300:].mean(axis=0) / 2 < 15e-3)
