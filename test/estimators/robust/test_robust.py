import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.optimize import minimize_scalar
from support.models import KINDS, random_model, with_gaps

import descest_ros as de
from descest_ros.estimators.robust.design import SteadyErrors
from descest_ros.estimators.robust.estimator import tried_plants

inv = np.linalg.inv
TWO_STATE = de.Model(
    A=[[0.9802, 0.0196], [0, 0.9802]],
    C=[[1, -1]],
    gaussian={"process": [[1.9608, 0.0195], [0.0195, 1.9605]], "measurement": 1, "initial": [1, 1]},
    uncertainty={"Mf": [[0.0198], [0]], "Nf": [[0, 5]]},
)


def uncertain_model(seed, m):
    """Three states, with E, A and C all uncertain and Ne' Nf not zero."""
    rng = np.random.default_rng(seed)
    draw = lambda *shape: rng.standard_normal(shape)  # noqa: E731
    return de.Model(
        E=draw(m, 3),
        A=0.5 * draw(m, 3),
        C=draw(2, 3),
        gaussian={
            key: rng.uniform(0.5, 2, size)
            for key, size in (("process", m), ("measurement", 2), ("initial", 3))
        },
        uncertainty={
            "Mf": draw(m, 2),
            "Ne": 0.2 * draw(2, 3),
            "Nf": 0.2 * draw(2, 3),
            "Mh": draw(2, 1),
            "Nh": 0.2 * draw(1, 3),
        },
    )


def lemma(A, b, Q, W, H, Na, Nb, factor):
    """Lemma 4.1 as printed: the solution and the inverse of its normal matrix."""
    least = np.linalg.norm(H.T @ W @ H, 2)

    def solve(lam):
        weight = W + W @ H @ inv(lam * np.eye(H.shape[1]) - H.T @ W @ H) @ H.T @ W
        P = inv(Q + lam * Na.T @ Na + A.T @ weight @ A)
        x = P @ (A.T @ weight @ b + lam * Na.T @ Nb)
        return (
            x,
            P,
            x @ Q @ x + lam * np.sum((Na @ x - Nb) ** 2) + (A @ x - b) @ weight @ (A @ x - b),
        )

    if factor == "each-step":
        cost = lambda e: solve(least * (1 + np.exp(e)))[2]  # noqa: E731
        factor = 1 + np.exp(
            minimize_scalar(cost, bounds=(-14, 14), method="bounded", options={"xatol": 1e-8}).x
        )
    return solve(factor * least)[:2]


