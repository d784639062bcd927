"""What the minimax observer knows of r, and how a stretch of time changes that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from descest_ros.estimators.observer_flow import Flow
from descest_ros.estimators.observer_system import Associated
from descest_ros.model import linalg, pencil
from descest_ros.model.linalg import Array


@dataclass(frozen=True, eq=False)
class Knowledge:
    """r = centres @ (1, z) + e + (anything along `hidden`), where e has the shape P.

    z is the part of an unknown start that the outputs have yet to fix. The least energy that
    explains the data is a quadratic form in (1, z); once that pins z down, it joins e.
    """

    centres: Array
    shape: Array
    costs: Array
    hidden: Array

    @classmethod
    def of(
        cls, system: Associated, centre: Array, shape: Array, free: Array, cost: float
    ) -> Knowledge:
        """With nothing known along the orthonormal columns of `free`."""
        unseen = system.unseen()
        stays = linalg.null(free - unseen @ (unseen.T @ free))
        pending = free @ linalg.null(stays.T)
        costs = np.zeros((1 + pending.shape[1],) * 2)
        costs[0, 0] = cost
        hidden = pencil.reachable(system.A, free @ stays)
        return cls(np.column_stack([centre, pending]), shape, costs, hidden)

    @property
    def settled(self) -> bool:
        """Whether no z is left."""
        return len(self.costs) == 1

    @property
    def cost(self) -> float:
        """A lower bound on the energy spent."""
        return float(self.costs[0, 0]) if self.settled else 0.0

    def moved(self, old: Array, system: Associated, units: Array) -> Knowledge:
        """The same about another system's r, from r = old @ x."""
        old, new = old * units, system.rows * units
        change = new @ linalg.pinv(old)
        centres, shape = change @ self.centres, change @ self.shape @ change.T
        free = linalg.span(np.hstack([new @ linalg.null(old), change @ self.hidden]))
        if not free.size and len(old) == len(new):
            return Knowledge(centres, shape, self.costs, free)
        pending = change @ linalg.unit_columns(self.centres[:, 1:])
        free = linalg.span(np.hstack([free, pending]))
        return Knowledge.of(system, centres[:, 0], shape, free, self.cost)

    def after(self, flow: Flow, sample: Array) -> Knowledge:
        """At the end of a stretch over which `sample` was held."""
        r, count = self.centres.shape
        joint = np.vstack([self.centres, sample[:, None] * np.eye(1, count)])
        pull = flow.energy @ joint
        kept = np.linalg.solve(np.eye(r) + self.shape @ flow.energy[:r, :r], self.shape)
        shift = kept @ pull[:r]
        costs = self.costs + joint.T @ pull - pull[:r].T @ shift
        # Large data cancel in that sum. Its rounding must never pass for energy spent.
        terms = np.abs(joint[:, 0])
        costs[0, 0] -= 1e-13 * terms @ np.abs(flow.energy) @ terms
        joint[:r] -= shift
        moving = flow.transition[:, :r]
        # The shape keeps its weight, since the budget that it is scaled by fades in its place.
        centres, shape = flow.fade * flow.transition @ joint, moving @ kept @ moving.T + flow.added
        if self.hidden.size:
            rest = np.eye(r) - self.hidden @ self.hidden.T
            centres, shape = rest @ centres, rest @ shape @ rest
        result = Knowledge(centres, (shape + shape.T) / 2, flow.fade**2 * costs, self.hidden)
        return result if result.settled else result._settle()

    def _settle(self) -> Knowledge:
        weight, slope = self.costs[1:, 1:], self.costs[1:, 0]
        size = np.sqrt(np.abs(np.diag(weight)))
        if not size.min() > 1e-9 * size.max():
            return self
        levels, axes = np.linalg.eigh(weight / np.outer(size, size))
        if not levels[0] > 1e-9:
            return self
        root = axes / np.sqrt(levels) / size[:, None]
        spread, whitened = self.centres[:, 1:] @ root, root.T @ slope
        explained, rounding = whitened @ whitened, 1 + 1e-13 / levels[0]
        return replace(
            self,
            centres=(self.centres[:, 0] - spread @ whitened)[:, None],
            shape=self.shape + rounding * spread @ spread.T,
            costs=np.array([[max(self.costs[0, 0] - rounding * explained, 0.0)]]),
        )
