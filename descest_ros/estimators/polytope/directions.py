"""The directions along which the new pieces are bounded: their template.

Any directions give a valid piece, and good ones give a narrow one. Each slab of the step offers
one: the part of that slab which the new state explains. For a sample that is the sensor's gradient.
For an old face it is that face as the equations carry it on, so it loses nothing as the set turns
or shears, where a box would grow at each step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.arrays import Matrix, Vector
from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.intervals import INF

#: A direction that is within this squared sine of an axis adds less to that axis.
_NEAR_AN_AXIS = 0.01
#: A direction with a lower score is left out, and so is a smaller share of a direction.
_NEGLIGIBLE = 1e-12


class _Candidates(NamedTuple):
    """The n axes, and then one direction for each slab."""

    directions: Matrix  # (candidates, n), in the filter's scaled columns.
    whitened: Matrix  # (candidates, n): of unit length, where the filter's covariance is round.
    explained: Vector  # (candidates,): the share of the slab's variance that the new state makes.


@compilable
def choose_directions(rows: Matrix, triangle: Matrix, units: Vector, faces: int) -> Matrix:
    """At most `faces` directions: the axes, and then greedily the candidate with the best score.

    The score is the share that the new state explains, times the squared sine of the angle to the
    nearest direction taken. The arguments are those of `filter.py`: its whitened slabs, its
    factor, and the units of the new state's n columns.
    """
    n = len(units)
    candidates = _candidates(rows, triangle, n)
    separation = np.ones(len(candidates.explained))  # That squared sine.
    directions = np.zeros((faces, n))
    for face in range(faces):
        if face < n:
            best = face
            directions[face, face] = 1.0
        else:
            best = _best(candidates.explained, separation, n)
            if best < 0:
                return directions[:face]
            _in_model_units(candidates.directions[best], units, directions[face])
        for i in range(n, len(separation)):
            cosine = 0.0
            for k in range(n):
                cosine += candidates.whitened[i, k] * candidates.whitened[best, k]
            squared_sine = 1 - 1e-9 - cosine * cosine  # Below zero for the same direction.
            if face < n:
                squared_sine /= _NEAR_AN_AXIS
            separation[i] = min(separation[i], squared_sine)
    return directions


@compilable
def _candidates(rows: Matrix, triangle: Matrix, n: int) -> _Candidates:
    """Each row is solved against the triangle, by forward substitution.

    Once the other unknowns are eliminated, what is left of the row is its direction in the new
    state. At the end it is that direction whitened.
    """
    columns, count = len(triangle), n + len(rows)
    first = columns - n  # Of the new state's columns.
    directions, whitened, explained = np.zeros((count, n)), np.zeros((count, n)), np.zeros(count)
    for i in range(count):
        if i < n:
            row = np.zeros(columns + 1)
            row[first + i] = 1.0
        else:
            row = rows[i - n].copy()
        for j in range(columns):
            if j == first:
                for k in range(n):
                    directions[i, k] = row[first + k]
            row[j] /= triangle[j, j]
            for k in range(j + 1, columns):
                row[k] -= row[j] * triangle[j, k]
        for k in range(n):
            explained[i] += row[first + k] ** 2
        for k in range(n):
            whitened[i, k] = row[first + k] / math.sqrt(explained[i] + 1e-300)
    return _Candidates(directions, whitened, explained)


@allocation_free
def _best(explained: Vector, separation: Vector, n: int) -> int:
    """The candidate after the n axes with the highest score; -1 if none is worth a face."""
    best, highest = -1, _NEGLIGIBLE
    for i in range(n, len(explained)):
        score = min(explained[i], 1.0) * separation[i]
        if score > highest and explained[i] < INF:
            best, highest = i, score
    return best


@allocation_free
def _in_model_units(scaled: Vector, units: Vector, direction: Vector) -> None:
    """Fill `direction`, which holds zeros."""
    largest = 0.0
    for k in range(len(scaled)):
        largest = max(largest, abs(scaled[k]))
    for k in range(len(scaled)):
        if abs(scaled[k]) > _NEGLIGIBLE * largest:
            direction[k] = scaled[k] / largest / units[k]
