"""Split E x⁺ = A x + f into a part that runs forward in time and a part that runs backward.

The backward part is a constraint H x = h, whose value h depends on the present and future f. It
holds the algebraic rows, the hidden constraints of a higher index, and the modes outside the unit
circle, which have a bounded solution only this way. The forward part fixes the rest of x.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur

from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array

#: A mode grows too slowly below this to be run backward: it would need too long a look ahead.
BACKWARD_ABOVE = 1.001


@dataclass(frozen=True, eq=False)
class Split:
    """h = back h⁺ + from_drive f, and x⁺ = forward (A x + f) + from_constraint h⁺ + free z."""

    H: Array
    back: Array
    from_drive: Array
    forward: Array
    from_constraint: Array
    free: Array


def split(E: Array, A: Array, H_next: Array, *, stationary: bool = False) -> Split:
    """One step's maps, given the next step's constraint. If `stationary`, H stays in its basis."""
    m = len(E)
    left = linalg.left_null(np.vstack([E, H_next]))
    implied = left[:, :m] @ A
    H = H_next if stationary else linalg.span(implied.T).T
    combine = -H @ linalg.pinv(implied) @ left
    rest = linalg.null(H_next)
    forward = rest @ linalg.pinv(E @ rest)
    from_constraint = H_next.T - forward @ E @ H_next.T
    return Split(
        H, combine[:, m:], combine[:, :m], forward, from_constraint, rest @ linalg.null(E @ rest)
    )


def constraint(E: Array, A: Array, backward_modes: int | None) -> tuple[Array, Array]:
    """The stationary H, and the moduli of the finite modes that it runs backward.

    Those are the largest `backward_modes` of the unstable ones; None takes them all.
    """
    H = np.zeros((0, E.shape[1]))
    while len(grown := split(E, A, H).H) > len(H):
        H = grown
    step, rest = split(E, A, H, stationary=True), linalg.null(H)
    # A mode that a free variable drives is that variable's to steer, and stays forward.
    dynamics = rest.T @ step.forward @ A @ rest
    own = pencil.unobservable(dynamics.T, step.free.T @ rest)
    dynamics = own.T @ dynamics @ own
    moduli = np.sort(np.abs(np.linalg.eigvals(dynamics)))[::-1] if dynamics.size else np.zeros(0)
    moduli = moduli[moduli > BACKWARD_ABOVE][:backward_modes]
    if len(moduli):
        edge = moduli[-1] * (1 - 1e-4)
        _, basis, count = schur(dynamics.T, sort=lambda x, y: np.hypot(x, y) > edge)
        H = np.vstack([H, (rest @ own @ basis[:, :count]).T])
    return H, moduli
