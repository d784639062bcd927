"""A guaranteed estimator behind the aligner, on streams that do everything wrong at once.

The plant is stepped here, with its noise at the limits. Its input changes wherever the hold lets
it: at every sample that arrives at all, however late or wildly stamped, and at every step once the
last of those has run out.

The signals may share topics. The messages of such a topic then have rivals, of the same instant or
of one beside it, in which some fields are NaN and the others are slightly different.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import descest_ros as de
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.live import Live
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import MAX_PENDING, Timing

MS, START, PERIOD, STEPS = 10**6, 1000 * 10**9, 20, 160
#: No wild stamp, loss or delay comes before this step, so the rhythms are plain to see.
CALM = 25
#: The noise stops so far short of its limits, which leaves room to tell two messages apart.
SPARE = 1e-12
MODEL = de.Model(
    period=PERIOD / 1000,
    A=[[0.9, 0.1], [0, 0.5]],
    B=[[0], [1]],
    C=[[1, 0], [0, 1]],
    box={"process": [0.001, 0.001], "measurement": [0.01, 0.01], "initial": [1, 1]},
)
DESIGN = de.design(MODEL, "zonotope", order=4)
#: The channels of each topic.
LAYOUTS = [((0,), (1,), (2,)), ((0,), (1, 2)), ((0, 1), (2,)), ((0, 1, 2),)]


@dataclass
class Mess:
    """Times are in milliseconds. An event is (kind, topic or None for all, first step, steps)."""

    seed: int
    hold: float | None
    every: tuple[int, int, int]
    latency: int
    jitter: int
    delay: int  # Each message takes up to so long, so this reorders them.
    loss: float
    duplicates: float
    events: list
    rounds: int
    offset: int  # Of the receive clock.
    layout: tuple
    lag: int  # For so many steps the link gets through only one step in five. Then it catches up.
    period: int = PERIOD


EVENTS = st.tuples(
    st.sampled_from(["silence", "burst", "wild"]),
    st.sampled_from([0, 0, 1, 2, None]),
    st.integers(CALM, STEPS - 20),
    st.integers(1, 60),
)
MESSES = st.builds(
    Mess,
    seed=st.integers(0, 10**6),
    hold=st.sampled_from([None, None, 0.0, 0.1, math.inf]),
    every=st.tuples(st.sampled_from([1, 1, 4]), st.sampled_from([1, 2]), st.sampled_from([1, 7])),
    latency=st.sampled_from([50, 100, 400]),
    jitter=st.sampled_from([0, 2, 8]),
    delay=st.sampled_from([0, 5, 45]),
    loss=st.sampled_from([0, 0.05, 0.3]),
    duplicates=st.sampled_from([0, 0.1]),
    events=st.lists(EVENTS, max_size=4),
    rounds=st.sampled_from([1, 1, 2]),
    offset=st.sampled_from([0, 0, 10**7]),
    layout=st.sampled_from(LAYOUTS),
    lag=st.just(0),
)

#: A lag begins here. It is short beside the time before it, so that the stamps still keep pace.
LAG_BEGINS = 240
LAGS = st.builds(
    replace,
    MESSES,
    events=st.just([]),
    rounds=st.just(1),
    lag=st.sampled_from([12, 46, 54]),
    period=st.just(100),  # So that few steps outlast the seconds for which a delay is remembered.
)


def length(mess):
    return LAG_BEGINS + mess.lag + 40 if mess.lag else STEPS


def fate(mess, rng, topic, k):
    """A sample's stamp and arrival; None if it never comes."""
    stamp = k * mess.period + rng.uniform(-1, 1) * mess.jitter * (k > 0)
    arrival, error = stamp + rng.uniform(0, mess.delay) * (k >= CALM), 0
    if k >= CALM and rng.random() < mess.loss:
        return None
    if 0 <= (behind := k - LAG_BEGINS) < mess.lag:
        if behind < mess.lag / 5:
            arrival += 4 * behind * mess.period
        elif rng.random() < 0.1:  # The queue has overflowed, and little is left of the rest.
            arrival = (LAG_BEGINS + mess.lag - 1) * mess.period + behind / 100
        else:
            return None
    for kind, where, first, steps in sorted(mess.events, key=lambda event: event[2]):
        if kind == "silence" and where in (topic, None) and first <= k < first + steps:
            return None
        # An endless hold cannot wait for news, so its messages must come within the latency.
        may_stall = not (where == 0 and mess.hold == math.inf)
        if kind == "burst" and where in (topic, None) and may_stall:
            if first * mess.period <= arrival < (first + steps) * mess.period:
                arrival = (first + steps) * mess.period + topic / 10 + k / 1e4
        if kind == "wild" and where == topic and first <= k < first + steps % 6:
            error = [2000, 3_600_000, -500_000][steps % 3]
    return stamp + error, arrival


def rival(mess, rng, arrival, topic, stamp, values):
    """Another message for the same step, which lacks some of the numbers."""
    shift = rng.choice([0, rng.uniform(-1, 1)]) * (mess.jitter > 0)
    lacks = rng.permutation(len(values)) < rng.integers(1, len(values))
    changed = [(i, math.nan if lacks[j] else x + SPARE) for j, (i, x) in enumerate(values)]
    return arrival + rng.choice([-1e-5, 1e-5]), topic, stamp + shift, changed


