import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support.calibration import LIMITS, TWINS, judge, scaled, trial

import descest_ros as de
from descest_ros.evaluation.calibration import likelihood, paths, wording
from descest_ros.evaluation.calibration.editor import ModelText
from descest_ros.evaluation.calibration.fitting import calibrate
from descest_ros.evaluation.calibration.plants import Data, LinearPlant
from descest_ros.evaluation.calibration.sizes import sizes_of
from descest_ros.model.outliers import Promise

SLED = """period: 0.1  # seconds
states: [x]
equations:
  - next(x) = 0.9 * x +- 0.1
measurements:
  a: x +- 0.2  # the good one
  b: 2 * x +- 0.5
"""
CART = """time: continuous
period: 0.1
states: [x, v]
equations: [der(x) = v, der(v) = -x - v +- 1]
measurements: {y: x +- 0.01}
initial: {x: 0 +- 1, v: 0 +- 1}
"""


def fit(model, record, *, truth=True, **options):
    inputs = record.outputs[:, :0] if record.inputs is None else record.inputs
    states = record.states if truth else np.nan * record.states
    return calibrate(model, sizes_of(model), [Data(inputs, record.outputs, states)], **options)


def made(text, steps=600, **options):
    model = ModelText(text, Path()).model
    return model, de.simulate(model, steps, **options)


def write_csv(path, times, **columns):
    rows = np.column_stack([times, *columns.values()])
    np.savetxt(path, rows, delimiter=",", header=",".join(["time", *columns]), comments="")


@pytest.mark.parametrize(("truth", "limit", "steps"), [(True, 1.6, 400), (False, 2.5, 1500)])
def test_from_wild_guesses_it_has_no_miss_no_alarm_and_a_fair_width(tmp_path, truth, limit, steps):
    (tmp_path / "sled.yaml").write_text(SLED + "options: {interval: {window: 4, certificates: 1}}")
    true = de.load_model(name := str(tmp_path / "sled.yaml"))
    fresh, sizes = de.simulate(true, 200, seed=9), []
    for factors in (20, 0.05, np.array([20, 0.05])):
        fitted, said = trial(name, factors, truth, 0, tmp_path, steps)
        sizes.append([size["fitted"] for size in said["sizes"]])
        assert said["check_passed"] and not (said["outliers"] or said["offsets"] or said["slews"])
    np.testing.assert_allclose(sizes, [sizes[0]] * 3, rtol=0.03)
    widths, misses, alarms = judge(fitted, fresh)
    assert (misses, alarms) == (0, 0) and np.all(widths < limit * judge(true, fresh)[0])


@pytest.mark.parametrize(
    ("name", "truth", "most"),
    [
        ("three_state", True, 1.25),
        ("elastic_joint", True, 1.25),
        ("arm", True, 1.25),
        ("woods", False, 2),
    ],
)
def test_every_form_of_model_gets_its_true_sizes_back(tmp_path, name, truth, most):
    fitted = trial(name, np.array([20, 0.05]), truth, 0, tmp_path, 250)[0]
    ratios = sizes_of(fitted).declared / sizes_of(de.load_model(name)).declared
    assert len(ratios) <= 6 and np.all((ratios >= 1) & (ratios < most)), ratios


def test_the_variances_are_those_of_the_greatest_likelihood():
    model, record = made(SLED, 150)
    y, lags = record.outputs.T.ravel(), np.subtract.outer(np.arange(150), np.arange(150))
    response = np.kron([[1], [2]], np.tril(0.9 ** np.abs(lags)))
    start, pushes = response[:, :1], response[:, 1:]

    def cost(logs):
        covariance = np.exp(logs[0]) * pushes @ pushes.T + np.diag(np.repeat(np.exp(logs[1:]), 150))
        inverse = np.linalg.inv(covariance)
        seen = (start.T @ inverse @ start).item()
        unexplained = y @ inverse @ y - (y @ inverse @ start).item() ** 2 / seen
        return np.linalg.slogdet(covariance)[1] + np.log(seen) + unexplained

    best = np.exp(minimize(cost, np.log([0.003, 0.013, 0.08]), method="L-BFGS-B", tol=1e-5).x / 2)
    np.testing.assert_allclose(fit(model, record, truth=False).deviations, best, rtol=0.1)


