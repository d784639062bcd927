"""The Woods recording as arrays, and sightings that are given to the wrong pole."""

from functools import cache

import numpy as np


@cache
def _table(shared_data):
    return np.genfromtxt(shared_data / "recordings/woods/drive.csv", delimiter=",", names=True)


def read(shared_data, model):
    """The inputs, the outputs and the truth."""
    table = _table(shared_data)
    groups = model.inputs, model.outputs, [f"true_{name}" for name in model.states]
    return [np.column_stack([table[name] for name in names]) for names in groups]


def _errors(estimates, truth):
    errors = estimates - truth
    errors[:, 2] = (errors[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return errors


def outside(track, truth):
    """For each step. The third state is a heading."""
    middle, radius = (track.upper + track.lower) / 2, (track.upper - track.lower) / 2
    return np.any(abs(_errors(middle, truth)) > radius, axis=1)


def rmse(track, truth):
    return np.sqrt(np.nanmean(_errors(track.state, truth) ** 2, axis=0))


def misread(outputs, share, apart=0):
    """The outputs with this share of the sightings moved to a pole that is out of view, each at
    least so many steps after the last; and the wrong samples at each step.
    """
    rng, found, poles = np.random.default_rng(0), outputs.copy(), outputs.shape[1] // 2
    wrong, owed, last = np.zeros(len(outputs), int), 0, -apart
    for k, row in enumerate(found):
        for seen in rng.permutation(np.flatnonzero(~np.isnan(outputs[k, :poles]))):
            owed += rng.random() < share
            if owed and k - last >= apart:
                other = rng.choice(
                    np.flatnonzero(np.isnan(outputs[k, :poles]) & np.isnan(row[:poles]))
                )
                row[[other, poles + other]], row[[seen, poles + seen]] = (
                    row[[seen, poles + seen]],
                    np.nan,
                )
                wrong[k], owed, last = wrong[k] + 2, owed - 1, k
    return found, wrong
