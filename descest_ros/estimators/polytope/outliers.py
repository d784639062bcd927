"""What the `outliers` promises allow a piece to assume, and what it has assumed so far.

Each piece is a hypothesis about which samples were outliers, and keeps that as *countdowns*, which
fall by one at each step until they reach zero:

- one for each output, which is 1 if this step's sample is an outlier throughout the piece;
- `at_most` for each promise with that key, the newest first: the steps for which each of the
  piece's outliers still counts towards that promise.

A lower countdown allows more. So the truth keeps a piece whose countdowns are at most its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import BoolMatrix, BoolVector, IntVector, Vector
from descest_ros.estimators.compiled.kernel import allocation_free
from descest_ros.estimators.polytope.enclosure.intervals import EMPTY, HIGH, INF, PI, TURN, Interval
from descest_ros.model.allowances import ROW_ROUNDING
from descest_ros.model.model import Model


class Promises(NamedTuple):
    """Those of one model. A *window* is a promise with `at_most`."""

    is_doubtful: BoolVector  # (outputs,): whether the output is in any promise.
    at_least: Vector  # (outputs,): the least that an outlier of it is wrong by.
    covers: BoolMatrix  # (windows, outputs).
    starts: IntVector  # (windows + 1,): where each window's countdowns begin.
    steps: IntVector  # (windows,): how long each window is.
    shares: Vector  # (countdowns,): the share of an outlier that one step of each stands for.


def promises_of(model: Model) -> Promises:
    """Without any promise, a piece has no countdowns."""
    count = len(model.outputs)
    is_doubtful, at_least = np.zeros(count, dtype=bool), np.zeros(count)
    shares = [0.0] * count if model.outliers else []
    covers, starts, steps = [], [len(shares)], []
    for promise in model.outliers:
        listed = np.isin(model.outputs, promise.outputs)
        is_doubtful |= listed
        at_least[listed] = np.maximum(at_least[listed], promise.at_least or 0.0)
        if promise.at_most is not None and promise.steps is not None:
            shares += [1 / promise.steps] * promise.at_most
            covers.append(listed)
            starts.append(len(shares))
            steps.append(promise.steps)
    return Promises(
        is_doubtful,
        at_least,
        covers=np.array(covers, dtype=bool).reshape(len(steps), count),
        starts=np.array(starts, dtype=np.int64),
        steps=np.array(steps, dtype=np.int64),
        shares=np.array(shares, dtype=float),
    )


@allocation_free
def may_be_outlier(promises: Promises, countdowns: IntVector, output: int) -> bool:
    """Whether a piece may take one more sample of this output for an outlier."""
    for window in range(len(promises.steps)):
        newest, oldest = promises.starts[window], promises.starts[window + 1] - 1
        is_used_up = oldest < newest or countdowns[oldest] > 0
        if promises.covers[window, output] and is_used_up:
            return False
    return promises.is_doubtful[output]


@allocation_free
def count_outlier(promises: Promises, countdowns: IntVector, output: int) -> None:
    """Note, in place, that a piece takes this step's sample of the output for an outlier."""
    countdowns[output] = 1
    for window in range(len(promises.steps)):
        if promises.covers[window, output]:
            newest, oldest = promises.starts[window], promises.starts[window + 1] - 1
            for i in range(oldest, newest, -1):
                countdowns[i] = countdowns[i - 1]
            countdowns[newest] = promises.steps[window]


@allocation_free
def outlier_target(sample: float, at_least: float, is_angle: bool, side: int) -> Interval:
    """Where the true value is, if it lies at least so far to this side of the sample.

    Where one target says it for both sides, the high side has it and the low side is empty. That
    is so round a circle, and with no `at_least`, where the target is NaN to leave the row out.
    """
    at_least -= ROW_ROUNDING * (abs(sample) + TURN + abs(at_least))
    if at_least > 0 and not is_angle:
        return (
            Interval(sample + at_least, INF) if side == HIGH else Interval(-INF, sample - at_least)
        )
    if side != HIGH:
        return EMPTY
    if not at_least > 0:
        return Interval(np.nan, np.nan)
    at_least = min(at_least, PI)
    return Interval(sample + at_least, sample + TURN - at_least)
