"""The rank conditions of the papers, decided by staircase reductions on balanced matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.analysis.pencil import Pencil
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


@dataclass(frozen=True, eq=False)
class Conditions:
    """How well C sees a pencil. Transposed, the same says how well B steers it."""

    infinite: bool  # rank [E; C] = n
    finite: bool  # rank [zE - A; C] = n for every z
    stable: bool  # The same for every z whose mode does not decay.
    impulse: bool  # rank [E A; 0 E; 0 C] = n + rank E
    hidden_poles: Array  # Where `finite` fails.
    lasting: Array  # Spans the hidden modes that do not decay, in balanced units.


def plant(model: Model) -> Pencil:
    """The structure of zE - A."""
    return pencil.analyse(*_balanced(model.E, model.A, model.time == "continuous"))


def constraints(model: Model) -> Array:
    """The combinations Z of the model's equations that have Z E = 0."""
    rows, _, units = model.scales
    return linalg.split_rows(rows[:, None] * model.E * units)[1] * rows


def observability(model: Model) -> Conditions:
    """Conditions (4) and (5) of Merhy et al., detectability, and impulse observability."""
    return _conditions(model.E, model.A, model.C, model.time == "continuous")


def controllability(model: Model) -> Conditions:
    """Conditions (8) and (9) of Merhy et al., stabilisability, and impulse controllability."""
    return _conditions(model.E.T, model.A.T, model.B.T, model.time == "continuous")


def _balanced(E: Array, A: Array, continuous: bool) -> tuple[Array, Array]:
    """In continuous time, balanced for the unit of time that brings E and A to one size."""
    both = (E != 0) & (A != 0) & continuous
    rate = np.median(np.abs(A[both] / E[both])) if both.any() else 1.0
    rows, columns = linalg.balance([E * rate, A])
    return rows[:, None] * E * columns, rows[:, None] * A * columns


def _conditions(E: Array, A: Array, C: Array, continuous: bool) -> Conditions:
    m = len(E)
    E, A = _balanced(np.vstack([E, 0 * C]), np.vstack([A, C]), continuous)
    seen = pencil.analyse(E, A)
    kernel = linalg.null(linalg.unit_columns(E.T).T)
    lasting = _lasting_motions(E, A, seen, continuous)
    return Conditions(
        infinite=linalg.rank(A[m:] @ kernel) == kernel.shape[1],
        finite=not seen.free and not len(seen.poles),
        stable=not seen.free and not lasting.size,
        impulse=not seen.free and seen.index <= 1,
        hidden_poles=seen.poles,
        lasting=lasting,
    )


def _lasting_motions(E: Array, A: Array, found: Pencil, continuous: bool) -> Array:
    """Spans the modes that do not decay, with the algebraic variables that move along with them."""
    basis = pencil.lasting(found.dynamics, continuous)
    motions, dynamics = found.moving @ basis, basis.T @ found.dynamics @ basis
    if not motions.size:
        return motions
    # A X = E X dynamics fixes X's part in the instant variables, one link of their chains a round.
    inverse = found.instant @ linalg.pinv(A @ found.instant)
    for _ in range(found.index):
        motions = motions + inverse @ (E @ motions @ dynamics - A @ motions)
    return linalg.span(motions)
