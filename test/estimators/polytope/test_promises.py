"""`outliers` and `slew`."""

import itertools
import shutil

import numpy as np
import pytest
from scipy.optimize import linprog
from support import woods
from support.models import KINDS, assert_inside, random_model

import descest_ros as de
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import Timing

WALK = {
    "states": ["x"],
    "equations": ["next(x) = x +- 0.1"],
    "measurements": {"a": "x +- 0.2", "b": "x +- 0.3"},
    "initial": {"x": "0 +- 1"},
}


def run(model, inputs, outputs, ages=None):
    estimator = de.design(model).start()
    estimator.compile()
    estimates = []
    for k, sample in enumerate(outputs):
        if ages is not None:
            estimator.aged(ages[k])
        estimates.append(estimator.step(None if inputs is None else inputs[k], sample))
    return de.Track.of(estimates, "box", len(model.states))


def promised(keys, **promise):
    return de.Model(**keys, outliers=[{"outputs": list(keys["measurements"]), **promise}])


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_are_those_of_every_way_to_place_the_outliers(seed):
    """By brute force: one linear program for each pattern that the promise allows."""
    rng, steps = np.random.default_rng(seed), 5
    y = rng.uniform(-0.2, 0.2, (steps, 2))
    y[[1, 4], rng.integers(0, 2, 2)] += rng.choice([0.5, -0.7, 3.0], 2)
    track = run(promised(WALK, at_most=1, steps=3), None, y)
    rows = np.vstack([np.diff(np.eye(steps), axis=0), np.repeat(np.eye(steps), 2, axis=0)])
    centres, radii = (
        np.append(np.zeros(steps - 1), y),
        np.r_[[0.1] * (steps - 1), [0.2, 0.3] * steps],
    )
    ends = []
    for wrong in itertools.product(range(3), repeat=steps):  # None, a or b at each step.
        if np.convolve(np.array(wrong) > 0, np.ones(3)).max() <= 1:
            used = np.r_[[True] * (steps - 1), [each != j for each in wrong for j in (1, 2)]]
            sides = np.append((centres + radii)[used], (radii - centres)[used])
            for sign in (1, -1):
                cost, box = sign * np.eye(steps)[-1], [(-1, 1)] + [(None, None)] * (steps - 1)
                found = linprog(cost, np.vstack([rows[used], -rows[used]]), sides, bounds=box)
                ends += [found.x[-1]] if found.success else []
    assert track.lower[-1, 0] <= min(ends) and max(ends) <= track.upper[-1, 0]
    assert (track.upper - track.lower)[-1, 0] <= 1.05 * np.ptp(ends)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
@pytest.mark.parametrize("excess", [1.001, 2.2, 100])
def test_an_adversary_with_the_whole_budget_causes_no_miss_and_no_alarm(seed, excess):
    model, rng = random_model(seed, KINDS[seed % len(KINDS)], block="box"), np.random.default_rng(0)
    record, bounds = de.simulate(model, 30, noise="vertex"), abs(model.box.measurement).sum(axis=1)
    exact = record.states @ model.C.T + (record.inputs @ model.D.T if model.inputs else 0)
    y, wrong = record.outputs.copy(), np.zeros(record.outputs.shape, bool)
    for k, j in itertools.product(range(30), rng.permutation(len(bounds))):
        if wrong[max(k - 3, 0) : k + 1].sum() < 2:
            y[k, j], wrong[k, j] = exact[k, j] + excess * (bounds[j] + 1e-6), True
    promise = {"outputs": model.outputs, "at_most": 2, "steps": 4}
    track = run(model.replace(outliers=[promise]), record.inputs, y)
    assert_inside(track, record.states)
    assert not np.any([np.isin(model.outputs, named) for named in track.conflicts] & ~wrong)


def test_a_sample_that_is_proved_wrong_is_named_and_the_status_stays_ok():
    y = np.zeros((8, 2))
    y[5, 1] = 7
    for promise in ({"at_most": 1, "steps": 4}, {"at_least": 5}):
        track = run(promised(WALK, **promise), None, y)
        assert_inside(track, np.zeros((8, 1)))
        assert track.conflicts.tolist() == [()] * 5 + [("b",)] + [()] * 2
        assert track.upper[5, 0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("promise", "errors"),
    [
        ({"at_most": 1, "steps": 4}, {(3, 0): 7, (6, 1): 7}),
        ({"at_most": 1}, {(6, 0): 7, (6, 1): -7}),
        ({"at_least": 5}, {(6, 0): 2}),
        ({"at_least": 5, "at_most": 1, "steps": 4}, {(6, 0): 2}),
    ],
)
def test_a_broken_promise_is_inconsistent(promise, errors):
    y = np.zeros((8, 2))
    for place, error in errors.items():
        y[place] = error
    assert run(promised(WALK, **promise), None, y).status[:7].tolist() == ["ok"] * 6 + [
        "inconsistent"
    ]


def test_outliers_one_window_apart_keep_the_promise():
    y = np.zeros((12, 2))
    y[[2, 6, 10], 0] = 7
    assert_inside(run(promised(WALK, at_most=1, steps=4), None, y), np.zeros((12, 1)))


