import numpy as np
import pytest

import descest_ros as de
from descest_ros.model.ranges import wrapped

CART = {
    "states": ["x", "v", "load"],
    "inputs": ["u"],
    "measurements": {"place": "x +- 0.02", "speed": "v + 0.1 * u +- 0.05"},
    "initial": {"x": "0 +- 1", "v": "0 +- 1", "load": "0 +- 1"},
    "period": 0.1,
}
DISCRETE = ["next(x) = x + 0.1 * v +- 0.01", "2 * next(v) - next(x) = v - x + load + u +- 0.1"]
SMOOTH = {
    "time": "continuous",
    "equations": ["der(x) = v", "2 * der(v) = u - x - v + load +- 0.3", "der(load) = -load +- 1"],
}
DENSITIES = {"process": [0, 0.1, 0.2], "measurement": [1e-3, 2e-3], "initial": [1, 1, 1]}
LINEAR = {
    "implicit": {"equations": [*DISCRETE, "next(load) = 0.9 * load +- 0.1"]},
    "unknown input": {"equations": DISCRETE, "initial": {"x": "0 +- 1"}},
    "constraint": {"equations": [*DISCRETE, "load = 1 - x - u +- 0.1"], "initial": None},
    "looks ahead": {"equations": [*DISCRETE, "0 = x - u +- 0.1"], "initial": None},
    "cancelling": {"equations": [*DISCRETE, "next(x) = 0.5 * x + load +- 0.2"], "initial": None},
    "shared noise": {
        "equations": [*DISCRETE, "next(load) = 0.9 * load + gust"],
        "disturbances": {"gust": 0.3},
        "measurements": {"place": "x + gust +- 0.02", "speed": "v"},
    },
    "correlated": {
        "equations": [*DISCRETE, "next(load) = 0.9 * load"],
        "gaussian": {**DENSITIES, "cross": [[0, 0], [0.005, 0], [0, -0.01]]},
    },
    "continuous": SMOOTH,
    "white": {**SMOOTH, "gaussian": DENSITIES},
    "held": {**SMOOTH, "equations": SMOOTH["equations"][:2]},
    "algebraic": {**SMOOTH, "equations": [*SMOOTH["equations"][:2], "load = u - x +- 0.1"]},
    "capacitor": {
        **SMOOTH,
        "equations": [
            "der(x) - der(v) = u - x +- 0.1",
            "der(x) - der(v) = v + load +- 0.1",
            "der(load) = -load +- 1",
        ],
        "initial": None,
    },
}


def disguised(model):
    """The same model, with a term that is zero but not linear."""
    (name, line), *_ = model.measurements.items()
    state = model.states[0]
    line = f"sin({state})^2 + cos({state})^2 - 1 + {line}"
    twin = model.replace(measurements={**model.measurements, name: line})
    assert twin.nonlinear
    return twin


def assert_alike(model, inputs, outputs, states=slice(None), **options):
    want, got = (
        de.design(each, "kalman", **options).run(inputs, outputs)
        for each in (model, disguised(model))
    )
    for side in ("lower", "upper"):
        expected, found = (getattr(track, side)[:, states] for track in (want, got))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
    assert list(got.status) == list(want.status) and list(got.conflicts) == list(want.conflicts)
    np.testing.assert_allclose(got.statistic, want.statistic, rtol=1e-3, atol=1e-4)
    return got


@pytest.mark.parametrize("name", LINEAR)
def test_on_a_linear_model_it_is_the_linear_filter(name):
    model = de.Model(**{**CART, **LINEAR[name]})
    record = de.simulate(model, 25)
    record.outputs[[5, 6, 12], 0] = record.outputs[[6, 9], 1] = record.inputs[15] = np.nan
    assert_alike(model, record.inputs, record.outputs, confidence=0.9)


def test_so_it_is_with_hidden_constraints_where_forces_are_means():
    model = de.load_model("manipulator")
    model = model.replace(energy=None, initial={"q2": "0 +- 0.05", "v2": "0 +- 0.05"})
    record = de.simulate(model, 15)
    assert_alike(model, record.inputs, record.outputs, slice(6))


@pytest.mark.parametrize("options", [{}, {"gate": 0.9999}, {"mode": "predict"}])
def test_so_it_is_with_an_outlier(options):
    model = de.Model(**CART, **LINEAR["implicit"])
    record = de.simulate(model, 14)
    record.outputs[10, 0] += 5
    assert "place" in assert_alike(model, record.inputs, record.outputs, **options).conflicts[10]


def textbook(inputs, outputs, poles):
    x, P, d, found = np.array([3.02, 0.07, -2.91]), np.eye(3) * 0.1**2 / 3, 0.219, []
    for (speed, turn), y in zip(inputs, outputs, strict=True):
        c, s = np.cos(x[2]), np.sin(x[2])
        dx, dy = (poles - x[:2] - d * np.array([c, s])).T
        r = np.hypot(dx, dy)
        H = np.r_[
            np.c_[-dx, -dy, d * (dx * s - dy * c)] / r[:, None],
            np.c_[dy, -dx, -d * (dx * c + dy * s) - r * r] / r[:, None] ** 2,
        ]
        error = np.r_[y[:17] - r, wrapped(y[17:] - np.arctan2(dy, dx) + x[2])]
        seen = ~np.isnan(y)
        H, R = H[seen], np.diag(np.repeat([0.16, 0.14], 17)[seen] ** 2 / 3)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ error[seen], P - K @ H @ P
        found.append(([*x[:2], wrapped(x[2])], P))
        c, s = np.cos(x[2]), np.sin(x[2])
        F = np.array([[1, 0, -0.1 * speed * s], [0, 1, 0.1 * speed * c], [0, 0, 1]])
        G = np.array([[0.08 * c, -0.015 * s, 0], [0.08 * s, 0.015 * c, 0], [0, 0, 0.175]])
        x, P = x + 0.1 * np.array([speed * c, speed * s, turn]), F @ P @ F.T + G @ G.T / 3
    return map(np.array, zip(*found, strict=True))


