"""What the commands say of bounds that may be lost, and the causes of losing them."""

import math

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from support.models import assert_inside
from support.physics import PLANTS

import descest_ros as de
from descest_ros.cli.main import main


def written(name, folder, **keys):
    """The plant's model file, and a run of it as a table."""
    plant = PLANTS[name]
    model, truth = plant.model(**keys), plant.truth()
    (folder / "model.yaml").write_text(yaml.safe_dump(model.to_dict()))
    times = plant.period * np.arange(plant.steps)
    return model, np.column_stack([times, truth.inputs, truth.outputs[:, :-1]])


def replayed(descest, model, rows):
    header = ",".join(["time", *model.inputs, *model.outputs])
    np.savetxt("run.csv", rows, delimiter=",", header=header, comments="")
    return descest("replay", "model.yaml", "run.csv")


@pytest.mark.parametrize("upset", ["spike", "lost input"])
def test_check_design_and_the_note_name_the_limits(descest, tmp_path, capsys, upset):
    model, rows = written("cart_pole", tmp_path)
    assert descest("check", "model.yaml")["needs_limits"] == ["om"]
    assert main(["check", "model.yaml"]) == 0
    assert "\nlimits:\n  om: [LEAST, GREATEST]" in capsys.readouterr().out
    cure = "add `limits: {om: [LEAST, GREATEST]}`"
    assert any(cure in note for note in de.design(model).notes)
    rows[50, 2 if upset == "spike" else 1] += 1 if upset == "spike" else np.nan
    (note,) = (each for each in replayed(descest, model, rows[:90])["notices"] if "lost" in each)
    assert cure in note and "set_state" not in note


@pytest.mark.parametrize("name", ["rover", "woods", "arm", "husky_gps", "three_state"])
def test_a_model_that_needs_no_limits_is_told_of_none(descest, name):
    result = descest("check", name)
    assert result["needs_limits"] == [] and not any("divisor" in w for w in result["warnings"])


def test_a_replay_says_that_a_search_gave_up(descest, tmp_path):
    model, rows = written(
        "swing_network", tmp_path, initial=False, limits=PLANTS["swing_network"].limits
    )
    notices = replayed(descest, model, rows[:25])["notices"]
    assert any("stopped its search" in each for each in notices)


def test_check_warns_of_a_divisor_that_can_be_zero(descest, tmp_path):
    model, _ = written("coordinated_turn", tmp_path)
    (warning,) = descest("check", "model.yaml")["warnings"]
    assert "a divisor that depends on w can be zero" in warning
    turning = model.replace(limits={"w": [0.005, 0.5]})
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(turning.to_dict()))
    assert descest("check", "model.yaml")["warnings"] == []


@pytest.mark.parametrize("constraints", [["x = u"], ["x = z", "z = 2 * u"]])
def test_a_constraint_that_an_input_drives_needs_a_slew(constraints):
    keys = {
        "time": "continuous",
        "period": 0.01,
        "states": ["x", "v", "f", *["z"] * (len(constraints) - 1)],
        "inputs": ["u"],
        "equations": ["der(x) = v", "der(v) = f - sin(x) +- 0.1", *constraints],
        "measurements": {"m": "v +- 0.01"},
        "limits": {"f": [-10, 10]},
    }
    with pytest.raises(de.DesignError, match=r"to the input u, .* `signals: {u: {slew"):
        de.design(de.Model(**keys))
    times = np.arange(50) / 100
    x, v = 1.5 * np.sin(times), 1.5 * np.cos(times)
    track = de.design(de.Model(**keys, signals={"u": {"slew": 2}})).run(x / len(constraints), v)
    assert np.all(track.status == "ok")
    assert np.all((track.lower[:, 0] <= x) & (x <= track.upper[:, 0]))


@pytest.mark.parametrize("divisor", ["m * l^2", "m * l * l", "sqrt(m * l^2)^2", "(m * l^2)^1.5"])
@pytest.mark.parametrize("name", ["polytope", "zonotope"])
def test_a_divisor_of_wide_tolerances_that_cannot_be_zero_is_accepted(divisor, name):
    model = de.Model(
        states=["x"],
        inputs=["u"],
        parameters={"m": "1 +- 0.2", "l": "0.5 +- 0.15"},
        equations=[f"next(x) = u / ({divisor})"],
        initial={"x": "0 +- 0"},
    )
    after = de.design(model, name).run([1.0, 1.0], np.zeros((2, 0)))[1]
    for m, length in ((0.8, 0.35), (1.2, 0.65)):
        true = 1 / eval(divisor.replace("^", "**"), {"m": m, "l": length, "sqrt": math.sqrt})
        assert after.lower[0] <= true <= after.upper[0] < 40
    with pytest.raises(de.ModelError, match="no value, within the tolerances"):
        model.replace(parameters={"m": "1 +- 0.2", "l": "0.5 +- 0.5"})


