"""A range that each state under `der` keeps to throughout a step: its a priori enclosure.

It is found by Picard's iteration with inflation. Guess a box. While the paths stay in that box, the
rows bound their rates. If at those rates no path can reach the box's edge within the step,

    start + [0, period] * rates   lies strictly inside   the box,

then no path ever leaves it, since a path is continuous and would have to reach the edge first.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.arrays import IntVector, Matrix
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import contract_repeatedly, restrict
from descest_ros.estimators.polytope.enclosure.intervals import (
    HIGH,
    INF,
    LOW,
    Interval,
    at,
    copy_rows,
    is_empty,
    linear,
    product,
    put,
    width,
)
from descest_ros.estimators.polytope.stages.stage import Stage, mean_at, path_at

#: A box is guessed so many times, and twice more for each path, before the `limits` have to do.
_GUESSES = 6
#: Each guess is wider than what the last one could reach, by this share on each side.
_INFLATION = 0.2


@compilable
def enclose_paths(stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix) -> bool:
    """Contract `ranges` in place, with a proved range for each path. False if there is no path."""
    count, given = len(stage.paths), ranges.copy()
    guesses = np.empty((count, 2))
    for k in range(count):
        put(guesses, k, _inflated(at(ranges, path_at(stage, k).before), 0.0))
    attempts, is_proved = 0, False
    while not is_proved:
        copy_rows(given, ranges, stage.variables)
        for k in range(count):
            restrict(ranges, path_at(stage, k).during, at(guesses, k))
        if not contract_repeatedly(stage, nodes, targets, ranges):
            return False
        attempts += 1
        is_proved = _test_guesses(stage, given, ranges, guesses, attempts < _GUESSES + 2 * count)
    if count == 0:
        return True
    # Only now do the new states have a range, from which the constraints can go on.
    return link_paths(stage, ranges) and contract_repeatedly(stage, nodes, targets, ranges)


@allocation_free
def _test_guesses(
    stage: Stage, given: Matrix, ranges: Matrix, guesses: Matrix, may_guess_again: bool
) -> bool:
    """Whether no path can reach an edge of its guess. Each edge that one can is moved outwards.

    An edge at or beyond the state's limit needs no proof. With no guesses left, an edge is opened.
    """
    is_proved = True
    for k in range(len(guesses)):
        path = path_at(stage, k)
        travel = product(Interval(0.0, stage.period), at(ranges, path.rate))
        reach = linear(1.0, at(given, path.before), 1.0, travel, 0.0)
        guess, limits, wider = at(guesses, k), at(given, path.during), _inflated(reach, _INFLATION)
        if reach.low <= guess.low and limits.low < guess.low:
            guesses[k, LOW] = wider.low if may_guess_again else -INF
            is_proved = False
        if reach.high >= guess.high and limits.high > guess.high:
            guesses[k, HIGH] = wider.high if may_guess_again else INF
            is_proved = False
    return is_proved


@allocation_free
def _inflated(a: Interval, share: float) -> Interval:
    """Wider by a share of its width, and by a trifle, so that even a point lies strictly inside."""
    room = share * width(a) if width(a) < INF else 0.0
    return Interval(
        a.low - room - 1e-9 * abs(a.low) - 1e-30, a.high + room + 1e-9 * abs(a.high) + 1e-30
    )


@allocation_free
def link_paths(stage: Stage, ranges: Matrix) -> bool:
    """Narrow the paths, their ends and the means by each other. False if a range is empty.

    From either end, a path goes no further than its rate takes it within the period. Its ends lie
    in its range, and so does the mean of any variable.
    """
    for k in range(len(stage.paths)):
        path = path_at(stage, k)
        rate = at(ranges, path.rate)
        travel = product(Interval(0.0, stage.period), rate)
        for start, end, sign in ((path.before, path.after, 1.0), (path.after, path.before, -1.0)):
            origin = at(ranges, start)
            restrict(ranges, path.during, linear(1.0, origin, sign, travel, 0.0))
            restrict(ranges, end, linear(1.0, origin, sign * stage.period, rate, 0.0))
            restrict(ranges, end, at(ranges, path.during))
            if is_empty(at(ranges, end)):
                return False
    for k in range(len(stage.means)):
        during, mean = mean_at(stage, k)
        restrict(ranges, mean, at(ranges, during))
        if is_empty(at(ranges, mean)):
            return False
    return True
