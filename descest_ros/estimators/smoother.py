"""The backward pass that turns the steps of a filter into the whole-record smoother."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.estimators.step import Update, triangular
from descest_ros.model import linalg
from descest_ros.model.linalg import Array


def smooth(updates: Sequence[Update], units: Array) -> list[tuple[Array, Array, Array]]:
    """For each step: the state given the whole record, its error factor, and inf where it is free.

    Later data reach x(k) only through p(k) = E x(k+1). So condition each step's joint belief about
    (p, x) on p, and put in the smoothed p.
    """
    last = updates[-1]
    after = len(last.belief.centre)
    state, factor = last.state, linalg.compress(last.factor)
    free = linalg.span(last.plan.free[after:] / units[:, None])
    results = [(state, factor, last.plan.unbounded)]
    for step in reversed(updates[:-1]):
        frame, h = step.plan.next, step.plan.tests
        after = len(frame.rows)
        joint, loose = step.triangle[h:, h:], step.plan.free.copy()
        loose[after:] /= units[:, None]
        # The free part of p is read off directly; the noise must explain the rest of its span.
        direct = loose[after:] @ linalg.pinv(loose[:after])
        gain = units[:, None] * direct
        tests = linalg.span(frame.span - frame.free @ (frame.free.T @ frame.span)).T
        t = len(tests)
        triangle = triangular(
            np.vstack([tests @ joint[:after], joint[after:] - gain @ joint[:after]])
        )
        if t:
            # Rows are normalised, so only a direction that rounding has erased is dropped.
            size = np.maximum(linalg.row_norms(triangle[:t]), np.finfo(float).tiny)[:, None]
            whiten = np.linalg.lstsq(triangle[:t, :t] / size, tests / size, rcond=1e-14)[0]
            gain = gain + triangle[t:, :t] @ whiten
        rows = frame.rows / units
        state = step.state + gain @ (rows @ state - step.belief.centre)
        factor = linalg.compress(np.hstack([triangle[t:, t:], gain @ rows @ factor]))
        free = linalg.span(
            np.hstack([loose[after:] @ linalg.null(loose[:after]), direct @ frame.rows @ free])
        )
        unbounded = np.where(linalg.row_norms(free) > linalg.RANK_TOLERANCE, np.inf, 0.0)
        results.append((state, factor, unbounded))
    return results[::-1]
