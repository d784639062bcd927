"""The live estimator, on messages with given receive times."""

import math

import numpy as np
import pytest

import descest_ros as de
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.live import Live
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import Timing

MS, T0 = 10**6, 1000 * 10**9
#: x counts the steps' inputs, and only `set_state` can say where it is.
COUNTER = de.Model(
    period=0.02,
    A=np.diag([1, 0]),
    B=[[1], [1]],
    C=[[0, 1]],
    box={"process": [0.001, 0.001], "measurement": [0.01], "initial": [1000, 1000]},
)


class Rig:
    def __init__(self, hold=None):
        self.settled, self.current = {}, {}
        runner = Runner(de.design(COUNTER, "zonotope"))
        self.live = Live(
            runner, Timing(0.02), channels(COUNTER, [hold]), self._into(self.settled), print
        )
        self.live.current, self.live.backlog.allowed_lag = self._into(self.current), math.inf

    @staticmethod
    def _into(found):
        return lambda stamp, estimate: found.update({(stamp - T0) // MS: estimate})

    def send(self, channel, stamp, value, received):
        self.live.push(f"t{channel}", T0 + stamp * MS, T0 + received * MS, [(channel, value)])
        self.live._rest_until = 0  # The test's clock, not the machine's, decides.
        while self.live.backlog and not self.live._appointment:
            self.live.tick(T0 + received * MS)


@pytest.mark.parametrize(
    ("arrival", "first"),
    [
        (lambda t: t, 2020),
        (lambda t: 2500 if 1000 <= t < 2500 else t, 2020),
        (lambda t: None if 1000 <= t < 2500 else t, 2020),
        (lambda t: t + 1500 * (t >= 1000), 1000),
    ],
    ids=["steady", "in a stall", "in an outage", "while the source is paused"],
)
def test_a_state_that_is_set_is_about_the_first_step_after_the_call(arrival, first):
    rig, asked = Rig(), False
    for stamp in range(0, 3500, 20):
        if (received := arrival(stamp)) is None:
            continue
        if received > 2010 and not asked:
            asked = True
            rig.live.restart(T0 + 2010 * MS, lambda runner: runner.set_state([5, 1], [0.1, 0.1]))
        for channel in (0, 1):
            rig.send(channel, stamp, 1, received)
    rig.live.finish()
    assert list(rig.settled) == list(range(0, 3500, 20))
    assert min(t for t, each in rig.settled.items() if each.upper[0] - each.lower[0] < 1) == first


def test_the_current_estimate_is_provisional_while_a_held_input_may_have_changed():
    rig, inputs = Rig(), lambda stamp: stamp // 200 % 2
    for now in range(0, 3000, 10):
        if (now - 70) % 200 == 0:  # Every tenth step, and late.
            rig.send(0, now - 70, inputs(now - 70), now)
        if now % 20 == 0:
            rig.send(1, now, inputs(max(now - 20, 0)), now)
    assert {each.status for each in rig.settled.values()} == {"ok"} and len(rig.settled) > 135
    assert {each.status for stamp, each in rig.current.items() if stamp > 200} == {"provisional"}
