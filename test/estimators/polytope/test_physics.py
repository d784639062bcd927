"""`polytope` on plants from physics. `benchmarks.sweep --models physical` has the rest."""

import dataclasses

import numpy as np
import pytest
from support import upsets
from support.physics import PLANTS

import descest_ros as de
from descest_ros.estimators.polytope.recovery import needs_limits
from descest_ros.estimators.polytope.step import KERNEL

#: The steps of these take many parts, so a test runs fewer of them.
COSTLY = {"pendulum_cartesian": 40, "slider_crank": 40, "four_bar": 20, "swing_network": 60}


def shortened(name):
    plant = PLANTS[name]
    return dataclasses.replace(plant, steps=COSTLY[name]) if name in COSTLY else plant


def widths(name, *arguments, **keywords):
    """Each state's mean half-width, in a run that has no miss and no false alarm."""
    run = upsets.run(shortened(name), *arguments, **keywords)
    assert (run.misses, run.alarms) == (0, 0)
    return dict(zip(PLANTS[name].keys["states"], run.mean, strict=True))


@pytest.mark.parametrize("name", PLANTS)
def test_with_noise_at_its_limits_every_bound_holds_and_is_finite(name):
    assert np.isfinite([*widths(name, 1).values()]).all()


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("swing_network", {"d": 0.009}),
        ("pendulum_cartesian", {"vx": 0.1, "vy": 0.1}),
        ("cstr_ignition", {"Ca": 0.02}),
        ("contact_force", {"fx": 15, "fy": 33}),
        ("diode_rectifier", {"vd": 0.02}),
        ("coordinated_turn", {"x": 9, "y": 9}),
        ("pose_increments", {"x": 0.08, "y": 0.08, "yaw": 0.15}),
        ("pendulum_tolerances", {"om": 0.06}),
    ],
)
def test_the_bounds_are_narrow(name, most):
    found = widths(name, 2)
    assert {state: found[state] for state in most if not found[state] <= most[state]} == {}


@pytest.mark.parametrize(
    "name", ["cstr_ignition", "bioreactor", "friction_motor", "cart_pole", "coordinated_turn"]
)
def test_true_limits_widen_nothing(name):
    without, limited = widths(name, 1), widths(name, 1, limits=PLANTS[name].limits)
    assert all(limited[state] <= upsets.WIDER * without[state] for state in without)


def test_an_unknown_force_is_the_narrower_the_less_it_can_swing_within_a_step():
    plant = PLANTS["contact_force"]
    text = plant.text.replace("[-100, 100]", "[-20, 20]")
    run = upsets.run(dataclasses.replace(plant, text=text))
    assert run.misses == 0 and np.all(run.mean[4:] < [2, 3.4])


@pytest.mark.parametrize(
    ("name", "needed"),
    [
        ("cart_pole", ["om"]),
        ("unicycle_bias", ["bias"]),
        ("pmsm", ["om"]),
        ("planar_quadrotor", []),
        ("pendulum_tolerances", []),
    ],
)
def test_with_the_limits_that_are_named_the_bounds_come_back_and_each_is_needed(name, needed):
    plant = PLANTS[name]
    assert list(needs_limits(plant.model())) == needed
    assert needs_limits(plant.model(limits=needed)) == {}
    usual = upsets.run(plant, limits=needed).at_the_end
    for upset in upsets.UPSETS:
        run = upsets.run(plant, 0, upset, needed)
        assert (run.misses, run.alarms, run.statuses[-1]) == (0, 0, "ok")
        assert np.all(run.at_the_end <= upsets.BACK * usual), upset
    for left_out in needed:
        run = upsets.run(plant, 0, "spike", set(needed) - {left_out})
        assert np.any(run.at_the_end > upsets.BACK * usual), left_out


def test_a_loop_held_by_two_forces_is_found_from_an_unknown_start():
    plant = shortened("four_bar")
    run = upsets.run(plant, 0, "unknown start", list(needs_limits(plant.model())))
    assert run.misses == 0 and np.all(run.at_the_end < 0.1)


def test_a_search_from_nowhere_does_bounded_work_says_so_and_goes_on(monkeypatch):
    plant = PLANTS["planar_quadrotor"]
    estimator = de.design(plant.model(initial=False, limits=plant.limits)).start()
    compiled, rounds, estimates = KERNEL.run, [], []

    def counted(*arguments):
        outcome = compiled(*arguments)
        rounds[-1] += outcome.report.rounds
        return outcome

    monkeypatch.setattr(KERNEL, "run", counted)
    for u, y in zip(plant.truth().inputs, plant.truth().outputs[:, :-1], strict=True):
        rounds.append(0)
        estimates.append(estimator.step(u, y))
    assert max(rounds) <= 3 * 128
    assert not estimates[-1].gave_up and estimates[-1].upper[2] - estimates[-1].lower[2] < 0.2
