"""A range that each state under `der` keeps to throughout a step: its a priori enclosure.

It is found by Picard's iteration, outwards from the start. Guess a box. While the paths stay in
that box, the rows bound their rates, and the rates bound how far they reach. If no path can reach
the box's edge, then none ever leaves the box, since a path is continuous. If one can, guess wider.

A guess that is not yet proved still holds the start, so the rows have a solution in it unless they
have none at all. It cannot narrow an end wrongly either. The rows of the end share only constants
with the rows of the path, such as a tolerance, and the start already obeys what is found of those.

The reach is bounded in up to three ways, until one succeeds without passing zero or a limit:

    forwards    start + [0, period] * rates.
    both ends   Where the samples bound every end, half the step from the start and half backwards
                from the end. A large unknown force then has only half the time to act.
    by edges    A path sets a new low only while it falls, from below its start. The contractor says
                where in the box that can happen, and how fast; likewise for a new high. So a mode
                that decays stays near its resting point, however fast it is.

The end of such a fast mode lies in far less than its path, and `_narrow_end` proves that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.cells.contractor import contract, contract_repeatedly, restrict
from descest_ros.estimators.polytope.enclosure.intervals import (
    HIGH,
    INF,
    LOW,
    Interval,
    at,
    copy_rows,
    hull,
    intersection,
    is_empty,
    linear,
    product,
    put,
    scaled,
    width,
)
from descest_ros.estimators.polytope.stages.stage import Path, Stage, mean_at, path_at

#: How it ends. Paths that RAN_AWAY have a valid range too, but a shorter step would give a far
#: narrower one.
NO_SOLUTION, ENCLOSED, RAN_AWAY = range(3)
_FORWARDS, _BOTH_ENDS, _BY_EDGES = range(3)
#: For each way, a box is guessed so many times, and twice more for each path.
_GUESSES = 4
#: Each guess is wider than what the last one could reach, by this share on each side.
_INFLATION = 0.2
#: A path has run away if its range is this many times what it reaches at the rates of its start.
_RUNAWAY = 10.0
#: Each side of a fast mode's end is found by bisecting its path's range so many times.
_LEVELS = 6


class Enclosure(NamedTuple):
    """How the search for a range went."""

    ending: int
    contractions: int  # The work done, roughly.


class _Guesses(NamedTuple):
    """A row for each path."""

    boxes: Matrix  # (paths, 2).
    reaches: Matrix  # (paths, 2): how far it gets while all stay in their boxes.
    first_widths: Vector  # Of its reach at the rates of the start.


@compilable
def enclose_paths(stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix) -> Enclosure:
    """Contract `ranges` in place, with a proved range for each path."""
    count, known = len(stage.paths), ranges.copy()
    guesses = _Guesses(np.empty((count, 2)), np.empty((count, 2)), np.empty(count))
    way, attempt, contractions = _FORWARDS, 0, 0
    while True:
        copy_rows(known, ranges, stage.variables)
        for k in range(count):
            path = path_at(stage, k)
            if attempt == 0:
                put(guesses.boxes, k, _inflated(at(known, path.before), 0.0))
            restrict(ranges, path.during, at(guesses.boxes, k))
        attempt += 1
        contractions += 2 + 4 * len(stage.implicit)
        # With no paths this is the only contraction, and so it is the thorough one.
        if not contract_repeatedly(stage, nodes, targets, ranges, count == 0):
            return Enclosure(NO_SOLUTION, contractions)
        for k in range(count):
            path = path_at(stage, k)
            start, rate = at(known, path.before), at(ranges, path.rate)
            reach = _reach(start, stage.period, rate)
            if way == _FORWARDS and attempt == 1:
                guesses.first_widths[k] = width(reach)
            elif way == _BOTH_ENDS:
                half = stage.period / 2
                reach = hull(_reach(start, half, rate), _reach(at(ranges, path.after), -half, rate))
            elif way == _BY_EDGES and not _is_inside(reach, at(guesses.boxes, k)):
                reach = _reach_by_edges(stage, nodes, targets, ranges, path, start)
                contractions += 3
            put(guesses.reaches, k, reach)

        may_guess = attempt < _GUESSES + 2 * count
        is_proved = _test(stage, known, guesses, may_guess, way == _BY_EDGES)
        is_final = is_proved and (way == _BY_EDGES or not _is_doubtful(stage, known, guesses))
        if is_proved:
            for k in range(count):
                restrict(known, path_at(stage, k).during, at(guesses.reaches, k))
                restrict(ranges, path_at(stage, k).during, at(guesses.reaches, k))
        if is_final:
            break
        if way != _BY_EDGES and (is_proved or not may_guess):
            way = _BOTH_ENDS if way == _FORWARDS and _has_every_end(stage, ranges) else _BY_EDGES
            attempt = 0

    if count == 0:
        return Enclosure(ENCLOSED, contractions)
    if way == _BY_EDGES:
        for k in range(count):
            _narrow_end(stage, nodes, targets, ranges, path_at(stage, k))
        contractions += 2 * _LEVELS * count
    # Only now do the new states have a range, from which the constraints can go on.
    if not (link_paths(stage, ranges) and contract_repeatedly(stage, nodes, targets, ranges, True)):
        return Enclosure(NO_SOLUTION, contractions)
    for k in range(count):
        has_grown = width(at(guesses.reaches, k)) > _RUNAWAY * guesses.first_widths[k]
        if has_grown and way != _FORWARDS:
            return Enclosure(RAN_AWAY, contractions)
    return Enclosure(ENCLOSED, contractions)


@allocation_free
def _reach(start: Interval, duration: float, rate: Interval) -> Interval:
    """Where a path can be within this time, at these rates. A negative time goes backwards."""
    return linear(1.0, start, duration, hull(rate, Interval(0.0, 0.0)), 0.0)


@allocation_free
def _is_inside(inner: Interval, outer: Interval) -> bool:
    return outer.low < inner.low and inner.high < outer.high


@allocation_free
def _test(
    stage: Stage, known: Matrix, guesses: _Guesses, may_guess: bool, tries_zero: bool
) -> bool:
    """Whether no path reaches an edge of its box. Each edge that one does is moved outwards.

    An edge at or beyond the state's limit needs no proof. With no guesses left, an edge is opened.
    With `tries_zero`, an edge that would cross zero first stops there.
    """
    is_proved = True
    for k in range(len(stage.paths)):
        box, reach = at(guesses.boxes, k), at(guesses.reaches, k)
        limits, wider = at(known, path_at(stage, k).during), _inflated(reach, _INFLATION)
        if tries_zero and box.low > 0:
            wider = intersection(wider, Interval(0.0, INF))
        if tries_zero and box.high < 0:
            wider = intersection(wider, Interval(-INF, 0.0))
        if reach.low <= box.low and limits.low < box.low:
            guesses.boxes[k, LOW] = wider.low if may_guess else -INF
            is_proved = False
        if reach.high >= box.high and limits.high > box.high:
            guesses.boxes[k, HIGH] = wider.high if may_guess else INF
            is_proved = False
    return is_proved


@allocation_free
def _is_doubtful(stage: Stage, known: Matrix, guesses: _Guesses) -> bool:
    """Whether another way may prove much more, since a path seems to go where it hardly can.

    That is far beyond what the rates of the start reach; to a limit which is further from the start
    than the start is wide; or across zero, which a concentration, say, never crosses. Nothing helps
    if the rates of the start are unbounded.
    """
    is_doubtful = False
    for k in range(len(stage.paths)):
        path, reach = path_at(stage, k), at(guesses.reaches, k)
        start, limits = at(known, path.before), at(known, path.during)
        if guesses.first_widths[k] < INF:
            is_doubtful |= width(reach) > _RUNAWAY * guesses.first_widths[k]
            is_doubtful |= reach.low <= limits.low < start.low - width(start)
            is_doubtful |= reach.high >= limits.high > start.high + width(start)
            is_doubtful |= reach.low < 0 <= start.low < start.high
            is_doubtful |= reach.high > 0 >= start.high > start.low
    return is_doubtful


@allocation_free
def _has_every_end(stage: Stage, ranges: Matrix) -> bool:
    has_every_end = True
    for k in range(len(stage.paths)):
        has_every_end &= width(at(ranges, path_at(stage, k).after)) < INF
    return has_every_end


@compilable
def _reach_by_edges(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, path: Path, start: Interval
) -> Interval:
    """The reach, from only those points of the box at which the path moves away from its start."""
    reach, is_cut = start, np.empty(len(ranges), np.bool_)
    falling = Interval(-INF, start.low), Interval(-INF, 0.0)
    rising = Interval(start.high, INF), Interval(0.0, INF)
    for beyond, away in (falling, rising):
        trial = ranges.copy()
        restrict(trial, path.during, beyond)
        restrict(trial, path.rate, away)
        is_possible = not (is_empty(at(trial, path.during)) or is_empty(at(trial, path.rate)))
        for _ in range(2):  # The second pass has the rate from the narrowed state.
            is_possible = is_possible and contract(stage, nodes, targets, trial, is_cut)
        if is_possible:
            by_rate = _reach(start, stage.period, at(trial, path.rate))
            # The box's own edge proves nothing, so a range that goes up to it is left open there.
            box, where = at(ranges, path.during), at(trial, path.during)
            low = where.low if where.low > box.low else -INF
            high = where.high if where.high < box.high else INF
            reach = hull(reach, intersection(by_rate, Interval(low, high)))
    return reach


@compilable
def _narrow_end(
    stage: Stage, nodes: IntVector, targets: Matrix, ranges: Matrix, path: Path
) -> None:
    """Find the lowest level that the path cannot end above, and the highest it cannot end below.

    Suppose that above some level the path can only fall. Once below, it never gets above again. So
    it ends above only if it was there all the time, and its slowest fall may rule that out. Nor can
    it end where the rows have no solution. Every path's range must have been proved already.
    """
    start, is_cut = at(ranges, path.before), np.empty(len(ranges), np.bool_)
    if not width(at(ranges, path.during)) < INF:
        return
    for sign in (1.0, -1.0):  # With -1, all is upside down.
        possible, proved = scaled(sign, at(ranges, path.during))
        for _ in range(_LEVELS):
            level, trial = (possible + proved) / 2, ranges.copy()
            restrict(trial, path.during, scaled(sign, Interval(level, INF)))
            may_end_above = contract(stage, nodes, targets, trial, is_cut)
            if may_end_above:
                rate = at(trial, path.rate)
                end = scaled(sign, linear(1.0, start, stage.period, rate, 0.0))
                may_end_above = not (scaled(sign, rate).high < 0 and end.high <= level)
            possible, proved = (level, proved) if may_end_above else (possible, level)
        restrict(ranges, path.after, scaled(sign, Interval(-INF, proved)))


@allocation_free
def _inflated(a: Interval, share: float) -> Interval:
    """Wider by a share of its width, and by a trifle, so that even a point lies strictly inside.

    No end goes more than half way to zero, where so many functions have a pole.
    """
    room = share * width(a) if width(a) < INF else 0.0
    below = min(room, a.low / 2) if a.low > 0 else room
    above = min(room, -a.high / 2) if a.high < 0 else room
    return Interval(
        a.low - below - 1e-9 * abs(a.low) - 1e-30, a.high + above + 1e-9 * abs(a.high) + 1e-30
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
        _restrict_to_tent(stage, path, ranges)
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


@allocation_free
def _restrict_to_tent(stage: Stage, path: Path, ranges: Matrix) -> None:
    """A path that goes out must come back to its end, so it has only part of the step to go out.

    At any time t it is both  before + t rate  and  after - (period - t) rate,  with mean rates. Any
    weighted mean of the two holds it. The best weights make the steepest rise and fall cancel.
    """
    rate = at(ranges, path.rate)
    if not (rate.low < 0 < rate.high and width(rate) < INF):
        return
    for weight in (-rate.low / width(rate), rate.high / width(rate)):
        ends = linear(weight, at(ranges, path.before), 1 - weight, at(ranges, path.after), 0.0)
        either = hull(scaled(weight, rate), scaled(weight - 1, rate))
        restrict(ranges, path.during, linear(1.0, ends, stage.period, either, 0.0))
