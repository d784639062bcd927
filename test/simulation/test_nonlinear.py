import numpy as np
import pytest
from scipy.integrate import solve_ivp

import descest_ros as de
from descest_ros.model.ranges import wrapped
from descest_ros.model.sampling.derivatives import derivative_array

PENDULUM = {
    "time": "continuous",
    "period": 0.05,
    "states": ["x", "y", "vx", "vy", "pull"],
    "inputs": ["push"],
    "equations": [
        "der(x) = vx",
        "der(y) = vy",
        "der(vx) = -pull * x + push",
        "der(vy) = -pull * y - 9.81",
        "x^2 + y^2 = 1",
    ],
    "measurements": {"seen": "x +- 0.01"},
    "initial": {"x": "0.6 +- 0.1", "y": "-0.8 +- 0.1", "vx": "0 +- 0.5", "vy": "0 +- 0.5"},
}


def scalar(equations, states="x", time="discrete", **keys):
    keys = {"measurements": {"y": "x +- 0.1"}, "period": 0.1, **keys}
    return de.Model(time=time, states=states.split(), equations=equations, **keys)


def flow(rates, start, period, *given):
    found = solve_ivp(rates, (0, period), start, "DOP853", args=given, rtol=1e-13, atol=1e-13)
    return found.y[:, -1]


def test_woods_meets_its_equations_with_the_noise_at_its_limits():
    record = de.simulate(de.load_model("woods"), 120, noise="vertex")
    (x, y, yaw), (speed, turn) = record.states.T, record.inputs[:-1].T
    dx, dy, cos, sin = np.diff(x) / 0.1, np.diff(y) / 0.1, np.cos(yaw[:-1]), np.sin(yaw[:-1])
    bearing = np.arctan2(0.67126 - y - 0.219 * np.sin(yaw), 5.36479 - x - 0.219 * np.cos(yaw))
    for error, bound in (
        (dx * cos + dy * sin - speed, 0.8),
        (dy * cos - dx * sin, 0.15),
        (wrapped(np.diff(yaw) - 0.1 * turn), 0.175),
        (wrapped(record.outputs[:, 17] - bearing + yaw), 0.14),
        (record.states[0] - [3.02, 0.07, -2.91], 0.1),
    ):
        assert np.abs(error) == pytest.approx(bound, abs=1e-12)
    assert np.abs(yaw).max() <= np.pi and np.abs(record.outputs[:, 17:]).max() <= np.pi


@pytest.mark.parametrize("measured", [False, True])
def test_a_pendulum_of_index_3_follows_its_angles_equation(measured):
    sensors = {"seen": "x +- 0.01", **({"gauge": "pull +- 0.1"} if measured else {})}
    model = de.Model(**{**PENDULUM, "measurements": sensors})
    record = de.simulate(model, 25, noise="vertex")
    x, y, vx, vy, pull = record.states.T
    assert np.all(np.abs(record.states[0, :4] - [0.6, -0.8, 0, 0]) <= [0.1, 0.1, 0.5, 0.5])
    assert np.abs([x * x + y * y - 1, x * vx + y * vy]).max() < 1e-11
    angle, rate, push = np.arctan2(x, -y), x * vy - y * vx, record.inputs[:, 0]

    def force(a, w, u):
        return w * w + 9.81 * np.cos(a) + u * np.sin(a)

    def rates(_, s, u):
        return [s[1], u * np.cos(s[0]) - 9.81 * np.sin(s[0]), force(s[0], s[1], u) / 0.05]

    ends = np.array([flow(rates, [angle[k], rate[k], 0], 0.05, push[k]) for k in range(24)])
    assert np.abs(ends[:, :2] - np.c_[angle, rate][1:]).max() < 1e-11
    now = force(angle, rate, push)
    assert np.abs(pull - (now if measured else np.append(now[0], ends[:, 2]))).max() < 1e-8


def test_a_discrete_contact_looks_ahead_for_its_force():
    lines = [
        "next(x) = x + 0.1 * v",
        "next(v) = v + 0.1 * (f + f^3) +- 0.01",
        "x + x^3 = u",
    ]
    record = de.simulate(scalar(lines, "x v f", inputs=["u"]), 30, noise="vertex")
    x, v, f = record.states.T
    assert np.abs(x + x**3 - record.inputs[:, 0]).max() < 1e-13
    assert np.abs(np.diff(x) - 0.1 * v[:-1]).max() < 1e-13
    assert np.abs(np.diff(v) - 0.1 * (f + f**3)[:-1]) == pytest.approx(0.01, abs=1e-12)


def test_an_algebraic_state_is_of_its_instant_and_an_unknown_input_of_the_step_before():
    model = scalar(
        ["der(x) = load - a", "a + a^3 = x + u"],
        "x a load",
        "continuous",
        inputs=["u"],
        excitation={"load": {"amplitude": 2, "frequency": 1}},
    )
    record = de.simulate(model, 12)
    (x, a, load), u = record.states.T, record.inputs[:, 0]
    assert np.abs(a + a**3 - x - u).max() < 1e-13
    assert load[1:] == pytest.approx(2 * np.sin(2 * np.pi * record.time[1:]))
    for k in range(11):
        end = flow(lambda _, a, f: (f - a) / (1 + 3 * a * a), [a[k]], 0.1, load[k + 1])[0]
        assert end + end**3 - u[k] == pytest.approx(x[k + 1], abs=1e-11)


