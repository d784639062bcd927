"""What a bank's certificates say of a window with gaps, as one compiled call.

Each certificate is a row that bounds x[i] or -x[i] from above (`bank.py` proves it):

    ±x[i] <= row @ [1; the window's samples; the box at its first step]

That holds only if all that the row rests on is there. So each end of each interval is the least of
its rows that lack nothing, and is then intersected with the zonotopic filter's.

A box is written [upper; -lower] throughout, so that the narrower of two is their minimum.
Shapes: n states, w entries of a sample [u; y], and l steps in the window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    all_within,
    joined,
    largest_finite,
    least_usable,
)
from descest_ros.estimators.compiled.arrays import BoolMatrix, IntVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import Kernel, compilable
from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.model.linalg import Array

#: Rounding is allowed for at this many times the present sizes, so that it is seldom done again.
HEADROOM = 8
#: And again once the sizes have fallen by this factor, which their usual swings seldom do.
_STALE = 64
#: The residual ratio where two intervals of a state have nothing in common, at most.
_DISJOINT = 2.0
#: The filter rests once no certificate is over this many times as wide as it. Until then it knows
#: something that is worth steps many times as long, such as a bias from the initial set.
WORTH_KEEPING = 1.5
#: In balanced units, a width below this is only rounding.
NEGLIGIBLE = 1e-9


class Steps(NamedTuple):
    """The window, oldest step first."""

    trusted: Vector  # (l,): 1 for a step whose equations hold, and else NaN.
    samples: Matrix  # (l, w): NaN where missing.
    boxes: Matrix  # (l, 2 n): as published. The newest is yet to be written.


class Table(NamedTuple):
    """A `Bank` as arrays. Its rows are in groups: one for each end of the box, then the tests."""

    matrix: Matrix  # The rows. They have no columns for the first box, unless some row needs it.
    needs: BoolMatrix  # For each of the window's `entries`, the rows that rest on it.
    starts: IntVector  # The first row of each group.
    least_radius: Vector  # (n,): of each state's best certificate,
    anchors: Matrix  # (n, n): and what that takes of the first box's half-widths; empty if none.
    per_width: Vector  # (n,): from a state's width to the share of the noise bound not proved used.
    units: Vector  # (w + n,): the sizes of [u; y; x] that are 1 in balanced units,
    limits: Vector  # (w + n,): and those up to which `matrix` allows for rounding.


class Reading(NamedTuple):
    """What the certificates say of the newest step, besides its box."""

    residual_ratio: float  # The share of the noise bound that the data prove used.
    all_bounded: bool  # Whether every state is.
    all_applied: bool  # Whether no certificate lacked anything,
    filter_may_rest: bool  # and whether they are then about as narrow as the filter.
    #: Empty, unless `Table.limits` must first become these. Then nothing has been read or changed.
    new_limits: Array


def read(table: Table, window: Steps, state: Vector, lower: Vector, upper: Vector) -> Reading:
    """Narrow the filter's estimate by the certificates.

    `state`, `lower` and `upper`, each (n,), and the window's newest box are changed in place.
    """
    n = len(state)
    needed = entries(window)
    present = np.isfinite(needed)
    # The newest step is always trusted, and its 1 comes just before the samples.
    first = len(window.trusted) - 1
    data = np.where(present, needed, 0.0)[first : first + table.matrix.shape[1]]
    ends, all_applied = least_usable(table.matrix, data, table.starts, table.needs, present)
    certified, test_margin = ends[: 2 * n], ends[2 * n]

    worst_case = _worst_case(table, window.boxes[0])
    wanted = _wanted_limits(table, window, certified, worst_case)
    if not (all_within(wanted / 2, table.limits) and all_within(table.limits, _STALE * wanted)):
        return Reading(
            residual_ratio=0.0,
            all_bounded=False,
            all_applied=False,
            filter_may_rest=False,
            new_limits=wanted,
        )

    # Ends that barely leave room between them prove that nearly all the noise bound was used.
    width_margin = ((certified[:n] + certified[n:]) * table.per_width).min()
    ratio = max(1 - test_margin, min(1 - width_margin, _DISJOINT))
    box = np.minimum(certified, joined((upper, -lower)))  # Both hold the truth.
    if ratio <= 1 and not all_within(-box[n:], box[:n]):
        ratio = _DISJOINT

    filter_may_rest = False
    if all_applied and not _is_newly_bounded(window, box):
        filter_radius = (upper - lower) / 2 + NEGLIGIBLE * table.units[-n:]
        filter_may_rest = all_within(worst_case, WORTH_KEEPING * filter_radius)
    all_bounded = publish(box, state, lower, upper, window.boxes[-1])
    return Reading(ratio, all_bounded, all_applied, filter_may_rest, wanted[:0])


@compilable
def entries(window: Steps) -> Array:
    """All that a certificate may need: steps, samples and the first box. Not finite if lacking."""
    return joined((window.trusted, window.samples.ravel(), window.boxes[0]))


@compilable
def publish(box: Array, state: Array, lower: Array, upper: Array, record: Array) -> bool:
    """Write the box, (2 n,), into all the other arguments in place. True if every state is bounded.

    `state` gets its middle. A bound that grows without end is let go before it overflows, and so is
    a NaN. That state stays as it is.
    """
    n = len(state)
    all_bounded = True
    for i in range(n):
        if box[i] <= MAX_SAMPLE and box[n + i] <= MAX_SAMPLE:
            upper[i] = box[i]
            lower[i] = -box[n + i]
            state[i] = (upper[i] + lower[i]) / 2
        else:
            upper[i] = np.inf
            lower[i] = -np.inf
            all_bounded = False
        record[i] = upper[i]
        record[n + i] = -lower[i]
    return all_bounded


@compilable
def _is_newly_bounded(window: Steps, box: Array) -> bool:
    """Whether the box has an end that was infinite within the window.

    Rounding then still counts as large, so the certificates are wider than they will be.
    """
    for earlier in window.boxes[:-1]:
        for j in range(len(box)):
            if np.isinf(earlier[j]) and np.isfinite(box[j]):
                return True
    return False


@compilable
def _worst_case(table: Table, first_box: Array) -> Array:
    """Each state's half-width by its best certificate, on the least lucky data; shape (n,)."""
    radii = table.least_radius.copy()
    n = len(table.anchors)
    for i in range(n):
        for j in range(n):
            if table.anchors[i, j] > 0:  # The box may be infinite where it is not needed.
                radii[i] += table.anchors[i, j] * (first_box[j] + first_box[n + j]) / 2
    return radii


@compilable
def _wanted_limits(table: Table, window: Steps, certified: Array, worst_case: Array) -> Array:
    """The sizes of [u; y; x] up to which to allow for rounding: the window's, with headroom."""
    n = len(worst_case)
    ends = joined((window.boxes[:-1].ravel(), certified)).reshape(-1, n)
    # The bank's guard goes by each state's best certificate, which may be wider than the box.
    of_states = largest_finite(joined((ends.ravel(), worst_case)).reshape(-1, n))
    sizes = np.maximum(joined((largest_finite(window.samples), of_states)) / table.units, 1.0)
    # A state without a bound counts as large as the largest; what is left of it is below the
    # tolerance of every rank.
    largest = sizes.max()
    for row in range(len(ends)):
        for i in range(n):
            if np.isinf(ends[row, i]):
                sizes[len(sizes) - n + i] = largest
    return HEADROOM * sizes * table.units


KERNEL = Kernel("interval", read)
