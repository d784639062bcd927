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
        n, self.targets = window.states, targets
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
        #: For each sample of a step, the factor that makes it balanced.
        self.sizes = (
            np.ravel(abs(window.R).max(axis=0).toarray()).reshape(-1, window.width).max(axis=0)
            if window.width
            else np.zeros(0)
        )
        scaled = np.abs(self.weights) / np.tile(
            np.where(self.sizes > 0, self.sizes, 1), window.length
        )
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
        n, targets, width = len(units), proofs.targets, len(proofs.sizes)
        self._units, self._sizes = units, proofs.sizes
        columns = proofs.weights.shape[1]
        unit = np.where(targets == TEST, 1.0, units[targets])[:, None]
        weights, anchors = unit * proofs.weights, unit * proofs.anchors / units
        guards = np.eye(width, columns, columns - width) * proofs.sizes[:, None]
        anchored = np.abs(anchors).any(axis=0)
        # Every group ends in a row of its own that holds when no certificate does.
        rows = np.vstack(
            [
                weights,
                -weights,
                guards,
                -guards,
                np.zeros((2 * n + 2 * anchored.sum() + 2, columns)),
            ]
        )
        tests, first = targets == TEST, np.tile(anchored, 2)
        groups = np.concatenate(
            [
                np.where(tests, 2 * n, targets),
                np.where(tests, 2 * n, n + targets),
                np.full(2 * width + first.sum(), 2 * n + 1),
                np.arange(2 * n + 2),
            ]
        )
        rises, falls = np.maximum(anchors, 0), np.maximum(-anchors, 0)
        from_box = np.vstack(
            [
                np.block([[rises, falls], [falls, rises]]),
                np.zeros((2 * width, 2 * n)),
                -np.diag(1 / np.tile(units, 2))[first],
                np.zeros((2 * n + 2, 2 * n)),
            ]
        )
        guard_count = 2 * width + first.sum()
        radii = np.concatenate(
            [
                *[unit[:, 0] * proofs.radii] * 2,
                np.zeros(guard_count),
                np.full(2 * n, np.inf),
                [1, 1],
            ]
        )
        slopes = np.concatenate(
            [*[unit[:, 0] * proofs.rounding] * 2, np.ones(guard_count), np.zeros(2 * n + 2)]
        )
        order = np.argsort(groups, kind="stable")
        self.starts = np.searchsorted(groups[order], np.arange(2 * n + 2))
        self._rows, self._from_box = rows[order], from_box[order]
        self._radii, self._slopes, self._tests = radii[order], slopes[order], groups[order] == 2 * n
        proper = (groups[order] <= 2 * n)[:, None]
        self._needs = sparse.csr_matrix(
            (np.hstack([self._rows, self._from_box]) != 0) & proper, dtype=float
        )
        #: The samples, then the sides of the first box, that any certificate reads.
        self.needs = np.ravel(self._needs.sum(axis=0)) > 0
        self.anchored = bool(anchored.any())
        self.bounds_all = set(targets.tolist()) >= set(range(n))
        self._plain = ~np.isin(np.arange(n), targets[np.abs(anchors).any(axis=1)])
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
        size = (
            np.abs(data[:-1].reshape(-1, len(self._sizes)) * self._sizes).max(initial=1.0)
            if len(self._sizes)
            else 1.0
        )
        size = max(size, np.abs(box / np.tile(self._units, 2))[self.needs[-2 * n :]].max(initial=0))
        if not size <= self.limit <= 256 * size:
            self.allow(16 * size)
        values = self.matrix.dot(data) + self.from_box.dot(box)
        if gaps[self.needs].any():
            values[self._needs @ gaps > 0] = np.inf
        return np.minimum.reduceat(values, self.starts)
