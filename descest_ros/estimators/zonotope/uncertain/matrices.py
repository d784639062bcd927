"""The zonotopic filter under uncertain matrices, for every admissible Δ, varying or not.

Write what Δ does as two more noises, whose size depends on the state:

    E x⁺ = A x + Mf qf + ...,  |qf| <= |vf|,  vf = Nf x - Ne x⁺
    y = C x + Mh qh + ...,     |qh| <= |vh|,  vh = Nh x
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from descest_ros.estimators.zonotope.uncertain.loops import LoopRecursion
from descest_ros.model import linalg
from descest_ros.model.analysis import structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def extended(model: Model) -> Model:
    """The nominal model with the states (x, vf, vh, qf) and the inputs (u, qf, qh).

    qf acts at the step after its transition, when x⁺, and x in hindsight, are there to bound it.
    If it enters a constraint and needs no x⁺, it acts at once, so that the constraint does too.
    """
    bounds, box = model.uncertainty, model.noise("box")
    assert bounds is not None
    m, n = model.A.shape
    p = len(model.C)
    # The sizes of vf, vh, qf and qh.
    f, h, a, b = len(bounds.Nf), len(bounds.Nh), bounds.Mf.shape[1], bounds.Mh.shape[1]
    at_once = not bounds.Ne.any() and linalg.product(structure.constraints(model), bounds.Mf).any()
    E, A = np.zeros((2, m + f + h + a, n + f + h + a))
    E[:m, :n], A[:m, :n] = model.E, model.A
    E[m : m + f, :n], A[m : m + f + h, :n] = bounds.Ne, np.vstack([bounds.Nf, bounds.Nh])
    A[m:, n:] = -np.eye(f + h + a)
    A[:m, n + f + h :] = bounds.Mf
    if not at_once:
        late = np.r_[n : n + f, n + f + h : n + f + h + a]
        E[: m + f, late], A[: m + f, late] = -A[: m + f, late], 0.0
    B = np.pad(block_diag(model.B, np.zeros((f + h, 0)), np.eye(a)), ((0, 0), (0, b)))
    return Model(
        E=E,
        A=A,
        B=B,
        C=np.pad(model.C, ((0, 0), (0, f + h + a))),
        D=np.hstack([model.D, np.zeros((p, a)), bounds.Mh]),
        box={
            "process": np.pad(box.process, ((0, f + h + a), (0, 0))),
            "measurement": box.measurement,
            "shared": True,
        },
    )


class UncertainRecursion(LoopRecursion):
    """Two loops: one through the equations, and one through the outputs."""

    def __init__(self, model: Model, order: int) -> None:
        larger, bounds = extended(model), model.uncertainty
        assert bounds is not None
        f, h, a, b = len(bounds.Nf), len(bounds.Nh), bounds.Mf.shape[1], bounds.Mh.shape[1]
        loops = (np.arange(f), np.arange(a)), (f + np.arange(h), a + np.arange(b))
        late = np.zeros(f + h + a, dtype=bool)
        late[:f] = larger.E[:, len(model.states)].any()  # vf is late if it has a column in E.
        super().__init__(model, larger, order, loops, late)

    def _direct(self, loop: int, reach: Array) -> float:
        return float(np.linalg.norm(reach))

    def _gain(self, loop: int, effect: Array) -> float:
        if min(effect.shape) <= 1:  # The same, without an SVD.
            return float(np.linalg.norm(effect))
        return float(np.linalg.norm(effect, 2))
