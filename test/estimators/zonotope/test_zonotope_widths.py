"""How narrow the zonotopic filter is, and that what makes it so keeps the truth."""

import copy

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.hull import VEHICLE, exact_half_widths, half_widths_at_rest
from support.models import KINDS, assert_inside, random_model, with_gaps

import descest_ros as de
from descest_ros.estimators.zonotope.maps import step_maps
from descest_ros.estimators.zonotope.memory import first_memory, with_fewer_generators
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model.sampling.sampled import sample

HUSKY = de.load_model("husky")


def zeros(model, steps, every=1):
    outputs = with_gaps(np.zeros((steps, len(model.outputs))), 0.3)
    outputs[np.arange(steps) % every > 0] = np.nan
    return outputs


@pytest.mark.parametrize(
    ("model", "steps", "every"),
    [
        (de.load_model("three_state"), 40, 1),
        (VEHICLE, 600, 1),
        (VEHICLE, 600, 10),
        *((random_model(seed, kind, block="box"), 30, 1) for seed, kind in enumerate(KINDS)),
    ],
)
def test_each_state_is_near_the_exact_hull_of_the_whole_record(model, steps, every):
    outputs = zeros(model, steps, every)
    widths = half_widths_at_rest(model, outputs)
    for k in (steps // 2, steps - 1):
        exact = exact_half_widths(model, outputs[: k + 1])
        np.testing.assert_array_equal(np.isinf(widths[k]), np.isnan(exact))
        ratios = (widths[k] / exact)[~np.isnan(exact)]
        assert np.all((ratios > 1 - 1e-6) & (ratios < 1.25)), ratios


@pytest.mark.parametrize("model", [VEHICLE, *(random_model(5, k, block="box") for k in KINDS)])
def test_grown_noise_can_stand_in_for_any_rounding(model):
    recursion = ZonotopeRecursion(model)
    equations, frame = recursion.equations, recursion.start(None).frame
    missing = np.zeros(equations.width, bool)
    maps = step_maps(equations, frame, missing, equations.plan(frame, missing))
    n = len(model.states)
    lasting, states = maps.fresh[:-n], maps.fresh[-n:]
    assert bool(maps.absorb.size) == (np.linalg.matrix_rank(lasting, 1e-12) == len(lasting))
    if maps.absorb.size:
        rng = np.random.default_rng(0)
        slack = rng.uniform(0, 1, len(lasting))
        rounding = slack * rng.choice([-1, 1], (200, len(slack)))
        change = np.linalg.lstsq(lasting, rounding.T, rcond=None)[0]
        np.testing.assert_allclose(lasting @ change, rounding.T, atol=1e-7)
        needed = abs(np.vstack([change, states @ change])).max(axis=1)
        assert np.all(needed <= (1 + 1e-6) * maps.absorb @ slack + 1e-9)


def test_letting_go_of_what_has_faded_encloses_the_belief_with_its_constraints():
    rng = np.random.default_rng(0)
    rows = np.linalg.qr((rng.standard_normal((5, 60)) * 0.8 ** np.arange(60)).T)[0].T
    generators = np.vstack([rows[:2], rng.standard_normal((3, 3)) * [1, 1e-3, 1e-6] @ rows[2:]])
    memory = first_memory(np.zeros(3), generators[2:], np.zeros((3, 0)), 3)._replace(
        centre=np.zeros(5), generators=generators, slacks=np.array([0, 59])
    )
    boxed = with_fewer_generators(memory, 60, 0.025, np.zeros(0, int))
    assert boxed.generators.shape[1] < 30 and boxed.slacks.tolist() == [0, -1]
    directions = rng.standard_normal((500, 5)) @ rows @ np.linalg.pinv(generators)
    ratios = abs(directions @ boxed.generators).sum(1) / abs(directions @ generators).sum(1)
    assert np.all((ratios > 1 - 1e-9) & (ratios < 1.2))


def test_a_bias_stays_within_its_prior_and_a_heading_drifts_no_faster_than_it_must():
    widths = half_widths_at_rest(HUSKY, np.zeros((2000, 2)))
    assert widths[:, 2].max() < 0.02 * (1 + 1e-6)
    assert widths[-1, 0] < 1.005 * 1999 * (0.003 + 0.1 * (0.06 + 0.02))


def test_no_state_is_wider_than_its_sensor_or_than_its_last_interval_carried_on():
    outputs = zeros(VEHICLE, 300)
    widths = half_widths_at_rest(VEHICLE, outputs)
    predicted = widths[:-1] @ abs(VEHICLE.A.T) + abs(VEHICLE.box.process).sum(axis=1)
    assert np.all(widths[1:] <= predicted * (1 + 1e-6))
    assert np.all(widths[~np.isnan(outputs[:, 0]), 0] <= 0.02 * (1 + 1e-6))


def test_a_lightly_damped_chain_is_never_wider_than_with_no_sensor():
    springs = 100 * (np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6))
    model = de.Model(
        time="continuous",
        period=0.01,
        A=np.block([[np.zeros((6, 6)), np.eye(6)], [springs, -0.5 * np.eye(6)]]),
        C=np.eye(1, 12),
        box={"process": [0] * 6 + [0.1] * 6, "measurement": [1e-3], "initial": [0.01] * 12},
    )
    widths = half_widths_at_rest(model, np.zeros((400, 1)))
    sampled, blind, noise = sample(model, "box").model, [], 0
    A = np.linalg.solve(sampled.E, sampled.A)
    start, latest = sampled.box.initial, np.linalg.solve(sampled.E, sampled.box.process)
    for _ in range(400):
        blind.append(abs(start).sum(axis=1) + noise)
        start, latest, noise = A @ start, A @ latest, noise + abs(latest).sum(axis=1)
    unsensed = half_widths_at_rest(model, np.full((400, 1), np.nan))
    np.testing.assert_allclose(unsensed, blind, rtol=1e-6)
    assert np.all(unsensed >= blind)
    record = de.simulate(model, 150, noise="vertex")
    track = de.design(model, "zonotope").run(None, with_gaps(record.outputs, 0.9))
    assert_inside(track, record.states)
    assert np.all(widths <= unsensed * (1 + 1e-6)) and widths[-1].sum() < 0.7 * blind[-1].sum()


