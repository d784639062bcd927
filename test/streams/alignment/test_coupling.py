"""A step takes the fields of a topic from one message. Times are in milliseconds."""

import math

import numpy as np
import pytest
from support import fixes

import descest_ros as de
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.alignment.coupling import qualifiers
from descest_ros.streams.timing import Channel, Timing

MS, T0, NAN = 10**6, 1000 * 10**9, math.nan


def model(slews=(), **keys):
    """`var` is the variance of the input `v`, and of the output `y`."""
    return de.Model(
        period=0.1,
        states=["x"],
        inputs=["var", "v"],
        disturbances={"m": 3, "n": 3},
        equations=["next(x) = x + v + sqrt(var) * m"],
        measurements={"y": "x + sqrt(var) * n", "z": "x +- 10"},
        signals={name: {"slew": 100} for name in slews},
        **keys,
    )


def second_step(model, messages):
    """Its [var, v, y, z], from (stamp, fields) after a whole message at 0. None is not carried.

    The step is the same while it is open, which is how the current estimate sees it.
    """
    steps = []
    found = [*channels(model, [math.inf] * 2), Channel("late")]  # The step waits for the last.
    aligner = Aligner(Timing(0.1, latency=1), found, steps.append, print)
    aligner.push("late", T0, T0, [(4, 0.0)])
    for stamp, fields in [(0, [1, 1, 1, 1]), *messages]:
        values = [(i, value) for i, value in enumerate(fields) if value is not None]
        aligner.push("t", T0 + stamp * MS, T0 + min(stamp, 60) * MS, values)
    (still_open,) = aligner.steps.unsettled(T0, T0 + 100 * MS)
    aligner.flush()
    np.testing.assert_array_equal(still_open.sample, steps[1].sample)
    return steps[1]._replace(sample=steps[1].sample[:4], ages=steps[1].ages[:4])


_ = None
CASES = {
    "the nearest of whole ones": ([(70, [2, 2, 2, 2]), (90, [3, 3, 3, 3])], [3, 3, 3, 3]),
    "the one with more numbers": ([(70, [2, 2, 2, 2]), (90, [0, 3, NAN, 3])], [2, 2, 2, 2]),
    "inputs count for more": ([(70, [2, 2, NAN, NAN]), (90, [3, NAN, 3, 3])], [2, 2, NAN, NAN]),
    "no NaN is filled in": ([(70, [2, 2, 2, NAN]), (90, [3, 3, NAN, 3])], [3, 3, NAN, 3]),
    "a fuller duplicate": ([(70, [0, 2, NAN, 3]), (70, [2, 2, 2, 2])], [2, 2, 2, 2]),
    "an equal duplicate": ([(70, [0, 2, NAN, 3]), (70, [2, 2, 2, NAN])], [0, 2, NAN, 3]),
    "a held duplicate": (
        [(30, [0, NAN, 2, 2]), (30, [2, 2, 2, 2]), (70, [_, _, _, 3])], [2, 2, NAN, 3],
    ),
    "split": ([(70, [2, 2, _, _]), (80, [_, _, 3, _]), (80, [_, _, _, 4])], [2, 2, 3, 4]),
    "overlapping": ([(70, [2, 2, _, 2]), (90, [3, 3, 3, _])], [3, 3, 3, 2]),
    "overlapping, with another variance": (
        [(70, [2, 2, 2, _]), (90, [0, 3, _, 3])], [0, 3, NAN, 3],
    ),
    "held, with another variance": ([(70, [0, _, _, 3])], [0, NAN, NAN, 3]),
    "held, with the same variance": ([(70, [1, _, _, 3])], [1, 1, NAN, 3]),
}  # fmt: skip


@pytest.mark.parametrize(("messages", "expected"), CASES.values(), ids=CASES)
def test_the_message_that_a_step_takes(messages, expected):
    np.testing.assert_array_equal(second_step(model(), messages).sample, expected)


def test_samples_with_a_slew_have_the_age_of_their_one_message():
    step = second_step(model(["var", "y"]), [(70, [2, 2, 2, 2]), (90, [0.5, 3, NAN, 3])])
    assert step.sample == [2, 2, 2, 2] and step.ages == (0.03, 0, 0.03, 0)


@pytest.mark.parametrize(("variance", "held"), [(0, NAN), (1, 1)])
def test_a_slew_holds_an_input_past_a_nan_but_not_with_another_variance(variance, held):
    step = second_step(model(["v"]), [(70, [variance, NAN, NAN, 3])])
    np.testing.assert_array_equal(step.sample, [variance, held, NAN, 3])


def test_a_sample_that_the_player_sends_aside_joins_the_others():
    step = second_step(model(["z"]), [(70, [NAN, NAN, NAN, 3]), (100, [2, 2, 2, NAN])])
    assert step.sample == [2, 2, 2, 3]


def test_an_output_with_outliers_follows_its_message():
    fallible = model(outliers=[{"outputs": ["z"], "at_most": 1, "steps": 5}])
    step = second_step(fallible, [(70, [0, 2, NAN, 99]), (70, [2, 2, 2, 2]), (70, [2, 2, 2, 99])])
    assert step.sample == [2, 2, 2, 2] and not step.conflicts


def test_the_qualifiers_are_the_inputs_of_a_measurement_and_the_scales_of_a_noise():
    assert qualifiers(model()) == [set(), {0}, {0}, set()]
    assert qualifiers(fixes.MODEL) == [set(), {0}]
    linear = de.Model(
        states=["x"],
        inputs=["a", "b"],
        equations=["next(x) = x + a + b +- 1"],
        measurements={"y": "x - b +- 1"},
    )
    assert qualifiers(linear) == [set(), set(), {1}]
