import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are
from support.models import assert_inside, rescaled, with_gaps

import descest_ros as de
from descest_ros import minimax

EXAMPLE = de.load_model("nonregular").replace(period=0.1)
ROOT3 = np.sqrt(3)


def mixed(model, seed):
    """The same system with its equations mixed by a rotation."""
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(model.E),) * 2))[0]
    energy = {**model.energy.keys, "process": turn @ model.energy.keys["process"] @ turn.T}
    return model.replace(E=turn @ model.E, A=turn @ model.A, B=turn @ model.B, energy=energy)


def follow(design, times, inputs, outputs):
    estimator, found = design.start(), []
    for k, gap in enumerate(np.diff(times, prepend=times[0])):
        estimator.elapse(gap)
        found.append(estimator.step(None if inputs is None else inputs[k], outputs[k]))
    return de.Track.of(found, design.kind, len(design.states))


def irregular_times(count, seed=0):
    return np.append(0, np.cumsum(np.random.default_rng(seed).uniform(0.001, 0.2, count - 1)))


@pytest.mark.parametrize("model", [EXAMPLE, mixed(EXAMPLE, 1), mixed(EXAMPLE, 2)])
def test_example_1_gives_the_papers_observer_on_irregular_stamps(model):
    times, y = irregular_times(120), 0.05 * np.random.default_rng(1).standard_normal((120, 3))
    design = de.design(model)
    track, r = follow(design, times, None, y), [0.0]
    for decay, held in zip(np.exp(-ROOT3 * np.diff(times)), y @ [-1, -1, ROOT3], strict=False):
        r.append(decay * r[-1] + (1 - decay) * held / ROOT3)
    np.testing.assert_allclose(track.state[:, 1], r, atol=1e-12)
    for widths in (design.half_widths, (track.upper - track.state)[-1]):
        np.testing.assert_allclose(widths, [np.inf, 3**0.25, np.inf, np.inf], rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [EXAMPLE, mixed(EXAMPLE, 1)])
