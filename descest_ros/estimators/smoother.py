"""The backward pass that turns the steps of a filter into the whole-record smoother.

Later data reach x(k) only through p(k) = E x(k+1). So condition each step's joint belief about
(p, x) on p: that makes the smoothed states a chain, each a linear function of the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.equations import Equations
from descest_ros.estimators.step import Update, triangular
from descest_ros.model import linalg
from descest_ros.model.linalg import Array


class Link(NamedTuple):
    """x(k) = offset + gain @ x(k+1) + factor @ e + free @ z, with e and z this step's own.

    `free`, and `free_gain` for the free part of x(k+1), are in balanced units.
    """

    offset: Array
    gain: Array
    factor: Array
    free: Array
    free_gain: Array


class Smoothed(NamedTuple):
    """A state given the whole record, its error's factor, and inf for each entry that is free."""

    state: Array
    factor: Array
    unbounded: Array


def link(step: Update, units: Array, *, last: bool) -> Link:
    """One step's link. Nothing follows the last, so there it is the filter's own estimate."""
    frame, h = step.plan.next, step.plan.tests
    r, n = len(frame.rows), len(units)
    free_p, free_x = step.plan.free[:r], step.plan.free[r:] / units[:, None]
    if last:
        return Link(step.state, np.zeros((n, n)), step.factor, free_x, np.zeros((n, n)))
    # The free part of p is read off directly; the noise must explain the rest of its span.
    direct = free_x @ linalg.pinv(free_p)
    gain, joint = units[:, None] * direct, step.triangle[h:, h:]
    tests = linalg.span(frame.span - frame.free @ (frame.free.T @ frame.span)).T
    t = len(tests)
    triangle = triangular(np.vstack([tests @ joint[:r], joint[r:] - gain @ joint[:r]]))
    if t:
        # Rows are normalised, so only a direction that rounding has erased is dropped.
        size = np.maximum(linalg.row_norms(triangle[:t]), 1e-150)[:, None]
        whiten = np.linalg.lstsq(triangle[:t, :t] / size, tests / size, rcond=1e-14)[0]
        gain = gain + triangle[t:, :t] @ whiten
    offset = step.state - gain @ step.belief.centre
    return Link(
        offset,
        gain @ frame.rows / units,
        triangle[t:, t:],
        free_x @ linalg.null(free_p),
        direct @ frame.rows,
    )


def smooth(updates: Sequence[Update], equations: Equations) -> list[Smoothed]:
    """Every step's state, given them all."""
    units, n = equations.units, len(equations.units)
    results: list[Smoothed] = []
    state, factor, free = np.zeros(n), np.zeros((n, 0)), np.zeros((n, 0))
    for step in reversed(updates):
        back = link(step, units, last=not results)
        state = back.offset + back.gain @ state
        factor = linalg.compress(np.hstack([back.factor, back.gain @ factor]))
        free = linalg.span(np.hstack([back.free, back.free_gain @ free]))
        results.append(Smoothed(state, factor, equations.margins(free)))
    return results[::-1]
