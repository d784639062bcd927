"""Each physical plant's truth keeps the promises of its model's text, as Python reads that text."""

import math
import re

import numpy as np
import pytest
from support.physics import PLANTS, Plant
from support.physics.plant import centre, half_width, reads

each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)


def evaluated(line, names):
    """An expression's value, or an equation's left side less its right. der(x) is named der_x."""
    left, _, right = line.partition("+-")[0].partition("=")
    code = re.sub(r"\b(der|next)\((\w+)\)", r"\1_\2", f"({left}) - ({right or 0})")
    return eval(code.replace("^", "**"), vars(math) | names)


def named(names, values, prefix=""):
    return {prefix + name: value for name, value in zip(names, values, strict=True)}


def states_and_changes(plant, z, u, w, p):
    """The model's states, with their der or next, as the plant's own functions give them."""
    states, change = plant.keys["states"], np.array(plant.motion(z, u, w, p))
    if not plant.continuous:
        return named(states, z) | named(states, change, "next_")
    rates, averaged = np.split(change, [len(z)])
    x = plant.expand(z, u, p)
    dt = 1e-5 / max(1, *abs(rates / z))
    before, after = (np.array(plant.expand(z + t * rates, u, p)) for t in (-dt, dt))
    derivatives = named(states[: len(x)], (after - before) / (2 * dt), "der_")
    return named(states, [*x, *averaged]) | derivatives


@each_plant
def test_the_motion_leaves_just_its_noise_in_each_equation(plant):
    rng, keys = np.random.default_rng(0), plant.keys
    inputs, disturbances = keys.get("inputs", []), keys.get("disturbances", {})
    for seed in range(10):
        p, t = plant.parameters(seed, plant.coarse), rng.uniform(0, plant.steps * plant.period)
        z = plant.start + rng.uniform(0.1, 0.9, len(plant.start))
        u = [*plant.control(t, plant.start, p), *plant.load(t)]
        w = plant.process_bounds * rng.uniform(-1, 1, len(plant.process_bounds))
        noise, disturbance = np.split(w, [len(w) - len(disturbances)])
        names = vars(p) | named(inputs, u[: len(inputs)]) | named(disturbances, disturbance)
        names |= states_and_changes(plant, z, u, w, p)

        noisy = [evaluated(line, names) for line in keys["equations"] if "+-" in line]
        exact = [evaluated(line, names) for line in keys["equations"] if "+-" not in line]
        assert np.all(abs(noisy - noise) < 1e-4 * plant.process_bounds[: len(noise)])
        assert exact == pytest.approx([0] * len(exact), abs=1e-6)


@each_plant
@pytest.mark.parametrize(("seed", "pace"), [(0, "period"), (1, "coarse")])
def test_a_run_keeps_its_start_limits_constraints_and_sensors(plant, seed, pace):
    keys, period = plant.keys, getattr(plant, pace)
    truth, p = plant.truth(seed, period), plant.parameters(seed, period)
    columns = named(keys["states"], truth.states.T)
    for name, entry in keys.get("initial", {}).items():
        assert abs(columns[name][0] - centre(entry)) < half_width(entry), name
    for name, (low, high) in plant.limits.items():
        values = columns[name][1:] if name in plant.averaged else columns[name]
        assert np.all((low < values) & (values < high)), name

    constraints = [line for line in keys["equations"] if not re.search(r"(der|next)\(", line)]
    for u, y, x in zip(*truth, strict=True):
        names = vars(p) | named(keys.get("inputs", []), u) | named(keys["states"], x)
        for line in constraints:
            assert abs(evaluated(line, names)) < 1e-12, line
        for (name, line), sample in zip(keys["measurements"].items(), y, strict=True):
            error = sample - evaluated(line, names)
            if name in keys.get("angles", ()):
                error = math.remainder(error, math.tau)
            assert abs(error) < half_width(line) or (name in plant.intervals and np.isnan(sample))


@each_plant
def test_each_plant_has_its_limits_and_a_coarse_period(plant):
    assert set(plant.limits) == set(plant.keys["states"]) - set(plant.keys.get("angles", ()))
    assert 3 <= round(plant.coarse / plant.period, 9) <= 10


def test_a_model_has_only_what_is_asked_for():
    plant = PLANTS["planar_quadrotor"]
    plain = plant.model().to_dict()
    other = plant.model(plant.coarse, initial=False, limits=["om"], extra=True).to_dict()
    assert "initial" in plain and "limits" not in plain
    assert "initial" not in other and list(other["limits"]) == ["om"]
    assert list(other["measurements"]) == [*plain["measurements"], "tilt"]
    assert (plain["period"], other["period"]) == (plant.period, plant.coarse)
    assert list(PLANTS["contact_force"].model().to_dict()["limits"]) == ["fx", "fy"]


def test_a_slow_sensor_keeps_its_own_rate():
    plant = PLANTS["unicycle_bias"]
    assert np.isfinite(plant.truth().outputs[:4, 0]).tolist() == [True, False, True, False]
    assert np.isfinite(plant.truth(1, plant.coarse).outputs).all()


@pytest.fixture
def tank():
    """A plant whose steps can be worked out on paper."""
    text = """
    time: continuous
    period: 0.5
    states: [level, leak]
    inputs: [flow]
    equations: [der(level) = flow - leak +- 0.1]
    measurements: {gauge: level +- 0.01}
    """
    return Plant(
        text,
        coarse=2.0,
        steps=100,
        start=(0,),
        motion=lambda z, u, w, p: (u[0] - u[1] + w[0], u[1]),
        sense=reads(0),
        control=lambda t, z, p: [math.sin(t)],
        load=lambda t: [math.cos(t)],
        averaged=("leak",),
    )


def mean_noise(truth):
    """The tank's noise over each step, given the input before the step and the mean after it."""
    level, leak = truth.states.T
    return np.diff(level) / 0.5 - truth.inputs[:-1, 0] + leak[1:]


def test_an_input_is_held_after_its_sample_and_a_mean_is_of_the_last_step(tank):
    truth = tank.truth(1, share=0)
    assert np.isnan(truth.states[0, 1])
    assert abs(mean_noise(truth)).max() < 1e-12


def test_an_odd_seed_has_noise_at_its_limits_that_switches_within_some_steps(tank):
    size = abs(mean_noise(tank.truth(1)))
    assert size.max() < 0.1
    assert 0.7 < np.mean(size > 0.09999) < 0.95
