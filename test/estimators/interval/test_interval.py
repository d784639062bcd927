from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from support.hull import exact_half_widths
from support.models import KINDS, assert_inside, random_model, rescaled, with_gaps

import descest_ros as de
from descest_ros.estimators.core.base import Setup
from descest_ros.estimators.interval.estimator import Interval

THREE = de.load_model("three_state")
LIMIT = np.array([0.2, 1.7, 0.7])


def half_widths(track):
    return (track.upper - track.lower) / 2


def hull(model, u, y):
    """The last state's least and greatest values, from one dense program over the whole record."""
    steps, n, box = len(y), len(model.states), model.box
    now, initial = np.eye(steps, steps + 1), box.initial
    u, seen = np.zeros((steps, 0)) if u is None else u, ~np.isnan(y).ravel()
    states = [
        np.kron(np.eye(steps, steps + 1, 1), model.E) - np.kron(now, model.A),
        np.kron(now, model.C)[seen],
    ]
    noise = [-np.kron(np.eye(steps), box.process), np.kron(np.eye(steps), box.measurement)[seen]]
    rows = np.block([
        [np.vstack(states), np.vstack(noise), np.zeros((len(np.vstack(noise)), n))],
        [np.eye(n, n * steps + n), np.zeros((n, noise[0].shape[1])), -initial],
    ])  # fmt: skip
    side = np.concatenate(
        [(u @ model.B.T).ravel(), (y - u @ model.D.T).ravel()[seen], model.initial_state]
    )
    bounds = [(None, None)] * (n * steps + n) + [(-1, 1)] * (rows.shape[1] - n * steps - n)
    costs = np.eye(n, rows.shape[1], n * steps - n)
    return [
        [
            sign * linprog(sign * cost, A_eq=rows, b_eq=side, bounds=bounds, method="highs").fun
            for cost in costs
        ]
        for sign in (1, -1)
    ]


@pytest.fixture(scope="module")
def three():
    return de.design(THREE)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "no_prior"])
def test_exact_is_the_hull_of_the_whole_record(kind):
    model = random_model(3, kind, block="box")
    record = de.simulate(model, 10)
    y = with_gaps(record.outputs, 0.15)
    track = de.design(model, "exact", window=10).run(record.inputs, y)
    np.testing.assert_allclose(
        [track.lower[-1], track.upper[-1]], hull(model, record.inputs, y), atol=1e-7
    )


def test_interval_is_the_default_and_within_2_percent_of_the_limit_at_every_steady_step(three):
    assert three.estimator == "interval"
    widths = half_widths(three.run(np.zeros((700, 2)), np.zeros((700, 2))))[30:]
    for found in (widths, three.half_widths):
        assert np.all((LIMIT <= found) & (found <= 1.02 * LIMIT))


@pytest.mark.parametrize("kind", KINDS)
def test_interval_is_within_2_percent_of_exact_on_zero_data(kind):
    model = random_model(1, kind, block="box", states=3)
    u, y = np.zeros((40, len(model.inputs))), np.zeros((40, len(model.outputs)))
    tight = de.design(model, "interval", certificates=1).run(u, y).upper[-1]
    yardstick = de.design(model, "exact", window=40).run(u, y).upper[-1]
    assert np.all((yardstick <= tight * (1 + 1e-6)) & (tight <= 1.02 * yardstick + 1e-9))


