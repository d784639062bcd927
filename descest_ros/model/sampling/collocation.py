"""Radau collocation: a step of an implicit model as polynomials that meet it at a few instants.

It needs no solved form of the equations, is stable for any stiffness, and handles constraints up
to index 3 as they stand (Hairer and Wanner, Solving Ordinary Differential Equations II).
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from descest_ros.model.linalg import Array


class Radau(NamedTuple):
    """For a step of length 1. A rise is a polynomial's value at a stage less that at the start."""

    times: Array  # Of the stages. The last is 1.
    weights: Array  # From the values at the stages to the mean.
    slopes: Array  # From the rises to the derivatives at the stages.
    highest: Array  # From the rises to the last Legendre coefficient, which shows the error.


@cache
def radau(stages: int) -> Radau:
    """The rule of order 2 stages - 1."""
    roots = np.append(np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]))[:-1], 1.0)
    to_coefficients = np.linalg.inv(legendre.legvander(np.append(-1.0, roots), stages))[:, 1:]
    slopes = 2 * legendre.legvander(roots, stages - 1) @ legendre.legder(to_coefficients)
    return Radau((roots + 1) / 2, np.linalg.inv(slopes)[-1], slopes, to_coefficients[-1])
