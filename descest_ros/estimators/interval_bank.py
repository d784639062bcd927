"""The interval estimator's certificates as one matrix, checked and built from their multipliers.

A row of it, applied to [the window's samples; 1], bounds one state from one side. The least of a
group of rows is that side of the intersection. Where no window bounds a state well, a row also
takes the box published at the window's first step: its anchor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from descest_ros.errors import DesignError
from descest_ros.estimators.window import RESIDUAL, Window
from descest_ros.model.linalg import Array

#: The target of a certificate that bounds no state, and only tests the data.
TEST = -1


class Proofs:
    """x[target] = weights @ samples + anchors @ (the first state) ± radii, all balanced."""

    def __init__(self, window: Window, multipliers: Any, targets: Array) -> None:
        n, self.targets, self.width = window.states, targets, len(window.sizes)
        missed = -(multipliers @ window.M).toarray()
        states = np.flatnonzero(targets != TEST)
        missed[states, targets[states] - n] += 1
        size = np.maximum(np.ravel(abs(multipliers).max(axis=1).toarray()), 1.0)[:, None]
        self.anchors = np.where(np.abs(missed[:, :n]) > RESIDUAL * size, missed[:, :n], 0.0)
        missed[:, :n] -= self.anchors
        if not np.all(np.abs(missed) <= RESIDUAL * size):
            raise DesignError("a certificate fails: its multipliers do not cancel the other states")
        self.weights = -(multipliers @ window.R).toarray()
        self.radii = np.ravel(abs(multipliers @ window.G).sum(axis=1))
        #: For each sample of the window, the factor that makes it balanced.
        self.sizes = np.tile(window.sizes, window.length)
        scaled = np.abs(self.weights) / np.where(self.sizes > 0, self.sizes, 1)
        gain = scaled.sum(axis=1) + np.abs(self.anchors).sum(axis=1) + self.radii
        # No bounded state exceeds its best certificate's gain times the size of the data.
        reach = max([1.0, *(gain[targets == i].min() for i in set(targets[states].tolist()))])
        terms = np.ravel(abs(multipliers).sum(axis=1)) + 1
        #: The rounding in each certificate, as a share of the size of the data.
        self.rounding = (1e-14 * terms + np.abs(missed).sum(axis=1)) * reach + 1e-14 * gain


class Bank:
    """`ends` = the group minima of the rows: [upper; -lower; the tests' margin; the guard].

    The margin is 1 less the share of the noise bound proved used. The guard is negative if the
    data have outgrown the size that the allowance for rounding was made for.
    """

    def __init__(self, proofs: Proofs, units: Array) -> None:
        n, targets = len(units), proofs.targets
        self._units, self._sizes = units, proofs.sizes
        groups, *parts = _table(proofs, units)
        self.starts = np.searchsorted(groups, np.arange(2 * n + 2))
        self._rows, self._from_box, self._radii, self._slopes = parts
        self._tests = groups == 2 * n
        proper = (groups <= 2 * n)[:, None]
        self._needs = sparse.csr_matrix(
            (np.hstack([self._rows, self._from_box]) != 0) & proper, dtype=float
        )
        #: The samples, then the sides of the first box, that any certificate reads.
        self.needs = np.ravel(self._needs.sum(axis=0)) > 0
        self.anchored = bool(proofs.anchors.any())
        self.bounds_all = set(targets.tolist()) >= set(range(n))
        self._plain = ~np.isin(np.arange(n), targets[proofs.anchors.any(axis=1)])
        self.limit = 0.0
        self.allow(1.0)

    def allow(self, limit: float) -> None:
        """Allow for the rounding of data up to this balanced size."""
        self.limit, n = limit, len(self._units)
        radii = self._radii + limit * self._slopes
        scale = np.where(self._tests, 1 / radii, 1.0)[:, None]
        self.matrix = np.asfortranarray(np.column_stack([self._rows, radii]) * scale)
        self.from_box = np.asfortranarray(self._from_box * scale)
        # Two intervals that barely overlap prove that nearly all the noise bound was used.
        least = np.minimum.reduceat(radii, self.starts)[:n]
        self.per_width = np.where(self._plain & np.isfinite(least), 0.5 / least, 1e30)
        sides, both = np.eye(n, 2 * n + 2), np.eye(n, 2 * n + 2, n)
        margins = np.vstack([self.per_width[:, None] * (sides + both), np.eye(1, 2 * n + 2, 2 * n)])
        #: [state; lower; margins] from `ends`.
        self.finish = np.vstack([(sides - both) / 2, -both, margins])

    def careful(self, data: Array, box: Array, gaps: Array) -> Array:
        """`ends`, from the certificates that read none of what `gaps` marks."""
        n = len(self._units)
        size = np.abs(data[:-1] * self._sizes).max(initial=1.0)
        size = max(size, np.abs(box / np.tile(self._units, 2))[self.needs[-2 * n :]].max(initial=0))
        if not size <= self.limit <= 256 * size:
            self.allow(16 * size)
        values = self.matrix.dot(data) + self.from_box.dot(box)
        if gaps[self.needs].any():
            values[self._needs @ gaps > 0] = np.inf
        return np.minimum.reduceat(values, self.starts)


def _table(proofs: Proofs, units: Array) -> list[Array]:
    """Each row's group, weights on the samples and on the first box, radius, and rounding."""
    n, targets, width = len(units), proofs.targets, proofs.width
    columns, margin, guard = proofs.weights.shape[1], 2 * n, 2 * n + 1

    def block(count: int, *parts: Any) -> list[Array]:
        shapes = (count,), (count, columns), (count, 2 * n), (count,), (count,)
        return [np.broadcast_to(part, shape) for part, shape in zip(parts, shapes, strict=True)]

    unit = np.where(targets == TEST, 1.0, units[targets])
    newest = np.eye(width, columns, columns - width) * proofs.sizes
    anchored = np.diag(1 / np.tile(units, 2))[np.tile(proofs.anchors.any(axis=0), 2)]
    blocks = [
        # Every group has a row that stands when no certificate does.
        block(2 * n + 2, np.arange(2 * n + 2), 0.0, 0.0, [np.inf] * 2 * n + [1, 1], 0.0),
        block(2 * width, guard, np.vstack([newest, -newest]), 0.0, 0.0, 1.0),
        block(len(anchored), guard, 0.0, -anchored, 0.0, 1.0),
    ]
    for sign, first_group in ((1, 0), (-1, n)):
        groups, scale = (
            np.where(targets == TEST, margin, first_group + targets),
            sign * unit[:, None],
        )
        anchors = scale * proofs.anchors / units
        from_box = np.maximum(np.hstack([anchors, -anchors]), 0)
        radii, rounding = unit * proofs.radii, unit * proofs.rounding
        blocks.append(block(len(groups), groups, scale * proofs.weights, from_box, radii, rounding))
    table = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
    return [part[np.argsort(table[0], kind="stable")] for part in table]
