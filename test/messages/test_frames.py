"""The correction map → odom, against products of matrices. Times are in milliseconds."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.frames import link, matrix

from descest_ros.messages.frames import Correction

MS = 10**6


class Rig:
    def __init__(self):
        self.correction, self.given = Correction("odom", "base", 300 * MS, 500 * MS), {}

    def hear(self, stamp, transform=None, child="base", parent="odom", static=False, sign=1):
        transform = matrix(1, 0, 0) if transform is None else transform
        self.correction.tree.add(link(parent, child, stamp * MS, transform, sign), static=static)
        self._take()

    def estimate(self, stamp, pose=(3.0, 0.0, 0.0)):
        self.correction.estimate(stamp * MS, pose)
        self._take()

    def _take(self):
        if found := self.correction.next():
            assert found[0] // MS not in self.given  # tf2 complains of a stamp that is repeated.
            self.given[found[0] // MS] = found[1]


@given(seed=st.integers(0, 10_000), stamp=st.integers(0, 100))
def test_the_correction_and_the_odometry_of_that_instant_give_the_estimate(seed, stamp):
    rng, rig = np.random.default_rng(seed), Rig()
    start, speed, pose = rng.uniform(-3, 3, (3, 3))
    tilt, mount = rng.uniform(-0.3, 0.3, 3), matrix(*rng.uniform(-0.3, 0.3, 6))
    odometry = lambda t: matrix(*(start + speed * t / 120), *tilt)  # noqa: E731
    rig.hear(0, mount, "base", "/footprint", static=True)
    rig.hear(0, odometry(0), "footprint")
    rig.estimate(stamp, tuple(pose))
    rig.hear(100, odometry(100), "footprint", sign=rng.choice([-1, 1]))
    found = matrix(*rig.given[100]) @ odometry(stamp) @ mount
    np.testing.assert_allclose([*found[:2, 3], math.atan2(found[1, 0], found[0, 0])], pose)


def test_it_is_given_with_each_new_odometry_while_the_estimate_is_fresh_and_trusted():
    rig = Rig()
    for now in range(0, 4000, 50):
        rig.hear(now)
        if now % 100 == 0 and 200 <= now <= 2200:  # It is settled 200 ms late.
            rig.estimate(now - 200, None if 700 <= now < 1200 else (3.0, 0.0, 0.0))
            assert not rig.correction.problem()
    assert list(rig.given) == [*range(200, 701, 50), *range(1200, 2801, 50)]
    assert set(rig.given.values()) == {(2, 0, 0)}


@pytest.mark.parametrize(
    ("stamp", "why"),
    [
        (lambda now: None, "there is no odom -> base on /tf"),
        (lambda now: now if now < 10_500 else None, "is stale"),
        (lambda now: now - 9000, "on a clock behind"),
        (lambda now: now + 60_000, "on a clock ahead"),
        (lambda now: now + 50 if now % 1000 == 0 else None, "/tf (is stale|has gaps)"),
    ],
)
def test_without_odometry_of_the_estimates_instant_it_says_why_it_gives_nothing(stamp, why):
    rig = Rig()
    rig.hear(10_000, child="odom", parent="base")  # Upside down, and then a loop.
    for now in range(10_000, 13_000, 100):
        if stamp(now):
            rig.hear(stamp(now))
        rig.estimate(now)
    assert all(10_000 <= at < 10_500 for at in rig.given)
    assert re.search(why, rig.correction.problem())


def test_it_goes_on_after_a_bag_loops_and_past_transforms_that_make_no_sense():
    rig = Rig()
    for x in (1, 2):
        rig.given.clear()
        for now in range(0, 3000, 100):
            rig.hear(now, matrix(x, 0, 0))
            rig.estimate(now)
            rig.hear(now + 10, matrix(math.nan, 0, 0))
            rig.hear(now + 20, sign=0)
            if now == 1000:
                rig.hear(10**9)
        assert rig.given == dict.fromkeys(range(0, 3000, 100), (3 - x, 0, 0))


def test_a_static_odometry_serves_every_estimate():
    rig = Rig()
    rig.hear(0, static=True)
    for now in (5000, 5100):
        rig.estimate(now)
    assert rig.given == {5000: (2, 0, 0), 5100: (2, 0, 0)}