def test_the_finite_horizon_solves_the_riccati_equation_of_example_1(model):
    times = irregular_times(30)
    track = follow(de.design(model, horizon="finite"), times, None, np.zeros((30, 3)))
    shape = ROOT3 * np.tanh(ROOT3 * times + np.arctanh(1 / ROOT3))
    np.testing.assert_allclose(track.upper[:, 1], np.sqrt(shape), rtol=0, atol=1e-8)


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
@pytest.mark.parametrize("seed", range(3))
def test_with_an_identity_for_e_it_is_the_kalman_bucy_filter(seed, horizon):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(3, 3), (3, 1), (2, 3), (2, 1)])
    W, V, S = (np.diag(rng.uniform(0.5, 2, k)) for k in (3, 2, 3))
    model = de.Model(
        time="continuous",
        period=0.1,
        A=A,
        B=B,
        C=C,
        D=D,
        energy={"process": W, "measurement": V, "initial": S},
    )
    times, (u, y) = irregular_times(20), np.hsplit(0.05 * rng.standard_normal((20, 3)), [1])
    design = de.design(model, horizon=horizon, classic=True)
    steady = solve_continuous_are(A.T, C.T, W, V)
    track, z = follow(design, times, u, y), np.append(np.zeros(3), S)

    def slope(_, z, u, y):
        x, P = z[:3], z[3:].reshape(3, 3)
        L = (P if horizon == "finite" else steady) @ C.T @ np.linalg.inv(V)
        moved = (A - L @ C) @ P
        return np.append(A @ x + B @ u + L @ (y - C @ x - D @ u), moved + moved.T + W + L @ V @ L.T)

    for k in range(19):
        z = solve_ivp(slope, times[k : k + 2], z, args=(u[k], y[k]), rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
        np.testing.assert_allclose(
            np.append(track.state[k + 1], track.shape[k + 1]), z, rtol=1e-8, atol=1e-8
        )
    np.testing.assert_allclose(design.half_widths, np.sqrt(np.diag(steady)), rtol=1e-8)


def nonregular(seed):
    """Three equations in five states. x4 drives x1 unseen, so only x2 and x3 can be estimated."""
    rng = np.random.default_rng(seed)
    A, C = rng.standard_normal((3, 5)), rng.standard_normal((3, 5))
    A[1:, 3], C[:, 3] = 0, 0
    energy = {"process": [1, 1, 1], "measurement": [1, 1, 1], "initial": [1] * 5}
    return de.Model(time="continuous", period=0.02, E=np.eye(3, 5), A=A, C=C, energy=energy)


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_admissible_noise_approaches_the_bound_and_does_not_pass_it(seed, horizon):
    model, steps = nonregular(seed), 30
    design = de.design(mixed(model, seed), horizon=horizon, functions=["x2 - 2 x3"])
    impulses = 1e-3 * np.eye(3 * steps, 3 * steps + 3).reshape(-1, steps + 1, 3)
    tracks = [design.run(None, y) for y in impulses]
    assert list(np.isinf(tracks[0].upper[-1])) == [True, False, False, True, True, False]
    # The unknowns: x(0), and each step's samples, f, x4 and x5. The energy is |rows @ them|².
    pick, rows = np.eye(3 + 8 * steps), []
    x, samples, drives = (
        pick[:3],
        pick[3 : 3 + 3 * steps],
        pick[3 + 3 * steps :].reshape(steps, 5, -1),
    )
    moving = np.vstack([np.hstack([model.A, np.eye(3)]), np.zeros((5, 8))])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    for k, drive in enumerate(drives):
        z = np.vstack([x, drive])
        rows.append(np.sqrt(model.period) * drive[2:])
        for node, weight in zip(
            model.period * (nodes + 1) / 2, model.period * weights / 2, strict=True
        ):
            rows.append(
                np.sqrt(weight)
                * (samples[3 * k : 3 * k + 3] - model.C @ (expm(moving * node) @ z)[:5])
            )
        x = (expm(moving * model.period) @ z)[:3]
    root = np.linalg.qr(np.vstack([pick[:3], *rows]), mode="r")
    for column, truth in ((1, x[1]), (2, x[2]), (5, x[1] - 2 * x[2])):
        error = truth - 1e3 * np.array([track.state[-1, column] for track in tracks]) @ samples
        worst = np.linalg.norm(np.linalg.solve(root.T, error))
        assert 0.97 < worst / (tracks[0].upper - tracks[0].state)[-1, column] <= 1


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_units_change_nothing(horizon):
    model, rng = nonregular(0), np.random.default_rng(0)
    rows, states, outputs = (10.0 ** rng.uniform(-6, 6, k) for k in (3, 5, 3))
    y = 0.1 * rng.standard_normal((40, 3))
    plain = de.design(model, horizon=horizon).run(None, y)
    other = de.design(rescaled(model, rows, states, outputs), horizon=horizon).run(
        None, y * outputs
    )
    np.testing.assert_allclose(other.upper / states, plain.upper, rtol=1e-7)


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_what_is_observable_but_not_detectable_has_a_bound_that_grows(horizon):
    energy = {"process": [1, 1], "measurement": [1], "initial": [1, 1]}
    model = de.Model(time="continuous", period=0.1, A=[[-1, 0], [0, 0]], C=[[1, 0]], energy=energy)
    design = de.design(model, horizon=horizon)
    assert np.isinf(design.half_widths[1])
    assert design.run(None, np.zeros((31, 1))).upper[-1, 1] == pytest.approx(2)


def test_a_constant_that_no_noise_reaches_gets_a_finite_horizon():
    model = de.Model(
        time="continuous", period=0.1, A=[[0]], C=[[1]], energy={"process": [0], "measurement": [1]}
    )
    design = de.design(model)
    assert "the horizon is finite" in design.notes[-1]
    track = design.run(None, np.full((41, 1), 1e3))
    assert (track.lower[-1, 0], track.upper[-1, 0]) == pytest.approx((999.5, 1000.5), abs=1e-6)


def test_an_unknown_start_is_the_limit_of_a_wide_one():
    model, y = nonregular(1), 0.1 * np.random.default_rng(0).standard_normal((60, 3))
    unknown, wide = (
        de.design(
            model.replace(energy={**model.energy.keys, "initial": initial}), horizon="finite"
        ).run(None, y)
        for initial in (None, [1e9] * 5)
    )
    assert np.isinf(unknown.upper[0]).all()
    np.testing.assert_allclose(unknown.upper[30:], wide.upper[30:], rtol=1e-5)


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
@pytest.mark.parametrize("name", ["nonregular", "manipulator", "elastic_joint"])
def test_the_truth_stays_inside_through_gaps_and_an_outage(name, horizon):
    model = de.load_model(name)
    record = de.simulate(model, 400, noise="vertex")
    y = with_gaps(record.outputs, 0.05)
    y[200:250] = np.nan
    u = None if record.inputs is None else with_gaps(record.inputs, 0.01, 1)
    track = de.design(model, "minimax-observer", horizon=horizon).run(u, y)
    assert_inside(track, record.states)
    assert np.isfinite(track.upper[260:, 1]).mean() > 0.7


def test_a_sample_that_breaks_the_bound_is_named_kept_out_and_recovered_from():
    record = de.simulate(de.load_model("nonregular"), 200, faults=["y3:bias=300@50-53"])
    track = de.design(de.load_model("nonregular")).run(None, record.outputs)
    assert list(track.status[50:52]) == ["ok", "inconsistent"] and "y3" in track.conflicts[51]
    assert set(track.status[100:]) == {"ok"} and np.isfinite(track.upper[100:, 1]).all()
    assert np.abs(track.state[100:, 1] - record.states[100:, 1]).max() < 2


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"functions": ["x1 + x9"]}, "cannot read 'x1 \\+ x9' from 'x9'"),
        ({}, {"functions": ["x1 = x2"]}, "'x1' appears 2 times"),
        ({"energy": {"process": [1, 1], "measurement": [1, 0, 1]}}, {}, "noise on every output"),
        ({"time": "discrete"}, {}, "needs a model with time: continuous"),
    ],
)
def test_a_bad_request_is_named(changes, options, words):
    with pytest.raises(de.DescestError, match=words):
        de.design(EXAMPLE.replace(**changes), "minimax-observer", **options)