def test_at_least_alone_cannot_bound_what_a_missing_input_moved():
    """Were the first command 1e4 rad/s, each of these samples would be wrong by 5 or more."""
    promise = {"outputs": ["wheel_turn"], "at_least": 5}
    model = de.load_model("turtlebot3").replace(outliers=[promise])
    u, rates = np.zeros((6, 2)), np.append(0, 8e3 * 0.2 ** np.arange(5))
    u[0] = np.nan
    assert rates[1:].min() > 5 and "`limits`" in de.design(model).notes[0]
    track = run(model, u, np.zeros((6, 2)))
    assert np.all(track.upper[:, 3] >= rates)


def test_turtlebot3_is_bounded_throughout_and_its_five_outliers_are_named(shared_data, tmp_path):
    model = de.load_model("turtlebot3")
    bag = shutil.copytree(shared_data / "recordings/turtlebot3/drive", tmp_path / "drive")
    blocks = Recording([bag], model, Timing(model.period), print).blocks()
    u, y = np.hsplit(np.array([step.sample for block in blocks for step in block]), [2])
    jumps = np.flatnonzero(abs(y[:, 1]) > 100)
    clean = de.design(model, "zonotope").run(u, np.where(abs(y) > 100, np.nan, y))
    promise = {"outputs": ["wheel_turn"], "at_least": 5}
    # The first command is missing, so the second yaw rate needs the robot's top rate as a bound.
    for keys, unbounded in (
        ({"outliers": [promise], "limits": {"yaw_rate": [-2.84, 2.84]}}, []),
        ({"outliers": [{**promise, "at_most": 1, "steps": 10}]}, [[1, 3]]),
    ):
        track = run(model.replace(**keys), u, y)
        assert np.all(track.status == "ok") and len(jumps) == 5
        assert {k: each for k, each in enumerate(track.conflicts) if each} == dict.fromkeys(
            jumps, ("wheel_turn",)
        )
        assert np.argwhere(np.isinf(track.upper)).tolist() == unbounded
        assert np.all((track.upper - track.lower)[2:] <= 1.001 * (clean.upper - clean.lower)[2:])


def test_woods_with_sightings_of_the_wrong_pole(shared_data):
    model = de.load_model("woods")
    u, y, truth = (each[:800] for each in woods.read(shared_data, model))
    y, wrong = woods.misread(y, 0.02, apart=5)
    promise = {"outputs": model.outputs, "at_most": 2, "steps": 5}
    track = run(model.replace(outliers=[promise]), u, y)
    assert np.all(track.status == "ok") and not woods.outside(track, truth).any()
    assert np.mean(track.upper - track.lower) / 2 < 0.33
    assert 0.8 * wrong.sum() < sum(map(len, track.conflicts)) <= wrong.sum()


@pytest.mark.parametrize("bend", ["", " + 0 * sin(x)"])
@pytest.mark.parametrize("held", [1, 7])
def test_a_held_input_and_late_samples_at_the_full_slew(held, bend):
    """The truth is in closed form: the input is a ramp, which is sampled every so many steps."""
    period, steps = 0.1, 40
    keys = {
        "time": "continuous", "period": period, "states": ["x"], "inputs": ["u"],
        "equations": [f"der(x) = u{bend}"], "measurements": {"s": "x +- 0.001"},
        "initial": {"x": "0 +- 0.001"},
    }  # fmt: skip
    times, late = period * np.arange(steps), np.resize([0.05, -0.05, 0.02], steps)
    taken = period * (np.arange(steps) // held * held)
    u, y = 0.5 * taken[:, None], 0.25 * (times - late)[:, None] ** 2
    y[np.arange(steps) % 5 > 0] = np.nan
    ages, truth = np.column_stack([times - taken, late]), 0.25 * times[:, None] ** 2
    track = run(de.Model(**keys, signals={"u": {"slew": 0.5}, "s": {"slew": 2}}), u, y, ages)
    assert_inside(track, truth)
    assert np.max(track.upper - track.lower) / 2 < 0.25
    assert "inconsistent" in de.design(de.Model(**keys), "polytope").run(u, y).status


@pytest.mark.parametrize(
    "keys", [{"outliers": [{"outputs": ["a"], "at_least": 5}]}, {"signals": {"a": {"slew": 1}}}]
)
def test_an_estimator_that_cannot_honour_a_promise_says_so(keys):
    model = de.Model(**WALK, **keys)
    assert de.design(model).estimator == "polytope"
    assert model.fingerprint != de.Model(**WALK).fingerprint
    assert de.Model.from_dict(model.to_dict()).fingerprint == model.fingerprint
    for name in ("interval", "zonotope", "ellipsoid", "exact", "minimax"):
        with pytest.raises(de.DesignError, match=r"cannot guarantee .* use polytope"):
            de.design(model, name)
    assert "it ignores" in de.design(model, "kalman").notes[0]


@pytest.mark.parametrize("key", [{"disturbances": {"d": 0.25}}, {"parameters": {"d": "0 +- 0.25"}}])
@pytest.mark.parametrize("value", ["x", "x^3"])
def test_at_least_counts_from_the_value_with_its_disturbance(key, value):
    """With x = 1 and d = -0.25, the sample is wrong by 2.05."""
    keys = {**WALK, "measurements": {"y": f"{value} + d +- 0.01"}, "initial": {"x": "0.5 +- 0.5"}}
    assert_inside(run(promised({**keys, **key}, at_least=2), None, [[2.8]]), np.ones((1, 1)))
