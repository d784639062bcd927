import math

import numpy as np
import pytest
from support.frames import click

import descest_ros as de
from descest_ros.messages.poses import robot_pose, start_box, trusted_pose
from descest_ros.model.planar import Pose

MODEL = de.Model(
    states=["bias", "yaw", "x", "y"], angles=["yaw"], A=np.eye(4), C=[[1, 0, 0, 0]],
    box={"process": [1] * 4, "measurement": [1]},
)  # fmt: skip
POSE, GUESS, INF = Pose("x", "y", "yaw"), np.array([7.0, 20, 0, 0]), math.inf


def test_only_a_model_with_a_heading_counts_as_a_robot():
    assert robot_pose(MODEL) == POSE and robot_pose(MODEL.replace(angles=None)) is None


@pytest.mark.parametrize(
    ("variances", "expected"),
    [
        ((0.01, 4, 0.04), [0.6, 0.3, 6]),
        ((0, 0, 0), [math.pi / 4, 1.5, 1.5]),
        ((1e12, INF, 1.1), [INF, INF, INF]),
    ],
)
def test_a_start_is_three_sigma_to_each_side_and_other_states_are_unknown(variances, expected):
    state, widths = start_box(click(1, 2, -3, variances, "/map"), "map", MODEL, POSE, GUESS)
    np.testing.assert_allclose([state, widths], [[7, -3, 1, 2], [INF, *expected]])
    assert GUESS[2] == 0


def test_a_heading_that_is_no_angle_keeps_its_turns_and_a_pose_may_have_none():
    model = MODEL.replace(angles=None)
    state, _ = start_box(click(1, 2, 1), "map", model, POSE, GUESS)
    assert state[1] == pytest.approx(1 + 3 * math.tau)
    assert start_box(click(1, 2, 1), "map", model, Pose("x", "y", None), GUESS)[1][1] == INF


def test_a_message_that_makes_no_sense_is_refused():
    unturned = click(0, 0, 0)
    unturned.pose.pose.orientation.w = 0.0
    for message, words in [
        (click(0, 0, 0, frame="odom"), "in the frame 'odom', and the estimate in 'map'"),
        (click(0, 0, 0, frame=""), "in the frame ''"),
        (click(math.nan, 0, 0), "finite position"),
        (unturned, "not zero"),
        (click(0, 0, 0, (1, -1, 1)), "variances of 0 or more"),
        (click(0, 0, 0, (1, 1, math.nan)), "variances of 0 or more"),
    ]:
        with pytest.raises(de.DataError, match=words):
            start_box(message, "map", MODEL, POSE, GUESS)


@pytest.mark.parametrize(
    ("reach", "kind", "status", "trusted"),
    [
        ([INF, 3, 1, 1], "box", "ok", True),
        ([1, math.pi, 1, 1], "box", "ok", False),
        ([1, 1, 1, INF], "box", "ok", False),
        ([1, 1, 1, 1], "box", "recovering", False),
        ([1, 1, 1, 1], "covariance", "rejected", True),
        ([1, 1, 1, 1], "covariance", "inconsistent", False),
    ],
)
def test_a_pose_is_trusted_while_it_has_a_bound_that_stands(reach, kind, status, trusted):
    state = np.arange(4.0)
    estimate = de.Estimate(state, state - reach, state + reach, kind, status=status)
    assert trusted_pose(estimate, [2, 3, 1]) == ((2, 3, 1) if trusted else None)