@pytest.mark.parametrize("increment", [0.3, 3.1, -3.14])
@pytest.mark.parametrize("states", [["yaw", "odometer"], ["odometer", "yaw"]])
def test_an_angle_follows_the_increments_of_another_through_its_turns(increment, states):
    model = de.Model(
        states=states,
        angles=["yaw", "odometer", "reading"],
        equations=["next(yaw) = yaw + next(odometer) - odometer +- 0.002"],
        # A curved sensor that says nothing keeps the model from being one of matrices.
        measurements={"reading": "odometer +- 1e-6", "curved": "cos(odometer) +- 3"},
        initial={"yaw": "1 +- 0.05"},
    )
    odometer = increment * np.arange(30)
    readings = np.column_stack([[math.remainder(a, math.tau) for a in odometer], np.zeros(30)])
    track, i = de.design(model, "polytope").run(None, readings), states.index("yaw")
    yaw = 1.05 + odometer + 0.002 * np.arange(30)
    assert np.all((yaw - track.lower[:, i]) % math.tau <= track.upper[:, i] - track.lower[:, i])
    assert (track.upper - track.lower)[-1, i] / 2 < 0.11


@pytest.mark.parametrize("first", [1, -1])
def test_a_force_that_swings_between_its_limits_within_a_step_is_covered(first):
    """The path goes out as far as it can and comes back, so the samples show little of it."""
    model = de.Model(
        time="continuous",
        period=0.05,
        states=["q", "v", "work", "f"],
        equations=["der(q) = v", "der(v) = f - 0.3 * v * abs(v)", "der(work) = v^2 + 50 * q^2"],
        measurements={"position": "q +- 1e-4", "speed": "v +- 1e-3"},
        initial={"work": "0 +- 0"},
        limits={"f": [-100, 100]},
    )

    def motion(_, z, force):
        return z[1], force - 0.3 * z[1] * abs(z[1]), z[1] ** 2 + 50 * z[0] ** 2

    z, states = np.zeros(3), [[0, 0, 0, 0]]
    for _ in range(8):
        for force in (99.9999 * first, -99.9999 * first):
            z = solve_ivp(motion, (0, 0.025), z, args=(force,), rtol=1e-11, atol=1e-13).y[:, -1]
        states.append([*z, 0.0])
    states = np.array(states)
    track = de.design(model).run(None, states[:, :2])
    assert_inside(track, states)
    assert np.all(track.upper[1:, 3] < 10)


@pytest.mark.parametrize(("rate", "most"), [(1e2, 4), (1e5, np.inf), (1e8, np.inf)])
def test_a_fast_reaction_stays_bounded_and_keeps_its_sign(rate, most):
    model = de.Model(
        time="continuous",
        period=0.1,
        states=["a", "b"],
        equations=[f"der(a) = 1 - {rate} * a^2 +- 0.01", f"der(b) = 3 * {rate} * a^2 - b +- 0.01"],
        initial={"a": "0.5 +- 0.01", "b": "0 +- 0.01"},
    )

    def motion(_, z):
        return 1.00999 - rate * z[0] ** 2, 3 * rate * z[0] ** 2 - z[1] + 0.00999

    times = np.arange(6) / 10
    states = solve_ivp(motion, (0, 0.5), [0.51, 0.01], "Radau", times, rtol=1e-9, atol=1e-13).y.T
    track = de.design(model).run(None, np.zeros((6, 0)))
    assert_inside(track, states)
    assert np.all(track.lower[:, 0] >= 0) and np.all(track.upper[:, 1] < most)


@pytest.mark.parametrize("rate", [10, 30, 100, 200, 300])
def test_a_rate_that_is_bounded_on_one_side_alone_gives_a_narrow_path(rate):
    model = de.Model(
        time="continuous",
        period=0.1,
        states=["x"],
        equations=[f"der(x) = {rate} * (2 - exp(3 * x))"],
        initial={"x": "0 +- 0.5"},
    )
    track = de.design(model).run(None, np.zeros((4, 0)))
    for start in (-0.5, 0.5):  # exp(-3 x) decays linearly to 1/2.
        decay = np.exp(-6 * rate * np.arange(4) / 10)
        assert_inside(track, -np.log(0.5 + (math.exp(-3 * start) - 0.5) * decay)[:, None] / 3)
    assert np.all(track.upper[2:] - track.lower[2:] < 0.05)


@pytest.mark.parametrize("rate", [50, 1e4])
@pytest.mark.parametrize("side", [1, -1])
def test_a_fast_mode_ends_near_its_resting_point(rate, side):
    model = de.Model(
        time="continuous",
        period=0.5,
        states=["x"],
        inputs=["u"],
        equations=[f"der(x) = -{rate} * (x + x^3 - u) +- {0.05 * rate}"],
        initial={"x": "0 +- 1"},
    )
    inputs, states = np.array([0.3, 0.3, -2, -2, 2, 0, 0, 0]), [[side]]

    def motion(_, x, u):
        return -rate * (x + x**3 - u - 0.0499999 * side)

    for u in inputs[:-1]:
        path = solve_ivp(motion, (0, 0.5), states[-1], "Radau", args=(u,), rtol=1e-10, atol=1e-12)
        states.append(path.y[:, -1])
    track = de.design(model).run(inputs, np.zeros((8, 0)))
    assert_inside(track, np.array(states, dtype=float))
    assert np.all((track.upper - track.lower)[1:] / 2 < 0.08)