def simulate(mess):
    """The true states, and (arrival, topic, stamp, values) for each message."""
    rng, x, states, messages = np.random.default_rng(mess.seed), np.array([1.0, -1.0]), [], []
    u, last, gap = 0.0, -math.inf, mess.every[0] * mess.period
    lasts = 3 * gap + 6 * mess.jitter if mess.hold is None else 1000 * mess.hold + mess.jitter
    every = mess.every[: len(mess.layout)]
    for k in range(length(mess)):
        fates = [None if k % n else fate(mess, rng, i, k) for i, n in enumerate(every)]
        if fates[0] or k * mess.period - last >= lasts + (mess.hold is not None):
            u = rng.choice([-1, 1]) * rng.uniform(1, 2)
        last = k * mess.period if fates[0] else last
        states.append(x)
        sample = [float(u), *(x + (0.01 - SPARE) * rng.choice([-1, 1], 2)).tolist()]
        for topic, carried in enumerate(mess.layout):
            if fates[topic]:
                stamp, arrival = fates[topic]
                values = [(channel, sample[channel]) for channel in carried]
                for again in range(1 + (rng.random() < mess.duplicates)):
                    messages.append((arrival + 3 * again, topic, stamp, values))
                if len(carried) > 1 and k >= CALM and rng.random() < 0.1:
                    messages.append(rival(mess, rng, arrival, topic, stamp, values))
        x = MODEL.A @ x + [0, u] + (0.001 - SPARE) * rng.choice([-1, 1], 2)
    return np.array(states), sorted(messages, key=lambda message: message[:3])


def play(mess, messages, *, ticks=True):
    """What is published on the settled and the current stream, the steps, and the estimator."""
    settled, current, steps = [], [], []

    def take(stamp, estimate):
        settled.append((stamp, estimate))
        steps.append(live.runner.last[0])

    live = Live(
        Runner(DESIGN),
        Timing(mess.period / 1000, mess.latency / 1000),
        channels(MODEL, [mess.hold]),
        take,
        lambda text: None,
    )
    live.backlog.allowed_lag, now = math.inf, 0
    live.current = (lambda *pair: current.append(pair)) if ticks else None
    duration = messages[-1][0] + mess.period
    for arrival, topic, stamp, values in (
        (arrival + duration * k, *rest) for k in range(mess.rounds) for arrival, *rest in messages
    ):
        while ticks and (now := now + 25) < arrival:
            live.tick(START + round((now + mess.offset) * MS))
        now, received = arrival, START + round((arrival + mess.offset) * MS)
        live.push(f"topic {topic}", START + round(stamp * MS), received, values)
    live.finish()
    return settled, current, steps, live


def assert_each_topic_gives_one_message(messages, steps):
    """Each number of a step came in a message that agrees with the step on all its fields."""
    carriers = defaultdict(list)
    for _, _, _, values in messages:
        for entry in values:
            carriers[entry].append(values)
    for step in steps:
        taken = {entry for entry in enumerate(step.sample) if not math.isnan(entry[1])}
        for entry in taken:
            assert any(
                all(math.isnan(step.sample[i]) or (i, value) in taken for i, value in values)
                for values in carriers[entry]
            ), step


def check(mess):
    states, messages = simulate(mess)
    settled, current, steps, live = play(mess, messages)
    for stream in (settled, current):
        stamps = [stamp for stamp, _ in stream]
        assert np.sum(np.diff(stamps) <= 0) <= mess.rounds - 1
        for stamp, estimate in stream:
            k = round((stamp - START) / MS / mess.period)
            if estimate.guaranteed and k < len(states):
                assert np.all((estimate.lower <= states[k]) & (states[k] <= estimate.upper)), k
    assert_each_topic_gives_one_message(messages, steps)
    # The model holds, so there is no alarm; and the bounds are of use.
    assert {estimate.status for _, estimate in settled} == {"ok"}
    assert sum(np.isfinite(estimate.upper).all() for _, estimate in settled) >= CALM // 4
    assert not live.backlog
    assert all(len(series.stamps) < MAX_PENDING for series in live.aligner.steps.series)
    replayed, _, replayed_steps, _ = play(mess, messages, ticks=False)
    np.testing.assert_array_equal(*([s.sample for s in run] for run in (replayed_steps, steps)))
    assert [stamp for stamp, _ in replayed] == [stamp for stamp, _ in settled]
    np.testing.assert_allclose(*([each.upper for _, each in run] for run in (replayed, settled)))
    return steps


@seed(1)
@settings(max_examples=60)
@given(MESSES)
def test_no_guaranteed_estimate_misses_whatever_the_stream_does(mess):
    check(mess)


@seed(1)
@settings(max_examples=20)
@given(LAGS)
def test_nor_when_the_link_lags_and_catches_up_which_is_no_reason_to_reset(mess):
    steps = check(mess)
    assert not any(step.restart for step in steps) and len(steps) >= length(mess) - 30


@pytest.mark.xfail(reason="forks share the frames of Equations._intern, which changes the rounding")
def test_a_current_estimate_leaves_the_settled_ones_as_they_are():
    silence = [("silence", None, 36, 5)]
    check(Mess(999999, 0.0, (1, 2, 1), 100, 8, 45, 0.3, 0.1, silence, 1, 0, LAYOUTS[0], 0))
