import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.batch import stacked
from support.models import KINDS, assert_inside, random_model, with_gaps

import descest_ros as de
from descest_ros import minimax

seeds = st.integers(0, 10_000)


@given(seed=seeds)
def test_the_static_form_solves_theorems_1_and_2(seed):
    rng = np.random.default_rng(seed)
    F, H, y = (
        rng.standard_normal((2, 5)),
        rng.standard_normal((4, 3)) @ rng.standard_normal((3, 5)),
        0.2 * rng.standard_normal(4),
    )
    F[1] = H[0]  # Rank 4 of 5: one direction cannot be estimated.
    W, V = rng.uniform(0.5, 2, 2), rng.uniform(0.5, 2, 4)
    ell = rng.standard_normal(2) @ F + rng.standard_normal(4) @ H
    system = np.block([[F, -np.diag(W)], [H.T / V @ H, F.T]])
    p, x = (
        np.linalg.lstsq(system, np.append([0, 0], right), rcond=1e-10)[0][:5]
        for right in (ell, H.T @ (y / V))
    )
    result = minimax.static(F, H, y, ell, process=W, measurement=V)
    assert result.value == pytest.approx(H @ p / V @ y, abs=1e-8)
    assert result.a_priori == pytest.approx(np.sqrt(ell @ p), abs=1e-8)
    assert result.a_posteriori == pytest.approx(
        np.sqrt((1 - (y - H @ x) / V @ y) * (ell @ p)), abs=1e-8
    )
    assert (
        minimax.static(F, H, y, rng.standard_normal(5), process=W, measurement=V).a_priori == np.inf
    )


def as_static(model, steps):
    """The whole record as F X = w and y = H X + v, with one more state after the last step."""
    n, keys = len(model.states), model.energy.keys
    F = np.kron(np.eye(steps, steps + 1, 1), model.E) - np.kron(np.eye(steps, steps + 1), model.A)
    H = np.kron(np.eye(steps, steps + 1), model.C)
    process, measurement = (
        block_diag(*[keys["process"]] * steps),
        block_diag(*[keys["measurement"]] * steps),
    )
    if "initial" in keys:
        F, process = np.vstack([np.eye(n, F.shape[1]), F]), block_diag(keys["initial"], process)
    return F, H, {"process": process, "measurement": measurement}


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"correlated"}))
@settings(max_examples=4)
@given(seed=seeds)
def test_the_filter_the_window_and_the_static_form_agree(kind, seed):
    model = random_model(seed, kind, block="energy").replace(B=None, D=None, inputs=None)
    y, n = de.simulate(model, 5, seed=seed).outputs, len(model.states)
    F, H, noise = as_static(model, 5)
    filtered, smoothed = (
        de.design(model, "minimax", mode=mode).run(None, y) for mode in ("filter", "smooth")
    )
    anywhere = np.random.default_rng(seed).standard_normal((5, n))
    for ell, track, k in (
        (anywhere, None, 0),
        (np.eye(1, 5 * n, 4 * n), filtered, 4),
        (np.eye(1, 5 * n, 2 * n), smoothed, 2),
    ):
        window = minimax.window(model, None, y, ell.reshape(5, n))
        static = minimax.static(F, H, y, np.append(ell, np.zeros(n)), **noise)
        np.testing.assert_allclose(
            list(vars(window).values()), list(vars(static).values()), atol=1e-8
        )
        if track:
            found = track.state[k, 0], track.upper[k, 0] - track.state[k, 0], track.statistic[k]
            np.testing.assert_allclose(
                found, [static.value, static.a_posteriori, static.used], atol=1e-8
            )


@given(seed=seeds)
def test_time_varying_matrices_give_the_stacked_solution(seed):
    base = random_model(seed, "unknown_input", block="energy")
    models = [base.replace(A=base.A * (1 + 0.1 * k), C=base.C + 0.1 * k) for k in range(5)]
    u = de.simulate(base, 5).inputs
    y = np.zeros((5, len(base.outputs))) if u is None else u @ base.D.T
    u = None if u is None else 0.01 * u
    estimate = de.design(base, "minimax").run(u, 0.01 * y, models=models)[4]
    expected = stacked(models, u, 0.01 * y, 4, transitions=5, block="energy")
    np.testing.assert_allclose(estimate.state, expected.state, atol=1e-8)
    np.testing.assert_allclose(
        estimate.shape, (1 - expected.cost) * expected.covariance, rtol=1e-7, atol=1e-9
    )