def test_it_says_what_the_data_cannot_tell_and_errs_on_the_safe_side():
    model, record = made(
        "states: [place, rate]\nequations: [next(place) = place + rate +- 0.5]\n"
        "measurements: {gyro: rate +- 0.05, wheels: rate +- 0.4}"
    )
    found = fit(model, record, truth=False)
    assert found.grounds[0] == "not seen" and found.fitted[0] == 0.5
    assert found.alike == [[1, 2]] and np.all((found.fitted[1:] > 0.4) & (found.fitted[1:] < 0.6))
    lines = {"gyro": "rate +- 0.0025", "wheels": "rate +- 0.02"}
    small = model.replace(equations=["next(place) = place + rate +- 0.025"], measurements=lines)
    assert 0.5 < fit(small, record, truth=False).fitted[0] < 0.7
    said = " ".join(wording.findings(model, found))
    assert "cannot size equation 1" in said and "cannot tell gyro and wheels apart" in said
    assert "lowers" not in said


def test_a_size_that_the_data_bound_from_above_keeps_the_unseen_from_growing():
    text = "states: [place, x]\nequations: [next(place) = place + x +- 1, next(x) = x +- 0.001]\n"
    record = made(text + "measurements: {y: x +- 1}", 200)[1]
    guess = ModelText(text.replace("0.001", "9") + "measurements: {y: x +- 0.1}", Path()).model
    found = fit(guess, record, truth=False)
    assert found.grounds == ["not seen", "upper limit", "likelihood"] and found.fitted[0] == 1


def test_an_upper_limit_takes_over_only_what_could_vanish():
    curvature = np.array([[1, 0.999, 0.6], [0.999, 1, 0.6], [0.6, 0.6, 1]])
    likely = np.array([3.0, 4.0, 50.0])
    grid = np.stack(np.meshgrid(*[np.arange(0, 10, 0.1)] * 2, np.arange(47, 53, 0.1)), axis=-1)
    distances = np.einsum("...i,ij,...j", grid - likely, curvature, grid - likely)
    fitted = likelihood.Likeliest(likely, likely, np.arange(3), curvature)
    most = grid[distances <= likelihood.DOUBT**2].max(axis=0)
    np.testing.assert_allclose(likelihood.upper_limits([], fitted), most, atol=0.1)


def test_a_twin_with_other_torque_errors_has_the_same_outputs(tmp_path):
    models = de.load_model("manipulator"), scaled("manipulator", TWINS["manipulator"][0], tmp_path)
    still = {**dict.fromkeys(models[0].states[:6], 0), "force1": "0 +- 50", "force2": "0 +- 50"}
    one, other = (de.simulate(model.replace(initial=still), 30) for model in models)
    np.testing.assert_allclose(one.outputs, other.outputs, atol=1e-9)
    track = de.design(models[0], "zonotope").run(one.inputs, one.outputs)
    # No bound of the forces that is within the limit can hold both truths.
    apart, width = np.abs(one.states - other.states), track.upper - track.lower
    assert np.all(np.max(apart[:, 6:] / width[:, 6:], axis=0) > LIMITS[False])


def test_a_twin_with_other_link_noise_has_all_but_the_same_covariance(tmp_path):
    model, twin = de.load_model("elastic_joint"), TWINS["elastic_joint"][0]
    sizes, record = sizes_of(model), de.simulate(model, 300)
    run, variances = Data(record.inputs, record.outputs, np.nan * record.states), sizes.declared**2
    ((stretch, _),) = paths.stretches(model, LinearPlant(model, sizes), [run], variances, 0.0)
    information = likelihood.statistics([stretch], np.pad(variances, (0, 6)), np.arange(5))[2]
    change = variances * (twin**2 - 1)
    assert 10 * change @ information @ change < 1  # One standard error, in ten times the steps.
    widths = []
    for each in (model, scaled("elastic_joint", np.maximum(twin, 1), tmp_path)):
        track = de.design(each, "zonotope").run(record.inputs[:30], record.outputs[:30])
        widths.append((track.upper - track.lower)[-1, -1])
    assert widths[1] > LIMITS[False] * widths[0]


