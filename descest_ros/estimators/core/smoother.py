"""The backward pass that turns the steps of a filter into the whole-record smoother.

A step rotates its noise, Q (e, ε) = (fixed, e⁺, rest). The tests fix the first part, e⁺ is the next
step's e, and no later sample depends on the rest. So what later data say of e⁺ is rotated back to
say something of e. Nothing is inverted, and a rotation cannot amplify rounding; going back through
the states would, by the inverse of every mode that decays without noise.

The pair j = (e, x) of each step is thus a linear function of the next step's pair. x is in it for
the directions that were free, which only later states fix.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core import rounding
from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.core.step import Update, triangular
from descest_ros.model import linalg
from descest_ros.model.allowances import ENTRY_ROUNDING
from descest_ros.model.linalg import Array


class Link(NamedTuple):
    """j(k) = offset + gain @ j(k+1) + factor @ rest, and x(k) also has + free @ z.

    `free`, and `free_gain` for the free part of x(k+1), are in balanced units.
    """

    offset: Array
    gain: Array
    factor: Array
    free: Array
    free_gain: Array


class Smoothed(NamedTuple):
    """A state given the whole record, its error's factor, and the margin of `Update`."""

    state: Array
    factor: Array
    margin: Array
    rounding: float  # The energy that the rounding of the backward pass adds.


def link(step: Update, before: Update | None, units: Array, *, last: bool) -> Link:
    """One step's link. The first has no e to pass back, and nothing follows the last."""
    frame, h, n = step.plan.next, step.plan.tests, len(units)
    r, size = len(frame.rows), 0 if before is None else before.belief.factor.shape[1]
    # Factoring e below the step's own rows gives e in terms of (fixed, e⁺, rest).
    triangle = triangular(np.vstack([step.noise, np.eye(size, step.noise.shape[1])]))
    same_sign = np.diag(triangle)[: h + r] * np.diag(step.triangle)[: h + r] >= 0
    triangle[:, : h + r] *= np.where(same_sign, 1, -1)
    of_p, of_x, of_e = np.vsplit(triangle[h:], [r, r + n])
    offset = np.append(-of_e[:, :h] @ step.tests, step.state)
    spread = np.vstack([of_e, of_x])[:, h:]
    free_p, free_x = step.plan.free[:r], step.plan.free[r:] / units[:, None]
    if last:
        return Link(offset, np.zeros((size + n, 0)), spread, free_x, np.zeros((n, n)))
    # The free part of p is read off x(k+1), less what the noise did to it.
    direct = free_x @ linalg.pinv(free_p)
    from_p = np.vstack([np.zeros((size, r)), units[:, None] * direct])
    return Link(
        offset - from_p @ step.belief.centre,
        np.hstack([spread[:, :r] - from_p @ of_p[:, h : h + r], from_p @ frame.rows / units]),
        spread[:, r:],
        free_x @ linalg.null(free_p),
        direct @ frame.rows,
    )


def links(updates: Sequence[Update], units: Array) -> list[Link]:
    """The link of every step."""
    return [
        link(step, updates[k - 1] if k else None, units, last=k == len(updates) - 1)
        for k, step in enumerate(updates)
    ]


def smooth(
    updates: Sequence[Update], equations: Equations, energies: rounding.Energies | None = None
) -> list[Smoothed]:
    """Every step's state, given them all. A guarantee needs `energies` for its rounding."""
    units, n = equations.units, len(equations.units)
    results: list[Smoothed] = []
    pair, factor, free, energy = np.zeros(0), np.zeros((0, 0)), np.zeros((n, 0)), 0.0
    for k, back in reversed(list(enumerate(links(updates, units)))):
        terms = np.abs(back.offset) + np.abs(back.gain) @ (np.abs(pair) + linalg.row_norms(factor))
        errors = ENTRY_ROUNDING * (terms + linalg.row_norms(back.factor))[-n:]
        pair, factor = back.offset + back.gain @ pair, np.hstack([back.factor, back.gain @ factor])
        factor, free = linalg.compress(factor), np.hstack([back.free, back.free_gain @ free])
        free, margin = linalg.span(free), updates[k].margin
        margin = (
            np.maximum(np.where(np.isinf(margin), 0.0, margin), equations.margins(free)) + errors
        )
        results.append(Smoothed(pair[-n:], factor[-n:], margin, energy))
        if k and updates[k - 1].plan.next.free.size:
            # The step before reads its free part off this x, so there the rounding is a noise.
            sizes = errors / units
            if energies:
                spreads = np.minimum(linalg.row_norms(factor[-n:]) / units, 1.0)
                sizes, spent = rounding.as_noise(sizes, spreads, energies)
                energy += spent
            factor = np.hstack([factor, np.eye(len(pair), n, n - len(pair)) * sizes * units])
    return results[::-1]
