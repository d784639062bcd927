import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import KINDS, assert_inside, random_model, rescaled, with_gaps

import descest_ros as de
from descest_ros.estimators.ellipsoid import design as ellipsoid
from descest_ros.estimators.ellipsoid import lmi, riccati
from descest_ros.estimators.ellipsoid.certificate import certify, vertices

THREE_STATE = de.load_model("three_state")


@pytest.fixture(scope="module")
def default():
    return de.design(THREE_STATE, "ellipsoid")


@pytest.fixture(scope="module")
def classic():
    return de.design(THREE_STATE, "ellipsoid", classic=True)


def assert_in_ellipsoid(track, truth):
    assert_inside(track, truth)
    for shape, error in zip(track.shape, truth - track.state, strict=True):
        keep = np.isfinite(np.diag(shape))
        size = np.sqrt(np.diag(shape)[keep])
        unit = shape[np.ix_(keep, keep)] / np.outer(size, size) + 1e-13 * np.eye(keep.sum())
        assert error[keep] / size @ np.linalg.solve(unit, error[keep] / size) <= 1


def test_three_state_volumes(default, classic):
    assert default.figures["volume"] <= 4.5
    assert classic.figures["volume"] == pytest.approx(126.6, rel=0.005)
    papers_T = np.array([[2, 1, 0], [1, 2, 0], [-2, -1, 0]]) / 3
    np.testing.assert_allclose(classic.gains.arrays["T"], papers_T, atol=1e-12)


def test_the_riccati_iteration_reaches_the_optimum_of_the_lmi():
    for model in (THREE_STATE, random_model(1, "unknown_input", block="box")):
        problem = ellipsoid._Observers(model, classic=False).problem(trace=False)
        start = riccati.solve(problem)
        optimum = lmi.solve_by_multipliers(problem, start)
        assert problem.size(start.X) == pytest.approx(problem.size(optimum.X), abs=5e-3)


def test_the_trace_objective_gives_a_smaller_trace(default):
    widths = de.design(THREE_STATE, "ellipsoid", objective="trace").half_widths
    assert np.sum(widths**2) < 0.9 * np.sum(default.half_widths**2)


def test_classic_is_the_papers_recursion(classic):
    model, record = THREE_STATE, de.simulate(THREE_STATE, 200, noise="vertex")
    T, N, L, S = (classic.gains.arrays[key] for key in "TNLS")
    proof = certify(model, classic.gains.arrays)
    u, y = record.inputs, record.outputs
    track = classic.run(u, y)
    x, rho = np.zeros(3), np.linalg.eigvalsh(np.linalg.inv(S @ S.T)).max()
    for k in range(199):
        np.testing.assert_allclose(track.state[k], x, atol=1e-9)
        np.testing.assert_allclose(track.shape[k], rho * S @ S.T, rtol=1e-7)
        x = T @ model.A @ x + T @ model.B @ u[k] + N @ y[k + 1] + L @ (y[k] - model.C @ x)
        rho = proof.beta * rho + proof.sigma


def test_no_vertex_pushes_any_point_of_the_ellipsoid_outside(default):
    proof, S = certify(THREE_STATE, default.gains.arrays), default.gains.arrays["S"]
    directions = np.random.default_rng(0).standard_normal((4000, 3))
    edge = np.sqrt(proof.steady) * directions / np.linalg.norm(directions, axis=1)[:, None] @ S.T
    pushes = vertices(proof.noise.shape[1]) @ proof.noise.T
    after = np.linalg.solve(S, ((edge @ proof.transition.T)[:, None] + pushes).reshape(-1, 3).T)
    assert 0.99 < np.sum(after**2, axis=0).max() / proof.steady <= 1


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000))
def test_truth_stays_inside_from_the_edge_under_vertex_noise(kind, seed):
    model = random_model(seed, kind, block="box")
    rng = np.random.default_rng(seed)
    if seed % 2:
        model = rescaled(
            model, *(10.0 ** rng.uniform(-6, 6, k) for k in (*model.A.shape, len(model.C)))
        )
    design = de.design(model, "ellipsoid")
    record = de.simulate(model, 200, seed=seed, noise="vertex")
    complete = design.run(record.inputs, record.outputs)
    assert_in_ellipsoid(complete, record.states)
    np.testing.assert_allclose((complete.upper - complete.state)[-1], design.half_widths, rtol=1e-3)
    assert_in_ellipsoid(
        design.run(record.inputs, with_gaps(record.outputs, 0.1, seed)), record.states
    )


def test_an_outage_widens_the_bound_and_it_comes_back(default):
    record = de.simulate(THREE_STATE, 300, seed=1, noise="vertex")
    y = record.outputs.copy()
    y[100:150] = np.nan
    track = default.run(record.inputs, y)
    assert_in_ellipsoid(track, record.states)
    widths = track.upper - track.state
    assert 5 * default.half_widths[1] < widths[149, 1] < 100
    np.testing.assert_allclose(widths[-1], default.half_widths)


def test_a_record_and_single_steps_agree(default):
    record = de.simulate(THREE_STATE, 1000, seed=2)
    y = record.outputs.copy()
    y[300, 1], y[600, 0] = np.nan, 50
    track, estimator = default.run(record.inputs, y), default.start()
    for k in range(1000):
        estimate = estimator.step(record.inputs[k], y[k])
        assert estimate.status == track.status[k]
        assert np.allclose(estimate.upper, track.upper[k], rtol=0, atol=1e-10)


