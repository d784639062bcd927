"""Signals that move at their full slew, sampled off the steps, through the aligner and the runner.

The plant is x' = u, integrated here in steps of a millisecond, over which u is a straight line. The
input ramps at its slew between ±1, where it rests, so the output moves at its own slew there.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import descest_ros as de
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.alignment.settling import TableSettling
from descest_ros.streams.live import Live
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import Timing

MS, START, PERIOD, LATENCY, STEPS = 10**6, 1000 * 10**9, 50, 100, 40
NOISE, SLEWS = 0.001, {"u": 8.0, "y": 1.001}
LAWS = {
    "continuous": f"der(x) = u +- {NOISE}",
    "discrete": f"next(x) = x + period * u +- {NOISE} * period",
}


@functools.cache
def design(time, slewing=True):
    signals = {name: {"topic": name, "field": "data"} for name in SLEWS}
    for name, slew in SLEWS.items() if slewing else ():
        signals[name]["slew"] = slew
    model = de.Model(
        time=time,
        period=PERIOD / 1000,
        states=["x"],
        inputs=["u"],
        equations=[LAWS[time]],
        measurements={"y": f"x +- {NOISE}"},
        initial={"x": "0 +- 0.01"},
        signals=signals,
    )
    return de.design(model, None if slewing else "zonotope")


@dataclass
class Mess:
    """Times are in milliseconds."""

    seed: int
    time: str
    gaps: tuple[int, int]  # Between the samples of u, and of y.
    jitter: int
    delay: int  # Beyond the latency, a stamped sample is late.
    loss: float
    silence: int  # Of the input, from half a second on.
    stamped: bool  # The input.


MESSES = st.builds(
    Mess,
    seed=st.integers(0, 10**6),
    time=st.sampled_from(sorted(LAWS)),
    gaps=st.tuples(st.sampled_from([20, 50, 170]), st.sampled_from([50, 73, 200])),
    jitter=st.sampled_from([0, 5, 24]),
    delay=st.sampled_from([0, 40, LATENCY, 3 * LATENCY]),
    loss=st.sampled_from([0, 0.1, 0.5]),
    silence=st.sampled_from([0, 0, 900]),
    stamped=st.sampled_from([True, True, False]),
)


def simulate(mess):
    """x at each millisecond, and (arrival, channel, stamp or None, value) for each message."""
    rng, end = np.random.default_rng(mess.seed), STEPS * PERIOD
    u = [0.0]
    for direction in np.repeat(rng.choice([-1, 1], 20), rng.integers(150, 600, 20))[: end + 500]:
        u.append(min(max(u[-1] + direction * SLEWS["u"] / 1000, -1), 1))
    u = np.array(u)
    mean = (u[:-1] + u[1:]) / 2 if mess.time == "continuous" else np.repeat(u[::PERIOD], PERIOD)
    x = 0.01 + np.append(0, np.cumsum(mean + NOISE * np.sign(mean)) / 1000)
    messages = [(0, 0, 0 if mess.stamped else None, u[0]), (0, 1, 0, x[0])]
    for channel, gap in enumerate(mess.gaps):
        for due in range(gap + 25, end, gap):
            at = due - 25 * (gap == PERIOD) + int(rng.integers(-mess.jitter, mess.jitter + 1))
            if rng.random() < mess.loss or (channel == 0 and 500 <= at < 500 + mess.silence):
                continue
            delay = rng.choice([0, rng.random(), 1]) * mess.delay
            if channel == 1:
                messages.append((at + delay, 1, at, x[at] + NOISE * rng.choice([-1, 1])))
            elif mess.stamped:
                messages.append((at + delay, 0, at, u[at]))
            else:
                messages.append((at + min(delay, LATENCY), 0, None, u[at]))
    return x, sorted(messages, key=lambda message: message[0])


def push(target, arrival, channel, stamp, value):
    stamp = 0 if stamp is None else START + stamp * MS
    target.push("uy"[channel], stamp, START + round(arrival * MS), [(channel, float(value))])


def live(design, messages):
    """The settled estimates and the current ones, with their stamps."""
    settled, current = [], []
    stream = Live(
        Runner(design),
        Timing(PERIOD / 1000, LATENCY / 1000),
        channels(design.model, [None]),
        lambda *pair: settled.append(pair),
        lambda text: None,
    )
    stream.backlog.allowed_lag, stream.current = math.inf, lambda *pair: current.append(pair)
    for message in messages:
        push(stream, *message)
    stream.finish()
    return settled, current


def table(design, messages):
    """The estimates for the same samples as the rows of a file."""
    steps, timing = [], Timing(PERIOD / 1000, LATENCY / 1000)
    found = channels(design.model, [None])
    aligner = Aligner(timing, found, steps.append, lambda text: None, TableSettling)
    for _, channel, stamp, value in sorted(messages, key=lambda message: message[2]):
        push(aligner, stamp, channel, stamp, value)
    aligner.flush()
    (track,) = Runner(design).run(steps)
    return [(step.stamp, track[k]) for k, step in enumerate(steps)]


def misses(x, stream):
    return sum(
        each.guaranteed and not each.lower[0] <= x[(stamp - START) // MS] <= each.upper[0]
        for stamp, each in stream
    )


@settings(max_examples=40)
@given(MESSES)
def test_jittered_lost_and_late_samples_give_no_miss_and_no_alarm(mess):
    x, messages = simulate(mess)
    streams = [*live(design(mess.time), messages)]
    if mess.stamped:
        streams.append(table(design(mess.time), messages))
    for stream in streams:
        assert not misses(x, stream) and {each.status for _, each in stream} == {"ok"}
        assert all(np.isfinite(each.upper[0]) for _, each in stream)
    in_time = (stamp for arrival, _, stamp, _ in messages if arrival == stamp)
    assert len(streams[0]) >= max(in_time) // PERIOD


@pytest.mark.parametrize("time", LAWS)
def test_the_same_samples_give_misses_and_alarms_without_a_slew(time):
    x, messages = simulate(Mess(1, time, (170, 200), 24, 40, 0.1, 0, True))
    without, within = (live(design(time, slewing), messages)[0] for slewing in (False, True))
    assert misses(x, without) and "inconsistent" in {each.status for _, each in without}
    assert not misses(x, within) and all(each.guaranteed for _, each in within)


@pytest.mark.parametrize("time", LAWS)
def test_a_slew_that_is_broken_is_inconsistent_and_then_the_guarantee_comes_back(time):
    x, messages = simulate(Mess(3, time, (50, 50), 5, 0, 0, 0, True))
    k = next(k for k, (_, channel, stamp, _) in enumerate(messages) if stamp > 400 and not channel)
    messages[k] = (*messages[k][:3], messages[k][3] + 1.5)
    settled = live(design(time), messages)[0]
    first = next(each for _, each in settled if not each.guaranteed)
    assert first.status == "inconsistent" and "u" in first.conflicts
    assert settled[-1][1].guaranteed and not misses(x, settled)


@pytest.mark.parametrize("time", LAWS)
def test_the_bound_is_narrow(time):
    x, messages = simulate(Mess(1, time, (50, 50), 24, 40, 0.1, 0, True))
    settled = live(design(time), messages)[0]
    # No wider, on the whole, than a sample that is half a period from its step.
    widths = [each.upper[0] - each.lower[0] for _, each in settled]
    assert not misses(x, settled) and np.mean(widths) / 2 < SLEWS["y"] * PERIOD / 2000


@pytest.mark.parametrize("time", LAWS)
def test_skipped_steps_and_a_change_of_design_keep_the_ages(time):
    x, messages = simulate(Mess(2, time, (170, 73), 24, 0, 0.1, 0, True))
    steps, runner, stream = [], Runner(design(time)), []
    found = channels(design(time).model, [None])
    aligner = Aligner(Timing(PERIOD / 1000), found, steps.append, print)
    for message in messages:
        push(aligner, *message)
    for k, step in enumerate(steps):
        if k % 3 == 0:
            runner.skip(step)
            continue
        stream.append((step.stamp, runner.step(step)))
        if k % 6 == 1:
            runner.switch(design(time))
    assert len(stream) > 15 and all(each.guaranteed for _, each in stream) and not misses(x, stream)


@pytest.mark.parametrize("seed", range(3))
def test_lost_and_doubled_samples_add_nothing_to_the_count_of_outliers(seed):
    """Every fifth step has an outlier, which is all that is promised, and it comes three times."""
    promise = {"outputs": ["y"], "at_most": 1, "steps": 5}
    chosen = de.design(design("discrete").model.replace(outliers=[promise]))
    x, messages = simulate(Mess(seed, "discrete", (50, 50), 24, 40, 0.2, 0, True))
    sent, wrong = [], 0
    for arrival, channel, stamp, value in messages:
        if channel == 1 and round(stamp / PERIOD) % 5 == 4:
            wrong += 1
            sent += [(arrival + k, 1, stamp, value + error) for k, error in enumerate((3, 3, -3))]
        else:
            sent.append((arrival, channel, stamp, value))
    settled, current = live(chosen, sorted(sent))
    for stream in (settled, current):
        assert not misses(x, stream) and all(each.guaranteed for _, each in stream)
    assert sum(each.conflicts == ("y",) for _, each in settled) == wrong > 3