def test_a_saved_design_gives_the_same_numbers(tmp_path):
    design, y = de.design(EXAMPLE, functions=["twice = 2*x2"]), np.full((9, 3), 0.1)
    design.save(tmp_path / "design.json")
    loaded = de.load_design(tmp_path / "design.json")
    assert loaded.states[-1] == "twice"
    np.testing.assert_array_equal(loaded.run(None, y).upper, design.run(None, y).upper)


def signals(steps):
    times = np.linspace(0, 1, steps + 1)
    return times, 0.3 * np.column_stack([np.sin(3 * times), np.cos(times), 1 - times])


def figures(result):
    return np.array([result.value, result.a_priori, result.a_posteriori])


@pytest.mark.parametrize("model", [EXAMPLE, nonregular(2)])
def test_the_three_forms_of_the_thesis_converge_to_the_finite_horizon_observer(model):
    ell, misses = np.eye(len(model.states))[1], []
    for steps in (40, 160):
        times, y = signals(steps)
        last = follow(de.design(model, horizon="finite"), times, None, y)[-1]
        width = last.upper[1] - last.state[1]
        expected = [last.state[1], width, width * np.sqrt(1 - last.statistic)]
        np.testing.assert_allclose(
            figures(minimax.riccati_filter(model, times, None, y, ell)), expected, atol=1e-9
        )
        results = (
            minimax.variational(model, times, None, y, ell),
            minimax.tikhonov(model, times, None, y, ell, alpha=steps**-1.5),
        )
        misses.append([np.abs(figures(result) - expected).max() for result in results])
    assert np.all(np.array(misses[1]) < np.minimum(0.4 * np.array(misses[0]), 0.03))


def test_the_variational_and_riccati_forms_agree_on_a_time_varying_model():
    def model(t):
        A, C = np.add(EXAMPLE.A, [[0, t, 0, 0], [np.sin(4 * t), -t, 0, 0]]), EXAMPLE.C * (1 + t)
        return EXAMPLE.replace(A=A, C=C, energy={**EXAMPLE.energy.keys, "process": [1, 2 - t]})

    misses = []
    for steps in (40, 160):
        times, y = signals(steps)
        forms = minimax.variational, minimax.riccati_filter
        first, second = (figures(form(model, times, None, y, [0, 1, 0, 0])) for form in forms)
        misses.append(np.abs(first - second).max())
    assert misses[1] < min(0.3 * misses[0], 0.005)


def test_what_no_observer_bounds_at_an_instant_has_a_bounded_integral():
    times, y = signals(50)
    for form in (minimax.variational, minimax.riccati_filter):
        assert form(EXAMPLE, times, None, y, [1, 0, 0, 0]).a_priori == np.inf
    errors = [
        minimax.tikhonov(
            EXAMPLE, times, None, y, [0] * 4, alpha=alpha, along=lambda t: [0, 0, float(t > 0.5), 0]
        ).a_priori
        for alpha in (1e-1, 1e-4)
    ]
    assert errors[1] > 3 * errors[0]  # That is x1(1) - x1(0.5), which is not estimable.
    mean = minimax.variational(EXAMPLE, times, None, y, [0] * 4, along=lambda t: [1, 0, 0, 0])
    assert 0.5 < mean.a_priori <= 1


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
@pytest.mark.parametrize("sensors", [0, 1])
def test_per_step_noise_at_its_limit_nearly_reaches_the_designed_bound(sensors, horizon):
    """w = 0.99 uses 0.98 of each period's energy, and a sensor that reads zero the rest."""
    energy = {"process": [0.1], "measurement": [10] * sensors, "initial": [0], "per_step": True}
    model = de.Model(
        time="continuous", period=0.1, A=[[-1]], C=np.ones((sensors, 1)), energy=energy
    )
    design, truth = de.design(model, horizon=horizon), 0.99 * (1 - np.exp(-0.1 * np.arange(300)))
    track = design.run(None, np.zeros((300, sensors)))
    assert_inside(track, truth[:, None])
    assert track.upper[-1] == pytest.approx(design.half_widths, rel=1e-6) and track.upper[-1] < 1.05


def test_a_noise_free_unstable_plant_has_a_steady_bound():
    energy = {"process": [0, 0], "measurement": [1]}
    design = de.design(
        de.Model(time="continuous", period=0.1, A=[[1, 0], [0, 0]], C=[[1, 1]], energy=energy)
    )
    assert design.half_widths[0] == pytest.approx(2**0.5, rel=0.2)
