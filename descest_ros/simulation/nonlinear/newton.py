"""Gauss-Newton for equations that must hold to rounding, in any number and any units."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from descest_ros.model.linalg import Array

#: Shares of a row's size. Iterating stops at the first. Where rounding stops it sooner, as it does
#: when equations repeat each other, the second will do.
_EXACT, _GOOD_ENOUGH = 2e-15, 1e-10
#: A row whose terms are all zero is judged by this share of the largest row.
_FLOOR = 1e-5
_ITERATIONS, _HALVINGS = 50, 20


class Residual(NamedTuple):
    """Some equations at a guess."""

    values: Array
    jacobian: Array
    sizes: Array  # Of the terms in each.
    equations: Array  # The model's equation that each comes from.


class Solution(NamedTuple):
    """The unknowns, and the equations there."""

    point: Array
    residual: Residual


class UnsolvedError(Exception):
    """The equation, counted from 0, that is furthest from holding or has no value."""

    def __init__(self, equation: int, *, undefined: bool = False) -> None:
        super().__init__(equation)
        self.equation, self.undefined = equation, undefined


def solve(
    function: Callable[[Array], Residual],
    guess: Array,
    correct: Callable[[Array, Residual], Array] | None = None,
) -> Solution:
    """`correct` gives the next point from one and its residual; by default the nearest solution."""
    point, found = guess, _tidy(function(guess))
    if (undefined := ~np.isfinite(found.values)).any():
        raise UnsolvedError(found.equations[undefined.argmax()], undefined=True)
    for iteration in range(_ITERATIONS + 1):
        weights = _equilibrate(found.jacobian)[0]
        sizes = weights * (found.sizes + np.abs(found.jacobian) @ np.abs(point))
        errors = weights * np.abs(found.values) / (sizes + _FLOOR * sizes.max(initial=0) + 1e-300)
        worst = errors.max(initial=0.0)
        if worst <= _EXACT or iteration == _ITERATIONS:
            break
        step = correct(point, found) - point if correct else -inverse(found.jacobian) @ found.values
        # Far from a solution any gain will do. Near one, a small gain is only rounding.
        close = worst <= _GOOD_ENOUGH
        target = (0.5 if close else 1 - 1e-6) * np.linalg.norm(weights * found.values)
        for _ in range(1 if close else _HALVINGS):
            trial = _tidy(function(point + step))
            if np.linalg.norm(weights * trial.values) < target:
                point, found = point + step, trial
                break
            step = step / 2
        else:
            break
    if not worst <= _GOOD_ENOUGH:
        outside = iteration < _ITERATIONS and not np.isfinite(trial.values).all()
        row = np.isfinite(trial.values).argmin() if outside else errors.argmax()
        raise UnsolvedError(found.equations[row], undefined=outside)
    return Solution(point, found)


def inverse(jacobian: Array) -> Array:
    """A pseudo-inverse whose rank does not depend on units."""
    rows, columns = _equilibrate(jacobian)
    matrix = rows[:, None] * jacobian * columns
    try:
        found = np.linalg.inv(matrix)
        if np.abs(found).max(initial=0.0) < 1e12:
            return columns[:, None] * found * rows
    except np.linalg.LinAlgError:  # It is singular, or not square.
        pass
    return columns[:, None] * np.linalg.pinv(matrix, 1e-13) * rows


def _equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Factors that bring the largest entry of each row, and then of each column, to 1."""
    sizes = np.abs(matrix)
    rows = sizes.max(axis=1, initial=0.0)
    rows = 1 / np.where(rows > 1e-100, rows, 1.0)
    columns = (rows[:, None] * sizes).max(axis=0, initial=0.0)
    return rows, 1 / np.where(columns > 1e-100, columns, 1.0)


def _tidy(found: Residual) -> Residual:
    """A slope without a value, as of sqrt at 0, guides no step."""
    finite = np.isfinite(found.jacobian)
    return found if finite.all() else found._replace(jacobian=np.where(finite, found.jacobian, 0.0))
