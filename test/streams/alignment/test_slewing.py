"""Signals with a `slew`, and outputs with outliers, in the aligner. Times are in milliseconds."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import descest_ros as de
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.alignment.settling import Settling, TableSettling
from descest_ros.streams.alignment.slewing import Slewing
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import Channel, Message, Timing

MS, T0 = 10**6, 1000 * 10**9
U, Y, Z = range(3)


def model(u=None, z=None, **keys):
    """Two samples of u may differ by 0.02 for noise, and two of y or z by 0.2."""
    signals = {"u": {"slew": 1} if u is None else u, "y": {}, "z": {"slew": 2} if z is None else z}
    return de.Model(
        period=0.1,
        states=["x"],
        inputs=["u"],
        equations=["next(x) = x + u +- 0.01"],
        measurements={"y": "x +- 0.1", "z": "x +- 0.1"},
        initial={"x": "0 +- 1"},
        signals={name: {"topic": name, "field": "data", **own} for name, own in signals.items()},
        **keys,
    )


class Rig:
    def __init__(self, model, rules=Settling):
        self.steps, self.notices = [], []
        found = channels(model, [model.signals["u"].hold])
        self.aligner = Aligner(Timing(0.1), found, self.steps.append, self.notices.append, rules)

    def send(self, channel, stamp, value=0.0, received=None):
        """A stamp of None is none."""
        received = T0 + (stamp if received is None else received) * MS
        stamp = 0 if stamp is None else T0 + stamp * MS
        self.aligner.push(f"t{channel}", stamp, received, [(channel, value)])

    def outputs(self, stamps):
        for stamp in stamps:
            self.send(Y, stamp)
            self.send(Z, stamp)

    def table(self, field):
        self.aligner.flush()
        return [getattr(step, field) for step in self.steps]


@pytest.mark.parametrize("rules", [Settling, TableSettling])
def test_a_step_has_the_age_of_each_sample_that_it_takes_or_holds(rules):
    rig = Rig(model(), rules)
    for message in [
        (Y, 0), (U, 10, 0.01), (Z, 30),
        (Z, 60), (Z, 90), (Y, 105),
        (U, 180, math.nan), (Y, 200),
        (U, 260, 0.2), (Z, 295, math.nan), (Y, 300), (Z, 340),
    ]:  # fmt: skip
        rig.send(*message)
    ages = [[-10, 0, -30], [90, 0, 10], [190, 0, 0], [40, 0, -40]]
    np.testing.assert_allclose(rig.table("ages"), np.array(ages) / 1000)
    assert [sample[U] for sample in rig.table("sample")] == [0.01, 0.01, 0.01, 0.2]


def test_a_model_without_slew_has_no_ages():
    rig = Rig(model(u={}, z={}))
    rig.send(U, 20)
    rig.outputs([0, 110])
    assert rig.table("ages") == [(), ()]


@pytest.mark.parametrize("value", [None, math.nan])
@pytest.mark.parametrize(("hold", "steps"), [({}, 400), ({"hold": 0.55}, 10), ({"hold": 0}, 5)])
def test_an_input_is_held_for_as_long_as_it_takes_unless_it_has_a_hold(hold, steps, value):
    rig = Rig(model(u={"slew": 1, **hold}))
    for k in range(400):
        if k < 5 or value:
            rig.send(U, 100 * k, 3.0 if k < 5 else value)
        rig.outputs([100 * k])
        assert len(rig.steps) >= k - 1  # None waits for longer than `latency`.
        open_steps = rig.aligner.steps.unsettled(0, T0 + 100 * k * MS)
        assert not any(step.assumed for step in open_steps)
    inputs = [sample[U] for sample in rig.table("sample")]
    np.testing.assert_array_equal(inputs, [3.0] * steps + [math.nan] * (400 - steps))
    assert rig.steps[steps - 1].ages[U] == pytest.approx((steps - 5) / 10)


def test_no_late_lost_or_wildly_stamped_sample_disproves_or_ends_a_hold():
    rig = Rig(model())
    for k in range(30):
        if k < 5:
            rig.send(U, 100 * k)
        rig.outputs([100 * k])
        if k == 10:
            rig.send(U, 550, 0.1, received=1000)
            rig.aligner.lose("t0", 5, T0 + 1000 * MS, [U])
            rig.send(U, 3_600_000, 0.2, received=1001)
    assert not any(rig.table("conflicts")) and np.isfinite(rig.table("sample")).all()


def test_a_sample_without_a_stamp_may_be_as_old_as_the_latency_and_in_a_stall_of_any_age():
    rig = Rig(model())
    rig.send(U, None, 1.0, received=0)
    rig.outputs(range(0, 1000, 100))
    for k in range(10, 30):  # All is held up until 2 s, while the input rises at its slew.
        if k <= 20:
            rig.send(U, None, 1 + k / 10, received=2000 + k)
        for channel in (Y, Z):
            rig.send(channel, 100 * k, received=max(2000 + k, 100 * k))
    assert not any(rig.table("conflicts")) and {s[U] for s in rig.table("sample")} == {1.0}
    assert [ages[U] for ages in rig.table("ages")] == pytest.approx(np.arange(30) / 10 + 0.2)
    assert "a stall hides how old it is" in " ".join(rig.notices)


@pytest.mark.parametrize(
    ("channel", "name", "most"), [(U, "u", 0.02 + 0.3), (Z, "z", 0.2 + 2 * 0.3)]
)
@pytest.mark.parametrize("excess", [0, 0.001])
def test_samples_further_apart_than_slew_and_noise_allow_are_a_conflict(
    channel, name, most, excess
):
    rig = Rig(model())
    for k, each in itertools.product(range(20), (U, Y, Z)):
        if each != channel or k not in (8, 9):
            rig.send(each, 100 * k, (most + excess) * (each == channel and k >= 10))
    flagged = {k: names for k, names in enumerate(rig.table("conflicts")) if names}
    # Those between the two samples that are still open, too.
    assert flagged == (dict.fromkeys((9, 10), (name,)) if excess else {})
    assert (f"{name} has changed by more than its `slew`" in " ".join(rig.notices)) == bool(excess)


@settings(max_examples=100)
@given(seed=st.integers(0, 10**6), shuffled=st.booleans(), is_angle=st.booleans())
def test_the_first_broken_pair_is_found_as_comparing_all_pairs_does(seed, shuffled, is_angle):
    rng = np.random.default_rng(seed)
    series = Slewing(Channel("y", False, 0.0, 0.2, 1.0, is_angle), Timing(0.1).limits())
    stamps = np.cumsum(rng.integers(10, 100, 30))
    values = stamps / 1000 * rng.uniform(-1.3, 1.3) + rng.uniform(-0.1, 0.1, 30)
    order = np.argsort(stamps + shuffled * rng.uniform(0, 300, 30))
    stamps, values = stamps[order], values[order]
    excess = abs(values[:, None] - values) - 0.2 - abs(stamps[:, None] - stamps) / 1000
    read = values + is_angle * math.tau * rng.integers(-2, 3, 30)
    for k, (stamp, value) in enumerate(zip((stamps * MS).tolist(), read.tolist(), strict=True)):
        broken = excess[k, : k + 1].max() > 1e-6
        assert (series.outruns(stamp, value) is not None) == broken
        if broken:
            break
        series.add(Message("y", stamp, stamp, []), value, 0)


def test_samples_of_an_output_with_outliers_may_clash_and_each_is_given_once():
    rig = Rig(model(outliers=[{"outputs": ["y", "z"], "at_most": 1, "steps": 5}]))
    rig.send(U, 0)
    for k in range(10):
        for channel in (Y, Z):
            for value in {4: [50.0, 50.0, 0.0], 5: []}.get(k, [0.0]):
                rig.send(channel, 100 * k + 49 * (k == 4), value)
    assert not any(rig.table("conflicts"))
    expected = [0] * 4 + [50, math.nan] + [0] * 4
    np.testing.assert_array_equal(np.array(rig.table("sample"))[:, Y:].T, [expected] * 2)


@pytest.mark.parametrize("mode", ["filter", "smooth"])
def test_a_covariance_gets_an_input_for_no_longer_than_without_a_slew(mode):
    rig = Rig(model())
    for k in range(20):
        if k < 5:
            rig.send(U, 100 * k, 0.01)
        rig.outputs([100 * k])
    rig.aligner.flush()
    design = de.design(model(), "kalman", mode=mode)
    (track,) = Runner(design).run(rig.steps)
    inputs = [0.01] * 7 + [math.nan] * 13  # Held for less than three gaps.
    np.testing.assert_allclose(track.std, design.run(inputs, np.zeros((20, 2))).std)
