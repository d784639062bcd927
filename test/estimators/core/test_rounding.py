"""The least-squares family where rounding is all the noise there is, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from support.models import assert_inside

import descest_ros as de

exactly = np.frompyfunc(Fraction, 1, 1)


def run_exactly(model, start, steps, feedback=None, pushes=0.0):
    """Inputs, outputs and states, each the float nearest to its exact value."""
    rng, x, rows = np.random.default_rng(0), exactly(np.array(start, dtype=float)), []
    for _ in range(steps):
        u = rng.uniform(-1, 1, 1) + (0 if feedback is None else feedback @ x.astype(float))
        rows.append((u, (exactly(model.C) @ x).astype(float), x.astype(float)))
        w = pushes * rng.choice([-1, 1]) * np.eye(len(x))[-1]
        x = exactly(model.A) @ x + exactly(model.B) @ exactly(u) + exactly(w)
    return map(np.array, zip(*rows, strict=True))


LAG = de.Model(A=0.5, B=0.5, C=1, box={"process": 0, "measurement": 0.1, "initial": 1})
ACTUATOR = de.Model(
    A=[[1, 0.01, 0], [0, 0.99, 0.01], [0, 0, 0.8]],
    B=[[0], [0], [0.2]],
    C=[[1, 0, 0]],
    box={"process": [0, 0.001, 0], "measurement": [0.01], "initial": [1, 1, 1]},
)


def batch(model, u, y):
    """The whole record's least-squares states, from the start and the noise of each step."""
    noise, n, steps = model.noise("gaussian"), len(model.states), len(y)
    sources = noise.process[:, noise.process.any(axis=0)]
    k = sources.shape[1]
    offset, effect, found = np.zeros(n), np.pad(noise.initial, ((0, 0), (0, k * steps))), []
    for step in range(steps):
        found.append((offset, effect))
        offset, effect = model.A @ offset + model.B @ u[step], model.A @ effect
        effect[:, n + k * step : n + k * (step + 1)] += sources
    offsets, effects = map(np.array, zip(*found, strict=True))
    sigma = np.linalg.norm(noise.measurement)
    rows = np.vstack([(model.C @ effects)[:, 0] / sigma, np.eye(n + k * steps)])
    side = np.append((y - offsets @ model.C.T) / sigma, np.zeros(n + k * steps))
    spread = np.linalg.norm(effects @ np.linalg.inv(np.linalg.qr(rows, mode="r")), axis=2)
    return offsets + effects @ np.linalg.lstsq(rows, side, rcond=None)[0], spread


@pytest.mark.parametrize(("model", "steps"), [(LAG, 80), (ACTUATOR, 300)])
def test_the_smoother_of_a_mode_that_decays_without_noise_is_the_batch_solution(model, steps):
    start = [0.5] * len(model.states)
    u, y, x = run_exactly(model, start, steps, pushes=model.box.process[-1].sum())
    y = y + 0.999 * model.box.measurement.sum() * (-1) ** np.arange(steps)[:, None]
    assert_inside(de.design(model, "minimax", mode="smooth").run(u, y), x)
    track, (state, spread) = de.design(model, "kalman", mode="smooth").run(u, y), batch(model, u, y)
    np.testing.assert_allclose(track.state, state, rtol=0, atol=1e-9)
    np.testing.assert_allclose(track.std, spread, rtol=0, atol=1e-9)


@pytest.mark.parametrize("zero", [1.5, -3])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("minimax", {}),
        ("minimax", {"classic": True}),
        ("minimax", {"mode": "smooth"}),
        ("kalman", {}),
    ],
)
def test_rounding_does_not_grow_through_a_zero_behind_an_exact_sensor(name, options, zero):
    model = de.Model(
        A=[[0, 0.75], [0, 0.5]],
        B=[[0], [0.5]],
        C=[[1, -0.75 / zero]],
        box={"process": [0, 0.01], "measurement": [0], "initial": [0, 0]},
    )
    u, y, x = run_exactly(model, [0, 0], 120, pushes=0.01 * (name == "minimax"))
    track = de.design(model, name, **options).run(u, y)
    assert_inside(track, x)
    assert np.all(track.upper - track.lower < 0.3)


@pytest.mark.parametrize("name", ["kalman", "robust-kalman", "minimax"])
def test_an_unstable_plant_with_an_exact_start_and_no_noise_is_followed(name):
    model = de.Model(A=1.3, B=0.1, C=1, box={"process": 0, "measurement": 0.01, "initial": 0})
    u, y, x = run_exactly(model, [0], 400, feedback=np.array([[-8.0]]))
    track = de.design(model, name).run(u, y)
    assert_inside(track, x)
    assert np.abs(track.state - x).max() < 0.01


def test_samples_of_an_exact_sensor_may_be_written_with_nine_digits():
    model = LAG.replace(box={"process": 0, "measurement": 0, "initial": 1})
    u, y, _ = run_exactly(model, [0.5], 100)
    assert set(de.design(model, "kalman").run(u, y.round(10)).status) == {"ok"}


@pytest.mark.parametrize(
    ("pole", "mode", "per_step"), [(1.5, "filter", False), (0.8, "predict", True)]
)
def test_a_bound_that_is_only_rounding_stays_that_small(pole, mode, per_step):
    energy = {"process": 0, "measurement": 1, "initial": 0, "per_step": per_step}
    model = de.Model(A=[[pole]], B=[[1 - pole]], C=[[1]], initial_state=[1], energy=energy)
    track = de.design(model, "minimax", mode=mode).run(np.ones(20), np.ones(20))
    assert_inside(track, np.ones((20, 1)))
    assert track.upper[-1, 0] - 1 < 2e-8