def test_the_widths_are_the_same_far_from_the_origin():
    widths = []
    for origin in (0, 1e7):
        design = de.design(VEHICLE.replace(initial_state=[origin, 0, 0]), "zonotope")
        track = design.run(np.zeros((800, 1)), np.full((800, 1), origin))
        assert_inside(track, np.array([origin, 0, 0]))
        widths.append((track.upper - track.lower)[400:].mean(axis=0))
    np.testing.assert_allclose(*widths, rtol=0.05)


@pytest.mark.parametrize("order", [2, 20])
@pytest.mark.parametrize(
    "model",
    [VEHICLE, HUSKY, *(random_model(3, kind, block="box") for kind in ("exact_sensor", "regular"))],
)
def test_the_belief_holds_the_truth_and_is_never_changed(model, order):
    record = de.simulate(model, 201, seed=order, noise="vertex")
    outputs = record.outputs.copy()
    outputs[:, :1] = with_gaps(outputs[:, :1], 0.3)
    samples = outputs if record.inputs is None else np.hstack([record.inputs, outputs])
    recursion = ZonotopeRecursion(model, order)
    belief = recursion.start(None)
    for k in range(200):
        memory, before = belief.memory, copy.deepcopy(belief.memory)
        belief, estimate = recursion.advance(belief, samples[k])
        assert all(map(np.array_equal, memory, before)) and estimate.statistic <= 1
        assert np.all((estimate.lower <= record.states[k]) & (record.states[k] <= estimate.upper))
        assert np.all((estimate.lower <= estimate.state) & (estimate.state <= estimate.upper))
        if k % 20 == 19:
            truth = belief.frame.rows @ (record.states[k + 1] / recursion.equations.units)
            memory = belief.memory
            centre, radius = np.split(memory.box, 2)
            assert np.all(abs(truth - centre) <= radius)
            wanted = np.append(np.zeros(len(memory.slacks)), truth) - memory.centre
            sizes = abs(memory.generators).sum(axis=1)
            rows, limits = memory.generators / sizes[:, None], (-1 - 1e-6, 1 + 1e-6)
            noise = lsq_linear(rows, wanted / sizes, limits, "bvls", tol=1e-15, max_iter=2000)
            assert abs(noise.fun).max() < 1e-7, k


def test_a_model_without_dynamics_keeps_a_small_belief():
    box = {"process": [0.5], "measurement": [0.1, 0.2]}
    model = de.Model(E=[[0, 0]], A=[[1, -1]], C=np.eye(2), box=box)
    recursion = ZonotopeRecursion(model)
    belief = recursion.start(None)
    for _ in range(100):
        belief, estimate = recursion.advance(belief, np.zeros(2))
    np.testing.assert_allclose(estimate.upper, [0.1, 0.2], rtol=1e-6)
    assert belief.memory.generators.shape[1] < 60