def test_with_vertex_noise_interval_is_within_a_fifth_of_exact(three):
    record = de.simulate(THREE, 120, noise="vertex")
    tracks = [
        design.run(record.inputs, record.outputs) for design in (three, de.design(THREE, "exact"))
    ]
    for track in tracks:
        assert_inside(track, record.states)
    assert np.all(
        half_widths(tracks[0])[20:].mean(axis=0) < 1.2 * half_widths(tracks[1])[20:].mean(axis=0)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_bad_units_gaps_and_large_states_keep_the_guarantee(kind):
    model, rng = random_model(5, kind, block="box"), np.random.default_rng(5)
    model = model.replace(
        excitation={name: {"amplitude": 1e7, "frequency": 1e-3} for name in model.inputs}
    )
    model = rescaled(
        model, *(10.0 ** rng.uniform(-6, 6, k) for k in (*model.A.shape, len(model.C)))
    )
    record = de.simulate(model, 600, noise="vertex")
    u, y = record.inputs, record.outputs.copy()
    y[100:200] = with_gaps(y[100:200], 0.2)
    y[300, 0] = np.inf
    if u is not None:
        u = u.copy()
        u[400] = np.nan
    track = de.design(model, "interval", certificates=6).run(u, y)
    assert_inside(track, record.states)
    assert np.isfinite(track.upper[450:]).all()


def test_a_multi_rate_design_finds_its_phase_and_is_near_the_exact_hull():
    record = de.simulate(THREE, 200, noise="vertex")
    y = record.outputs.copy()
    y[np.arange(200) % 3 != 2, 1] = np.nan
    y[np.arange(200) % 2 != 0, 0] = np.nan
    design = de.design(THREE, "interval", every=["y1=2", "y2=3@1"], certificates=1)
    track = design.run(record.inputs, y)
    assert_inside(track, record.states)
    assert np.all(half_widths(track)[60:] <= design.half_widths * (1 + 1e-6))
    rest = half_widths(design.run(0 * record.inputs, 0 * y))
    for step in range(60, 66):
        ratios = rest[step] / exact_half_widths(THREE, 0 * y[: step + 1])
        assert np.all((ratios > 1 - 1e-6) & (ratios < 1.01)), ratios


def test_a_drifting_state_gets_a_growing_bound_and_an_unseen_stable_one_a_steady_bound():
    model = de.Model(
        A=[[0.5, 0, 0], [0.1, 1, 0], [0, 0, 0.9]],
        C=[[1, 0, 0]],
        box={"process": [1, 0.01, 0.1], "measurement": [0.2], "initial": [1, 0, 5]},
    )
    design = de.design(model, "interval")
    np.testing.assert_allclose(design.half_widths, [0.2, np.inf, 1], rtol=1e-6)
    np.testing.assert_allclose(
        design.run(None, np.zeros((901, 1))).upper[-1], [0.2, 900 * 0.03, 1], rtol=1e-3
    )
    record = de.simulate(model, 900, noise="vertex")
    y = record.outputs.copy()
    y[400:450] = np.nan
    assert_inside(design.run(None, y), record.states)


def test_a_free_state_is_infinite_and_leaves_the_others_their_bounds():
    model = de.Model(
        E=[[1, 0]], A=[[0.5, 0]], C=[[1, 0]], box={"process": [1], "measurement": [0.2]}
    )
    for name in ("interval", "exact"):
        track = de.design(model, name).run(None, np.zeros((30, 1)))
        np.testing.assert_allclose(track.upper[-1], [0.2, np.inf])


def test_a_certificate_that_was_tampered_with_is_refused(three):
    gains = {**three.gains.arrays, "multipliers": three.gains.arrays["multipliers"] * 0.999}
    with pytest.raises(de.DesignError, match="a certificate fails"):
        Interval(Setup(THREE, three.options, gains))


@pytest.mark.parametrize(
    ("every", "words"),
    [("y9=2", "unknown output 'y9'"), ("y1", "OUTPUT=STEPS"), ("y1=19,y2=17", "limit of 200")],
)
def test_a_bad_pattern_is_named(every, words):
    with pytest.raises(de.DesignError, match=words):
        de.design(THREE, "interval", every=every)


def test_a_bound_that_doubles_at_each_step_becomes_infinite_and_not_nan():
    model = de.Model(
        A=[[2, 0], [0, 0.5]],
        C=[[0, 1]],
        box={"process": [1, 1], "measurement": [1], "initial": [1, 1]},
    )
    track = de.design(model, "interval", certificates=1).run(None, np.zeros((1200, 1)))
    assert_inside(track, np.zeros((1200, 2)))
    np.testing.assert_allclose(track.upper[[5, -1]], [[63, 1], [np.inf, 1]], rtol=0.01)


@pytest.mark.parametrize("name", ["interval", "zonotope", "ellipsoid", "minimax"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "no_prior"])
def test_every_guarantee_holds_the_whole_hull_and_not_only_the_truth(kind, name):
    model = random_model(3, kind, block="box")
    record = de.simulate(model, 24)
    y = np.vstack([with_gaps(record.outputs[:8], 0.2), record.outputs[8:]])
    options = {"certificates": 3} if name == "interval" else {}
    last = de.design(model, name, **options).run(record.inputs, y)[-1]
    lower, upper = np.array(hull(model, record.inputs, y))
    assert np.all(last.lower <= lower + 1e-7) and np.all(upper - 1e-7 <= last.upper)


def navigation(**box):
    """A biased accelerometer with a position fix."""
    return de.Model(
        A=[[1, 0.01, -5e-5], [0, 1, -0.01], [0, 0, 1]],
        C=[[1, 0, 0]],
        box={"process": [2.5e-6, 5e-4, 1e-8], "measurement": [0.02], **box},
    )


@pytest.mark.parametrize(
    ("name", "options", "steps"),
    [("interval", {"window": 400, "certificates": 1}, 900), ("ellipsoid", {}, 1500)],
)
def test_the_widths_are_the_same_far_from_the_origin(name, options, steps):
    design, found = de.design(navigation(), name, **options), []
    for origin in (0, 100, 1e7):
        track = design.start([origin, 0, 0], [10, 1, 1]).run(None, np.full(steps, origin))
        assert_inside(track, np.array([origin, 0, 0]))
        found.append(half_widths(track)[-1])
    np.testing.assert_allclose(found, [found[0]] * 3, rtol=0.05)
    assert np.all(found <= 1.05 * design.half_widths)
    assert design.half_widths[2] < 0.1


@pytest.mark.parametrize("name", ["interval", "ellipsoid"])
def test_the_allowance_for_rounding_follows_a_state_that_runs_away(name):
    """The speed is never a sample, and all is exact: only rounding parts the bounds from it."""
    model = de.Model(
        A=[[1.5, 1], [0, 1.25]], C=[[1, 0]], box={"process": [0, 0], "measurement": [0]}
    )
    truth = [np.array([Fraction(1, 3), Fraction(1, 7)])]
    for _ in range(120):
        truth.append(np.array([[Fraction(3, 2), 1], [0, Fraction(5, 4)]]) @ truth[-1])
    track = de.design(model, name).run(None, np.array(truth)[:, 0].astype(float))
    assert_inside(track, np.array(truth))
    assert np.all(half_widths(track)[40:] < 1e-9 * np.array(truth, dtype=float)[40:, :1])


@pytest.mark.parametrize(
    ("name", "options"), [("interval", {"window": 12, "certificates": 1}), ("ellipsoid", {})]
)
def test_what_the_initial_set_says_is_kept_while_it_beats_the_data(name, options):
    model = de.Model(
        A=np.eye(2),
        C=[[1, 1], [1, 0]],
        box={"process": [0.1, 1e-6], "measurement": [0.01, 0.05], "initial": [1, 0]},
    )
    track = de.design(model, name, **options).run(None, np.zeros((200, 2)))
    assert half_widths(track)[-1, 1] < 10 * 199e-6  # The sensors alone give 0.06.


def test_no_certificate_rests_on_a_step_before_the_first():
    """x1 forgets at once, so its certificate reads no sample, only the last equation."""
    model = de.Model(
        A=[[0, 0], [1, 0.5]],
        C=[[0, 1]],
        box={"process": [0.1, 0.1], "measurement": [1], "initial": [5, 5]},
    )
    truth = np.array([[5, 0], *([0, 5 / 2**k] for k in range(40))])
    track = de.design(model, "interval", certificates=1).run(None, truth[:, 1])
    assert_inside(track, truth)
    np.testing.assert_allclose(track.upper[[0, 1, -1], 0], [5, 0.1, 0.1], rtol=1e-6)


def test_the_error_of_an_oscillator_without_noise_fades_as_fast_as_its_motion():
    turn = 0.95 * np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])
    box = {"process": [0, 0], "measurement": [0.02], "initial": [1, 1]}
    design = de.design(de.Model(A=turn, C=[[1, 0]], box=box), "interval", window=8)
    blind = np.abs(np.linalg.matrix_power(turn, 299)).sum(axis=1)
    assert np.all(half_widths(design.run(None, np.zeros(300)))[-1] < 2 * blind)


def test_a_far_origin_does_not_widen_a_fast_state_while_the_window_fills():
    model = de.Model(
        A=[[1, 1e-6], [0, 0]],
        C=[[1, 0]],
        box={"process": [0.01, 0.003], "measurement": [0.01]},
    )
    track = de.design(model, "interval", window=20).run(None, np.full(60, 5e6))
    assert half_widths(track)[1:, 1].max() < 1.05 * 0.003


def test_the_exact_hull_is_the_same_far_from_the_origin():
    design = de.design(navigation(), "exact", window=6)
    near, far = (
        half_widths(design.start([origin, 0, 0], [10, 1, 0.1]).run(None, np.full(14, origin)))
        for origin in (0, 1e7)
    )
    np.testing.assert_allclose(far, near, rtol=0.05)