def test_a_long_tail_is_covered_without_a_truth_though_smaller_sizes_would_fit():
    model, record = made(SLED)
    errors = np.random.default_rng(0).laplace(0, 0.05, 600)
    record.outputs[:, 0] = record.states[:, 0] + errors
    found = fit(model, record, truth=False)
    assert np.abs(errors).max() < found.fitted[1] < 2 * np.abs(errors).max()


def test_a_sensor_that_is_the_truth_keeps_its_size():
    model, record = made(SLED, 100)
    record.outputs[:, 0] = record.states[:, 0]
    found = fit(model, record)
    assert found.grounds[1] == "not seen" and found.fitted[1] == 0.2


def test_it_warns_where_a_slow_error_could_pass_for_motion():
    model, record = made(SLED.replace("  b: 2 * x +- 0.5\n", ""), 200)
    record.outputs[:, 0] = record.states[:, 0] + 0.2 * np.sin(np.arange(200) / 10)
    assert "lowers a." in " ".join(wording.findings(model, fit(model, record, truth=False)))


def test_the_part_held_back_shows_sizes_that_do_not_last():
    model, record = made(SLED)
    record.outputs[500:, 0] += record.outputs[500:, 0] - record.states[500:, 0]
    shares = []
    found = fit(model, record, held_back=0.25, progress=shares.append)
    assert (found.needed > 1).tolist() == [False, True, False] and found.fitted[1] > 0.39
    assert len(shares) > 3 and shares == sorted(shares) and shares[-1] < 1


@pytest.mark.parametrize("truth", [True, False])
def test_outliers_stay_out_of_the_sizes_and_with_a_truth_an_offset_does(truth):
    model, record = made(SLED + "  c: x +- 0.1")
    record.outputs[[50, 51, 300], 0] += [40, 50, -30]
    record.outputs[100:500:40, 1] += np.linspace(10, 30, 10)
    record.outputs[:, 2] += 0.3
    found = fit(model, record, truth=truth)
    assert found.outliers[1].promise == Promise(("a",), pytest.approx(15, abs=0.3), 3, 10)
    assert found.outliers[2].samples == 10 and found.outliers[2].promise.outputs == ("b",)
    assert found.offsets == {3: pytest.approx(0.3, abs=0.02)} and found.offsets_taken_out == truth
    assert np.all(found.fitted[1:3] < 1.6 * found.sizes.declared[1:3])
    assert 0.1 < found.fitted[3] < 0.11 if truth else 0.4 < found.fitted[3] < 1


def test_outliers_without_a_gap_get_a_budget():
    model, record = made(SLED)
    record.outputs[[40, 42, 200, 300, 400], 0] += [1.5, -2, 1.4, 9, 2.5]
    assert fit(model, record).outliers[1].promise == Promise(("a",), None, 3, 10)


def test_a_jolt_of_the_plant_is_no_outlier():
    model, record = made(SLED)
    record.outputs[300:] += np.outer(5 * 0.9 ** np.arange(300), [1, 2])
    found = fit(model, record, truth=False)
    assert not found.outliers and found.fitted[0] > 4


def test_a_noisy_reference_does_not_pass_for_a_huge_force():
    model, record = made(CART)
    assert fit(model, record).grounds == ["residuals"] * 2
    record.states[:, 0] += np.random.default_rng(0).normal(0, 0.003, 600)
    found = fit(model, record)
    assert found.scatter["x"] == pytest.approx(0.003, rel=0.15) and 1 < found.fitted[0] < 1.5


