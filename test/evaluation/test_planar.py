import numpy as np
import pytest

import descest_ros as de
from descest_ros.model.planar import pose_of


@pytest.mark.parametrize(
    ("states", "angles", "pose"),
    [
        ("x y yaw", "yaw", ("x", "y", "yaw")),
        ("steer North Heading EAST", "steer Heading", ("EAST", "North", "Heading")),
        ("x y psi", "psi", ("x", "y", "psi")),
        ("x y psi steer", "psi steer", ("x", "y", None)),
        ("x y theta", "", ("x", "y", None)),
        ("x X y", "", ("x", "y", None)),
        ("x north yaw", "yaw", None),
    ],
)
def test_the_pose_is_found_by_name(states, angles, pose):
    states = states.split()
    model = de.Model(A=np.eye(len(states)), states=states, angles=angles.split() or None)
    assert pose_of(model) == pose
