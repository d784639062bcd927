import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support.models import assert_inside, rescaled

import descest_ros as de
from descest_ros.model.sampling import step_noise
from descest_ros.model.sampling.sampled import sample


def continuous(**keys):
    return de.Model(time="continuous", period=0.1, **keys)


def two_masses(constraint, process=(0, 0, 0, 0, 0)):
    """Masses 1 and 3, a spring on the first, a push on the second, and a force that ties them."""
    A = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-4, 0, 0, 0, 1], [0, 0, 0, 0, -1], constraint]
    return continuous(
        E=np.diag([1, 1, 1, 3, 0]),
        A=A,
        B=[[0], [0], [0], [1], [0]],
        C=[[1, 0, 0, 0, 0]],
        box={"process": process, "measurement": [0.01], "initial": [0, 0, 0, 0, 9]},
        excitation={"u1": {"offset": 2}},
    )


@pytest.mark.parametrize(
    "constraint", [[1, -1, 0, 0, 0], [0, 0, 1, -1, 0]], ids=["index3", "index2"]
)
@pytest.mark.parametrize("units", [0, 6])
def test_tied_masses_move_as_one_without_drift(constraint, units):
    rng = np.random.default_rng(1)
    rows, states = 10.0 ** rng.uniform(-units, units, (2, 5))
    record = de.simulate(rescaled(two_masses(constraint), rows, states, np.ones(1)), 5000)
    position, speed = 0.5 * (1 - np.cos(record.time)), 0.5 * np.sin(record.time)
    force = 4 * position + 0.5 * np.cos(record.time)
    expected = np.column_stack([position, position, speed, speed, force])
    np.testing.assert_allclose(record.states / states, expected, atol=1e-9)


def test_an_index_1_model_keeps_its_algebraic_row():
    model = continuous(
        E=np.diag([1, 0]),
        A=[[-1, 1], [-1, -1]],
        B=[[0], [1]],
        excitation={"u1": {"offset": 1}},
        box={"process": [0, 0], "initial": [0, 5]},
    )
    record = de.simulate(model, 50)
    x = (1 - np.exp(-2 * record.time)) / 2
    np.testing.assert_allclose(record.states, np.column_stack([x, 1 - x]), atol=1e-12)


def test_an_unknown_force_is_held_over_a_step_and_belongs_to_its_end():
    model = continuous(E=np.eye(2, 3), A=np.eye(2, 3, 1), box={"process": [0, 0]})
    sampled = sample(model, "box")
    step = np.linalg.solve(sampled.model.E[:, :2], np.hstack([sampled.model.E, sampled.model.A]))
    np.testing.assert_allclose(step, [[1, 0, -0.005, 1, 0.1, 0], [0, 1, -0.1, 0, 1, 0]], atol=1e-15)
    assert "no equation fixes x3" in sampled.notes[0]


@pytest.mark.parametrize(("process", "row"), [((0, 0, 0, 0, 1), 5), ((0, 1, 0, 0, 0), 2)])
def test_noise_that_would_be_differentiated_is_refused_by_row(process, row):
    with pytest.raises(de.ModelError, match=f"equation {row} would have to be differentiated"):
        de.design(two_masses([1, -1, 0, 0, 0], process), "zonotope")


def test_an_input_that_would_be_differentiated_is_refused_by_row():
    model = two_masses([1, -1, 0, 0, 0]).replace(B=[[0], [0], [0], [0], [1]])
    with pytest.raises(de.ModelError, match="equation 5 would have to be differentiated"):
        de.simulate(model, 10)


def test_uncertain_dynamics_are_refused_unless_they_are_ignored():
    model = continuous(
        A=[[-1]],
        C=[[1]],
        box={"process": [1], "measurement": [1]},
        uncertainty={"Mf": [1], "Nf": [0.1]},
    )
    with pytest.raises(de.ModelError, match="cannot sample the uncertainty"):
        de.design(model, "zonotope")
    assert "ignored" in de.design(model, "kalman").notes[0]


@given(seed=st.integers(0, 10_000))
def test_gaussian_noise_is_van_loans(seed):
    rng = np.random.default_rng(seed)
    A, G = 10 * rng.standard_normal((2, 3, 3))
    model = continuous(A=A, C=np.eye(1, 3), gaussian={"process": G @ G.T, "measurement": [0.3]})
    sampled = sample(model, "gaussian").model
    block = expm(0.1 * np.block([[-A, G @ G.T], [0 * A, A.T]]))
    w = np.linalg.solve(sampled.E, sampled.gaussian.process)
    np.testing.assert_allclose(np.linalg.solve(sampled.E, sampled.A), block[3:, 3:].T, atol=1e-10)
    np.testing.assert_allclose(w @ w.T, block[3:, 3:].T @ block[:3, 3:], rtol=1e-8)
    np.testing.assert_allclose(sampled.gaussian.keys["measurement"], [[0.3]])


