"""The steady half-widths of a design are those that its estimator reaches."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import descest_ros as de
from descest_ros.estimators.core.estimate import BOX, Track
from descest_ros.estimators.offline.steady import steady_half_widths


class Scripted:
    """An estimator whose half-widths are a given function of the step."""

    def __init__(self, widths):
        self.widths, self.steps = widths, 0

    def run(self, inputs, outputs):
        steps = self.steps + 1 + np.arange(len(outputs))
        self.steps += len(outputs)
        track = Track.blank(len(steps), BOX, 1)
        track.upper[:, 0] = self.widths(steps)
        track.lower[:] = -track.upper
        return track


def followed(widths, pole=0.5, longest=8192):
    estimator = Scripted(widths)
    found = steady_half_widths(estimator, de.Model(A=[[pole]]), 1e-3, 1024, longest=longest)
    return found[0], estimator.steps


@pytest.mark.parametrize("seed", range(20))
def test_a_width_that_ripples_is_finite_and_is_its_peak(seed):
    ripple = 1 + 0.05 * np.repeat(np.random.default_rng(seed).random(200), 100)
    assert 1 < followed(lambda k: ripple[k])[0] <= 1.05


def test_a_slow_width_is_followed_until_it_settles_and_a_drifting_one_is_not():
    assert followed(lambda k: -np.expm1(-k / 1000))[0] == pytest.approx(1, rel=1e-3)
    assert followed(lambda k: 1.0 * k, pole=1) == (np.inf, 1024)
    assert followed(lambda k: 1.001**k)[0] == np.inf


def test_a_run_that_is_cut_short_says_so(caplog):
    width, steps = followed(lambda k: -np.expm1(-k / 100), longest=100)
    assert steps == 100 and width == pytest.approx(1 - np.exp(-1))
    assert "still grow after 100 steps" in caplog.text


def test_a_slow_state_settles_beside_one_that_drifts_and_one_that_is_tied_to_that():
    model = de.Model(
        E=np.diag([1, 1, 0]),
        A=block_diag(0.9996, [[1, 0], [2, -1]]),
        gaussian={"process": [1, 1, 0], "initial": [0, 0, 1]},
    )
    slow, *drifting = de.design(model, "kalman").half_widths
    assert slow == pytest.approx(2.5758 / np.sqrt(1 - 0.9996**2), rel=2e-3)
    assert np.isinf(drifting).all()


def test_the_zonotope_of_a_chain_of_masses_stays_near_its_figures():
    springs = np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)
    model = de.Model(
        time="continuous",
        period=0.01,
        A=np.block([[np.zeros((4, 4)), np.eye(4)], [100 * springs, springs / 2]]),
        C=np.eye(1, 8),
        box={"process": [0] * 4 + [0.1] * 4, "measurement": [1e-3], "initial": [0.01] * 8},
    )
    design = de.design(model, "zonotope")
    reached = design.run(None, np.zeros((1500, 1))).upper[1000:].max(axis=0)
    np.testing.assert_allclose(design.half_widths, reached, rtol=0.05)