def test_states_too_large_for_the_rounding_allowance_stay_inside():
    model = de.Model(
        A=1, C=1, initial_state=1e13, box={"process": 0.01, "measurement": 0.01, "initial": 1}
    )
    record = de.simulate(model, 200, noise="vertex")
    assert_inside(de.design(model, "ellipsoid").run(None, record.outputs), record.states)


BOX = {"process": [0.1, 0.1], "measurement": [0.1], "initial": [1, 1]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"A": np.diag([1.2, 0.5])}, r"mode at 1.2 \(in x1\)"),
        ({"A": np.diag([1, 0.5])}, r"drifting: \[x1\]"),
        ({"E": np.diag([0, 1]), "A": np.diag([0, 0.5])}, r"rank \[E; C\] is 1.*x1"),
    ],
)
def test_an_infeasible_design_says_why(keys, words):
    with pytest.raises(de.InfeasibleError, match=words):
        de.design(de.Model(C=[[0, 1]], box=BOX, **keys), "ellipsoid")


def test_a_solver_failure_is_not_called_infeasible(monkeypatch):
    import cvxpy

    def fail(*args, **kwargs):
        raise cvxpy.SolverError("out of iterations")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(de.SolverError, match="out of iterations"):
        de.design(THREE_STATE, "ellipsoid", classic=True)
    assert "out of iterations" in de.design(THREE_STATE, "ellipsoid").notes[0]


def test_a_drifting_state_gets_a_growing_bound():
    model = de.Model(A=[[1, 0.1], [0, 0.5]], C=[[0, 1]], box=BOX)
    record = de.simulate(model, 400, noise="vertex")
    design = de.design(model, "ellipsoid", drifting=["x1"])
    track = design.run(None, with_gaps(record.outputs, 0.02))
    assert_in_ellipsoid(track, record.states)
    widths = (track.upper - track.lower)[:, 0]
    assert np.isinf(design.half_widths[0]) and widths[399] == pytest.approx(
        2 * widths[195], rel=0.05
    )


def test_gains_that_prove_nothing_are_refused(default):
    arrays = default.gains.arrays
    for key, words in (("L", "does not contract"), ("T", "not the identity")):
        with pytest.raises(de.DesignError, match=words):
            certify(THREE_STATE, {**arrays, key: arrays[key] + 1})


def test_each_interval_is_the_worst_error_of_the_gain(default):
    """By superposition: run the gain on each single source of noise, and add what is left."""
    T, N, L, Z = (default.gains.arrays[key] for key in "TNLZ")
    model, box = THREE_STATE, THREE_STATE.box
    C, F = np.vstack([model.C, Z @ model.A]), np.vstack([box.measurement, Z @ box.process])
    error = -N @ F  # At the step of the noise itself.
    worst, error = (
        np.abs(error).sum(axis=1),
        (T @ model.A - L @ C) @ error + T @ box.process - L @ F,
    )
    for _ in range(300):
        worst, error = worst + np.abs(error).sum(axis=1), (T @ model.A - L @ C) @ error
    last = default.run(np.zeros((300, 2)), np.zeros((300, 2)))[-1]
    assert np.all((worst <= last.upper) & (last.upper <= 1.001 * worst))
    assert np.all(last.upper < np.sqrt(np.diag(last.shape)))


def test_an_exact_sensor_with_one_source_of_noise_is_designed_for():
    model = de.Model(
        A=[[1, 0.28, 0.06, 0.08], [0, 0.3, -0.18, -0.2], [0, 0, 0.95, -0.13], [0, 0, 0, 0.5]],
        C=[[1, 0, 0, -1.2]],
        box={"process": [0, 0.01, 0, 0], "measurement": [0], "initial": [0, 1, 1, 1]},
    )
    design, record = de.design(model, "ellipsoid"), de.simulate(model, 300, noise="vertex")
    assert_inside(design.run(None, record.outputs), record.states)
    np.testing.assert_allclose(design.half_widths, [0, 0.01, 0, 0], atol=1e-5)


def test_a_mode_that_the_papers_gains_all_but_hide_is_named():
    box = {"process": [0, 0.0026], "measurement": [0]}
    model = de.Model(A=[[0, 1000], [0, 0.5]], C=[[1, -500]], box=box)
    with pytest.raises(de.DesignError, match=r"mode at 1.9999.*too faintly.*leave out classic"):
        de.design(model, "ellipsoid", classic=True)
    assert np.isfinite(de.design(model, "ellipsoid").half_widths).all()


def test_a_state_that_its_input_fixes_is_not_widened_by_the_ellipsoids_thickness():
    motor = de.Model(
        time="continuous",
        period=1,
        A=[[0, 1, 0], [0, -0.01, 1e-4], [0, 0, -6.3e5]],
        B=[[0], [0], [6.3e5]],
        C=[[1, 0, 0]],
        box={"process": [0, 0, 0], "measurement": [0.01], "initial": [1, 0.01, 10]},
    )
    last = de.design(motor, "ellipsoid").run(np.zeros((99, 1)), np.zeros(99))[-1]
    assert last.lower[2] <= 0 <= last.upper[2] < 1e-5
