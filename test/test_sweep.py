"""A seeded share of `python -m benchmarks.sweep`: one structured model of each layout."""

import pytest
from support.structured import LAYOUTS
from support.verdict import Case, due


@pytest.mark.parametrize("seed", range(len(LAYOUTS)))
def test_no_miss_false_alarm_error_or_flagged_width(seed):
    """`python -m benchmarks.sweep --show SEED` prints the model and the widths."""
    verdicts = Case(seed).judge(due(seed))
    assert {verdict.form: verdict.faults for verdict in verdicts if verdict.faults} == {}
    assert sum(bool(verdict.tracks) for verdict in verdicts) >= 8


def test_a_state_with_a_huge_balanced_unit_has_no_floor_to_match():
    verdicts = Case(292).judge(["kalman", "kalman:predict", "kalman:smooth", "minimax"])
    assert len(verdicts) == 4 and not any(verdict.faults for verdict in verdicts)


def test_a_design_ends_although_the_simplex_method_would_go_round_in_circles():
    (verdict,) = Case(91).judge(["interval"])
    assert verdict.tracks and not verdict.faults


def test_the_papers_ellipsoid_keeps_a_start_that_is_far_smaller_than_its_limit():
    (verdict,) = Case(58).judge(["ellipsoid:classic"])
    assert verdict.tracks and not verdict.faults


@pytest.mark.parametrize("seed", [160, 229, 499])
def test_polytope_bounds_a_long_or_stiff_chain_from_an_unknown_start(seed):
    (verdict,) = Case(seed).judge(["polytope"])
    assert verdict.tracks and not verdict.faults
