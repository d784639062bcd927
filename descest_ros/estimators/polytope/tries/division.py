"""A step of continuous time in parts, as many as make its bounds narrower.

The rows are relaxed over all that a path covers within a part, so shorter parts have smaller
remainders. But they cost time, and only the last part sees the samples. So the choice is made by
trying: where the gap of time is large, the step is taken again in twice as many parts, and those
are kept if they gain something. The next step starts with the same division.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.polytope.cells.search import Report
from descest_ros.estimators.polytope.enclosure.intervals import HIGH, LOW
from descest_ros.estimators.polytope.step import WHOLE, Outcome, Part, Polytopes
from descest_ros.estimators.polytope.tries import unbounded
from descest_ros.model.allowances import LARGE, ROW_ROUNDING, SMALL
from descest_ros.model.linalg import Array

#: The period is halved so often at most: for a whole step, and for a part whose paths run away.
_MOST_USUAL, _MOST_HALVINGS = 6, 10
#: A gap of time below this share of the noise is never worth a second try.
_NEGLIGIBLE_GAP = 0.25
#: Each further part must take this share off some state's width. It adds up over the steps.
_WORTHWHILE = 0.005
#: A larger gap that was tolerated fades by this factor at each step, so that it is tried again.
_FADING = 0.9
#: A part costs so many rounds besides its search, for the filter and the merge; and the second
#: many in all, at least.
_OVERHEAD, _LEAST = 3, 6
#: A step that would lose a bound is taken again with this many times its rounds.
_RESERVE = 16

#: Takes a belief through a part that is the period halved so often, within so many rounds.
PartTaker = Callable[[Polytopes, Part, int, int], Outcome]


class Pace(NamedTuple):
    """What the last steps have shown."""

    halvings: int = 0  # Of the period.
    tolerated: float = _NEGLIGIBLE_GAP  # Up to this gap of time, shorter parts gained nothing.


class _Try(NamedTuple):
    outcome: Outcome
    halvings: int  # With which equal parts would be about as many as it took.


class Division:
    """The tries at one step. They share `rounds`, and what the usual parts take three times."""

    def __init__(
        self, take: PartTaker, pace: Pace, rounds: int, means: list[int], is_divisible: bool
    ) -> None:
        """The states `means` are means over a part, and are given as their mean over the step."""
        self.pace, self._take, self._means = pace, take, means
        self._rounds, self._is_divisible = rounds, is_divisible
        self._left = rounds + 3 * _LEAST * 2**pace.halvings

    def best(self, belief: Polytopes, *, has_reserve: bool) -> Outcome:
        """The narrowest of the divisions that are worth trying. It brings `pace` up to date."""
        if not self._is_divisible:
            return self._part(belief, WHOLE, 0, self._affordable())
        best = self._in_parts(belief, self.pace.halvings)
        loses_a_bound = unbounded.count(best.outcome.belief) > unbounded.count(belief)
        if has_reserve and loses_a_bound and best.outcome.report.ran_away:
            self._left = _RESERVE * self._rounds
            best = self._in_parts(belief, best.halvings + 1)

        tolerated = max(_FADING * self.pace.tolerated, _NEGLIGIBLE_GAP)
        if len(best.outcome.boxes) and best.outcome.report.gap_of_time > tolerated:
            other = self._finer(belief, best, tolerated) or self._undivided(belief, best)
            if other is None:
                tolerated = 2 * best.outcome.report.gap_of_time
            best = other or best
        halvings, report = best.halvings, best.outcome.report
        is_easy = report.gap_of_time < tolerated / 4 and halvings == self.pace.halvings
        if is_easy or report.ran_away:  # The parts were not needed, or did not help.
            halvings = max(self.pace.halvings - 1, 0)
        self.pace = Pace(halvings, tolerated)
        return best.outcome

    def _finer(self, belief: Polytopes, first: _Try, tolerated: float) -> _Try | None:
        """Twice the parts, and so on until the gap is tolerable or the time is up.

        It is the best of those, or None if none gains anything.
        """
        best = last = first
        while last.halvings < _MOST_USUAL:
            last = self._in_parts(belief, last.halvings + 1)
            if _is_narrower(last.outcome, best.outcome, 2**last.halvings - 2**best.halvings):
                best = last
            is_tolerable = last.outcome.report.gap_of_time <= tolerated
            if len(last.outcome.boxes) == 0 or is_tolerable or self._left <= 0:
                break
        return None if best is first else best

    def _undivided(self, belief: Polytopes, first: _Try) -> _Try | None:
        """A wide set may gain more from having its samples at once. None if it gains nothing."""
        if first.halvings == 0:
            return None
        whole = self._part(belief, WHOLE, 0, self._rounds // 2)
        return _Try(whole, first.halvings) if _is_narrower(whole, first.outcome, 1) else None

    def _affordable(self) -> int:
        return max(min(self._rounds, self._left), 0)

    def _part(self, belief: Polytopes, part: Part, halvings: int, rounds: int) -> Outcome:
        outcome = self._take(belief, part, halvings, rounds)
        self._left -= outcome.report.rounds + _OVERHEAD
        return outcome

    def _in_parts(self, belief: Polytopes, usual: int) -> _Try:
        """In equal parts, except that one whose paths run away is halved until they do not."""
        rounds, halvings, done, reports = self._affordable(), usual, 0.0, []
        means = np.zeros((len(self._means), 2))
        while done < 1:
            share = 0.5**halvings  # Powers of two add up exactly.
            part = Part(is_first=done == 0, is_last=done + share == 1)
            # Each part carries every piece again, so together they get twice the rounds.
            outcome = self._part(belief, part, halvings, int(min(2 * share, 1) * rounds))
            if len(outcome.boxes) == 0:
                return _Try(outcome, usual)
            if outcome.report.ran_away and self._left > 0 and halvings < _MOST_HALVINGS:
                halvings += 1
                continue
            belief, done = outcome.belief, done + share
            reports.append(outcome.report)
            if self._means:
                own = outcome.bounds[self._means]
                means += share * (own + ROW_ROUNDING * np.abs(own) * [-1, 1])
            # Parts grow again where they line up: to the usual length, or out of time to any.
            least = usual if self._left > 0 or not outcome.report.ran_away else 0
            while halvings > least and done % 0.5 ** (halvings - 1) == 0:
                halvings -= 1
        if len(reports) == 1:
            return _Try(outcome, 0)
        outcome = _of_the_whole_step(outcome, reports, self._means, means)
        return _Try(outcome, min(math.ceil(math.log2(len(reports))), _MOST_USUAL))


def _of_the_whole_step(
    last: Outcome, reports: list[Report], states: list[int], means: Array
) -> Outcome:
    """The last part's outcome, with these states' means, and the worst of the parts' reports."""
    last.bounds[states] = last.boxes[:, states] = means
    last.point[states] = np.clip(last.point[states], means[:, LOW], means[:, HIGH])
    report = last.report._replace(
        gap_of_time=max(each.gap_of_time for each in reports),
        ran_away=any(each.ran_away for each in reports),
        gave_up=any(each.gave_up or each.ran_away for each in reports),
    )
    return last._replace(report=report)


def _is_narrower(other: Outcome, best: Outcome, further_parts: int) -> bool:
    """Whether some state is narrower by a worthwhile share, and the box is smaller on the whole."""
    if len(other.boxes) == 0:  # It has proved that there is no solution.
        return True
    new, old = (np.clip(np.ptp(each.bounds, axis=1), SMALL, LARGE) for each in (other, best))
    is_worthwhile = np.any(new < (1 - _WORTHWHILE) ** further_parts * old)
    return bool(is_worthwhile and np.log(new / old).sum() < 0)
