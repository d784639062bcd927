"""Models written as equations, through the estimators."""

import itertools

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support.models import assert_inside, with_gaps

import descest_ros as de
from descest_ros.estimators.catalogue import FAMILIES

QUICK = {"interval": {"certificates": 1, "window": 4}, "exact": {"window": 4}}
GUARANTEED = [name for name, row in FAMILIES.items() if row.noise != "gaussian"]


def designed(model, name, **options):
    return de.design(model, name, **QUICK.get(name, {}), **options)


def wrap(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), continuous=st.booleans(), constants=st.booleans())
def test_a_model_written_both_ways_gives_the_same_estimates(name, seed, continuous, constants):
    """Its matrices carry the constants on one more input. Powers of two keep the numbers exact."""
    continuous |= name == "minimax-observer"
    rng, names = np.random.default_rng(seed), ["a", "b", "u", "1"]
    E, rows = np.diag(rng.uniform(1, 2, 2)), rng.uniform(-0.4, 0.4, (4, 4))
    rows[:, 3] *= constants
    rows[:2, :2] -= E * continuous
    rows[2:, :2] += np.eye(2)
    noise, start = rng.uniform(0.1, 0.3, 4), rng.uniform(-1, 1, 2)
    clock = {"time": "continuous" if continuous else "discrete", "period": 0.05}
    change = "der" if continuous else "next"
    sums = [
        " + ".join(f"{x} * {c!r}" for x, c in zip(names, row, strict=True)) for row in rows.tolist()
    ]
    written = de.Model(
        **clock,
        states=names[:2],
        inputs=["u"],
        parameters={"half": "1 / 2", "Ea": E[0, 0], "Eb": E[1, 1]},
        equations=[
            f"Ea * {change}(a) = {sums[0]} +- {noise[0]}",
            f"{change}(b) * Eb / half - ({sums[1]}) = {change}(b) * Eb ± {noise[1]}",
        ],
        measurements={f"y{j}": f"2 * ({sums[j]}) * half +- {noise[j]}" for j in (2, 3)},
        initial={"a": f"{start[0]} +- 1", "b": f"{start[1]} +- 2"},
    )
    used = slice(2, 3 + constants)
    typed = de.Model(
        **clock,
        E=E,
        A=rows[:2, :2],
        B=rows[:2, used],
        C=rows[2:, :2],
        D=rows[2:, used],
        initial_state=start,
        box={"process": noise[:2], "measurement": noise[2:], "initial": [1, 2]},
    )
    record = de.simulate(written, 15, seed=seed)
    y, u = with_gaps(record.outputs, 0.1), np.hstack([record.inputs, np.ones((15, int(constants)))])
    ours, theirs = designed(written, name).run(record.inputs, y), designed(typed, name).run(u, y)
    apart = 1e-12 * (name == "polytope")  # It allows for an input's rounding, and not a constant's.
    for field in ("state", "lower", "upper"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), 1e-12, apart)
    assert set(ours.status) == {"ok"}


def test_a_design_file_carries_the_equations_and_all_that_stands_beside_them(tmp_path):
    model = de.Model(
        time="continuous",
        period=0.1,
        states=["angle", "rate"],
        inputs=["u"],
        parameters={"j": "2 +- 0.1"},
        equations=["der(angle) = rate", "j * der(rate) = u - rate + 0.5 +- 0.1"],
        measurements={"compass": "angle +- 0.01"},
        initial={"rate": "0 +- 1"},
        limits={"rate": [-9, np.inf]},
        angles=["angle", "compass"],
        units={"angle": "rad"},
    )
    design, record = de.design(model), de.simulate(model, 30, delta=1)
    design.save(tmp_path / "d.json")
    loaded = de.load_design(tmp_path / "d.json")
    assert loaded.model.equations == model.equations and loaded.model.units == {"angle": "rad"}
    assert loaded.model.fingerprint == model.fingerprint != model.replace(limits=None).fingerprint
    np.testing.assert_array_equal(
        *(d.run(record.inputs, record.outputs).upper for d in (design, loaded))
    )