@given(seed=seeds)
def test_the_worst_noise_reaches_the_bound_and_does_not_pass_it(seed):
    model = random_model(seed, "unknown_input", block="energy").replace(B=None, D=None, inputs=None)
    n, steps = len(model.states), 6
    F, H, noise = as_static(model, steps)
    weights = [np.linalg.inv(noise[key]) for key in ("process", "measurement")]
    inverse = np.linalg.pinv(F.T @ weights[0] @ F + H.T @ weights[1] @ H, 1e-12)
    # Any trajectory and v are admissible once scaled to an energy of 1. Aim at the last x1.
    rng, target = np.random.default_rng(seed), (steps - 1) * n
    y = 0.02 * rng.standard_normal(len(H))
    centre = inverse @ H.T @ weights[1] @ y
    spent = centre @ F.T @ weights[0] @ F @ centre + (y - H @ centre) @ weights[1] @ (
        y - H @ centre
    )
    worst = centre + inverse[target] * np.sqrt((1 - spent) / inverse[target, target])
    assert worst @ F.T @ weights[0] @ F @ worst + (y - H @ worst) @ weights[1] @ (
        y - H @ worst
    ) == pytest.approx(1)
    track = de.design(model, "minimax").run(None, y.reshape(steps, -1))
    assert_inside(track, worst.reshape(-1, n)[:steps])
    assert track.upper[-1, 0] == pytest.approx(worst[target], abs=1e-7)


def per_step(model):
    return model.replace(energy={**model.energy.keys, "per_step": True})


def test_100_000_steps_of_noise_at_its_limit():
    model = per_step(random_model(2, "singular", block="energy"))
    record = de.simulate(model, 100_000, noise="vertex")
    design = de.design(model, "minimax")
    track = design.run(record.inputs, record.outputs)
    assert_inside(track, record.states)
    assert (
        np.all((track.upper - track.state)[200:] <= design.half_widths * (1 + 1e-6))
        and np.isfinite(design.half_widths).all()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["filter", "predict", "smooth"])
def test_gaps_and_outages_keep_the_guarantee(kind, mode):
    total = random_model(4, kind, block="energy")
    for model in (total, per_step(total)):
        record = de.simulate(model, 301, noise="vertex")
        y = with_gaps(record.outputs[:300], 0.1)
        y[100:200] = np.nan
        u = None if record.inputs is None else record.inputs[:300]
        track = de.design(model, "minimax", mode=mode, discount=0.5).run(u, y)
        assert_inside(track, record.states[1:] if mode == "predict" else record.states[:300])
        if mode != "predict":  # A prediction lacks the next input, which moves algebraic states.
            assert kind == "unknown_input" or np.all((track.upper - track.lower)[199] < 1000)


@pytest.mark.parametrize("size", [50, 1e90])
@pytest.mark.parametrize("limit", [lambda model: model, per_step])
def test_data_that_break_the_bound_are_flagged_and_it_recovers(size, limit):
    model = limit(random_model(2, "singular", block="energy"))
    record = de.simulate(model, 200)
    y = record.outputs.copy()
    y[50:55] += size * np.array([1, -1, 1])[: y.shape[1]]
    track = de.design(model, "minimax").run(record.inputs, y)
    assert set(track.status[50:55]) == {"inconsistent"} and track.statistic[50] > 1
    assert np.isfinite([track.state, track.lower]).all() and set(track.status[120:]) == {"ok"}
    claimed = track.status == "ok"
    assert np.all(((track.lower <= record.states) & (record.states <= track.upper))[claimed])
    assert set(de.design(model, "minimax", mode="smooth").run(record.inputs, y).status) == {
        "inconsistent"
    }


def half_widths(model, name, y):
    track = de.design(model, name).run(None, y)
    assert_inside(track, np.zeros_like(track.state))
    return (track.upper - track.lower) / 2, track


@pytest.mark.parametrize("model", ["odometer", "husky"])
def test_a_state_that_drifts_grows_linearly_and_leaves_the_measured_ones_narrow(model):
    box = {"process": [1e-5, 1e-3], "measurement": [0.01], "initial": [0.1, 1]}
    odometer = de.Model(A=[[1, 0.01], [0, 0.99]], C=[[0, 1]], box=box)
    model = odometer if model == "odometer" else de.load_model(model)
    y = np.zeros((3000, len(model.outputs)))
    (ours, track), (theirs, _) = (half_widths(model, name, y) for name in ("minimax", "zonotope"))
    assert np.all(ours <= 1.01 * theirs + 1e-9) and ours[-1, 0] < 2.01 * ours[1500, 0]
    # The ellipsoid itself stays near, and not only its intervals.
    assert np.all(np.sqrt(np.einsum("kii->ki", track.shape)) <= 10 * theirs + 1e-4)


@pytest.mark.parametrize("every", [10, 100])
def test_a_slow_sensor_bounds_its_state_at_each_sample(every):
    box = {"process": [1e-5, 2e-3], "measurement": [0.02], "initial": [10, 1]}
    y = np.where(np.arange(600) % every, np.nan, 0.0)
    widths, _ = half_widths(de.Model(A=[[1, 0.01], [0, 1]], C=[[1, 0]], box=box), "minimax", y)
    assert np.all(widths[::every, 0] <= 3 * 0.02)