def test_a_capacitor_between_two_nodes_keeps_its_charge_when_the_input_jumps():
    lines = ["der(x) - der(z) = u - x", "der(x) - der(z) = z + z^3"]
    record = de.simulate(scalar(lines, "x z", "continuous", inputs=["u"]), 10)
    (x, z), u = record.states.T, record.inputs[:, 0]
    assert np.abs(u - x - z - z**3).max() < 1e-12
    for k in range(9):
        end = flow(lambda _, z: -(z + z**3) / (2 + 3 * z * z), [z[k]], 0.1)[0]
        assert u[k] - 2 * end - end**3 == pytest.approx(x[k + 1] - z[k + 1], abs=1e-11)


@pytest.mark.parametrize(
    ("line", "exact"),
    [
        ("der(x) = -1 - abs(x)", lambda t: np.sign(np.log(2) - t) * np.expm1(abs(np.log(2) - t))),
        ("der(x) = -1e6 * x^3", lambda t: (1 + 2e6 * t) ** -0.5),
    ],
)
def test_a_kink_and_a_fast_transient_are_followed(line, exact):
    record = de.simulate(scalar([line], time="continuous", initial={"x": 1}), 12)
    assert record.states[:, 0] == pytest.approx(exact(record.time), rel=1e-8)


def test_noise_that_would_need_an_impulse_is_constant():
    lines = [*PENDULUM["equations"][:4], "x^2 + y^2 = 1 +- 0.01"]
    x, y, *_ = de.simulate(de.Model(**{**PENDULUM, "equations": lines}), 9, noise="vertex").states.T
    assert np.ptp(x * x + y * y) < 1e-12 and abs(x[0] ** 2 + y[0] ** 2 - 1) == pytest.approx(0.01)


def test_the_first_noise_gives_way_to_an_exact_start():
    model = scalar(["next(x) = sin(x)", "a = x^2 +- 0.1"], "x a", initial={"x": 1, "a": 1.03})
    assert de.simulate(model, 2, noise="vertex").states[0] == pytest.approx([1, 1.03])


def test_parameters_gaussian_noise_and_faults():
    model = scalar(["next(x) = gain * cos(x)"], parameters={"gain": "0.5 +- 0.1"})
    x = de.simulate(model, 5, delta=-1).states[:, 0]
    assert x[1:] == pytest.approx(0.4 * np.cos(x[:-1]))
    noisy = model.replace(parameters={"gain": 0.5}, gaussian={"process": 4, "measurement": 9})
    record = de.simulate(noisy, 600, noise="gaussian", faults=["y:dropout@590"])
    x, y = record.states[:, 0], record.outputs[:, 0]
    assert np.std(x[1:] - 0.5 * np.cos(x[:-1])) == pytest.approx(2, rel=0.1)
    assert np.std((y - x)[:590]) == pytest.approx(3, rel=0.1) and np.isnan(y[590:]).all()
    assert np.array_equal(de.simulate(noisy, 7, noise="gaussian").states[:, 0], x[:7])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (scalar(["next(x) = log(x)"], initial={"x": 2}), "step 3: .* equation 1 leaves its domain"),
        (scalar(["next(x)^2 = x - 1"], initial={"x": 2}), "no solution of equation 1"),
        (scalar(["der(x) = x^2"], time="continuous", initial={"x": 4}), "step 3"),
        (scalar(["x^2 = 4"], initial={"x": "0 +- 1"}), "no state in the initial set"),
        (scalar(["next(x) = x^2"], initial={"x": 2}, limits={"x": [0, 9]}), "limits at step 2"),
        (
            scalar(["next(x) = x - 1"], initial={"x": 1.5}, measurements={"y": "sqrt(x)"}),
            "y has no value at step 2",
        ),
        (
            scalar(["der(x) = v", "x^3 = u"], "x v", "continuous", inputs=["u"]),
            "u in equation 2 would have to be differentiated",
        ),
    ],
)
def test_what_cannot_be_simulated_is_named(model, message):
    with pytest.raises(de.ModelError, match=message):
        de.simulate(model, 6)


def test_every_function_has_its_derivatives():
    terms = (
        "sin(x) * cos(z) + tan(x) + asin(x) + acos(z) + atan(x) + atan2(x, z) + hypot(x, z)"
        " + sqrt(x) + exp(x) + log(z) + tanh(x) + abs(x - z)^3 + min(x, z) + max(x, z)^2 + x^z / z"
    )
    rows = scalar([f"0 = {terms}"], "x z", "continuous").rows
    at, rate, curve, h = np.array([0.3, 0.6]), np.array([0.5, -0.2]), np.array([0.7, 0.4]), 1e-4
    before, now, after = (
        rows.values(np.r_[0, 0, at + t * rate + t * t / 2 * curve], [0])[0] for t in (-h, 0, h)
    )
    found = derivative_array(rows, [2]).values(np.r_[rate, at, curve, 0, 0][:, None])[:, 0]
    expected = [now, (after - before) / (2 * h), (after - 2 * now + before) / h**2]
    assert found == pytest.approx(expected, rel=1e-5)
    assert rows.linearised(np.r_[0, 0, at], [0])[1][0, 2:] @ rate == pytest.approx(found[1])


def test_the_arm_slides_along_its_wall_and_the_rover_stays_among_its_beacons():
    q1, q2, _, _, force = de.simulate(de.load_model("arm"), 200, noise="vertex").states.T
    assert np.abs(0.4 * np.cos(q1) + 0.35 * np.cos(q1 + q2) - 0.45).max() < 1e-13
    assert np.ptp(0.4 * np.sin(q1) + 0.35 * np.sin(q1 + q2)) > 0.1 and force.min() > 10
    assert np.abs(de.simulate(de.load_model("rover"), 300).states[:, :2]).max() < 4