@pytest.mark.parametrize("name", ["zonotope", "interval", "kalman"])
def test_a_constraint_with_a_constant_is_differentiated_and_a_disturbance_is_shared(name):
    model = de.Model(
        time="continuous",
        period=0.05,
        states=["height", "climb", "support"],
        disturbances={"gust": 0.5},
        equations=[
            "der(height) = climb",
            "2 * der(climb) = support - 2 * 9.81 + gust",
            "height = 3",
        ],
        measurements={"vane": "gust +- 0.01"},
    )
    estimate = designed(model, name).run(None, np.full((3, 1), 0.4))[2]
    np.testing.assert_allclose(estimate.state, [3, 0, 19.62 - 0.4], atol=1e-3)
    assert np.all(estimate.upper - estimate.lower < 0.04)


def cart(time, parameters, **more):
    d = "der({})" if time == "continuous" else "(next({0}) - {0}) / period"
    return de.Model(
        time=time,
        period=0.05,
        states=["x", "v", "pull"],
        inputs=["force"],
        parameters=parameters,
        equations=[
            f"{d.format('x')} = v",
            f"m * {d.format('v')} = -c * v - pull + gain * force + m * g +- 0.01",
            "pull = k * x",
        ],
        measurements={"encoder": "x +- 0.002", "cell": "scale * pull +- 0.05"},
        **more,
    )


NOMINAL = {"m": 2, "c": 0.5, "k": 3, "gain": 1, "scale": 1, "g": 0.3}


def run_cart(time, p, rng, steps=60):
    """The plant for given parameters, worked out here, with its noise at the limits."""
    rates = np.zeros((3, 3))
    rates[0, 1], rates[1] = 1, np.array([-p["k"], -p["c"], 1]) / p["m"]
    pieces = 4 if time == "continuous" else 1
    flow = expm(rates * 0.05 / 4) if time == "continuous" else np.eye(3) + 0.05 * rates
    u, z, states = np.repeat(rng.uniform(-3, 3, steps), 5)[:steps], np.array([0.5, -0.5]), []
    for force in u:
        states.append([*z, p["k"] * z[0]])
        for _ in range(pieces):
            push = p["gain"] * force + p["m"] * p["g"] + 0.01 * rng.choice([-1, 1])
            z = (flow @ [*z, push])[:2]
    states = np.array(states)
    y = states[:, [0, 2]] * [1, p["scale"]] + [0.002, 0.05] * rng.choice([-1, 1], (steps, 2))
    return u[:, None], y, states


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("loose", [("m",), ("gain", "g"), ("m", "c", "k", "scale")], ids="+".join)
def test_the_guarantee_covers_every_corner_of_the_tolerances(time, loose):
    stated = {
        name: f"{value} +- {0.1 * value * (name in loose)}" for name, value in NOMINAL.items()
    }
    start = {"initial": {"x": "0 +- 0.5", "v": "0 +- 0.5"}}
    design, rng = de.design(cart(time, stated, **start)), np.random.default_rng(0)
    nominal, alarms = de.design(cart(time, NOMINAL, **start), "zonotope"), 0
    assert design.estimator == "zonotope"
    for signs in itertools.product((-1, 1), repeat=len(loose)):
        corner = {name: NOMINAL[name] * (1 + 0.1 * s) for name, s in zip(loose, signs, strict=True)}
        u, y, states = run_cart(time, {**NOMINAL, **corner}, rng)
        track = design.run(u, with_gaps(y, 0.05))
        assert_inside(track, states)
        assert np.all(np.median(track.upper - track.lower, axis=0) < [0.005, 0.2, 0.5])
        alarms += "inconsistent" in nominal.run(u, y).status
    assert alarms  # Without the tolerances, the same data disprove the model.


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_simulator_draws_the_parameters(time):
    loose = cart(time, {**NOMINAL, "k": "3 +- 0.3", "scale": "1 +- 0.1"})
    design, found = de.design(loose), set()
    for seed in range(12):
        record = de.simulate(loose, 20, seed=seed, noise="vertex", delta="fixed")
        assert_inside(design.run(record.inputs, record.outputs), record.states)
        found.add(round(record.states[9, 2] / record.states[9, 0], 6))
    assert found == {2.7, 3.3}
    record = de.simulate(loose, 20, delta=-0.5)
    assert record.states[9, 2] / record.states[9, 0] == pytest.approx(2.85)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_under_a_tolerance_a_speed_is_found_from_nowhere_and_after_a_lost_input(time):
    u, y, states = run_cart(time, {**NOMINAL, "m": 2.2}, np.random.default_rng(0))
    u[30] = np.nan
    track = de.design(cart(time, {**NOMINAL, "m": "2 +- 0.2"})).run(u, y)
    assert_inside(track, states)
    assert np.all((track.upper - track.lower)[[*range(5, 30), *range(36, 60)], 1] < 0.3)


