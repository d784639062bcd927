import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.batch import assert_matches, stacked
from support.models import KINDS, random_model, rescaled, with_gaps

import descest_ros as de

seeds = st.integers(0, 10_000)
STEPS = 7


def data(model, seed, missing=0.3):
    record = de.simulate(model, STEPS, seed=seed)
    return record.inputs, with_gaps(record.outputs, missing, seed)


def head(inputs, k):
    return None if inputs is None else inputs[: k + 1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("classic", [False, True])
@settings(max_examples=8)
@given(seed=seeds)
def test_filter_predictor_and_smoother_are_the_stacked_least_squares_solution(kind, classic, seed):
    model = random_model(seed, kind)
    u, y = data(model, seed)
    tracks = {
        mode: de.design(model, "kalman", mode=mode, classic=classic).run(u, y)
        for mode in ("filter", "predict", "smooth")
    }
    now = int(not classic)  # By default the algebraic rows of an instant are used at once.
    for k in range(STEPS):
        past = head(u, k), y[: k + 1]
        assert_matches(tracks["filter"][k], stacked(model, *past, k, transitions=k + now))
        assert_matches(tracks["predict"][k], stacked(model, *past, k + 1, transitions=k + 1 + now))
        assert_matches(tracks["smooth"][k], stacked(model, u, y, k, transitions=STEPS - 1 + now))
    total = stacked(model, u, y, 0, transitions=STEPS - 1 + now).cost
    assert tracks["filter"].statistic.sum() == pytest.approx(total, abs=1e-8)


@given(seed=seeds)
def test_any_rectangular_pencil_with_missing_inputs(seed):
    rng = np.random.default_rng(seed)
    m, n, p = rng.integers(1, 5, 3)
    sparse = lambda *shape: rng.standard_normal(shape) * (rng.random(shape) < 0.6)  # noqa: E731
    model = de.Model(
        E=sparse(m, n), A=sparse(m, n), B=sparse(m, 2), C=sparse(p, n), D=sparse(p, 2),
        gaussian={"process": np.ones(m), "measurement": np.ones(p)},
    )  # fmt: skip
    u, y = (with_gaps(0.3 * rng.standard_normal((4, size)), 0.2, seed + size) for size in (2, p))
    filtered, smoothed = (
        de.design(model, "kalman", mode=mode).run(u, y) for mode in ("filter", "smooth")
    )
    for k in range(4):
        assert_matches(
            filtered[k], stacked(model, u[: k + 1], y[: k + 1], k, transitions=k + 1), 1e-6
        )
        assert_matches(smoothed[k], stacked(model, u, y, k, transitions=4), 1e-6)


@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_units_change_nothing(seed, kind):
    model = random_model(seed, kind)
    u, y = data(model, seed)
    rng = np.random.default_rng(seed)
    rows, states, outputs = (10.0 ** rng.uniform(-6, 6, k) for k in (*model.A.shape, len(model.C)))
    for mode in ("filter", "smooth"):
        plain = de.design(model, "kalman", mode=mode).run(u, y)
        scaled = de.design(rescaled(model, rows, states, outputs), "kalman", mode=mode).run(
            u, y * outputs
        )
        np.testing.assert_allclose(scaled.upper / states, plain.upper, rtol=1e-7, atol=1e-7)


@given(seed=seeds)
def test_time_varying_matrices(seed):
    rng = np.random.default_rng(seed)
    base = random_model(seed, "unknown_input")
    models = [
        base.replace(
            **{
                key: getattr(base, key) + 0.3 * rng.standard_normal(getattr(base, key).shape)
                for key in "EAC"
            }
        )
        for _ in range(STEPS)
    ]
    u, y = data(base, seed)
    track = de.design(base, "kalman", mode="smooth").run(u, y, models=models)
    for k in range(STEPS):
        assert_matches(track[k], stacked(models, u, y, k, transitions=STEPS), 1e-7)


def test_classic_is_theorems_3_1_and_3_2():
    inv = np.linalg.inv
    model = de.load_model("uncertain").replace(uncertainty=None)
    E, F, H = model.E, model.A, model.C
    Q, R = np.diag([1.2, 1.6, 2]), np.array([[1.6]])
    z = de.simulate(model, 20).outputs
    track = de.design(model, "kalman", classic=True).run(None, z)
    P = inv(np.eye(3) + H.T @ inv(R) @ H)
    x = P @ H.T @ inv(R) @ z[0]
    for k in range(1, 20):
        W = inv(Q + F @ P @ F.T)
        P = inv(E.T @ W @ E + H.T @ inv(R) @ H)
        x = P @ (E.T @ W @ F @ x + H.T @ inv(R) @ z[k])
        np.testing.assert_allclose(track.state[k], x, atol=1e-10)
        np.testing.assert_allclose(track.shape[k], P, atol=1e-10)

    E = E + np.diag([0, 0, 0.7])  # The predictor needs full column rank.
    track = de.design(model.replace(E=E), "kalman", classic=True, mode="predict").run(None, z)
    x, P, tall = np.zeros(3), np.eye(3), np.vstack([E, np.zeros((1, 3))])
    for k in range(20):
        W = inv(np.block([[Q + F @ P @ F.T, -F @ P @ H.T], [-H @ P @ F.T, R + H @ P @ H.T]]))
        P = inv(tall.T @ W @ tall)
        x = P @ tall.T @ W @ np.concatenate([F @ x, z[k] - H @ x])
        np.testing.assert_allclose(track.shape[k], P, atol=1e-10)
        np.testing.assert_allclose(track.state[k], x, atol=1e-10)


@pytest.mark.parametrize("case", ["", "na_"])
def test_nile_matches_fkf(shared_data, case):
    known = json.loads((shared_data / "filter_results/nile_fkf.json").read_text())
    y = np.loadtxt(shared_data / "filter_results/nile.csv", delimiter=",", skiprows=1)[:, 1]
    if case:
        y[[2, 9]] = np.nan
    noise = {
        "process": known[case + "HHt"],
        "measurement": known[case + "GGt"],
        "initial": known["P0"],
    }
    model = de.Model(A=1, C=1, initial_state=known["a0"], gaussian=noise)
    filtered = de.design(model, "kalman").run(None, y)
    predicted = de.design(model, "kalman", mode="predict").run(None, y)
    n = 15 if case else 10
    for ours, key in (
        (filtered.state[:n], f"att_first{n}"),
        (filtered.state[-5:], "att_last5"),
        (filtered.shape[:n], f"Ptt_first{n}"),
        (filtered.shape[-1], "Ptt_100"),
        (predicted.state[-5:], "at_last5"),
        (np.append(known["a0"], predicted.state[: n - 1]), f"at_first{n}"),
        (np.append(known["P0"], predicted.shape[: n - 1]), f"Pt_first{n}"),
    ):
        np.testing.assert_allclose(ours.ravel(), known[case + key], rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["filter", "predict"])
def test_converged_steps_and_the_scan_change_nothing(kind, mode):
    model = random_model(3, kind)
    record = de.simulate(model, 1500, seed=1)
    y = record.outputs.copy()
    y[400, 0], y[900, 1] = np.nan, 1e3
    design = de.design(model, "kalman", mode=mode, gate=0.999999)
    swept = design.run(record.inputs, y)
    estimator = design.start()
    stepped = [
        estimator.step(None if record.inputs is None else record.inputs[k], y[k])
        for k in range(1500)
    ]
    assert estimator._steady is not None
    slow = design.start()
    for k in range(1500):
        slow._last = None  # Forgetting the last step keeps it from noticing convergence.
        expected = slow.step(None if record.inputs is None else record.inputs[k], y[k])
        for found in (swept[k], stepped[k]):
            assert found.status == expected.status
            assert np.allclose(found.upper, expected.upper, rtol=1e-9, atol=1e-9)
    assert swept.status[900] == "rejected" and "y2" in swept.conflicts[900]


def test_intervals_cover_as_often_as_they_claim():
    model = random_model(5, "correlated")
    record = de.simulate(model, 8000, seed=2)
    track = de.design(model, "kalman", confidence=0.9).run(record.inputs, record.outputs)
    inside = (track.lower <= record.states) & (record.states <= track.upper)
    np.testing.assert_allclose(inside.mean(axis=0), 0.9, atol=0.02)


def test_a_state_that_nothing_sees_stays_unbounded_for_ever():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    A = np.eye(3)
    A[:2, :2] = turn @ np.diag([0.2, 0.99]) @ turn.T  # Rounding pulls the unseen mode to the seen.
    C = [[*turn[:, 1], 0], [0, 0, 1]]
    model = de.Model(A=A, C=C, gaussian={"process": [1, 1, 1], "measurement": [1, 1]})
    y = with_gaps(de.simulate(model, 500).outputs, 0.2)
    track = de.design(model, "kalman").run(None, y)
    assert np.isinf(track.upper[:, :2]).all() and np.isfinite(track.upper[10:, 2]).all()


def test_exact_sensors_that_disagree_are_inconsistent():
    model = de.Model(A=1, C=[[1], [1]], gaussian={"process": 1, "measurement": [0, 0]})
    track = de.design(model, "kalman").run(None, [[1, 1], [2, 2.5], [3, 3]])
    assert list(track.status) == ["ok", "inconsistent", "ok"]
    assert track.state[2, 0] == pytest.approx(3) and track.std[2, 0] < 1e-12


@pytest.mark.parametrize(
    ("u", "y", "words"),
    [
        (None, [1, 2], "u: expected 2"),
        ([1, 2], [1], "y: expected 2"),
        ([1, 2], ["a", 1], "numbers"),
    ],
)
def test_a_sample_of_the_wrong_shape_is_named(u, y, words):
    with pytest.raises(de.DataError, match=words):
        de.design(de.load_model("three_state"), "kalman").start().step(u, y)
