"""The three sets of rules, on messages with given stamps and receive times."""

import math
import tracemalloc

import numpy as np
import pytest
from support import cart

from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.timing import Channel, Timing

MS, T0, NAN = 10**6, 1000 * 10**9, math.nan


def channels(outputs, holds=()):
    inputs = [Channel(f"u{i}", True, hold, 0.0) for i, hold in enumerate(holds)]
    return inputs + [Channel(f"y{i}", tolerance=0.5) for i in range(outputs)]


class Rig:
    """An aligner with a period of 100 ms; times are in milliseconds from T0."""

    def __init__(self, outputs=2, holds=(), period=0.1, **timing):
        self.steps, self.notices = [], []
        self.aligner = Aligner(
            Timing(period, **timing),
            channels(outputs, holds),
            self.steps.append,
            self.notices.append,
        )

    def tick(self, now):
        self.aligner.tick(T0 + now * MS)

    def stamps(self):
        return [(step.stamp - T0) // MS for step in self.steps]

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
    rig = Rig(holds=[math.inf])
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
    aligner = Aligner(Timing(cart.PERIOD), channels(3), steps.append, print)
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


def test_a_silence_settles_nothing_and_is_bridged_for_a_bounded_time_only():
    rig = Rig(max_gap=3)
    rig.both([0, 100])
    rig.tick(2100)
    assert len(rig.steps) == 2 and rig.aligner.horizon(T0 + 2100 * MS) == T0 + 2100 * MS
    rig.both(range(2200, 2600, 100))
    assert rig.stamps() == list(range(0, 2600, 100)) and np.isnan(rig.steps[21].sample).all()
    assert rig.aligner.horizon(T0 + 60_000 * MS) == T0 + 5500 * MS
    rig.both([61_000])
    assert rig.steps[-1].restart == "lost" and "too long to bridge" in rig.notices[-1]


@pytest.mark.parametrize("pause", [1000, 4000])
@pytest.mark.parametrize("catches_up", [True, False], ids=["stall", "pause"])
@pytest.mark.parametrize("split", [0, 1], ids=["between steps", "within a step"])
def test_what_a_stall_or_a_pause_held_up_is_all_used(pause, catches_up, split):
    rig = Rig()
    rig.both(range(0, 1000, 100))
    if split:
        rig.send(0, 1000)
    for now in range(1000, 1000 + pause, 25):
        rig.tick(now)
    for channel in (0, 1) if catches_up else ():  # A burst comes a topic at a time.
        for stamp in range(1000 + 100 * split * (not channel), 1000 + pause, 100):
            rig.send(channel, stamp, received=1000 + pause)
    resumed = 1000 + pause * catches_up
    rig.both(range(resumed, resumed + 500, 100), delay=pause * (not catches_up))
    assert rig.stamps() == list(range(0, resumed + 500, 100))
    assert not np.isnan(rig.samples()).any() and not rig.notices


@pytest.mark.parametrize("latency", [10, 200])
def test_a_step_waits_at_most_the_latency_and_not_for_a_sensor_that_is_not_due(latency):
    rig, waits = Rig(latency=latency / 1000), {}
    for now in range(15_000):
        if now % 100 in (0, 33, 67):
            rig.send(0, now)
        if now % 1000 == 0 and now != 14_000:
            rig.send(1, now)
        rig.tick(now)
        waits.update({stamp: now - stamp for stamp in rig.stamps()[len(waits) :]})
    assert max(waits.values()) <= latency + 1 and waits[14_000] >= latency
    assert {waits[stamp] for stamp in range(10_000, 14_000, 100)} == {0}


@pytest.mark.parametrize(("gap", "steps"), [(100, 3), (300, 9), (1000, 30)])
def test_by_default_a_stamped_input_is_held_for_less_than_three_of_its_gaps(gap, steps):
    rig = Rig(outputs=1, holds=[None])
    for stamp in range(0, 16 * gap, 100):
        if stamp % gap == 0 and stamp // gap not in (5, 6) and stamp <= 8 * gap:
            rig.send(0, stamp, 7)  # Two are lost, and later it stops.
        rig.send(1, stamp)
    inputs = rig.samples()[:, 0]
    last = 8 * gap // 100
    assert (inputs[: last + 1] == 7).all() and np.isnan(inputs[last + steps :]).all()
    assert len(rig.notices) == 1 and "u0 is missing" in rig.notices[0] and "hold" in rig.notices[0]


@pytest.mark.parametrize("stamped", [True, False])
def test_a_command_without_a_stamp_and_an_endless_hold_stay_held(stamped):
    rig = Rig(outputs=1, holds=[math.inf if stamped else None])
    for stamp in range(0, 9000, 100):
        if stamp < 1000:
            rig.aligner.push("t0", (T0 + stamp * MS) * stamped, T0 + stamp * MS, [(0, 7)])
        rig.send(1, stamp)
    assert len(rig.steps) >= 87 and (rig.samples()[:, 0] == 7).all()


def test_an_input_that_alone_is_held_up_is_never_replaced_by_its_old_value():
    rig = Rig(outputs=1, holds=[None])
    for now in range(0, 4000, 100):
        for stamp in [now] * (not 1000 <= now <= 2000) + [*range(1000, 2001, 100)] * (now == 2000):
            rig.send(0, stamp, stamp, received=now)
        rig.send(1, now)
    inputs = rig.samples()[:, 0]
    assert np.all(np.isnan(inputs) | (inputs == rig.stamps())) and np.isnan(inputs).any()
    assert not any(step.conflicts for step in rig.steps)


def test_a_change_that_comes_after_its_steps_held_the_old_value_is_a_conflict():
    rig = Rig(outputs=1, holds=[math.inf])
    rig.send(0, 0, 7)
    for now in range(0, 2000, 100):
        if now in (700, 1400):
            rig.send(0, now - 600, 7 + (now == 1400), received=now)
        rig.send(1, now)
    assert [step.conflicts for step in rig.steps if step.conflicts] == [("u0",)]
    assert any("at 1000.800 s u0 changed" in text for text in rig.notices)


def test_a_command_without_a_stamp_is_not_held_across_a_stall_that_hid_its_change():
    rig = Rig(outputs=1, holds=[None])
    for stamp in range(0, 1000, 100):
        rig.aligner.push("t0", 0, T0 + stamp * MS, [(0, 7)])
        rig.send(1, stamp)
    for stamp in range(1000, 3001, 100):
        rig.send(1, stamp, received=3000)
    rig.aligner.push("t0", 0, T0 + 3000 * MS, [(0, 8)])
    np.testing.assert_array_equal(rig.samples()[:, 0], [7] * 10 + [NAN] * 20 + [8])


@pytest.mark.parametrize(("count", "held"), [(2, 7), (3, NAN)])
def test_even_an_endless_hold_ends_where_many_messages_are_known_to_be_lost(count, held):
    rig = Rig(outputs=1, holds=[math.inf])
    rig.both([0, 100, 200])
    rig.send(0, 300, 7)
    rig.aligner.lose("t0", count, T0 + 700 * MS, [0])
    rig.both([700])
    np.testing.assert_array_equal(rig.samples()[3:, 0], [7, held, held, held, 1])
    assert f"{count} messages of t0 were lost" in rig.notices[0]


@pytest.mark.parametrize(("other", "conflicts"), [(1.0, ()), (1.4, ()), (1.6, ("y0",))])
def test_two_samples_of_one_instant_that_cannot_both_be_true_are_a_conflict(other, conflicts):
    rig = Rig(outputs=1)
    for stamp in range(0, 500, 100):
        rig.send(0, stamp)
        rig.send(0, stamp, other)
    assert {step.conflicts for step in rig.steps[1:]} == {conflicts}


@pytest.mark.parametrize("offset", [0, -500_000], ids=["receive clock", "another clock"])
@pytest.mark.parametrize("first", [0, 50], ids=["at first", "later"])
@pytest.mark.parametrize("count", [1, 3, 20])
@pytest.mark.parametrize("error", [300, 800, -800, 3_600_000, -400_000])
def test_wild_stamps_are_refused_and_all_the_rest_is_used(error, count, first, offset):
    rig, wild = Rig(outputs=1, period=0.01), range(first, first + count)
    for k in range(200):
        rig.send(0, offset + 10 * k + error * (k in wild), k, received=10 * k)
    expected = [NAN if k in wild else k for k in range(200)]
    np.testing.assert_array_equal(rig.samples()[:, 0], expected)
    assert rig.aligner.dropped.total() == count and not any(step.restart for step in rig.steps)


@pytest.mark.parametrize("back", [150, 300, 900, 5000])
@pytest.mark.parametrize("slow", [20, 1200])
def test_a_clock_that_is_set_back_resets_though_its_stamps_soon_pass_the_old_ones(back, slow):
    rig = Rig(period=0.02)
    for now in range(0, 22_000, 20):
        for channel in (0, 1)[: 1 + (now % slow == 0)]:
            rig.send(channel, now - back * (now >= 20_000), received=now)
    rig.aligner.flush()
    assert [k for k, step in enumerate(rig.steps) if step.restart] == [1000]
    assert len(rig.steps) == 1100 and not rig.aligner.dropped


def test_a_topic_without_stamps_does_not_keep_the_others_on_their_old_clock():
    rig = Rig(outputs=1, holds=[None])
    for now in range(0, 6000, 100):
        rig.aligner.push("t0", 0, T0 + now * MS, [(0, 7)])
        rig.send(1, now % 3000, received=now)
    assert np.isnan(rig.samples()[-1, 0]) and rig.stamps()[-30:] == rig.stamps()[:30]
    assert any("use_sim_time" in text for text in rig.notices)


def test_a_slow_topics_stamp_is_held_to_the_same_limit_as_a_fast_ones():
    rig = Rig(period=0.02)
    for now in range(0, 5000, 20):
        if now % 500 == 0:
            rig.send(1, now + 140 * (now == 3000), received=now)
        rig.send(0, now)
    assert rig.aligner.dropped == {"off the clock": 1}


@pytest.mark.parametrize("delay", [160, 900])
def test_a_second_publisher_that_lags_is_a_conflict_too(delay):
    rig = Rig(outputs=1, period=0.02)
    for now in range(0, 3000, 20):
        rig.send(0, now)
        if now >= 2000:
            rig.send(0, now - delay, 5, received=now)
    assert {step.conflicts for step in rig.steps[-40:]} == {("y0",)}


def test_a_clock_that_is_set_ahead_resets_but_an_outage_in_fast_data_is_bridged():
    for speed, restart in ((1, "lost"), (10, None)):
        rig = Rig(outputs=1)
        for k, stamp in enumerate([*range(0, 3000, 100), *range(5000, 8000, 100)]):
            rig.send(0, stamp, received=100 * k // speed)
        assert rig.steps[30].restart == restart and np.isfinite(rig.samples()).sum() == 60


def slow_link(rig, before):
    """Both topics are on time, and then 5 s bring only the stamps of the next second."""
    rig.both(range(0, before, 50), delay=5)
    for k in range(21):
        rig.both([before + 50 * k], delay=5 + 200 * k)


@pytest.mark.parametrize("before", [5000, 60_000])
@pytest.mark.parametrize("leaps", [(), (3300, 4800, 5100)], ids=["at once", "by leaps"])
@pytest.mark.parametrize("after", [3, 60], ids=["at the end", "going on"])
def test_a_slow_link_that_catches_up_is_bridged_and_loses_nothing(before, leaps, after):
    rig = Rig(period=0.05)
    slow_link(rig, before)
    for k, leap in enumerate(leaps):
        rig.both([before + leap], delay=5200 + 40 * k - leap)
    rig.both(range(before + 5300, before + 5300 + 50 * after, 50), delay=5)
    assert np.isfinite(rig.samples()).sum() == rig.aligner.counts.total()
    assert rig.stamps() == list(range(0, before + 5300 + 50 * after, 50))
    assert not any(step.restart for step in rig.steps) and not rig.notices


@pytest.mark.parametrize("before", [5000, 60_000])
@pytest.mark.parametrize("jump", [300, 3000])
def test_a_clock_that_is_set_ahead_while_the_link_is_slow_resets(before, jump):
    rig = Rig(period=0.05)
    slow_link(rig, before)
    rig.both(range(before + 5300 + jump, before + 8300 + jump, 50), delay=5 - jump)
    assert [step.restart for step in rig.steps if step.restart] == ["lost"]
    assert "jumped ahead" in rig.notices[0]


def test_a_wild_stamp_does_not_pass_for_a_link_that_has_caught_up():
    rig = Rig(period=0.05)
    slow_link(rig, 60_000)
    rig.send(0, 65_050, received=65_055)
    rig.both(range(61_050, 63_000, 50), delay=4005)
    assert rig.aligner.dropped == {"off the clock": 1} and not np.isnan(rig.samples()).any()


@pytest.mark.parametrize("jump", [1000, 5000])
def test_a_clock_that_is_set_ahead_after_a_pause_resets(jump):
    rig = Rig()
    rig.both(range(0, 30_000, 100))
    rig.both(range(30_000, 40_000, 100), delay=3000)
    rig.both(range(40_000 + jump, 43_000 + jump, 100), delay=3000 - jump)
    assert [step.restart for step in rig.steps if step.restart] == ["lost"]


def test_a_slow_clock_that_is_set_right_resets():
    rig = Rig()
    for stamp in range(0, 1_000_000, 100):  # It loses half a second.
        rig.both([stamp], delay=stamp // 2000)
    rig.both(range(1_000_500, 1_003_000, 100))
    assert [step.restart for step in rig.steps if step.restart] == ["lost"]


@pytest.mark.parametrize(
    ("length", "back_to", "restart"),
    [(5000, 0, "looped"), (5000, -200, "looped"), (5000, 2000, "lost"), (800, 0, "looped")],
)
def test_a_jump_back_resets_and_loses_nothing(length, back_to, restart):
    rig = Rig()
    rig.both(range(0, length, 100))
    rig.both(range(back_to, back_to + 700, 100), delay=length - back_to)
    assert len(rig.steps) == length // 100 + 7 and rig.steps[length // 100].restart == restart
    assert "jumped back" in rig.notices[-1] and not +rig.aligner.dropped
    assert ("set_state" in rig.notices[-1]) == (restart == "lost")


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
    assert "t1 is stamped 1500.000 s while t0 is at 1000.500 s" in rig.notices[0]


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
    aligner = Aligner(Timing(0.001), channels(2), lambda step: None, print)
    sizes = []
    tracemalloc.start()
    for k in range(75_000):
        aligner.push("t", T0 + k * MS, T0, [(0, 1.0)])
        if k % 25_000 == 24_999:
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] < 1.1 * sizes[1]
