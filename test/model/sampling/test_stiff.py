"""Sampling across time scales, against integration in 60 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import assert_inside

import descest_ros as de
from descest_ros.estimators.catalogue import FAMILIES
from descest_ros.model.sampling.sampled import sample

precise = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])


def stretches(model):
    """For noise that switches at ever longer intervals before the end of a step: the step's flow,
    the effect of its inputs, and the effect of the noise in each interval. E is diagonal."""
    n, noise = len(model.A), model.box.process
    with localcontext() as context:
        context.prec = 60
        rates = precise(np.hstack([model.A, model.B, noise])) / precise(np.diag(model.E))[:, None]
        size = rates.shape[1]
        short = np.vstack([rates, precise(np.zeros((size - n, size)))]) * Decimal(model.period)
        short /= 2**80
        identity = precise(np.eye(size))
        stride = identity + short + short @ short / 2
        flow, totals = identity, [identity]
        for doubling in range(80 - 8):
            # 128 strides for each doubling of the time that matters, then 256 to the whole step.
            if doubling >= 30:
                for _ in range(128 + 128 * (doubling == 30)):
                    totals.append(flow := flow @ stride)
            stride = stride @ stride
        for _ in range(128):
            totals.append(flow := flow @ stride)
        effects = np.diff(np.array(totals)[:, :n, size - noise.shape[1] :], axis=0)
    flow = flow.astype(float)
    return flow[:n, :n], flow[:n, n : size - noise.shape[1]], effects.astype(float)


def motor(inductance=2.75e-6, period=0.01):
    return de.Model(
        time="continuous",
        period=period,
        E=np.diag([1, 3.2284e-6, inductance]),
        A=[[0, 1, 0], [0, -3.5077e-6, 0.0274], [0, -0.0274, -4]],
        B=[[0], [0], [1]],
        C=[[1, 0, 0]],
        box={"process": [0, 1e-4, 0.05], "measurement": [0.0015], "initial": [1, 1, 0.1]},
    )


def looseness(model, rng):
    """The sampled box over what bang-bang noise reaches: along each state, and in any direction."""
    flow, _, effects = stretches(model)
    sampled, n = sample(model, "box").model, len(flow)
    reach = np.abs(effects).sum(axis=(0, 2))
    np.testing.assert_allclose(np.linalg.solve(sampled.E, sampled.A), flow, rtol=1e-12, atol=1e-14)
    directions = np.vstack([np.eye(n), rng.standard_normal((40, n))]) / reach
    bound = np.abs(directions @ np.linalg.solve(sampled.E, sampled.box.process)).sum(axis=1)
    ratios = bound / np.abs(directions @ effects).sum(axis=(0, 2))
    assert ratios.min() >= 1
    return ratios[:n], ratios[n:]


@pytest.mark.parametrize("speed", [1e2, 1.45e4, 1e7, 1e10])
def test_a_motors_box_is_valid_and_tight_however_fast_its_current(speed):
    states, others = looseness(motor(0.04 / speed), np.random.default_rng(0))
    assert states.max() < 1.05 and np.median(others) < 1.1


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), period=st.sampled_from([1e-6, 1e-3, 1, 1e3]))
def test_modes_from_1e_minus_6_to_1e3_seconds_in_one_model(seed, period):
    rng = np.random.default_rng(seed)
    lags = rng.permutation([1e-6, 10 ** rng.uniform(-6, 3), 1e3])
    model = de.Model(
        time="continuous",
        period=period,
        E=np.diag(lags),
        A=rng.uniform(-0.45, 0.45, (3, 3)) * (1 - np.eye(3)) - np.eye(3),
        box={"process": rng.standard_normal((3, 2))},
    )
    states, others = looseness(model, rng)
    assert states.max() < 1.1 and np.median(others) < 1.15


@pytest.mark.parametrize("radians", [30, 300])
def test_a_fast_oscillation_is_boxed_closely(radians):
    A = radians * np.array([[0, 1], [-1, -0.001]])
    model = de.Model(time="continuous", period=1, A=A, box={"process": [0, 1]})
    states, others = looseness(model, np.random.default_rng(0))
    assert states.max() < 1.4 and others.max() < 2


def test_a_slow_mode_that_is_a_difference_of_large_entries_gets_a_note():
    def bodies(coupling):
        A = coupling * np.array([[-1, 1], [1, -1]]) - np.eye(2)
        return de.Model(time="continuous", period=1, A=A, box={"process": [1, 0]})

    assert not sample(bodies(1e2), "box").notes and not sample(motor(1e-11), "box").notes
    assert "the last digit of A moves a step" in sample(bodies(1e8), "box").notes[0]


@pytest.mark.parametrize(
    ("name", "speed"),
    [*((name, 1.45e4) for name in FAMILIES), ("zonotope", 1e10), ("minimax", 1e10)],
)
def test_every_estimator_follows_the_motor_under_bang_bang_noise(name, speed):
    model, rng = motor(0.04 / speed), np.random.default_rng(0)
    flow, pushed, effects = stretches(model)
    reach = np.abs(effects).sum(axis=(0, 2))
    volts, truth = np.sin(np.arange(30) / 3)[:, None], [np.array([1, -1, 0.1])]
    if name == "minimax-observer":  # It counts the motion within a step as measurement noise.
        model = model.replace(box={**model.box.keys, "measurement": [1]})
    for u in volts[:-1]:
        signs = np.sign(rng.standard_normal(3) / reach @ effects)
        truth.append(flow @ truth[-1] + pushed @ u + np.einsum("tik,tk->i", effects, signs))
    truth = np.array(truth)
    angles = truth[:, :1] + 0.0015 * rng.choice([-1, 1], (30, 1))
    options = {"certificates": 2} if name == "interval" else {}
    track = de.design(model, name, **options).run(volts, angles)
    assert np.abs(track.state - truth)[-10:, 1].max() < 2
    if "kalman" not in name:
        assert_inside(track, truth)
        assert np.isfinite(track.upper[-1]).all()
