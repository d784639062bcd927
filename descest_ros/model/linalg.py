"""Subspaces and scalings. Every rank decision of the package goes through here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

Array: TypeAlias = NDArray[Any]

#: In balanced units, where entries are near 1, a singular value below this is zero.
RANK_TOLERANCE = 1e-10
#: Within this factor of the tolerance, amplified rounding and a small true value look alike.
_CLOSE = 100

_watchers: ContextVar[tuple[list[float], ...]] = ContextVar("watchers", default=())


@contextmanager
def close_calls() -> Iterator[list[float]]:
    """Collects the singular values near the tolerance, of each rank decided within the block."""
    found: list[float] = []
    token = _watchers.set((*_watchers.get(), found))
    try:
        yield found
    finally:
        _watchers.reset(token)


def doubt(subject: str, values: Sequence[float]) -> str:
    """The warning that `subject` rests on these close calls."""
    closest = min(values, key=lambda value: abs(np.log(value / RANK_TOLERANCE)))
    return (
        f"{subject} may be wrong: a rank was decided on a singular value of {closest:.1e}, near "
        f"the tolerance of {RANK_TOLERANCE:g}"
    )


def _svd(matrix: Array) -> tuple[Array, Array, Array, int]:
    rows, columns = matrix.shape
    if matrix.size == 0:
        return np.eye(rows), np.zeros(0), np.eye(columns), 0
    left, values, right = np.linalg.svd(matrix)
    shares = values / max(values[0], 1.0)
    for found in _watchers.get():
        found += shares[
            (RANK_TOLERANCE / _CLOSE < shares) & (shares < RANK_TOLERANCE * _CLOSE)
        ].tolist()
    return left, values, right, int(np.sum(shares > RANK_TOLERANCE))


def _clean(matrix: Array) -> Array:
    """Restore the zeros that rounding filled in, so that separate subsystems stay separate."""
    return np.where(np.abs(matrix) > 1e-15 * np.abs(matrix).max(initial=0.0), matrix, 0.0)


def rank(matrix: Array) -> int:
    """Rank of a balanced matrix."""
    return _svd(matrix)[3]


def span(matrix: Array) -> Array:
    """Orthonormal columns that span the range of a balanced matrix."""
    left, _, _, found = _svd(matrix)
    return _clean(left[:, :found])


def null(matrix: Array) -> Array:
    """Orthonormal columns that span the null space of a balanced matrix."""
    _, _, right, found = _svd(matrix)
    return _clean(right[found:].conj().T)


def left_null(matrix: Array) -> Array:
    """Orthonormal rows Z with Z @ matrix = 0, for a balanced matrix."""
    return null(matrix.T).T


def pinv(matrix: Array) -> Array:
    """Pseudo-inverse of a balanced matrix, with the same rank as `rank` finds."""
    left, values, right, found = _svd(matrix)
    return _clean((right[:found].T / values[:found]) @ left[:, :found].T)


def pivots(matrix: Array) -> Array:
    """The indices of as many independent rows of a balanced matrix as its rank, in order."""
    found = rank(matrix)
    return np.sort(qr(matrix.T, mode="r", pivoting=True)[1][:found]) if found else np.zeros(0, int)


def split_rows(E: Array) -> tuple[Array, Array]:
    """For a balanced E: the indices of independent rows, and combinations Z with Z E = 0.

    Each row of Z is one of the other rows less its part in the independent ones, so a zero row of
    E stays the equation that the user wrote.
    """
    dynamic = pivots(E)
    rest = np.setdiff1d(np.arange(len(E)), dynamic)
    algebraic = np.eye(len(E))[rest]
    algebraic[:, dynamic] = -E[rest] @ pinv(E[dynamic])
    algebraic[np.abs(algebraic) < 1e-14] = 0.0
    return dynamic, algebraic


def product(left: Array, right: Array) -> Array:
    """left @ right, with zero where the terms cancel: the rest would pass for a tiny entry."""
    result = left @ right
    return np.where(np.abs(result) < 1e-13 * (np.abs(left) @ np.abs(right)), 0.0, result)


def unit_columns(matrix: Array) -> Array:
    """The non-zero columns, each of length 1: the same range, with the sizes taken out."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix[:, lengths > 0] / lengths[lengths > 0]


def row_norms(matrix: Array) -> Array:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def compress(factor: Array) -> Array:
    """A factor with the same product F F' and no more columns than rows."""
    if factor.shape[1] <= factor.shape[0]:
        return factor
    return np.transpose(np.linalg.qr(factor.T, mode="r")) if factor.size else factor[:, :0]


def _least_solution(normal: Array, target: Array) -> Array:
    """The shortest solution of singular normal equations.

    A ridge gives nearly the same ten times as fast. It is kept for sizes where that takes seconds,
    since stored `interval` designs rest on the very units that the SVD rounds to.
    """
    if len(normal) <= 600:
        return np.linalg.lstsq(normal, target, rcond=1e-13)[0]
    ridge = 1e-12 * max(normal.max(), 1.0)
    return np.linalg.solve(normal + ridge * np.eye(len(normal)), target)


def balance(matrices: Sequence[Array], sizes: Array | None = None) -> tuple[Array, Array]:
    """Powers of two r, c for which every r[:, None] * M * c has its largest entries near 1.

    The balanced matrices do not depend on the units of the rows and columns, because the first
    stage is a least-squares fit of log r + log c to -log|M| (Curtis and Reid). That leaves one
    factor free in each separate subsystem; it is chosen to bring r * `sizes` near 1.
    """
    stack = np.abs(np.stack(matrices))
    m = stack.shape[1]
    present = stack > 0
    logs = np.log2(np.where(present, stack, 1.0))
    sizes = np.zeros(m) if sizes is None else sizes
    pull, log_sizes = 1e-6 * (sizes > 0), np.log2(np.where(sizes > 0, sizes, 1.0))
    weights = present.astype(float)
    for _ in range(4):
        total, weighted = weights.sum(axis=0), (weights * logs).sum(axis=0)
        normal = np.block(
            [[np.diag(total.sum(axis=1) + pull), total], [total.T, np.diag(total.sum(axis=0))]]
        )
        target = np.concatenate([weighted.sum(axis=1) + pull * log_sizes, weighted.sum(axis=0)])
        fit = _least_solution(normal, -target)
        rows, columns = fit[:m], fit[m:]
        # An entry far below the others may be rounding dirt: it must not set the units.
        misfit = logs + rows[:, None] + columns
        weights = present / (1 + (np.minimum(misfit, 0) / 4) ** 2)
    largest = np.where(present, logs, -np.inf).max(axis=0)
    for _ in range(12):  # Ruiz: bring the largest entry of each row and column to 1.
        scaled = largest + rows[:, None] + columns
        rows = rows - np.nan_to_num(scaled.max(axis=1, initial=-np.inf), neginf=0.0) / 2
        columns = columns - np.nan_to_num(scaled.max(axis=0, initial=-np.inf), neginf=0.0) / 2
    return np.exp2(np.round(rows)), np.exp2(np.round(columns))