def direct(models, z, factor, predict):
    """(29) to (38), or (61) to (65): the filtered or predicted states, and the one-lag ones."""
    zero = lambda matrix: 0 * matrix  # noqa: E731
    keys = lambda model, key: model.gaussian.keys[key]  # noqa: E731
    x, P, u = np.zeros(3), keys(models[0], "initial"), models[0].uncertainty
    states, lagged = [], []
    if not predict:
        x, P = lemma(
            models[0].C,
            z[0],
            inv(P),
            inv(keys(models[0], "measurement")),
            u.Mh,
            u.Nh,
            np.zeros(1),
            factor,
        )
        states.append(x)
    for k in range(int(not predict), len(z)):
        moving, sensing = models[k - (not predict)], models[k]
        F, H, f, h = moving.A, sensing.C, moving.uncertainty, sensing.uncertainty
        order = 1 if predict else -1
        A = np.block([[-F, moving.E], [H, zero(H)][::order]])
        Na = np.block([[-f.Nf, f.Ne], [h.Nh, zero(h.Nh)][::order]])
        b, Nb = (
            np.append(F @ x, z[k] - predict * H @ x),
            np.append(f.Nf @ x, -1 * predict * h.Nh @ x),
        )
        W = inv(block_diag(keys(moving, "process"), keys(sensing, "measurement")))
        both, joint = lemma(
            A, b, block_diag(inv(P), zero(P)), W, block_diag(f.Mf, h.Mh), Na, Nb, factor
        )
        lagged.append(x + both[:3])
        x, P = both[3:], joint[3:, 3:]
        states.append(x)
    return np.array(states), np.array(lagged)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 10_000),
    m=st.integers(2, 4),
    factor=st.sampled_from([1.5, 10, "each-step"]),
    varying=st.booleans(),
)
def test_filter_predictor_and_smoother_solve_lemma_4_1(seed, m, factor, varying):
    models = [uncertain_model(seed + k * varying, m) for k in range(6)]
    z = np.random.default_rng(seed).standard_normal((6, 2))
    tolerance = (
        1e-5 if factor == "each-step" else 1e-8
    )  # Two searches stop at slightly different λ.

    def run(mode):
        design = de.design(
            models[0], "robust-kalman", classic=True, mode=mode, lambda_factor=factor
        )
        return design.run(None, z, models=models if varying else None).state

    filtered, lagged = direct(models, z, factor, predict=False)
    np.testing.assert_allclose(run("filter"), filtered, atol=tolerance)
    np.testing.assert_allclose(run("smooth")[:-1], lagged, atol=tolerance)
    np.testing.assert_allclose(
        run("predict"), direct(models, z, factor, predict=True)[0], atol=tolerance
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("classic", [False, True])
def test_without_uncertainty_it_is_the_nominal_filter(kind, classic):
    model = random_model(1, kind)
    record = de.simulate(model, 12)
    y = with_gaps(record.outputs, 0.1)
    zero = model.replace(
        uncertainty={"Mf": np.zeros((len(model.A), 1)), "Nf": np.ones((1, len(model.states)))}
    )
    for mode in ("filter", "predict"):
        robust, nominal = (
            de.design(zero, name, mode=mode, classic=classic).run(record.inputs, y)
            for name in ("robust-kalman", "kalman")
        )
        np.testing.assert_allclose(robust.upper, nominal.upper, atol=1e-8)
        np.testing.assert_allclose(robust.shape, nominal.shape, atol=1e-8)
        bounded = np.isfinite(nominal.upper)
        np.testing.assert_allclose(robust.state[bounded], nominal.state[bounded], atol=1e-8)
    lagged = de.design(zero, "robust-kalman", mode="smooth", classic=classic).run(record.inputs, y)
    smoothed = de.design(model, "kalman", mode="smooth", classic=classic).run(record.inputs, y)
    np.testing.assert_allclose(lagged.state[-2:], smoothed.state[-2:], atol=1e-8)


def test_the_papers_least_lambda():
    figures = de.design(de.load_model("uncertain"), "robust-kalman", classic=True).figures
    assert (figures["least_lambda"], figures["lambda_factor"]) == (pytest.approx(1.209583), 1.5)


def test_a_predictor_that_does_not_exist_has_infinite_bounds():
    design = de.design(de.load_model("uncertain"), "robust-kalman", classic=True, mode="predict")
    assert (
        np.isinf(design.start().step(None, [1.0]).upper[2])
        and "x3 is unbounded" in design.notes[-1]
    )


def worst_decibels(design):
    """From the filter's impulse response and the plant's exact covariance, for Δ = -1, 0 and 1."""
    pulse = np.zeros((2200, 1))
    pulse[1200] = 1
    taps = design.run(None, pulse).state[1200:]
    variances = []
    for delta in (-1, 0, 1):
        A = TWO_STATE.A + delta * TWO_STATE.uncertainty.Mf @ TWO_STATE.uncertainty.Nf
        X = solve_discrete_lyapunov(A, TWO_STATE.gaussian.keys["process"])
        lags = np.array([np.linalg.matrix_power(A, k) @ X @ TWO_STATE.C[0] for k in range(1000)])
        outputs = (lags @ TWO_STATE.C[0])[
            abs(np.subtract.outer(range(1000), range(1000)))
        ] + np.eye(1000)
        variances.append(np.trace(X) - 2 * np.sum(taps * lags) + np.trace(taps.T @ outputs @ taps))
    return 10 * np.log10(max(variances))


def test_the_tuned_filter_gains_4_db_on_the_two_state_example():
    tuned = de.design(TWO_STATE, "robust-kalman")
    nominal, robust = worst_decibels(de.design(TWO_STATE, "kalman")), worst_decibels(tuned)
    assert nominal == pytest.approx(26.4, abs=0.05) and robust <= nominal - 4
    assert worst_decibels(de.design(TWO_STATE, "robust-kalman", classic=True)) == pytest.approx(
        25.6, abs=0.05
    )
    predicted = SteadyErrors(TWO_STATE, False, False).worst(tuned.figures["lambda_factor"])
    assert 10 * np.log10(predicted) == pytest.approx(robust, abs=0.02)


@pytest.mark.parametrize("delta", [-1, 0, 0.7, 1])
@pytest.mark.parametrize(
    "model", [TWO_STATE, de.load_model("uncertain")], ids=["two_state", "uncertain"]
)
def test_the_published_bounds_are_honest(model, delta):
    record = de.simulate(model, 5000, seed=1, delta=delta)
    track = de.design(model, "robust-kalman").run(None, record.outputs)
    assert (
        np.mean((track.lower <= record.states) & (record.states <= track.upper), axis=0).min()
        >= 0.985
    )
    assert np.mean(((track.state - record.states) / track.std) ** 2, axis=0).max() <= 1.05


def test_without_uncertainty_one_filter_runs_and_no_frequency_is_visited(monkeypatch):
    model = TWO_STATE.replace(uncertainty=None)
    monkeypatch.delattr(SteadyErrors, "variances")
    assert tried_plants(model) == [model]
    np.testing.assert_array_equal(
        de.design(model, "robust-kalman").half_widths, de.design(model, "kalman").half_widths
    )


@pytest.mark.parametrize("mode", ["filter", "smooth"])
def test_a_time_varying_model_may_turn_uncertain_and_back(mode):
    y = de.simulate(TWO_STATE, 9).outputs
    tracks = []
    for block in (None, {"Mf": [[0], [0]], "Nf": [[0, 5]]}):  # One filter at first, and five.
        certain = TWO_STATE.replace(uncertainty=block)
        models = [certain] * 3 + [TWO_STATE] * 3 + [certain] * 3
        tracks.append(de.design(certain, "robust-kalman", mode=mode).run(None, y, models=models))
    np.testing.assert_allclose(tracks[0].upper, tracks[1].upper, rtol=1e-12)


def test_the_steady_errors_keep_far_less_than_every_frequencys_whole_response():
    n = 60
    model = de.Model(
        A=np.diag(np.linspace(-0.5, 0.5, n)),
        C=np.ones((1, n)),
        gaussian={"process": [1] * n, "measurement": [1]},
        uncertainty={"Mh": [[0.1]], "Nh": np.eye(1, n)},
    )
    errors = SteadyErrors(model, False, False)
    tracemalloc.start()
    errors.variances(2.0)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 5 * 500 * n * n * 16 / 10  # Five plants, 500 frequencies, complex numbers.