def test_a_forces_reference_does_not_take_the_noise_of_its_equation():
    text = CART.replace("[x, v]", "[x, v, f]").replace("-x - v +- 1", "f - sin(x) +- 0.05")
    found = fit(*made(text, 100))
    assert not found.scatter and 0.05 < found.fitted[0] < 0.07


def test_a_constraint_that_hides_between_two_equations_shows_their_noise():
    model, record = made(
        "time: continuous\nperiod: 0.1\nstates: [x, z]\ninputs: [u]\n"
        "equations: [der(x) - der(z) = u - x, der(x) - der(z) = z + z^3 +- 0.3]\n"
        "measurements: {m: x +- 0.01}",
        120,
    )
    found = fit(model, record, truth=False)
    assert "not seen" not in found.grounds and not found.broken and 0.2 < found.fitted[0] < 0.6


def test_an_exact_row_that_does_not_hold_is_named():
    model, record = made(SLED)
    found = fit(model.replace(measurements={"a": "x", "b": "2 * x +- 0.5"}), record)
    assert {*found.broken} == {"a", "the truth of x"}


def test_missing_samples_and_angles():
    model = de.Model(
        states=["yaw"],
        inputs=["u"],
        angles=["yaw", "compass"],
        equations=["next(yaw) = yaw + u +- 0.05"],
        measurements={"compass": "yaw +- 0.05"},
    )
    record = de.simulate(model, 400)
    record.inputs[::17] = record.outputs[::5] = record.states[::7] = np.nan
    for truth, most in ((True, 0.06), (False, 0.09)):
        fitted = fit(model, record, truth=truth).fitted
        assert np.all((fitted > 0.05) & (fitted < most))


def test_samples_off_their_steps_get_a_slew(descest, tmp_path):
    (tmp_path / "m.yaml").write_text(SLED.replace("  b: 2 * x +- 0.5\n", ""))
    rng = np.random.default_rng(0)
    times = 0.1 * np.arange(300) + rng.uniform(-0.02, 0.02, 300)
    write_csv(tmp_path / "d.csv", times, a=5 * np.sin(times) + rng.uniform(-0.02, 0.02, 300))
    assert 5 < descest("calibrate", "m.yaml", "d.csv", "-o", "o.yaml")["slews"]["a"] < 10


def test_the_five_wild_samples_of_the_turtlebot_are_found(descest, shared_data, tmp_path):
    bag = shared_data / "recordings/turtlebot3/drive"
    said = descest("calibrate", "turtlebot3", bag, "-o", "o.yaml")
    assert (
        "wheel_turn has 5 outliers" in " ".join(said["notes"])
        and "never prove" in said["notes"][-1]
    )
    (promise,) = de.load_model(tmp_path / "o.yaml").outliers
    assert promise.outputs == ("wheel_turn",) and said["sizes"][-1]["fitted"] < 1 < promise.at_least
    assert (promise.at_most, promise.steps) == (2, 10)


def test_only_the_numbers_change_and_only_in_the_output(descest, tmp_path):
    source, text = tmp_path / "m.yaml", SLED.replace("\n", "\r\n").encode()
    source.write_bytes(text)
    descest("simulate", "m.yaml", "-o", "d.csv")
    descest("calibrate", "m.yaml", "d.csv", "-o", "o.yaml")
    new = (tmp_path / "o.yaml").read_bytes()
    assert source.read_bytes() == text != new
    assert re.sub(rb"\+- [\d.]+", b"", new) == re.sub(rb"\+- [\d.]+", b"", text)
    assert "also reads" in descest("calibrate", "m.yaml", "d.csv", "-o", "d.csv", fails=True)
    descest("calibrate", "m.yaml", "d.csv", "-o", "m.yaml")
    assert source.read_bytes() == new
    descest("simulate", "m.yaml", "--steps", 5, "-o", "d.csv")
    assert "has 5 steps" in descest("calibrate", "m.yaml", "d.csv", "-o", "m.yaml", fails=True)
    assert source.read_bytes() == new and len([*tmp_path.iterdir()]) == 3