def test_on_woods_it_is_the_textbooks_filter_and_needs_no_start(shared_data):
    folder, model = shared_data / "recordings/woods", de.load_model("woods")
    table = np.genfromtxt(folder / "drive.csv", delimiter=",", names=True, max_rows=900)
    u, y = (np.c_[tuple(table[n] for n in names)] for names in (model.inputs, model.outputs))
    states, covariances = textbook(
        u, y, np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1)[:, 1:]
    )
    design = de.design(model, "kalman")
    track = design.run(u, y)
    np.testing.assert_allclose(track.state, states, atol=1e-9)
    np.testing.assert_allclose(track.shape, covariances, atol=1e-12)
    for guess in ([0, 0, 0], [9, -3, 1], [-20, 20, 3]):
        found = design.start(guess).run(u[:20], y[:20])
        assert set(found.status) == {"ok"} and np.abs(found.state - states[:20])[-1].max() < 0.01


def errors(model, steps, **options):
    """In standard deviations, after the first steps."""
    record = de.simulate(model, steps, **options)
    track = de.design(model, "kalman").run(record.inputs, record.outputs)
    assert set(track.status) == {"ok"}
    error = track.state - record.states
    error = np.where(np.isin(model.states, model.angles), wrapped(error), error)
    return error[10:] / track.std[10:], track


@pytest.mark.parametrize("name", ["rover", "arm"])
def test_the_bundled_robots_have_errors_of_the_size_that_it_says(name):
    normalised, track = errors(de.load_model(name), 200)
    spread = np.sqrt(np.mean(normalised**2, axis=0))
    assert np.all((spread > 0.4) & (spread < 1.7)) and np.all(track.std[-1] < 0.2)


def test_a_constraint_that_the_motion_keeps_does_not_freeze_the_estimate():
    model = de.Model(
        states=["c", "s"],
        disturbances={"w": 0.05},
        equations=[
            "next(c) = c * cos(0.1 + w) - s * sin(0.1 + w)",
            "next(s) = c * sin(0.1 + w) + s * cos(0.1 + w)",
            "c^2 + s^2 = 1",
        ],
        measurements={"y": "c +- 0.05", "z": "s +- 0.05"},
        initial={"c": "1 +- 0.1", "s": "0 +- 0.1"},
    )
    normalised, track = errors(model, 100)
    assert np.abs(np.hypot(*track.state.T) - 1).max() < 1e-9
    assert 0.6 < np.median(np.abs(normalised)) / 0.674 < 1.5


def test_a_missing_input_could_be_anything_and_an_unknown_angle_is_within_a_turn():
    design, ranges = de.design(de.load_model("rover"), "kalman"), np.full(4, np.nan)
    estimator = design.start([0, 0, 0], [0.1, 0.2, 0.1])
    first = estimator.step([np.nan, 0], ranges)
    assert first.upper == pytest.approx([0.1, 0.2, 0.1])
    twin, second = estimator.fork(), estimator.step([0.5, np.nan], ranges)
    assert np.isinf(second.upper).tolist() == [True, False, False]
    third = estimator.step([0.5, 0], ranges)
    assert third.upper[2] - third.state[2] == pytest.approx(np.pi) and np.isinf(third.std[2])
    assert np.array_equal(twin.step([0.5, 0], ranges).upper, second.upper)


@pytest.mark.parametrize(
    ("time", "line"),
    [
        ("discrete", "next(x) = log(x) +- 0.1"),
        ("discrete", "next(x)^2 = x - 3 +- 0.1"),
        ("discrete", "next(x) = exp(exp(x)) +- 0.1"),
        ("continuous", "der(x) = -1 / sqrt(x) +- 0.1"),
        ("continuous", "der(x) = x^4 +- 0.1"),
    ],
)
def test_nothing_is_nan_outside_a_domain(time, line):
    model = de.Model(
        time=time,
        period=1,
        states=["x"],
        equations=[line],
        measurements={"y": "sqrt(x) +- 0.1"},
        initial={"x": "-0.1 +- 1"},
    )
    track = de.design(model, "kalman").run(None, [1, 1, np.nan, np.nan, np.nan, -1, 0, 1e99, 1])
    assert np.isfinite(track.state).all() and np.all(track.lower <= track.upper)
    assert not np.isnan(track.statistic).any() and track.state[0, 0] > 0.3


@pytest.mark.parametrize("options", [{"classic": True}, {"mode": "smooth"}])
def test_it_refuses_what_it_cannot_honour(options):
    with pytest.raises(de.DesignError, match=r"linear model.*classic|smooth needs a linear"):
        de.design(de.load_model("rover"), "kalman", **options)


def test_a_stored_design_runs_the_same(tmp_path):
    design = de.design(de.load_model("rover"), "kalman")
    design.save(tmp_path / "d.json")
    stored, sample = de.load_design(tmp_path / "d.json"), ([0.5, 0], [9, 8, 5.5, 6])
    assert np.all(stored.half_widths < 0.2)
    assert np.array_equal(stored.start().step(*sample).upper, design.start().step(*sample).upper)
