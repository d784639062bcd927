"""How far two true samples of one instant may be apart."""

import math

import pytest

import descest_ros as de
from descest_ros.streams.alignment.channels import channels


def tolerances(model):
    return {each.name: each.tolerance for each in channels(model, [None] * len(model.inputs))}


@pytest.mark.parametrize("drag", ["x", "sin(x)"])
def test_a_tolerance_is_twice_the_noise_whether_or_not_the_model_is_linear(drag):
    model = de.Model(
        states=["x"],
        inputs=["u", "unused"],
        equations=[f"next(x) = {drag} + 4 * u +- 0.1"],
        measurements={"y": "x +- 0.3"},
    )
    assert tolerances(model) == pytest.approx({"u": 0.05, "unused": math.inf, "y": 0.6})


def test_nothing_is_claimed_where_the_gain_or_the_noise_varies():
    model = de.Model(
        states=["x", "z"],
        inputs=["u", "v", "w"],
        disturbances={"d": 1},
        equations=["next(x) = x * u + v + sin(v) +- 0.1", "next(z) = w + x * d"],
        measurements={"y": "x * (1 + d) +- 0.1"},
    )
    assert set(tolerances(model).values()) == {math.inf}
