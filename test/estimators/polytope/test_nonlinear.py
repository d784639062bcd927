"""`polytope` on equations that are not linear."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import nonlinear, woods
from support.compiled import uncompiled
from support.models import assert_inside

import descest_ros as de


def run(model, inputs, outputs, *start, **options):
    return de.design(model, "polytope", **options).start(*start).run(inputs, outputs)


def half(track):
    return (track.upper - track.lower) / 2


@pytest.mark.parametrize("first", range(0, 140, 14))
def test_random_plants_give_no_miss_and_no_alarm(first):
    """A share of `python -m benchmarks.sweep --models nonlinear`."""
    outcomes = {seed: nonlinear.trial(seed, 25) for seed in range(first, first + 14)}
    assert {seed: each for seed, each in outcomes.items() if any(each[1:4])} == {}
    assert np.mean([each.bounded for each in outcomes.values()]) > 0.7


def test_python_gives_what_numba_does():
    model = de.load_model("arm")
    record = de.simulate(model, 3)
    compiled = run(model, record.inputs, record.outputs)
    with uncompiled():
        plain = run(model, record.inputs, record.outputs)
    np.testing.assert_allclose(half(plain), half(compiled), rtol=1e-3)


def test_the_bounds_hold_every_state_that_fits_and_little_more():
    """By brute force: a cloud of states, each moved by some noise and kept if it fits."""
    model = de.Model(
        states=["a", "b"],
        equations=["next(a) = a + 0.3 * sin(b) +- 0.05", "next(b) = 0.8 * b - 0.2 * a^2 +- 0.05"],
        measurements={"r": "hypot(a - 1, b + 1) +- 0.1"},
        initial={"a": "0 +- 0.5", "b": "0 +- 0.5"},
    )
    rng, outputs = np.random.default_rng(0), de.simulate(model, 12, seed=1).outputs
    track, cloud = run(model, None, outputs, pieces=64), rng.uniform(-0.5, 0.5, (100_000, 2))
    for k, (sample,) in enumerate(outputs):
        cloud = cloud[abs(np.hypot(cloud[:, 0] - 1, cloud[:, 1] + 1) - sample) <= 0.1]
        assert np.all((track.lower[k] <= cloud) & (cloud <= track.upper[k]))
        assert np.all(2 * half(track)[k] <= 1.25 * np.ptp(cloud, axis=0))
        edges = [np.argsort(cloud @ [math.cos(t), math.sin(t)])[:50] for t in np.arange(32) / 5]
        chosen = np.append(np.tile(np.concatenate(edges), 30), rng.integers(0, len(cloud), 50_000))
        a, b = cloud[chosen].T
        noise = np.clip(rng.uniform(-0.1, 0.1, (len(a), 2)), -0.05, 0.05)
        cloud = np.column_stack([a + 0.3 * np.sin(b), 0.8 * b - 0.2 * a**2]) + noise


def test_the_woods_robot_is_inside_narrow_bounds_all_the_way(shared_data):
    model = de.load_model("woods")
    u, y, truth = woods.read(shared_data, model)
    track = run(model, u, y)
    assert np.all(track.status == "ok") and not woods.outside(track, truth).any()
    assert np.all(half(track).mean(axis=0) <= [0.23, 0.23, 0.21])
    assert math.hypot(*woods.rmse(track, truth)[:2]) <= 0.035


def test_the_woods_robot_is_found_from_nowhere_within_two_seconds(shared_data):
    model = de.load_model("woods")
    u, y, truth = woods.read(shared_data, model)
    lost = model.replace(initial=None)
    for k in range(0, 12_001, 1000):
        track = run(lost, u[k : k + 20], y[k : k + 20])
        assert np.all(track.status == "ok") and not woods.outside(track, truth[k : k + 20]).any()
        assert half(track)[-1].max() < 0.4


@pytest.mark.parametrize("k", [500, 3500, 9500, 11_500])
def test_carried_away_it_says_so_and_is_found_again(shared_data, k):
    model = de.load_model("woods").replace(initial=None)
    u, y, truth = woods.read(shared_data, model)
    away = np.hypot(*(truth[:, :2] - truth[k, :2]).T)
    landing = np.flatnonzero(abs(away - 3) < 0.05)[0]
    rows = np.r_[k - 49 : k + 1, landing : landing + 150]
    track = run(model, u[rows], y[rows])
    assert np.all(track.status[:50] == "ok") and track.status[50] == "inconsistent"
    assert np.all(track.status[-20:] == "ok") and half(track)[-20:].min(axis=0).max() < 0.4
    assert not (woods.outside(track, truth[rows]) & (track.status == "ok")).any()


def test_the_rover_finds_its_heading_from_ranges_alone():
    model = de.load_model("rover").replace(initial=None)
    record = de.simulate(de.load_model("rover"), 300)
    track = run(model, record.inputs, record.outputs)
    assert np.all(track.status == "ok") and not woods.outside(track, record.states).any()
    assert half(track)[0, 2] == pytest.approx(math.pi)
    assert np.all(half(track)[100:].mean(axis=0) < [0.05, 0.05, 0.13])


@pytest.mark.parametrize("noise", ["uniform", "vertex"])
@pytest.mark.parametrize("limits", [{"force": [0, 100]}, None])
def test_the_arms_contact_force_of_20_newtons_is_known_to_a_quarter_of_one(noise, limits):
    record = de.simulate(de.load_model("arm"), 120, noise=noise)
    track = run(de.load_model("arm").replace(limits=limits), record.inputs, record.outputs)
    assert_inside(track, record.states)
    assert record.states[:, 4].mean() > 15 and half(track)[10:, 4].max() < 0.25


def test_a_pendulum_on_a_rod_against_its_angle():
    """Of index 3 in x and y. The truth comes from the usual equation of the angle."""
    model = de.Model(
        time="continuous",
        period=0.01,
        states=["x", "y", "vx", "vy", "pull"],
        equations=[
            "der(x) = vx", "der(y) = vy", "der(vx) = -pull * x +- 0.01",
            "der(vy) = -pull * y - 9.81 +- 0.01", "hypot(x, y) = 1",
        ],
        measurements={"camera": "x +- 0.002"},
        initial={"x": "0.48 +- 0.01", "y": "-0.88 +- 0.01", "vx": "0 +- 0.1", "vy": "0 +- 0.1"},
    )  # fmt: skip

    def swing(_, z):
        return z[1], -9.81 * math.sin(z[0]), z[1] ** 2 + 9.81 * math.cos(z[0])

    times = np.arange(200) / 100
    angle, rate, impulse = solve_ivp(
        swing, (0, 2), [0.5, 0, 0], "DOP853", times, rtol=1e-12, atol=1e-13
    ).y
    x, y, pull = np.sin(angle), -np.cos(angle), np.diff(impulse, prepend=0) * 100
    track = run(model, None, x + np.random.default_rng(0).uniform(-0.002, 0.002, 200))
    assert_inside(track, np.column_stack([x, y, -y * rate, x * rate, pull]))
    assert half(track)[50:, 4].mean() < 0.3


def test_a_fast_mode_takes_the_step_in_parts():
    model = de.Model(
        time="continuous",
        period=0.1,
        states=["x"],
        inputs=["u"],
        equations=["der(x) = -60 * x - x^3 + 60 * u +- 0.6"],
        initial={"x": "0 +- 0.1"},
    )
    record = de.simulate(model, 30, noise="vertex")
    track = run(model, record.inputs, record.outputs)
    assert_inside(track, record.states)
    assert half(track)[5:].max() < 0.012


def test_a_parameter_is_learnt_and_narrows_later_steps():
    model = de.Model(
        states=["x"],
        parameters={"a": "0.5 +- 0.2"},
        equations=["next(x) = a * cos(x) + 1"],
        measurements={"s": "x +- 0.01"},
    )
    record = de.simulate(model, 20, delta=0.5)
    record.outputs[10:] = np.nan
    track = run(model, None, record.outputs)
    assert_inside(track, record.states)
    assert half(track)[-1] < 0.012


def test_outside_a_domain_there_is_a_wider_bound_or_a_conflict_and_never_nan():
    model = de.Model(
        states=["x", "root"],
        inputs=["u"],
        equations=["next(x) = x + u +- 0.1", "root = sqrt(x)"],
        measurements={"s": "log(x + 1) + 1 / x +- 0.1"},
        initial={"x": "0.1 +- 1"},
    )
    track = run(model, [0, -50, np.inf, 0, 1e99, 0], [np.nan, np.nan, np.nan, 1e99, 2, np.nan])
    assert track.lower[0, 0] == 0 and track.status[1] == "ok" and track.status[2] == "inconsistent"
    assert np.isfinite(track.state).all() and not np.isnan([track.lower, track.upper]).any()


def test_it_is_the_default_and_the_others_name_it():
    model = de.load_model("woods")
    assert de.design(model).estimator == "polytope"
    for name in ("interval", "zonotope", "ellipsoid", "exact", "minimax", "robust-kalman"):
        with pytest.raises(de.DesignError, match=r"linear model; these take any: kalman, polytope"):
            de.design(model, name)


def test_an_unknown_force_that_nothing_bounds_needs_limits():
    keys = {"time": "continuous", "period": 0.1, "states": ["v", "load"]}
    keys.update(equations=["der(v) = load - v * abs(v)"], measurements={"s": "v +- 0.01"})
    with pytest.raises(de.DesignError, match=r"nothing bounds load .* `limits`"):
        de.design(de.Model(**keys))
    assert de.design(de.Model(**keys, limits={"load": [-2, 2]})).half_widths[1] < 0.4


def test_a_design_is_stored_with_its_table_written_out(descest):
    widths = descest("design", "rover", "-o", "d.json")["half_widths"]
    descest("simulate", "rover", "--steps", 60, "-o", "run.csv")
    result = descest("replay", "rover", "run.csv", "--design", "d.json", "-e", "kalman")
    assert max(widths) < 0.2 and result["estimator"] == "polytope"
    assert result["consistency"] == 1 and result["states"]["yaw"]["coverage"] == 1


def test_a_heading_that_only_many_coarse_fixes_show_is_found():
    """A step moves the robot by a hundredth of the fix's bound, so the pieces must last."""
    model = de.load_model("husky_gps")
    record = de.simulate(model, 900)
    record.outputs[np.arange(900) % 12 > 0] = np.nan
    coarse, fine = (run(model, record.inputs, record.outputs, pieces=n) for n in (16, 64))
    assert not woods.outside(coarse, record.states).any()
    assert half(fine)[-100:, 2].mean() < half(coarse)[-100:, 2].mean() < 0.6


