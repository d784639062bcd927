"""The interval estimator's certificates: checked from their multipliers, and stacked as one matrix.

A certificate bounds one state at the newest step of a window (`core/window.py` proves it):

    x[target] = weights @ s + anchors @ x_first ± radius

s holds the window's samples [u; y], oldest first. `anchors` is zero unless no window bounds the
state well; the box that was published at the window's first step then stands for x_first. A test
is a certificate with zero on the left: it bounds nothing, but data that break it are inconsistent.

Rounding adds to each radius in proportion to the size of each signal and state that it involves.
So a position far from its origin widens nothing but by its own last digits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from descest_ros.errors import DesignError
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.estimators.core.window import RESIDUAL, Window
from descest_ros.estimators.interval.reading import HEADROOM, KERNEL, Reading, Steps, Table
from descest_ros.model.allowances import ENTRY_ROUNDING, EPSILON, TINY
from descest_ros.model.linalg import Array

#: The target of a certificate that bounds no state, and only tests the data.
TEST = -1
#: Scales a margin that matters only by its sign, so that it is never the least unless negative.
_SIGN_ONLY = 1e30


class Proofs:
    """The certificates that these multipliers prove, a row each, with states in balanced units."""

    def __init__(self, window: Window, multipliers: Any, targets: Array) -> None:
        n, count = window.states, len(targets)
        self.targets, self.sizes = targets, window.sizes
        # What the multipliers leave of the window's states, beside the target: ℓ - M'λ.
        missed = -(multipliers @ window.M).toarray()
        bounding = np.flatnonzero(targets != TEST)
        missed[bounding, targets[bounding] - n] += 1
        tolerance = RESIDUAL * np.maximum(abs(multipliers).max(axis=1).toarray(), 1.0)
        self.anchors = np.where(np.abs(missed[:, :n]) > tolerance, missed[:, :n], 0.0)
        missed[:, :n] -= self.anchors
        if not np.all(np.abs(missed) <= tolerance):
            raise DesignError("a certificate fails: its multipliers do not cancel the other states")
        self.weights = -(multipliers @ window.R).toarray()

        # A sum of k terms is off by at most k ε times the sum of their sizes.
        terms = np.count_nonzero(self.weights, axis=1) + np.count_nonzero(self.anchors, axis=1) + 2
        summing = EPSILON * terms[:, None]
        on_samples = ENTRY_ROUNDING * (abs(multipliers) @ abs(window.R)).toarray()
        on_samples += summing * np.abs(self.weights)
        on_states = ENTRY_ROUNDING * (abs(multipliers) @ abs(window.M)).toarray() + np.abs(missed)
        on_states[:, :n] += summing * np.abs(self.anchors)
        #: The steps whose equations a certificate rests on, even if it reads no sample of theirs.
        self.steps = (abs(multipliers) @ window.steps).toarray() > 0
        #: A certificate is off by at most rounding @ (the largest |[u; y; x]| in the window).
        self.rounding = np.hstack(
            [part.reshape(count, window.length, -1).sum(axis=1) for part in (on_samples, on_states)]
        )
        # The second term covers the radius's own sum, and keeps it above zero.
        spread = np.ravel((abs(multipliers) @ abs(window.G)).sum(axis=1))
        self.radii = np.ravel(abs(multipliers @ window.G).sum(axis=1)) + RESIDUAL * spread + TINY


class _Rows(NamedTuple):
    """Each is on_samples @ s + on_box @ [upper; -lower] + constant + on_limits @ limits."""

    group: Array
    on_samples: Array
    on_box: Array  # Of the window's first step.
    constant: Array
    on_limits: Array
    steps: Array  # Those of the window that it rests on.


class Bank:
    """One phase's certificates as rows, sorted into groups. A group's least row is its end.

    ends = [upper (n); -lower (n); the tests' margin; the guard]. The margin is 1 less the share of
    the noise bound proved used. The guard is negative once a sample or a state has outgrown the
    `limits` up to which rounding is allowed for.
    """

    def __init__(self, proofs: Proofs, units: Array) -> None:
        n, targets = len(units), proofs.targets
        self._rows = rows = _table(proofs, units)
        self._is_test = rows.group == 2 * n
        #: The first row of each group.
        self.starts = np.searchsorted(rows.group, np.arange(2 * n + 2))
        reads = np.hstack([rows.steps, rows.on_samples, rows.on_box]) != 0
        self._needed = np.ascontiguousarray((reads & (rows.group <= 2 * n)[:, None]).T)
        #: The steps, the samples and the sides of the first box that any certificate needs.
        self.needs = self._needed.any(axis=1)
        self.anchored = bool(proofs.anchors.any())
        self.bounds_all = set(targets.tolist()) >= set(range(n))
        self._has_anchor = np.isin(np.arange(n), targets[proofs.anchors.any(axis=1)])
        #: The sizes of [u; y; x] that are 1 in balanced units.
        self._units = np.append(1 / np.where(proofs.sizes > 0, proofs.sizes, 1.0), units)
        self._allow(HEADROOM * self._units)

    def narrow(self, estimate: Estimate, window: Steps) -> Reading:
        """Narrow the estimate in place, by the certificates that lack nothing, and centre it.

        Its box is recorded as the window's newest.
        """
        arrays = estimate.state, estimate.lower, estimate.upper
        reading = KERNEL.run(self._table, window, *arrays)
        while len(reading.new_limits):
            self._allow(reading.new_limits)
            reading = KERNEL.run(self._table, window, *arrays)
        return reading

    def _allow(self, limits: Array) -> None:
        """Build the matrices, allowing for the rounding of [u; y; x] up to these sizes."""
        rows, n = self._rows, len(self._has_anchor)
        radii = rows.constant + rows.on_limits @ limits
        scale = (1 / np.where(self._is_test, radii, 1.0))[:, None]
        #: The rows' values are matrix @ [s; 1] + from_box @ (the first step's [upper; -lower]).
        self.matrix = np.asfortranarray(np.column_stack([rows.on_samples, radii]) * scale)
        self.from_box = np.asfortranarray(rows.on_box * scale)
        # Two intervals that barely overlap prove that nearly all the noise bound was used. An
        # anchored one has a width that varies, so there only an empty overlap proves anything.
        least = np.minimum.reduceat(radii, self.starts)[:n]
        per_width = np.where(self._has_anchor | np.isinf(least), _SIGN_ONLY, 0.5 / least)
        upper, lower = np.eye(n, 2 * n + 2), -np.eye(n, 2 * n + 2, n)
        overlaps = per_width[:, None] * (upper - lower)
        test_margin = np.eye(1, 2 * n + 2, 2 * n)
        #: [state; lower; margins] = finish @ ends.
        self.finish = np.vstack([(upper + lower) / 2, lower, overlaps, test_margin])
        best = self.starts[:n]
        anchors = rows.on_box[best, :n] + rows.on_box[best, n:]
        columns = [np.roll(self.matrix, 1, axis=1)]  # The constant comes first there.
        if self.anchored:
            columns.append(self.from_box)
        self._table = Table(
            matrix=np.ascontiguousarray(np.hstack(columns)),
            needs=self._needed,
            starts=self.starts,
            least_radius=rows.constant[best],
            anchors=np.ascontiguousarray(anchors if anchors.any() else anchors[:0]),
            per_width=per_width,
            units=self._units,
            limits=limits,
        )


def _table(proofs: Proofs, units: Array) -> _Rows:
    """Every row in the model's own units, sorted by group. A state's best certificate leads."""
    n, targets, width = len(units), proofs.targets, len(proofs.sizes)
    columns, margin, guard = proofs.weights.shape[1], 2 * n, 2 * n + 1

    def rows(
        group: Array,
        on_samples: Any = 0,
        on_box: Any = 0,
        constant: Any = 0,
        on_limits: Any = 0,
        steps: Any = 0,
    ) -> _Rows:
        count = len(group)
        return _Rows(
            group,
            np.broadcast_to(on_samples, (count, columns)),
            np.broadcast_to(on_box, (count, 2 * n)),
            np.broadcast_to(constant, count),
            np.broadcast_to(on_limits, (count, width + n)),
            np.broadcast_to(steps, (count, proofs.steps.shape[1])),
        )

    blocks, own_limit = [], np.eye(width + n)
    unit = np.where(targets == TEST, 1.0, units[targets])[:, None]
    rounding = unit * proofs.rounding / np.append(np.ones(width), units)
    states, best = np.unique(targets, return_index=True)
    states, best = states[states != TEST], best[states != TEST]
    newest = np.eye(width, columns, columns - width)
    for sign, first_group in ((1, 0), (-1, n)):  # A bound on x, then one on -x.
        anchors = sign * unit * proofs.anchors / units
        side = rows(
            group=np.where(targets == TEST, margin, first_group + targets),
            on_samples=sign * unit * proofs.weights,
            on_box=np.maximum(np.hstack([anchors, -anchors]), 0),
            constant=unit[:, 0] * proofs.radii,
            on_limits=rounding,
            steps=proofs.steps,
        )
        # Each guard is a limit, less a new sample or less a state's bound.
        sample_guards = rows(np.full(width, guard), -sign * newest, on_limits=own_limit[:width])
        state_guards = rows(
            group=np.full(len(states), guard),
            on_samples=-side.on_samples[best],
            on_box=-side.on_box[best],
            constant=-side.constant[best],
            on_limits=own_limit[width + states] - rounding[best],
        )
        blocks += [side, sample_guards, state_guards]
    # Every group has a row that stands when no certificate does.
    blocks.append(rows(np.arange(2 * n + 2), constant=[np.inf] * 2 * n + [1, 1]))
    table = _Rows(*map(np.concatenate, zip(*blocks, strict=True)))
    order = np.argsort(table.group, kind="stable")
    return _Rows(*(part[order] for part in table))
