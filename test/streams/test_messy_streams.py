"""A guaranteed estimator behind the aligner, on streams that do everything wrong at once.

The plant is stepped here, with its noise at the limits. Its input changes wherever the hold lets
it: at every sample that arrives at all, however late or wildly stamped, and at every step once the
last of those has run out.
"""

import math
from dataclasses import dataclass

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import descest_ros as de
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.live import Live
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import MAX_PENDING, Timing

MS, START, PERIOD, STEPS = 10**6, 1000 * 10**9, 20, 160
#: No wild stamp, loss or delay comes before this step, so the rhythms are plain to see.
CALM = 25
MODEL = de.Model(
    period=PERIOD / 1000,
    A=[[0.9, 0.1], [0, 0.5]],
    B=[[0], [1]],
    C=[[1, 0], [0, 1]],
    box={"process": [0.001, 0.001], "measurement": [0.01, 0.01], "initial": [1, 1]},
)
DESIGN = de.design(MODEL, "zonotope", order=4)
TOPICS = ("input", "fast", "slow")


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
)


def fate(mess, rng, topic, k):
    """A sample's stamp and arrival; None if it never comes."""
    stamp = k * PERIOD + rng.uniform(-1, 1) * mess.jitter * (k > 0)
    arrival, error = stamp + rng.uniform(0, mess.delay) * (k >= CALM), 0
    if k >= CALM and rng.random() < mess.loss:
        return None
    for kind, where, first, steps in sorted(mess.events, key=lambda event: event[2]):
        if kind == "silence" and where in (topic, None) and first <= k < first + steps:
            return None
        # An endless hold cannot wait for news, so its messages must come within the latency.
        may_stall = not (where == 0 and mess.hold == math.inf)
        if kind == "burst" and where in (topic, None) and may_stall:
            if first * PERIOD <= arrival < (first + steps) * PERIOD:
                arrival = (first + steps) * PERIOD + topic / 10 + k / 1e4
        if kind == "wild" and where == topic and first <= k < first + steps % 6:
            error = [2000, 3_600_000, -500_000][steps % 3]
    return stamp + error, arrival


def simulate(mess):
    """The true states, and (arrival, topic, stamp, value) for each message."""
    rng, x, states, messages = np.random.default_rng(mess.seed), np.array([1.0, -1.0]), [], []
    u, last, gap = 0.0, -math.inf, mess.every[0] * PERIOD
    lasts = 3 * gap + 6 * mess.jitter if mess.hold is None else 1000 * mess.hold + mess.jitter
    for k in range(STEPS):
        fates = [None if k % n else fate(mess, rng, i, k) for i, n in enumerate(mess.every)]
        if fates[0] or k * PERIOD - last >= lasts + (mess.hold is not None):
            u = rng.choice([-1, 1]) * rng.uniform(1, 2)
        last = k * PERIOD if fates[0] else last
        states.append(x)
        for topic, value in enumerate([u, *(x + 0.01 * rng.choice([-1, 1], 2))]):
            if fates[topic]:
                stamp, arrival = fates[topic]
                for again in range(1 + (rng.random() < mess.duplicates)):
                    messages.append((arrival + 3 * again, topic, stamp, float(value)))
        x = MODEL.A @ x + [0, u] + 0.001 * rng.choice([-1, 1], 2)
    return np.array(states), sorted(messages)


def play(mess, messages, *, ticks=True):
    """What is published on the settled and the current stream, and the live estimator."""
    settled, current = [], []
    live = Live(
        Runner(DESIGN),
        Timing(MODEL.period, mess.latency / 1000),
        channels(MODEL, [mess.hold]),
        lambda *pair: settled.append(pair),
        lambda text: None,
    )
    live.backlog.allowed_lag, now = math.inf, 0
    live.current = (lambda *pair: current.append(pair)) if ticks else None
    length = messages[-1][0] + PERIOD
    for arrival, topic, stamp, value in (
        (arrival + length * k, *rest) for k in range(mess.rounds) for arrival, *rest in messages
    ):
        while ticks and (now := now + 25) < arrival:
            live.tick(START + round((now + mess.offset) * MS))
        now, received = arrival, START + round((arrival + mess.offset) * MS)
        live.push(TOPICS[topic], START + round(stamp * MS), received, [(topic, value)])
    live.finish()
    return settled, current, live


@settings(max_examples=60)
@given(MESSES)
def test_no_guaranteed_estimate_misses_whatever_the_stream_does(mess):
    states, messages = simulate(mess)
    settled, current, live = play(mess, messages)
    for stream in (settled, current):
        stamps = [stamp for stamp, _ in stream]
        assert np.sum(np.diff(stamps) <= 0) <= mess.rounds - 1
        for stamp, estimate in stream:
            k = round((stamp - START) / MS / PERIOD)
            if estimate.guaranteed and k < STEPS:
                assert np.all((estimate.lower <= states[k]) & (states[k] <= estimate.upper)), k
    # The model holds, so there is no alarm; and the bounds are of use.
    assert {estimate.status for _, estimate in settled} == {"ok"}
    assert sum(np.isfinite(estimate.upper).all() for _, estimate in settled) >= CALM // 4
    assert not live.backlog
    assert all(len(series.stamps) < MAX_PENDING for series in live.aligner.steps.series)
    replayed = play(mess, messages, ticks=False)[0]
    assert [stamp for stamp, _ in replayed] == [stamp for stamp, _ in settled]
    np.testing.assert_allclose(*([each.upper for _, each in run] for run in (replayed, settled)))
