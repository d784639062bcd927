"""What the `outliers` promises allow a piece to assume, and what it has assumed so far.

A piece's marks are, for each output, 1 if this step's sample is an outlier in all of the piece; and
then, for each promise with `at_most`, the steps for which each of its newest outliers still counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import BoolMatrix, BoolVector, IntMatrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.intervals import INF, PI, ROUNDING, TURN, Interval
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class Promises(NamedTuple):
    """Of one model. A window is a promise with `at_most`."""

    doubtful: BoolVector  # Whether each output is in any promise,
    least: Vector  # and the least that an outlier of it is wrong by.
    members: BoolMatrix  # Windows x outputs.
    windows: IntMatrix  # For each: where its marks start and stop, and its steps.
    worth: Vector  # The share of an outlier that one of each mark stands for.


def promises_of(model: Model) -> Promises:
    """Without any, a piece has no marks."""
    p = len(model.outputs)
    listed = np.array([np.isin(model.outputs, each.outputs) for each in model.outliers], bool)
    listed = listed.reshape(len(model.outliers), p)
    least = np.array([each.at_least or 0.0 for each in model.outliers]).reshape(-1, 1)
    worth, windows = [0.0] * p * bool(model.outliers), []
    for each in model.outliers:
        if each.at_most is not None and each.steps is not None:
            windows.append((len(worth), len(worth) + each.at_most, each.steps))
            worth += [1 / each.steps] * each.at_most
    return Promises(
        listed.sum(axis=0) > 0,
        (listed * least).max(axis=0, initial=0.0),
        listed[[i for i, each in enumerate(model.outliers) if each.at_most is not None]],
        np.array(windows, dtype=np.int64).reshape(-1, 3),
        np.array(worth),
    )


@allocation_free
def may_be_wrong(promises: Promises, marks: Array, output: int) -> bool:
    """Whether a piece with these marks may take one more sample of this output for an outlier."""
    allowed = promises.doubtful[output]
    for k in range(len(promises.windows)):
        start, stop = promises.windows[k, 0], promises.windows[k, 1]
        if promises.members[k, output] and (start == stop or marks[stop - 1]):
            allowed = False
    return allowed


@allocation_free
def mark_wrong(promises: Promises, marks: Array, output: int) -> None:
    """It does."""
    marks[output] = 1
    for k in range(len(promises.windows)):
        if promises.members[k, output]:
            start = promises.windows[k, 0]
            for i in range(promises.windows[k, 1] - 1, start, -1):
                marks[i] = marks[i - 1]
            marks[start] = promises.windows[k, 2]


@allocation_free
def elsewhere(sample: float, least: float, angular: bool, above: bool) -> Interval:
    """The target of a row whose sample is wrong by at least so much, on one side of it.

    It is NaN if that says nothing, and empty if the other side says it all.
    """
    least -= ROUNDING * (abs(sample) + TURN + abs(least))
    if least <= 0 or angular:
        if not above:
            return INF, -INF
        least = min(least, PI)
        return (sample + least, sample + TURN - least) if least > 0 else (np.nan, np.nan)
    return (sample + least, INF) if above else (-INF, sample - least)
