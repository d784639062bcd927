import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

import descest_ros as de
from descest_ros.messages.markers import DELETE, Scene
from descest_ros.model.planar import Pose

STATES = ["a", "b", "c", "d"]


def draw(estimate, shown):
    return Scene(STATES, shown, frame="map", trail=5, confidence=0.99).draw(1, estimate, None)


@given(seed=st.integers(0, 10_000), count=st.integers(1, 3), rank=st.integers(1, 4))
def test_the_marker_is_the_ellipsoids_projection(seed, count, rank):
    rng = np.random.default_rng(seed)
    factor, centre, index = (
        rng.standard_normal((4, rank)),
        rng.standard_normal(4),
        rng.permutation(4)[:count],
    )
    radius = np.linalg.norm(factor, axis=1)
    marker = draw(
        de.Estimate(centre, centre - radius, centre + radius, "ellipsoid", 0, factor),
        [STATES[i] for i in index],
    )[0]
    quaternion, scale = (
        np.array(list(part.values())) for part in (marker["pose"]["orientation"], marker["scale"])
    )
    assert (
        np.linalg.norm(quaternion) == pytest.approx(1)
        and scale.min() > 0
        and marker["header"]["frame_id"]
    )
    axes = Rotation.from_quat(quaternion).as_matrix() * scale / 2
    np.testing.assert_allclose(
        (axes @ axes.T)[:count, :count], factor[index] @ factor[index].T, atol=1e-4
    )


def test_an_unbounded_state_deletes_the_bound_and_a_fault_turns_it_red():
    estimate = de.Estimate(
        np.zeros(4), np.array([-np.inf, -1, -1, -1]), np.array([np.inf, 3, 1, 1]), "box"
    )
    assert draw(estimate, ["a", "b"])[0]["action"] == DELETE
    estimate.status = "inconsistent"
    box = draw(estimate, ["b"])[0]
    assert (box["pose"]["position"]["x"], box["scale"]["x"], box["color"]["r"]) == (1, 4, 1)


def draw_robot(estimate, shown=()):
    scene = Scene(STATES, shown, frame="map", trail=5, confidence=0.99, pose=Pose("c", "a", "d"))
    return {marker["ns"]: marker for marker in scene.draw(1, estimate, None)}


def covers(marker, point):
    """Whether one of the marker's triangles holds the point. RViz's rules for it hold, too."""
    assert (marker["type"], marker["action"]) == (Marker.TRIANGLE_LIST, Marker.ADD)
    assert set(marker["scale"].values()) == {1} and marker["pose"]["orientation"]["w"] == 1
    corners = np.array([[each["x"], each["y"]] for each in marker["points"]]).reshape(-1, 3, 2)
    assert len(corners) and np.isfinite(corners.astype("float32")).all()
    a, b = corners - point, np.roll(corners, 1, axis=1) - point
    sides = np.sign(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
    return bool((abs(sides.sum(axis=1)) == 3).any())


@given(seed=st.integers(0, 10_000), count=st.integers(1, 6))
def test_the_markers_are_the_pieces_positions_and_headings(seed, count):
    rng = np.random.default_rng(seed)
    middles, reach = rng.uniform(-3, 3, (count, 4)), rng.uniform(0.02, [1, 1, 1, 3.5], (count, 4))
    boxes = np.stack([middles - reach, middles + reach], axis=2)
    lower, upper = boxes.min(axis=(0, 2)), boxes.max(axis=(0, 2))
    markers = draw_robot(de.Estimate(middles[0], lower, upper, "box", pieces=boxes))
    for point in rng.uniform(-4, 4, (20, 2)):
        inside = (abs(point - middles[:, [2, 0]]) < reach[:, [2, 0]]).all(axis=1).any()
        assert covers(markers["pieces"], point) == inside
    alone = draw_robot(de.Estimate(middles[0], *boxes[0].T, "box"))
    assert alone["pieces"]["action"] == DELETE
    for yaw in rng.uniform(-np.pi, np.pi, 20):
        possible = abs(np.angle(np.exp(1j * (yaw - middles[:, 3])))) < reach[:, 3]
        tips = middles[:, [2, 0]] + 0.4 * np.array([np.cos(yaw), np.sin(yaw)])
        assert all(covers(markers["headings"], tip) for tip in tips[possible])
        assert covers(alone["headings"], tips[0]) == possible[0]


def test_a_piece_without_an_end_is_drawn_far_and_a_heading_without_one_all_round():
    boxes = np.array([[[1, 2], [0, 0], [500, np.inf], [-np.inf, np.inf]]])
    estimate = de.Estimate(np.zeros(4), *boxes[0].T, "box", pieces=boxes, conflicts=("gps",))
    markers = draw_robot(estimate)
    assert covers(markers["pieces"], [590, 1.4]) and not covers(markers["pieces"], [499, 1.4])
    assert all(covers(markers["headings"], [550 + dx, 1.51]) for dx in (-0.4, 0.4))
    assert markers["label"]["text"].startswith("box: ok but for gps\nx: c = ")
    assert "headings" not in draw_robot(estimate, ["a", "b"])
