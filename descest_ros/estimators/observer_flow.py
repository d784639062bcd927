"""The exact solution of the observer's differential equations over a stretch with s held.

Append s to r as a constant. Then the stretch is one discrete step on z = (r, s): it costs the
energy z' J z, moves z to Φ z, and adds the shape Q. A short stretch comes from the exponential of
the Riccati equation's Hamiltonian, and a long one from doubling it, so stiffness does no harm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_are

from descest_ros.estimators.observer_system import Associated
from descest_ros.model.linalg import Array


class Flow(NamedTuple):
    """The rows of Φ and the block of Q that belong to r, and all of J.

    They act on z weighted by the discount. `fade` takes the weight off again at the stretch's end.
    """

    transition: Array
    added: Array
    energy: Array
    fade: float


def steady_shape(system: Associated, rate: float) -> Array:
    """The stabilising solution of the algebraic Riccati equation (22), with A + rate I for A."""
    r, tests = len(system.A), len(system.C)
    if not r:
        return system.A
    C = np.vstack([system.C, np.zeros((int(not tests), r))])
    A = system.A + rate * np.eye(r)
    with np.errstate(all="ignore"):  # What comes of it is checked below.
        shape = solve_continuous_are(A.T, C.T, system.G @ system.G.T, np.eye(len(C)))
    if np.linalg.eigvals(A - shape @ C.T @ C).real.max() >= -1e-7 * np.abs(A).max():
        raise np.linalg.LinAlgError("the gain does not stabilise")
    return shape


def flow(system: Associated, seconds: float, rate: float, gain: Array | None = None) -> Flow:
    """For the optimal observer (21), or for one with a fixed gain (24).

    `rate` discounts old energy by exp(-2 rate t). That is the same problem in exp(rate t) z.
    """
    (r, width), tests = system.B.shape, np.hstack([system.C, system.D])
    moving, G = np.hstack([system.A, system.B]), system.G
    if gain is not None:
        moving, G, tests = moving - gain @ tests, np.hstack([G, gain]), 0 * tests
    A = np.vstack([moving, np.zeros((width, r + width))]) + rate * np.eye(r + width)
    Q, J = block_diag(G @ G.T, np.zeros((width, width))), tests.T @ tests
    # Units in which the Hamiltonian's blocks are of one size, so that few doublings are needed.
    noise, sight = np.abs(Q).max(initial=0.0), np.abs(J[:r, :r]).max(initial=0.0)
    unit = (
        math.sqrt(noise / sight)
        if noise and sight
        else noise * seconds or 1 / (sight * seconds or 1)
    )
    reach = np.abs(np.vstack([moving, tests * math.sqrt(unit / seconds)])).max(axis=0, initial=0.0)
    scale = np.append(np.ones(r), 1 / np.maximum(reach[r:] * seconds, 1e-100))
    A, Q, J = A * scale / scale[:, None], Q / unit, J * unit * np.outer(scale, scale)
    hamiltonian = np.block([[-A.T, J], [Q, A]]) * seconds
    halvings = math.ceil(math.log2(max(np.abs(hamiltonian).sum(axis=0).max(initial=0.0), 1.0)))
    top, bottom = np.vsplit(expm(hamiltonian / 2**halvings), 2)
    size, identity = len(A), np.eye(len(A))
    solved = np.linalg.solve(top[:, :size], np.hstack([identity, top[:, size:]]))
    Phi, J, Q = solved[:, :size].T, solved[:, size:], bottom[:, :size] @ solved[:, :size]
    for _ in range(halvings):
        moved, kept = np.hsplit(np.linalg.solve(identity + Q @ J, np.hstack([Phi, Q])), 2)
        Phi, Q, J = Phi @ moved, Q + Phi @ kept @ Phi.T, J + Phi.T @ J @ moved
    return Flow(
        Phi[:r] / scale,
        unit * (Q + Q.T)[:r, :r] / 2,
        (J + J.T) / 2 / unit / np.outer(scale, scale),
        math.exp(-rate * seconds),
    )
