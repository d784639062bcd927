"""What a bank's certificates say of a window with gaps, as one call that may be compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import (
    all_within,
    extent,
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
#: The statistic where the certificates and the filter have nothing in common.
_DISJOINT = 2.0
#: The filter rests once no certificate is over this many times as wide as it. Until then it knows
#: something that is worth steps many times as long, such as a bias from the initial set.
WORTH_KEEPING = 1.5
#: In balanced units, a width below this is only rounding.
NEGLIGIBLE = 1e-9


class Steps(NamedTuple):
    """For each step, up to the newest: 1 if it is trusted and else NaN, its samples and its box."""

    trusted: Vector
    samples: Matrix
    boxes: Matrix


class Table(NamedTuple):
    """A `Bank` as arrays. Its rows' values are matrix @ [1; s; the first [upper; -lower]].

    Without anchors, the matrix has no columns for the last.
    """

    matrix: Matrix
    needs: BoolMatrix  # For each of the `entries`, the rows that need it.
    starts: IntVector  # The first row of each group.
    least_radius: Vector  # Of each state's best certificate,
    pull: Matrix  # and what that takes of the first box's half-widths; empty if none does.
    per_width: Vector  # From a state's width to the share of the noise bound not proved used.
    units: Vector  # The sizes of [u; y; x] that are 1 in balanced units,
    limits: Vector  # and those up to which `matrix` allows for rounding.


class Reading(NamedTuple):
    """What else the certificates say of the newest step."""

    strain: float  # The share of the noise bound that the data prove used.
    bounded: bool  # Whether every state is.
    whole: bool  # Whether every certificate applied,
    rests: bool  # and whether they are then about as narrow as the filter.


def read(
    table: Table, window: Steps, state: Vector, lower: Vector, upper: Vector
) -> tuple[tuple[float, bool, bool, bool], Array | None]:
    """See `Bank.narrow`. It gives the `Reading`; or new limits, and then has changed nothing.

    Records come and go as plain tuples, which Numba passes far more quickly.
    """
    (trusted, samples, boxes), estimate = window, (state, lower, upper)
    n, data, before = len(lower), entries(window), boxes[:-1]
    there = np.isfinite(data)
    one = len(trusted) - 1  # The newest step is trusted, which gives the 1.
    data = np.where(there, data, 0.0)[one : one + table.matrix.shape[1]]
    ends, whole = least_usable(table.matrix, data, table.starts, table.needs, there)
    certified, test_margin, worst = ends[: 2 * n], ends[2 * n], _worst_case(table, boxes[0])
    wanted = _limits(table, samples, joined((before.ravel(), certified)), worst)
    if not (all_within(wanted / 2, table.limits) and all_within(table.limits, _STALE * wanted)):
        return (0.0, False, False, False), wanted

    overlap = max(((certified[:n] + certified[n:]) * table.per_width).min(), -1.0)
    strain, rests = float(1 - min(test_margin, overlap)), False
    box = np.minimum(certified, joined((upper, -lower)))
    if strain <= 1 and not all_within(-box[n:], box[:n]):
        strain = _DISJOINT
    if whole:
        # While the window holds a state that has only since been bounded, rounding counts as large.
        newly_bounded = np.count_nonzero(np.isinf(before) & np.isfinite(box))
        filtered = (upper - lower) / 2 + NEGLIGIBLE * table.units[-n:]
        rests = not newly_bounded and all_within(worst, WORTH_KEEPING * filtered)
    return (strain, publish(box, estimate, boxes[-1]), whole, rests), None


@compilable
def entries(window: Steps) -> Array:
    """All that a certificate may need: steps, samples and the first box. Not finite if lacking."""
    trusted, samples, boxes = window
    return joined((trusted, samples.ravel(), boxes[0]))


@compilable
def publish(box: Array, estimate: tuple[Array, Array, Array], record: Array) -> bool:
    """Make [upper; -lower] the estimate's state and bounds, and record it. True if all is bounded.

    A bound that grows without end is let go before it overflows. That state stays as it is.
    """
    state, lower, upper = estimate
    n, bounded = len(state), True
    for i in range(n):
        above, below = box[i], box[n + i]
        if above <= MAX_SAMPLE and below <= MAX_SAMPLE:
            state[i] = (above - below) / 2
        else:
            above, below, bounded = np.inf, np.inf, False
        record[i], record[n + i], upper[i], lower[i] = above, below, above, -below
    return bounded


@compilable
def _worst_case(table: Table, box: Array) -> Array:
    """Each state's half-width on the least lucky data, given the first [upper; -lower]."""
    n = len(table.pull)
    if not n:
        return table.least_radius
    half = ((box[:n] + box[n:]) / 2).reshape(1, n)
    return table.least_radius + extent(table.pull * np.where(table.pull > 0, half, 0.0))


@compilable
def _limits(table: Table, samples: Array, ends: Array, worst: Array) -> Array:
    n = len(worst)
    # The guard goes by each state's first certificate, which may be wider than the box.
    states = largest_finite(joined((ends, worst)).reshape(-1, n))
    sizes = np.maximum(joined((largest_finite(samples), states)) / table.units, 1.0)
    if not ends.max() < np.inf:
        # A state without a bound counts as large as the largest; what is left of it is below the
        # tolerance of every rank.
        unbounded = largest_finite(1.0 * np.isinf(ends).reshape(-1, n)) > 0
        sizes = joined((sizes[:-n], np.where(unbounded, sizes.max(), sizes[-n:])))
    return HEADROOM * sizes * table.units


KERNEL = Kernel("interval", read)
