import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import descest_ros as de
from descest_ros.messages.markers import DELETE, Scene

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