def test_an_offset_goes_into_its_line():
    file = ModelText(SLED, Path())
    text = file.rewritten(np.array([0.1, 0.3, 0.5]), {1: -0.25}, [], Path())
    assert text == SLED.replace("x +- 0.2", "x - 0.25 +- 0.3")


def test_a_model_without_bounds_gets_its_densities():
    text = CART.replace(" +- 1]", "]").replace(" +- 0.01", "")
    model, record = made(text + "gaussian: {process: [0, 4], measurement: 0.01}", 1500)
    np.testing.assert_allclose(fit(model, record, truth=False).deviations, [2, 0.1], rtol=0.12)


PLANT = "A: [[0.5, 0], [0, 0.5]]\nC: [[1, 1]]\noutputs: [y]\n"
LINES = "states: [x]\nequations: [next(x) = x]\n"
FILES = {
    "table": "states: [x]\nparameters: {s: 0.1}\ndisturbances:\n  w: &w 1e-3\n  z: *w\n"
    "equations:\n- >\n  next(x) = x + w\n  + z ± 2 * s\n\n- 'x = $k +/- 9'  # +- 1\n"
    'measurements: {"y$k": "x - $k +- $k / 10", y: x +- 1}\ntables: {t: {file: t.csv}}',
    "ros": "/**:\n  ros__parameters:\n    states: [x]\n    measurements.y: x +- 1\n",
    "json": '{"states": ["x"], "measurements": {"y": "x +- 1"}}',
    "promised": LINES
    + "measurements: {y: x +- 1, z: x}\noutliers:\n- {outputs: [z], at_least: 3}\n",
    "none promised": LINES + "measurements: {y: x +- 1}\noutliers:\nperiod: 1\n...\n",
    "one for all": PLANT + "box: {process: 0.1, measurement: 1}",
    "generators": PLANT
    + "box:\n  process:\n  - [1, 2]\n  - [-1, 0]\n  measurement: [[0, 1]]\n  shared: true",
    "from a file": PLANT + "box.process:\n  file: g.csv\nbox.measurement: [1]",
    "gaussian": PLANT
    + "gaussian: {process: [[2, 1], [1, 2]], measurement: [1], cross: [[0.5], [0]]}",
}


@pytest.mark.parametrize("name", FILES)
def test_any_layout_takes_its_sizes_and_a_promise(tmp_path, name):
    (tmp_path / "t.csv").write_text("k\n1\n2\n")
    (tmp_path / "g.csv").write_text("1,0\n0,2\n")
    (other := tmp_path / "other").mkdir()
    file, promise = ModelText(FILES[name], tmp_path), Promise(("y",), None, 2, 10)
    fitted = 1e-5 * np.arange(1, len(file.sizes.each) + 1)
    new = ModelText(file.rewritten(fitted, {}, [promise], other), other)
    np.testing.assert_allclose(new.sizes.declared, fitted, rtol=0.01)
    np.testing.assert_allclose(new.sizes.sources, file.sizes.sources)
    assert {*new.model.outliers} == {promise, *file.model.outliers}
    assert name != "table" or len(fitted) == 5


def test_the_report_suggests_the_users_own_number(descest, tmp_path):
    (tmp_path / "m.yaml").write_text(
        "time: continuous\nperiod: 0.02\nstates: [theta]\ninputs: [gyro]\nA: [[0]]\nB: [[1]]\n"
        "box: {process: [0.05], initial: [0.01]}"
    )
    times = 0.02 * np.arange(4000)
    write_csv(tmp_path / "d.csv", times, gyro=0 * times, true_theta=0.01 * times)
    descest("replay", "m.yaml", "d.csv", "-e", "kalman", "--report", "r.html")
    text = re.sub(
        "<.*?>", " ", (tmp_path / "r.html").read_text().split("Suggested noise")[-1][:3000]
    )
    assert re.search(r"equation 1 +residuals +0\.05 +0\.010[12] ", text)
    assert "from 2000 of the 4000 steps" in text