@pytest.mark.parametrize(
    ("inductance", "warned"), [("1e-4 +- 3e-5", True), ("0.01 +- 0.003", False)]
)
def test_a_design_says_when_a_fast_rows_tolerance_lets_a_bound_grow(inductance, warned):
    motor = de.Model(
        time="continuous",
        period=0.01,
        states=["i", "w"],
        parameters={"L": inductance},
        equations=["L * der(i) = -i - 0.5 * w +- 0.01", "der(w) = 5 * i - w +- 0.01"],
        measurements={"speed": "w +- 0.01"},
        initial={"i": "0 +- 0.1", "w": "0 +- 0.1"},
    )
    design = de.design(motor)
    assert any("can grow without end" in note for note in design.notes) == warned
    current = design.run(None, np.zeros(100)).upper[:, 0]
    assert (current[-1] > 2 * current[20]) == warned


def test_a_steps_model_takes_the_designs_form_or_is_refused():
    def model(right, p="0.5", **keys):
        equations, sensors = [f"next(x) = {right} +- 0.01"], {"y": "x +- 0.01"}
        keys = {"parameters": {"p": p}, "initial": {"x": "2 +- 0.1"}, **keys}
        return de.Model(states=["x"], equations=equations, measurements=sensors, **keys)

    design, unseen = de.design(model("p * x + 1", limits={"x": [0, 3]}), "minimax"), [np.nan] * 3
    assert_inside(design.run(None, unseen, models=[model("p * x")] * 3), np.c_[[2, 1, 0.5]])
    with pytest.raises(de.DataError, match="tolerances that the design's lacks"):
        design.run(None, unseen, models=[model("p * x + 1", "0.5 +- 0.2")] * 3)


def test_only_a_tolerance_on_a_state_or_an_input_needs_zonotope():
    with pytest.raises(de.DesignError, match="these allow for them: zonotope"):
        de.design(cart("continuous", {**NOMINAL, "m": "2 +- 0.1"}), "interval")
    design = designed(cart("continuous", {**NOMINAL, "g": "0.3 +- 0.1"}), "interval")
    u, y, states = run_cart("continuous", {**NOMINAL, "g": 0.4}, np.random.default_rng(0))
    assert_inside(design.run(u, y), states)


LOADED = de.Model(
    time="continuous",
    period=0.05,
    states=["speed", "load"],
    equations=["der(speed) = load - speed +- 0.1", "der(load) = 0 +- 20"],
    measurements={"tacho": "speed +- 0.2"},
    limits={"load": [-1, 2]},
)


@pytest.mark.parametrize("name", GUARANTEED)
def test_limits_narrow_the_bounds_and_outlast_a_dropout_and_a_fault(name):
    truth = np.tile([2.0, 2.0], (110, 1))  # At the limit itself.
    y = truth[:, :1] + 0.19
    y[20:60], y[75] = np.nan, 500
    track, free = (designed(m, name).run(None, y) for m in (LOADED, LOADED.replace(limits=None)))
    claimed = track.status == "ok"
    assert claimed[:75].all() and claimed[-1] and "inconsistent" in track.status[75:77]
    assert np.all(((track.lower <= truth) & (truth <= track.upper))[claimed])
    widths, unlimited = track.upper - track.lower, free.upper - free.lower
    assert np.all(widths[claimed, 1] <= 3 + 1e-9) and np.isfinite(widths[:, 1]).all()
    assert unlimited[19, 1] > 4 and widths[59, 0] < unlimited[59, 0] / 2


@pytest.mark.parametrize("far", [1e6, 1e9, 1e15, 1e30, np.inf])
def test_a_far_limit_widens_nothing(far):
    model = de.Model(A=[[1]], C=[[1]], box={"process": 0.01, "measurement": 0.01})
    track = de.design(model.replace(limits={"x1": [0, far]}), "zonotope").run(None, [0.3] * 5)
    np.testing.assert_allclose(track.upper, 0.31, atol=1e-4)


