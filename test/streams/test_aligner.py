import math
import tracemalloc

import numpy as np
import pytest
from support import cart

from descest_ros.streams.aligner import Aligner
from descest_ros.streams.timing import Timing

MS, T0, NAN = 10**6, 1000 * 10**9, math.nan


class Rig:
    """An aligner with a period of 100 ms; times are in milliseconds from T0."""

    def __init__(self, outputs=2, holds=(), period=0.1, **timing):
        self.steps, self.notices = [], []
        self.aligner = Aligner(
            Timing(period, **timing), holds, outputs, self.steps.append, self.notices.append
        )

    def send(self, channel, stamp, value=1.0, received=None):
        received = stamp if received is None else received
        self.aligner.push(f"t{channel}", T0 + stamp * MS, T0 + received * MS, [(channel, value)])

    def both(self, stamps, delay=0):
        for stamp in stamps:
            for channel in (0, 1):
                self.send(channel, stamp, received=stamp + delay)

    def samples(self):
        self.aligner.flush()
        return np.array([step.sample for step in self.steps])


def test_steps_come_from_stamps_inputs_are_held_and_outputs_are_not_reused():
    rig = Rig(holds=[None])
    for channel, stamp, value in [
        (0, 0, 7),
        (1, 0, 1),
        (2, 3, 5),
        (1, 96, 2),
        (1, 207, 3),
        (0, 290, 8),
        (1, 301, 4),
        (2, 310, 6),
    ]:
        rig.send(channel, stamp, value)
    np.testing.assert_array_equal(rig.samples(), [[7, 1, 5], [7, 2, NAN], [7, 3, NAN], [8, 4, 6]])
    assert [step.stamp for step in rig.steps] == [T0 + k * 100 * MS for k in range(4)]


def test_an_input_is_held_no_longer_than_its_hold():
    rig = Rig(outputs=1, holds=[0.15])
    rig.send(0, 0, 7)
    for stamp in (0, 100, 200):
        rig.send(1, stamp)
    np.testing.assert_array_equal(rig.samples()[:, 0], [7, 7, NAN])


def test_a_step_waits_for_an_input_that_is_due():
    rig = Rig(outputs=1, holds=[None])
    for k in range(5):
        rig.send(1, 100 * k)
        assert len(rig.steps) == k
        rig.send(0, 100 * k, k)
        assert rig.steps[k].sample[0] == k


def test_a_fast_sensor_gives_its_sample_nearest_to_the_step():
    rig = Rig(outputs=1)
    for stamp in range(0, 1000, 30):
        rig.send(0, stamp, stamp)
    assert np.abs(rig.samples()[:10, 0] - np.arange(0, 1000, 100)).max() <= 15
    assert not rig.aligner.dropped


def test_without_a_stamp_the_receive_time_is_used_and_said_once():
    rig = Rig(outputs=1)
    for k in range(3):
        rig.aligner.push("t", 0, T0 + k * 100 * MS, [(0, k)])
    assert [step.stamp for step in rig.steps] == [T0 + k * 100 * MS for k in range(3)]
    assert rig.notices == ["t has no stamp; its receive time is used"]


def test_a_complete_step_does_not_wait_and_an_incomplete_one_waits_for_the_latency():
    rig = Rig(latency=0.25)
    rig.both([0])
    assert len(rig.steps) == 1
    for stamp in (100, 200, 300):
        rig.send(0, stamp)
    assert len(rig.steps) == 1
    rig.send(1, 100, 9, received=320)
    assert rig.steps[1].sample == [1, 9]
    for stamp in range(400, 800, 100):
        rig.send(0, stamp)
    rig.send(1, 200, received=710)
    assert rig.aligner.dropped["late"] == 1 and math.isnan(rig.steps[2].sample[1])
    assert not any(step.restart for step in rig.steps)


def cart_steps(messages):
    steps = []
    aligner = Aligner(Timing(cart.PERIOD), [], 3, steps.append, print)
    for arrival, output, stamp, value in messages:
        aligner.push(str(output), stamp, cart.START + round(arrival * 1e9), [(output, value)])
    aligner.flush()
    return np.array([[step.stamp - cart.START, *step.sample] for step in steps])


def test_reordered_messages_give_the_in_order_result():
    messy = cart.messages(6, outage=(2, 4))
    ordered = sorted(
        ((stamp - cart.START) / 1e9, *rest) for _, *rest in messy for stamp in [rest[1]]
    )
    assert [m[2] for m in messy] != [m[2] for m in ordered]
    np.testing.assert_array_equal(cart_steps(messy), cart_steps(ordered))


def test_silence_is_bridged_for_a_bounded_time_only():
    rig = Rig(max_gap=3)
    rig.both([0, 100])
    rig.aligner.tick(T0 + 2100 * MS)
    assert len(rig.steps) == 17 and np.isnan(rig.steps[-1].sample).all()
    rig.both([2200])
    assert rig.samples()[-1].tolist() == [1, 1]
    rig.aligner.tick(T0 + 60_000 * MS)
    assert rig.steps[-1].stamp == T0 + 5200 * MS
    rig.both([61_000])
    assert rig.steps[-1].restart == "lost" and "too long to bridge" in rig.notices[-1]


@pytest.mark.parametrize(
    ("length", "back_to", "restart"),
    [(5000, 0, "looped"), (5000, 2000, "lost"), (800, 0, "looped")],
)
def test_a_jump_back_resets_and_loses_nothing(length, back_to, restart):
    rig = Rig()
    rig.both(range(0, length, 100))
    rig.both(range(back_to, back_to + 700, 100), delay=length - back_to)
    assert len(rig.steps) == length // 100 + 7 and rig.steps[length // 100].restart == restart
    assert "jumped back" in rig.notices[-1] and not +rig.aligner.dropped


def test_one_very_late_message_is_no_jump():
    rig = Rig()
    rig.both(range(0, 5000, 100))
    rig.send(0, 0, received=4950)
    rig.both([5000])
    assert len(rig.steps) == 51 and not any(step.restart for step in rig.steps)


def test_a_stamp_far_ahead_and_a_topic_on_another_clock_are_refused_and_named():
    rig = Rig()
    for stamp in range(0, 3000, 100):
        rig.send(0, stamp + 10**7 * (stamp == 1000), received=stamp)
        for extra in range(0, 100, 10):
            rig.send(1, stamp + extra + 500_000, received=stamp + extra)
    assert len(rig.samples()) == 30 and rig.aligner.dropped["off the clock"] == 301
    assert "t1 is stamped 1500.000 s while t0 is at 1000.000 s" in rig.notices[0]


def test_a_value_that_is_not_finite_is_missing():
    rig = Rig(holds=[None])
    for k, bad in enumerate([math.inf, NAN, -math.inf]):
        for channel, value in enumerate([bad, bad, 2]):
            rig.send(channel, 100 * k, value)
    np.testing.assert_array_equal(rig.samples(), [[NAN, NAN, 2]] * 3)


def test_irregular_steps_keep_their_stamps():
    rig = Rig(outputs=1, irregular=True)
    stamps = [0, 7, 130, 131, 400]
    for stamp in stamps:
        rig.send(0, stamp)
    assert [step.stamp for step in rig.steps] == [T0 + stamp * MS for stamp in stamps]


def test_no_queue_grows_when_the_receive_clock_stands_still():
    aligner = Aligner(Timing(0.001), [], 2, lambda step: None, print)
    sizes = []
    tracemalloc.start()
    for k in range(75_000):
        aligner.push("t", T0 + k * MS, T0, [(0, 1.0)])
        if k % 25_000 == 24_999:
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] < 1.1 * sizes[1]
