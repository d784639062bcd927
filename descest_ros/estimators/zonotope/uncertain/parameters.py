"""The zonotopic filter under parameters with a tolerance, as `Loops` describe them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from descest_ros.estimators.zonotope.uncertain.loops import LoopRecursion
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.sampling.tolerances import Loops


def extended(model: Model, loops: Loops, late_reads: Array) -> Model:
    """The nominal model with the states (x, z, e) and the inputs (u, q).

    A late q acts at the step after its transition, when x⁺ is there to bound it. It does so through
    e, which has an entry for each equation that such a q enters: E x⁺ - e⁺ = A x + ...
    """
    m, n = model.A.shape
    box = model.noise("box")
    reads = len(loops.reads)
    after, now, inputs = np.hsplit(loops.reads, [n, 2 * n])
    is_late = loops.late[loops.owners]  # For each entry of q.
    late = np.where(is_late, loops.effects, 0.0)
    at_once = np.where(is_late, 0.0, loops.effects)
    entered = np.eye(m)[:, late[:m].any(axis=1)]
    count = entered.shape[1]
    E = block_diag(model.E, np.diag(np.where(late_reads, 1.0, 0.0)), np.zeros((count, count)))
    A = block_diag(model.A, np.diag(np.where(late_reads, 0.0, -1.0)), -np.eye(count))
    E[:m, n + reads :] = -entered
    E[m : m + reads, :n] = -after
    A[m : m + reads, :n] = now
    of_u = np.vstack([model.B, inputs, np.zeros((count, inputs.shape[1]))])
    of_q = np.vstack([at_once[:m], np.zeros((reads, late.shape[1])), entered.T @ late[:m]])
    return Model(
        E=E,
        A=A,
        B=np.hstack([of_u, of_q]),
        C=np.pad(model.C, ((0, 0), (0, reads + count))),
        D=np.hstack([model.D, at_once[m:]]),
        box={
            "process": np.pad(box.process, ((0, reads + count), (0, 0))),
            "measurement": box.measurement,
            "shared": True,
        },
    )


class TolerantRecursion(LoopRecursion):
    """A loop for each noise: |q| <= weights @ |z| + floor."""

    def __init__(self, model: Model, order: int, loops: Loops) -> None:
        loops = loops._replace(late=loops.late > 0, owners=loops.owners.astype(int))  # As stored.
        late_reads = loops.weights[loops.late].sum(axis=0) > 0
        larger = extended(model, loops, late_reads)
        places = [
            (np.flatnonzero(weights), np.flatnonzero(loops.owners == i))
            for i, weights in enumerate(loops.weights)
        ]
        late = np.pad(late_reads, (0, len(larger.states) - len(model.states) - len(late_reads)))
        super().__init__(model, larger, order, places, late)
        self._weights = [row[row > 0] for row in loops.weights]
        self._least = loops.floors

    def _direct(self, loop: int, reach: Array) -> float:
        return float(self._weights[loop] @ reach + self._least[loop])

    def _gain(self, loop: int, effect: Array) -> float:
        return float(self._weights[loop] @ np.abs(effect).sum(axis=1))
