import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvals
from support.models import KINDS, random_model

import descest_ros as de

THREE_STATE, UNCERTAIN = de.load_model("three_state"), de.load_model("uncertain")


def process_noise(model, record, E=None, A=None):
    x = record.states
    w = x[1:] @ (model.E if E is None else E).T - x[:-1] @ (model.A if A is None else A).T
    return w if record.inputs is None else w - record.inputs[:-1] @ model.B.T


def test_vertex_noise_is_at_its_limits_and_starts_on_the_edge():
    record = de.simulate(THREE_STATE, 600, seed=3, noise="vertex")
    w, v = process_noise(THREE_STATE, record), record.outputs - record.states @ THREE_STATE.C.T
    np.testing.assert_allclose(abs(w[1:]), np.tile([0.1, 1.5, 0.6], (598, 1)))
    np.testing.assert_allclose(abs(v[1:]), np.tile([0.5, 1.5], (599, 1)))
    edge = max(
        np.linalg.norm(record.states[0]), *abs(w[0]) / [0.1, 1.5, 0.6], *abs(v[0]) / [0.5, 1.5]
    )
    assert edge == pytest.approx(1)


def test_three_state_has_the_papers_input():
    t = np.arange(50) * np.pi / 10
    expected = np.column_stack([0.5 * np.sin(t) + 1, -2 * np.cos(t)])
    np.testing.assert_allclose(de.simulate(THREE_STATE, 50).inputs, expected, atol=1e-12)


def test_a_seed_fixes_the_run_whatever_its_length():
    short, long, other = (
        de.simulate(THREE_STATE, n, seed=s).outputs for n, s in ((9, 1), (700, 1), (9, 2))
    )
    np.testing.assert_array_equal(short, long[:9])
    assert not np.allclose(short, other)


@given(seed=st.integers(0, 10_000), kind=st.sampled_from(KINDS))
def test_the_noise_that_the_trajectory_implies_is_admissible(seed, kind):
    model = random_model(seed, kind, block="box")
    record = de.simulate(model, 300, seed=seed)
    v = record.outputs - record.states @ model.C.T
    v = v if record.inputs is None else v - record.inputs @ model.D.T
    implied = np.hstack([process_noise(model, record), v[:-1]])
    generators = np.vstack([model.box.process, model.box.measurement])
    sources = np.linalg.lstsq(generators, implied.T, rcond=None)[0]
    np.testing.assert_allclose(generators @ sources, implied.T, atol=1e-9)
    assert 0.95 < abs(sources).max() <= 1 + 1e-9


def test_a_higher_index_plant_looks_ahead():
    model = de.Model(
        E=np.eye(3, k=1), A=np.eye(3), B=[[0], [0], [1]], gaussian={"process": [0, 0, 0]}
    )
    record = de.simulate(model, 600)
    np.testing.assert_allclose(record.states[:-2, 0], -record.inputs[2:, 0], atol=1e-12)


@pytest.mark.parametrize("delta", [1, 0.1, -1])
def test_a_non_causal_plant_gets_its_bounded_solution(delta):
    u = UNCERTAIN.uncertainty
    E, A = UNCERTAIN.E + delta * u.Mf @ u.Ne, UNCERTAIN.A + delta * u.Mf @ u.Nf
    assert abs(eigvals(A, E)).max() > 1
    record = de.simulate(UNCERTAIN, 20_000, delta=delta)
    assert abs(record.states).max() < 500
    np.testing.assert_allclose(
        np.cov(process_noise(UNCERTAIN, record, E, A).T), np.diag([1.2, 1.6, 2]), atol=0.08
    )


def test_a_varying_delta_stays_within_its_bound():
    model = de.Model(
        A=0.5, C=1, B=1, gaussian={"process": 0, "measurement": 0}, uncertainty={"Mf": 0.2, "Nf": 1}
    )
    record = de.simulate(model, 600, delta="varying")
    deltas = process_noise(model, record)[:, 0] / (0.2 * record.states[:-1, 0])
    assert abs(deltas).max() <= 1 + 1e-6 and deltas.std() == pytest.approx(3**-0.5, rel=0.1)
    # Single steps spike where Δ nearly cancels the constraint's x3, but nothing grows.
    assert np.median(abs(de.simulate(UNCERTAIN, 600, delta="varying").states[300:])) < 20


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"E": [[1], [1]], "A": [[0.5], [0.5]], "box": {"process": [1, 1]}}, "more equations"),
        ({"A": 3, "initial_state": 5, "box": {"process": 1, "initial": 1}}, "no bounded solution"),
        ({"E": 0, "A": 1, "initial_state": 5, "box": {"process": 1, "initial": 1}}, "initial set"),
    ],
)
def test_a_plant_without_a_solution_is_refused_with_the_reason(keys, words):
    with pytest.raises(de.ModelError, match=words):
        de.simulate(de.Model(**keys), 1000)


def test_faults():
    clean = de.simulate(THREE_STATE, 600).outputs
    faults = ["y1:bias=1.5@10-20", "y2:stuck@250-300", "y1:dropout@500"]
    expected = clean.copy()
    expected[10:20, 0] += 1.5
    expected[250:300, 1] = clean[250, 1]
    expected[500:, 0] = np.nan
    np.testing.assert_array_equal(de.simulate(THREE_STATE, 600, faults=faults).outputs, expected)
    with pytest.raises(de.ModelError, match="unknown output 'y3'"):
        de.simulate(THREE_STATE, 5, faults=["y3:stuck@1"])
