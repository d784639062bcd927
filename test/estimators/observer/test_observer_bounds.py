"""The observer's bounds on plain physical models: they hold, and they stay narrow."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm
from support.models import assert_inside

import descest_ros as de
from descest_ros.estimators.observer.sum import Ellipsoids, enclosure, lengths

HORIZONS = pytest.mark.parametrize("horizon", ["finite", "infinite"])


def plant(A, C, process, measurement, initial=None, period=0.01, **keys):
    box = {"process": process, "measurement": measurement, "initial": initial}
    return de.Model(time="continuous", period=period, A=A, C=C, box=box, **keys)


def as_energy(model, per_step):
    return model.replace(box=None, energy={**model.noise("energy").keys, "per_step": per_step})


def observer(model, **options):
    return de.design(model, "minimax-observer", **options)


def half(track):
    return (track.upper - track.lower) / 2


def at_rest(design, steps, reading=0.0, every=1):
    y = np.full((steps, len(design.model.outputs)), reading)
    y[np.arange(steps) % every > 0] = np.nan
    return design.run(np.zeros((steps, len(design.model.inputs))), y)


ODOMETER = plant([[0, 1], [0, -1]], [[0, 1]], [1e-3, 0.1], [0.01], [0.1, 1])
BIASED = plant([[0, 1, 0], [0, 0, -1], [0, 0, 0]], [[1, 0, 0]], [0, 0.05, 1e-6], [0.02])


@HORIZONS
def test_a_drifting_state_grows_linearly_and_a_measured_one_stays_narrow(horizon):
    model = ODOMETER.replace(energy=ODOMETER.noise("energy").keys)  # So no sample cuts the bound.
    ours = half(at_rest(observer(model, horizon=horizon), 1001))
    theirs = half(at_rest(de.design(ODOMETER, "zonotope"), 101))
    assert ours[1000, 0] - ours[600, 0] == pytest.approx(ours[600, 0] - ours[200, 0], rel=0.1)
    assert ours[1000, 0] < 0.4 and ours[100:, 1].max() < 3 * theirs[100, 1]


@pytest.mark.parametrize("per_step", [True, False])
def test_an_unknown_start_is_as_fast_with_either_horizon(per_step):
    model = as_energy(BIASED, per_step)
    finite, infinite = (
        half(at_rest(observer(model, horizon=horizon), 101)) for horizon in ("finite", "infinite")
    )
    assert infinite[100, 0] < 0.093 and np.all(infinite[1:] <= 1.25 * finite[1:])


@pytest.mark.parametrize("initial", [None, [10, 1, 0.1]])
def test_a_slow_sensor_bounds_its_state_nearly_as_a_fast_one_does(initial):
    model = BIASED.replace(box={**BIASED.box.keys, "initial": initial})
    boxed, energy = (
        half(at_rest(observer(each), 502, every=100)) for each in (model, as_energy(model, True))
    )
    assert boxed[500, 0] == pytest.approx(0.02)
    # The energy stands in for three sources of noise, so it allows each √3 times its box.
    assert energy[501, 0] < 3 * np.sqrt(3) * 0.02
    assert energy[501, 1] < 4 * half(at_rest(de.design(model, "zonotope"), 502, every=100))[501, 1]


def test_a_good_initial_set_is_not_traded_for_a_poor_sensor():
    widths = half(at_rest(observer(plant([[0]], [[1]], [0], [0.1], [0.005])), 400))
    assert widths.max() < 1.5 * 0.005


@pytest.mark.parametrize("per_step", [True, False])
@pytest.mark.parametrize("model", [ODOMETER, BIASED])
def test_the_widths_are_the_same_far_from_the_origin(model, per_step):
    n, widths = len(model.states), []
    model = as_energy(model.replace(box={**model.box.keys, "initial": [1] * n}), per_step)
    for origin in (0, 1e7):
        start = origin * np.eye(n)[0]
        track = at_rest(observer(model.replace(initial_state=start)), 150, (model.C @ start)[0])
        assert_inside(track, start)
        widths.append(half(track))
    np.testing.assert_allclose(*widths, rtol=1e-3)


@pytest.mark.parametrize("period", [1e-6, 1e3])
def test_the_unit_of_time_changes_nothing(period):
    model = BIASED.replace(box={**BIASED.box.keys, "initial": [1, 1, 0.1]})
    other = model.replace(E=np.eye(3) * period / model.period, period=period)
    ours, theirs = (at_rest(observer(each), 60, every=2) for each in (model, other))
    np.testing.assert_allclose(half(ours), half(theirs), rtol=1e-4)


@HORIZONS
def test_a_motor_with_a_fast_current_holds_the_truth(horizon):
    A = [[0, 1, 0], [0, -3.5077e-6, 0.0274], [0, -0.0274, -4]]
    keys = {"E": np.diag([1, 3.2284e-6, 2.75e-6]), "B": [[0], [0], [1]]}
    model = plant(A, [[1, 0, 0]], [0, 1e-4, 0.05], [0.0015], [1, 1, 0.1], **keys)
    model = model.replace(excitation={"u1": {"amplitude": 0.1, "frequency": 1}})
    record = de.simulate(model, 100, noise="vertex")
    moves = 1.5 * np.abs(np.diff(record.states[:, 0])).max()
    model = model.replace(box={**model.box.keys, "measurement": [0.0015 + moves]})
    track = observer(model, horizon=horizon).run(record.inputs, record.outputs)
    assert_inside(track, record.states)
    assert np.all(half(track)[-1] < [0.2, 5, 3])


def test_rounding_that_adds_up_over_the_steps_is_bounded():
    """Far from zero every sum rounds the same way, and nothing else widens the bound."""
    model = plant([[0]], None, [0], [], [0], period=1, B=[[1]], initial_state=[2.0**30])
    push = 1 + 0.49 * np.spacing(2.0**30)
    track = observer(model).run(np.full((600, 1), push), np.zeros((600, 0)))
    truth = 2**30 + 599 * Fraction(push)
    error = float(truth - Fraction(track.state[-1, 0]))
    assert error > 250 * np.spacing(2.0**30)
    assert track.lower[-1, 0] <= truth <= track.upper[-1, 0] < track.state[-1, 0] + 10 * error


@pytest.mark.parametrize("per_step", [True, False])
def test_an_unstable_plant_with_an_exact_start_and_no_noise_is_followed(per_step):
    """It rests at 1/3, which no double holds, so the estimate starts off by one rounding."""
    keys = {"period": 0.1, "B": [[-1]], "initial_state": [1 / 3]}
    model = as_energy(plant([[3]], [[1]], [0], [0.01], [0], **keys), per_step)
    track = observer(model).run(np.ones((300, 1)), np.full((300, 1), 1 / 3))
    assert_inside(track, 1 / 3)
    assert half(track)[:, 0].max() < 0.03


def test_an_unstable_plant_is_found_again_after_an_outage():
    y = np.zeros((260, 1))
    y[20:240] = np.nan
    for rate in (5, 50):  # The second outgrows a double.
        track = observer(plant([[rate]], [[1]], [0.1], [0.01], [1], period=0.1)).run(None, y + 1e-3)
        assert_inside(track, 1e-3)
        assert half(track)[239] > 1e10 and half(track)[-1] < 0.02


def test_an_unseen_unstable_mode_does_not_spoil_what_is_measured():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    model = plant(turn.T @ np.diag([-1, 5]) @ turn, turn[:1], [0.1, 0.1], [0.01], [1, 1], 0.1)
    track = at_rest(observer(model, functions=["0.6 x1 + 0.8 x2"]), 150)
    assert set(track.status) == {"ok"} and half(track)[10:, 2].max() < 0.05


@pytest.mark.parametrize("every", [1, 4])
def test_a_long_chain_is_found_from_an_unknown_start(every):
    n = 12
    A, first = np.eye(n, k=-1) - np.eye(n), np.eye(n)[0]
    keys = {"B": first[:, None], "period": 0.2}
    model = plant(A, np.eye(n)[-1:], 0.01 * first, [0.01], **keys)
    y = np.full((200, 1), 1e3)
    y[np.arange(200) % every > 0] = np.nan
    track = observer(model).run(np.full((200, 1), 1e3), y)
    assert_inside(track, np.full(n, 1e3))
    assert half(track)[-1].max() < 0.03


@pytest.mark.parametrize("initial", [None, [1e12] * 24])
def test_a_row_of_masses_is_found_from_afar_though_one_stretch_sees_little_of_it(initial):
    springs = 4 * (np.eye(12, k=1) + np.eye(12, k=-1) - 2 * np.eye(12))
    A = np.block([[0 * springs, np.eye(12)], [springs, -0.1 * np.eye(12)]])
    keys = A, np.eye(24)[[5, 11]], [0] * 12 + [0.1] * 12, [0.01, 0.01]
    near, far = (
        half(at_rest(observer(plant(*keys, start, period=0.05), discount=0.99), 300))[-1]
        for start in ([1] * 24, initial)
    )
    assert np.all(far < 2 * near)


def test_a_coarse_sensor_fixes_an_unknown_start_beside_a_very_fine_one():
    model = plant([[0, 1], [0, 0]], np.eye(2), [0, 1e-6], [100, 1e-7])
    assert np.all(half(at_rest(observer(as_energy(model, True)), 10))[-1] < [400, 1e-6])


def test_a_bias_that_fades_in_an_hour_is_told_from_a_position_in_the_end():
    model = plant([[0, 0], [0, -1 / 3600]], [[1, 1]], [1e-3, 1e-3], [0.1], period=1e-3)
    assert np.isfinite(at_rest(observer(model), 600).upper[-1]).all()


@pytest.mark.parametrize("discount", [0, 0.8])
@pytest.mark.parametrize("every", [1, 5])
def test_per_step_bounds_are_near_the_worst_case_found_by_brute_force(every, discount):
    """The error is linear in x(0) and in each period's sample and noise, held over the period.

    The sensor's noise is its sample less the true output, so a period's energy ties the two.
    """
    steps, period, A, C = 41, 0.05, np.array([[0, 1], [0, -1.0]]), np.array([[0, 1.0]])
    energy = {"process": [1e-4, 1e-2], "measurement": [1e-2], "initial": [1, 1], "per_step": True}
    model = de.Model(time="continuous", period=period, A=A, C=C, energy=energy)
    design, sampled = observer(model, discount=discount), np.arange(steps) % every == 0
    quiet = np.where(sampled, 0.0, np.nan)[:, None]
    gains = np.zeros((steps - 1, 2))
    for k in np.flatnonzero(sampled[:-1]):
        gains[k] = 1e3 * design.run(None, quiet + 1e-3 * np.eye(steps)[:, [k]]).state[-1]
    # Over one period: (x, w) moves on, and the sample is v above the mean of the true output.
    moving = np.block([[A, np.eye(2), np.zeros((2, 1))], [np.zeros((2, 5))], [C, np.zeros((1, 3))]])
    flow = expm(moving * period)
    sizes, error, worst = np.sqrt(np.array([1e-4, 1e-2, 1e-2]) / period), np.eye(2), 0
    for gain in gains[::-1, :, None]:
        both = error @ flow[:2, :4] - gain * flow[4, :4] / period
        error, worst = both[:, :2], worst + lengths(np.hstack([both[:, 2:], gain]) * sizes)
    ratio = (worst + lengths(error)) / half(design.run(None, quiet))[-1]
    assert np.all((0.85 < ratio) & (ratio <= 1.001)), ratio


def test_noise_that_spends_each_periods_energy_stays_inside_on_irregular_stamps():
    energy = {"process": [0.1], "measurement": [], "initial": [0], "per_step": True}
    design = observer(de.Model(time="continuous", period=0.1, A=[[-1]], energy=energy))
    gaps = np.random.default_rng(0).choice([0.003, 0.05, 0.101, 0.19, 0.7], 150)
    estimator, time = design.start(), 0.0
    estimator.step(None, [])
    for gap in [*gaps, 1e8]:
        estimator.elapse(gap)
        time += gap
        assert -np.expm1(-time) <= estimator.step(None, []).upper[0] < 1.6


def test_a_sum_of_ellipsoids_stays_short_and_holds_every_term():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((300, 3, 2)) * 10 ** rng.uniform(-2, 2, (300, 1, 1))
    total = Ellipsoids.of(factors[0])
    for factor in factors[1:]:
        total = total.plus(factor)
    assert len(total.factors) < 2 * np.log2(300) + 2 and sum(total.counts) == 300
    directions = rng.standard_normal((50, 3))
    exact, merged = (lengths(directions @ each).sum(axis=0) for each in (factors, total.factors))
    single = lengths(directions @ enclosure(total.factors, total.half_widths()))
    assert np.all((exact <= merged) & (merged <= single) & (single < 1.4 * exact))


@pytest.mark.parametrize("origin", [0, 1e7])
def test_a_jump_of_a_few_widths_is_a_fault_anywhere(origin):
    y = np.full((260, 1), float(origin))
    y[150:153] += 0.2
    track = observer(BIASED).run(None, y)
    assert list(track.status[150:152]) == ["ok", "inconsistent"] and track.status[-1] == "ok"
    assert track.lower[-1, 0] < origin < track.upper[-1, 0]


def test_a_cut_allows_for_the_sensors_gain_and_for_its_input():
    keys = {"B": [[0]], "D": [[3], [0]], "initial_state": [1]}
    design = observer(plant([[0]], [[-2], [1]], [1], [0.2, 0.5], [5], **keys))
    for u, reach in ((1, 0.2), (np.nan, 0.9)):
        estimate = design.start().step([u], [3 - 2 * 1.1, 1.4])
        assert (estimate.lower[0], estimate.upper[0]) == pytest.approx((1 - reach, 1 + reach))


def test_a_fork_goes_its_own_way():
    design, y = observer(BIASED), 0.01 * np.sin(np.arange(60.0))[:, None]
    y[10:13], y[20:24] = 5, np.nan  # Forks are taken during a fault and a gap too.
    estimator, expected = design.start(), design.run(None, y)
    for k, sample in enumerate(y):
        twin, other = estimator.fork(), estimator.fork()
        other.elapse(0.3)
        other.step(None, [7.0]), other.step(None, [-7.0])
        for found in (twin.step(None, sample), estimator.step(None, sample)):
            np.testing.assert_array_equal(found.upper, expected.upper[k])
            assert found.status == expected.status[k]


def test_a_fast_state_does_not_widen_a_slow_one_beside_it():
    box = {"process": [1, 1], "measurement": [1e6], "initial": [0, 0]}
    model = de.Model(time="continuous", period=1, A=np.diag([-0.01, -20]), C=[[1, 0]], box=box)
    track = de.design(model, "minimax-observer").run(None, np.zeros(200))
    assert track.upper[-1, 0] < 2 * 100 * (1 - np.exp(-2))  # An ellipsoid around three sources.