def test_the_husky_has_a_position_and_a_heading_from_its_own_bag(descest, shared_data):
    result = descest("replay", "husky_gps", shared_data / "recordings/husky/husky.bag")
    widths = [state["mean_half_width"] for state in result["states"].values()]
    assert result["consistency"] == 1 and np.all(np.array(widths) < [4.2, 4.2, 1.1])


@pytest.mark.parametrize("limits", [None, {"w": [-5, 5]}])
@pytest.mark.parametrize("rate", [0.2, 1.5])
def test_an_angle_that_may_have_gone_round_in_one_step(limits, rate):
    model = de.Model(
        time="continuous",
        period=1,
        states=["x", "w", "h"],
        angles=["h", "compass"],
        equations=["der(x) = cos(h)", "der(h) = w", "der(w) = 0 +- 0.01"],
        measurements={"compass": "h +- 0.01"},
        limits=limits,
    )
    track = run(model, None, [math.remainder(3.1 + rate * k, math.tau) for k in range(4)])
    assert np.all(track.status == "ok")
    assert np.all((track.lower[:, 1] <= rate) & (rate <= track.upper[:, 1]))


def test_a_sample_and_its_bound_are_added_outwards():
    model = de.Model(states=["a"], measurements={"y": "exp(a^8) +- 1"})
    assert run(model, None, [1e-16]).upper[0, 0] >= 0.009  # exp(0.009^8) is 1 + 4e-17.


@pytest.mark.parametrize(
    ("force", "keys"),
    [
        ("-9.81 * sin(a) - 0.1 * w", {}),
        ("-30 * a - tanh(10 * w)", {}),
        ("-0.3 * w * abs(w)", {"limits": {"w": [-50, 50]}}),
        ("-w^3", {"initial": {"w": "0 +- 8"}}),
    ],
)
def test_a_rate_that_only_an_encoder_shows_is_found(force, keys):
    model = de.Model(
        time="continuous",
        period=0.02,
        states=["a", "w", "unseen"],
        equations=["der(a) = w", f"der(w) = {force} +- 0.05", "der(unseen) = cos(a)"],
        measurements={"encoder": "a +- 0.002"},
        **keys,
    )
    track = run(model, None, np.zeros(60))
    assert_inside(track, np.zeros((60, 3)))
    assert half(track)[-1, 1] < 0.05 and np.isinf(track.upper[:, 2]).all()
