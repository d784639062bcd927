"""The sweep's own instruments: its truth obeys the model, and its judge sees what is wrong."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm
from support.structured import LAYOUTS, structured_plant
from support.truth import Motion
from support.verdict import Case

exactly = np.frompyfunc(Fraction, 1, 1)
PLANTS = [structured_plant(seed) for seed in range(3 * len(LAYOUTS))]


def test_a_discrete_record_meets_its_bounds_and_reaches_them():
    for seed, plant in enumerate(PLANTS):
        if plant.continuous:
            continue
        record = Motion(plant).record(12, "limit", seed)
        x, u, seen = exactly(record.below), exactly(record.inputs), ~np.isnan(record.outputs)
        E, A, B, C, D = map(exactly, (plant.E, plant.A, plant.B, plant.C, plant.D))
        w = x[1:] @ E.T - x[:-1] @ A.T - u @ B.T
        v = exactly(np.nan_to_num(record.outputs)) - x[:-1] @ C.T - u @ D.T
        doubt = record.above - record.below  # The truth is published to one float's step.
        assert np.all((doubt >= 0) & (doubt <= np.spacing(abs(record.above) + doubt)))
        slack = doubt[1:] @ abs(plant.E.T) + doubt[:-1] @ abs(plant.A.T)
        assert np.all(abs(abs(w) - exactly(plant.process)) <= slack + 1e-60)
        slack = doubt[:-1] @ abs(plant.C.T) + np.spacing(abs(record.outputs))
        assert np.all(abs(abs(v) - exactly(plant.measurement))[seen] <= slack[seen] + 1e-60)


def test_a_continuous_record_follows_the_matrix_exponential():
    plain = [p for p in PLANTS if p.continuous and p.having("dynamic").all() and p.B.size]
    assert len(plain) > 10
    for plant in plain:
        record, (n, q) = Motion(plant).record(12, "none", 0), plant.B.shape
        rates = np.linalg.solve(plant.E, np.hstack([plant.A * plant.units, plant.B]))
        flow = expm(np.pad(rates / plant.units[:, None], ((0, q), (0, 0))) * plant.period)[:n]
        x = record.below / plant.units
        np.testing.assert_allclose(
            np.hstack([x[:-1], record.inputs]) @ flow.T, x[1:], rtol=1e-8, atol=1e-8
        )


@pytest.mark.parametrize(
    ("scale", "found"),
    [(1, set()), (0.99, {"miss"}), (2.5, {"sensor"}), (1e3, {"sensor", "prior", "peer"})],
)
def test_a_bound_that_is_too_narrow_or_too_wide_is_flagged(monkeypatch, scale, found):
    case = Case(12)  # One lag with a sensor.
    design = case.design("zonotope")

    class Spoiled:
        def run(self, inputs, outputs):
            track = design.run(inputs, outputs)
            change = (scale - 1) * (track.upper - track.lower) / 2
            track.lower, track.upper = track.lower - change, track.upper + change
            return track

    monkeypatch.setattr(case, "design", lambda name: Spoiled())
    assert set(case.judge(["interval"])[0].faults) == found