def test_a_stiff_plant_is_sampled_without_overflow():
    noise = {"process": [2e5], "measurement": [1]}
    model = continuous(A=[[-1e5]], C=[[1]], gaussian=noise, box=noise)
    for block, size in (("gaussian", 1), ("box", 2)):
        sampled = sample(model, block).model
        generators = sampled.noise(block).process / sampled.E
        assert np.linalg.norm(generators[0], 1 if block == "box" else 2) >= size * (1 - 1e-9)


@given(seed=st.integers(0, 10_000), speed=st.sampled_from([0.1, 3, 30]))
def test_the_box_encloses_the_worst_switching_noise_closely(seed, speed):
    rng = np.random.default_rng(seed)
    A, G, directions = (
        speed * rng.standard_normal((3, 3)),
        rng.standard_normal((3, 2)),
        rng.standard_normal((30, 3)),
    )
    flow, pushed = step_noise.held(A, G, 1e-4)
    reached = np.zeros(30)  # By noise that takes its worst sign in each of 1000 parts of the step.
    for _ in range(1000):
        reached, pushed = reached + np.abs(directions @ pushed).sum(axis=1), flow @ pushed
    bound = np.abs(directions @ step_noise.enclosure(A, G, 0.1)).sum(axis=1)
    assert np.all(reached <= bound) and np.median(bound / reached) < 1.2


@pytest.mark.parametrize("name", ["ellipsoid", "interval", "zonotope", "minimax"])
def test_noise_that_resonates_within_a_step_stays_inside(name):
    """Over a whole period of this oscillator a constant noise would do nothing at all."""
    A = 20 * np.pi * np.array([[0, 1], [-1, 0]]) - 3 * np.eye(2)
    model = continuous(
        A=A, C=[[1, 0]], box={"process": [0, 1], "measurement": [0.1], "initial": [0, 0]}
    )
    flow, pushed = step_noise.held(A, np.array([[0.0], [1.0]]), 0.001)
    x = np.zeros((6000, 2))
    for k in range(5999):
        x[k + 1] = flow @ x[k] + pushed[:, 0] * (1 if x[k, 1] >= 0 else -1)
    truth = x[::100]
    assert np.abs(truth).max() > 0.2
    options = {"certificates": 2} if name == "interval" else {}
    assert_inside(de.design(model, name, **options).run(None, truth[:, :1] + 0.1), truth)


@pytest.mark.parametrize(
    "name", ["kalman", "ellipsoid", "interval", "zonotope", "exact", "minimax"]
)
@pytest.mark.parametrize("bundled", ["manipulator", "elastic_joint"])
def test_the_bundled_robots_give_their_forces_and_obey_their_constraints(bundled, name):
    model = de.load_model(bundled)
    record = de.simulate(
        model, 15 if name == "exact" else 100, noise="gaussian" if name == "kalman" else "vertex"
    )
    options = {"certificates": 3} if name == "interval" else {}
    track = de.design(model, name, **options).run(record.inputs, record.outputs)
    if name != "kalman":
        assert_inside(track, record.states)
    assert ((track.lower <= record.states) & (record.states <= track.upper)).mean() > 0.95
    constraints = np.eye(8)[[0, 2, 3, 5]] if bundled == "manipulator" else model.A[4:]
    assert np.abs(track.state @ constraints.T).max() < 1e-9
    assert np.abs(record.states @ constraints.T).max() < 1e-9
    assert name == "minimax" or (track.upper - track.lower)[-1, -1] < 0.6


@pytest.mark.parametrize("seconds", [1, 2**-19, 1e-7])
def test_a_redundant_equation_changes_nothing_in_any_unit_of_time(seconds):
    rows, F = np.array([[1, 0], [0.5, 0.5], [1.25, 0.5]]), np.diag([-1, -1.5])
    box = {"process": [0, 0, 0], "measurement": [0.01], "initial": [1.1, 1.1]}
    model = de.Model(
        time="continuous", period=seconds / 4, E=rows * seconds, A=rows @ F, C=[[1, 1]], box=box
    )
    truth = np.exp(np.arange(10)[:, None] * np.diag(F) / 4)
    assert_inside(de.design(model, "zonotope").run(None, truth @ model.C.T), truth)


def test_a_mode_too_fast_to_tell_from_a_constraint_is_refused():
    with pytest.raises(de.ModelError, match="set it to zero"):
        de.design(continuous(E=[[1e-15]], A=[[-1]], B=[[1]], box={"process": [0]}), "zonotope")


def test_a_model_without_outputs_is_predicted():
    design = de.design(continuous(A=[[-1]], box={"process": [1], "initial": [1]}))
    assert design.half_widths == pytest.approx([1], rel=0.03)


def test_hidden_constraints_that_rounding_would_spoil_are_refused():
    left, right = (
        np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0] for seed in (0, 1)
    )
    E = left @ (np.diag([1.0, 0, 0, 0]) + np.diag([0, 1, 1], 1)) @ right

    def model(rate):
        return continuous(E=E, A=left @ np.diag([-rate, 1, 1, 1]) @ right, box={"process": [0] * 4})

    assert np.linalg.matrix_rank(sample(model(1), "box").model.E) == 1
    with pytest.raises(de.ModelError, match="cannot be found accurately"):
        sample(model(1e4), "box")