def test_data_beyond_a_limit_are_inconsistent_and_a_simulation_stays_within():
    assert de.design(LOADED, "zonotope").run(None, np.full(40, 9.0)).status[-1] != "ok"
    with pytest.raises(de.ModelError, match="load leaves its limits at step"):
        de.simulate(LOADED, 2000)


WHEEL = de.Model(
    time="continuous",
    period=0.05,
    states=["angle", "rate"],
    equations=["der(angle) = rate", "der(rate) = 0 +- 4"],
    measurements={"compass": "angle +- 0.3", "mirror": "1 - angle +- 0.3"},
    initial={"rate": "4 +- 1"},
    angles=["angle", "compass", "mirror"],
)
MODES = [(name, "filter") for name in FAMILIES] + [
    (name, mode)
    for name in ("kalman", "robust-kalman", "minimax")
    for mode in ("predict", "smooth")
]


@pytest.mark.parametrize(("name", "mode"), MODES)
def test_angles_wrap_in_every_estimator(name, mode):
    steps, rng = 70, np.random.default_rng(0)
    truth = np.column_stack([3 + 0.2 * np.arange(steps + 1), np.full(steps + 1, 4.0)])
    noise = (0.3 if name in ("zonotope", "interval", "exact", "ellipsoid") else 0.05) * (1 - 1e-12)
    y = wrap([0, 1] + truth[:-1, :1] * [1, -1] + noise * rng.choice([-1, 1], (steps, 2)))
    options = {"gate": 0.999} if name == "kalman" else {}
    track = designed(WHEEL, name, mode=mode, **options).run(None, y)
    truth = truth[1:] if mode == "predict" else truth[:-1]
    truth[:, 0] = track.state[:, 0] + wrap(truth[:, 0] - track.state[:, 0])
    assert_inside(track, truth)
    assert np.all(np.abs(track.state[:, 0]) <= np.pi) and np.ptp(track.state[:, 0]) > 5.5
    assert np.all((track.upper - track.lower)[20:, 0] < (3.5 if mode == "smooth" else 2))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["zonotope", "interval", "minimax"])
def test_an_angle_that_may_have_gone_all_round_is_found_again_without_a_wrong_rate(name, seed):
    rng, push = np.random.default_rng(seed), 4.0 * (-1) ** seed
    t = np.clip(0.05 * np.arange(100) - 0.5, 0, None)  # From then on it is pushed at the limit.
    truth = np.column_stack([0.2 * np.arange(100) + push * t**2 / 2, 4 + push * t])
    y = wrap([0, 1] + truth[:, :1] * [1, -1] + 0.299 * rng.choice([-1, 1], (100, 2)))
    y[10 : 40 + 5 * seed] = np.nan
    track = designed(WHEEL, name).run(None, y)
    truth[:, 0] = track.state[:, 0] + wrap(truth[:, 0] - track.state[:, 0])
    assert_inside(track, truth)
    widths = (track.upper - track.lower)[:, 0]
    assert widths[39] == pytest.approx(2 * np.pi) and widths.max() <= 2 * np.pi + 1e-9
    assert widths[-1] < (3 if name == "minimax" else 1.01) * 0.6


def test_scores_and_reports_know_angles_and_units(descest, tmp_path):
    model = {"states": ["theta"], "outputs": ["yaw"], "A": 1, "C": 1, "period": 0.1}
    model.update(box={"process": 0.1, "measurement": 0.01}, angles=["theta", "yaw"])
    (tmp_path / "m.yaml").write_text(yaml.safe_dump({**model, "units": {"theta": "rad"}}))
    angles = np.pi - 1 + 0.05 * np.arange(60)
    rows = (f"{k / 10},{wrap(a + 0.009)},{wrap(a - 1e-9)}" for k, a in enumerate(angles))
    (tmp_path / "d.csv").write_text("\n".join(["time,yaw,true_theta", *rows]))
    result = descest("replay", "m.yaml", "d.csv", "--report", "r.html")
    assert (result["consistency"], result["coverage"]) == (1, 1) and result["rmse"] < 0.01
    page = (tmp_path / "r.html").read_text()
    assert "theta [rad]" in page and "<td>0.01</td><td>0.0091</td>" in page
