"""What a bank's certificates say of a window with gaps, as one call that may be compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.algebra import extent, largest, least_of_groups
from descest_ros.estimators.compiled.kernel import Kernel, compilable
from descest_ros.model.linalg import Array

#: Rounding is allowed for at this many times the present sizes, so that it is seldom done again.
HEADROOM = 8


class Table(NamedTuple):
    """A `Bank` as arrays. Its rows' values are matrix @ [s; 1; the first [upper; -lower]]."""

    matrix: Array
    reads: Array  # One where a row needs what a gap may mark.
    starts: Array  # The first row of each group.
    least_radius: Array  # Of each state's best certificate,
    pull: Array  # and what that takes of the first box's half-widths.
    per_width: Array  # From a state's width to the share of the noise bound not proved used.
    units: Array  # The sizes of [u; y; x] that are 1 in balanced units,
    limits: Array  # and those up to which `matrix` allows for rounding.


class Reading(NamedTuple):
    """What the certificates that apply say of the newest step. It holds only if the limits suit."""

    lower: Array
    upper: Array
    strain: float  # The share of the noise bound that the data prove used.
    limits: Array  # Those that the window's sizes call for.
    limits_suit: bool | np.bool_


def read(table: Table, samples: Array, boxes: Array, gaps: Array) -> Reading:
    """See `Bank.read`."""
    n, first = len(table.pull), boxes[0]
    data = np.concatenate((samples.ravel(), np.ones(1), np.where(np.isinf(first), 0.0, first)))
    lacking = table.reads.dot(gaps.astype(np.float32))
    ends = least_of_groups(np.where(lacking > 0, np.inf, table.matrix.dot(data)), table.starts)
    upper, lower, test_margin = ends[:n], -ends[n : 2 * n], ends[2 * n]
    overlap = max(((upper - lower) * table.per_width).min(), -1.0)
    wanted = _limits(table, samples, np.concatenate((boxes, ends[: 2 * n].reshape(1, 2 * n))))
    suit = ((wanted / 2 <= table.limits) & (table.limits <= HEADROOM * wanted)).all()
    return Reading(lower, upper, float(1 - min(test_margin, overlap)), wanted, suit)


@compilable
def worst_case(table: Table, box: Array) -> Array:
    """See `Bank.worst_case`."""
    n = len(table.pull)
    half = ((box[:n] + box[n:]) / 2).reshape(1, n)
    return table.least_radius + extent(table.pull * np.where(table.pull > 0, half, 0.0))


@compilable
def _limits(table: Table, samples: Array, boxes: Array) -> Array:
    n, ends = len(table.pull), np.abs(boxes)
    sides, bounded = largest(np.where(ends < np.inf, ends, 0.0)), largest(ends)[:n] < np.inf
    # The guard goes by each state's first certificate, which may be wider than the box.
    worst = worst_case(table, boxes[0])
    states = np.maximum(np.maximum(sides[:n], sides[n:]), np.where(np.isinf(worst), 0.0, worst))
    sizes = np.maximum(np.concatenate((largest(np.abs(samples)), states)) / table.units, 1.0)
    # A state without a bound counts as large as the largest; what is left of it is below the
    # tolerance of every rank.
    sizes[-n:] = np.where(bounded, sizes[-n:], sizes.max())
    return HEADROOM * sizes * table.units


KERNEL = Kernel(read, worth=20_000)
