"""The Kronecker structure of a pencil zE - A, by orthogonal staircase reductions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, schur

from descest_ros.model import linalg
from descest_ros.model.linalg import Array

#: A mode this close to the stability boundary counts as on it; a repeated one is blurred so much.
MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class Pencil:
    """What the pencil's equations leave free, tie down, and let move."""

    rank_E: int
    free: int  # Right Kronecker blocks: variables that no equation fixes.
    surplus: int  # Left Kronecker blocks: equations beyond those that the variables need.
    index: int  # The longest chain at infinity.
    instant: Array  # Spans the free and the algebraic variables, in balanced units.
    moving: Array  # Spans, beside those, the variables with finite poles.
    dynamics: Array  # How `moving` evolves.

    @property
    def regular(self) -> bool:
        """Square, with det(zE - A) not zero for every z."""
        return self.free == self.surplus == 0

    @cached_property
    def poles(self) -> Array:
        """The finite eigenvalues."""
        return (
            np.sort_complex(np.linalg.eigvals(self.dynamics))
            if self.dynamics.size
            else np.zeros(0, complex)
        )


def decays(pole: complex, continuous: bool, scale: float = 1.0) -> bool:
    """Whether the mode dies out."""
    return bool(pole.real < -MARGIN * 1e-2 * scale if continuous else abs(pole) < 1 - MARGIN)


def lasting(dynamics: Array, continuous: bool) -> Array:
    """Orthonormal columns that span the invariant subspace of the modes that do not decay."""
    if not dynamics.size:
        return dynamics
    scale = max(float(np.linalg.norm(dynamics, 2)), 1e-3)
    _, basis, count = schur(
        dynamics, sort=lambda x, y: not decays(complex(x, y), continuous, scale)
    )
    return basis[:, :count]


def analyse(E: Array, A: Array) -> Pencil:
    """The structure of a pencil whose rows and columns are balanced."""
    size_E, size_A = (float(np.abs(matrix).max(initial=0.0)) or 1.0 for matrix in (E, A))
    # A unit of time scales E against A. An A that is tiny beside E is rounding, not a slow plant.
    size_A = size_A if size_A > 1e-9 * size_E else size_E
    E, A = E / size_E, A / size_A
    rank_E, n = linalg.rank(E), E.shape[1]
    E, A, rest, _, nulls, ranks = _staircase(E, A)
    free = sum(nulls) - sum(ranks)
    index = max((i + 1 for i, rank in enumerate(ranks) if rank > [*nulls, 0][i + 1]), default=0)
    surplus = E.shape[0] - E.shape[1]
    Et, At, _, moving, _, _ = _staircase(E.T, A.T)
    dynamics = np.linalg.lstsq(Et.T, At.T, rcond=None)[0] if Et.size else np.zeros((0, 0))
    instant = linalg.null(rest.T) if rest.size else np.eye(n)
    return Pencil(rank_E, free, surplus, index, instant, rest @ moving, dynamics * size_A / size_E)


def _staircase(E: Array, A: Array) -> tuple[Array, Array, Array, Array, list[int], list[int]]:
    """Deflate the null space of E, and the rows that A maps it to, until E has full column rank.

    Returns the pencil that is left, the bases of its columns and rows, and the sizes of each stair.
    """
    columns, rows = np.eye(E.shape[1]), np.eye(E.shape[0])
    nulls, ranks = [], []
    independent = False
    while True:
        if independent and E.size:  # Fewer rows are independent too, so a QR will do.
            keep_columns, kernel = np.hsplit(qr(E.T)[0], [len(E)])
        else:
            kernel = linalg.null(E)
            keep_columns = linalg.null(kernel.T)
            independent = keep_columns.shape[1] == len(E)
        if not kernel.shape[1]:
            break
        keep_rows = linalg.left_null(A @ kernel)
        nulls.append(kernel.shape[1])
        ranks.append(len(E) - len(keep_rows))
        E, A = keep_rows @ E @ keep_columns, keep_rows @ A @ keep_columns
        columns, rows = columns @ keep_columns, rows @ keep_rows.T
    return E, A, columns, rows, nulls, ranks


def unobservable(A: Array, C: Array) -> Array:
    """Orthonormal columns that span the largest A-invariant subspace in the null space of C."""
    basis = linalg.null(C)
    A = A / max(np.abs(A).max(initial=0.0), 1.0)
    while True:
        inner = linalg.null(A @ basis - basis @ (basis.T @ A @ basis))
        if inner.shape[1] == basis.shape[1]:
            return basis
        basis = basis @ inner


def reachable(A: Array, B: Array) -> Array:
    """Orthonormal columns that span the least A-invariant subspace around the range of B."""
    return linalg.null(unobservable(A.T, B.T).T)


def touched(directions: Array, names: tuple[str, ...]) -> list[str]:
    """The names of the states that a subspace moves, from an orthonormal basis of it."""
    return [
        name for name, size in zip(names, linalg.row_norms(directions), strict=True) if size > 1e-8
    ]


def format_pole(pole: complex) -> str:
    """A pole as a person would write it."""
    real, imaginary = (
        part if abs(part) > 1e-12 * max(abs(pole), 1) else 0.0 for part in (pole.real, pole.imag)
    )
    return f"{real:.6g}{imaginary:+.6g}i" if imaginary else f"{real:.6g}"
