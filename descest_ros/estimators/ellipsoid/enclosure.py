"""The zonotopic filter, reporting an ellipsoid around its set beside its box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from descest_ros.estimators.compiled.algebra import beside, lengths
from descest_ros.estimators.compiled.arrays import BoolVector, Matrix, Vector
from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate
from descest_ros.estimators.ellipsoid.certificate import outer_factor
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model import linalg
from descest_ros.model.allowances import TINY
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class Scales(NamedTuple):
    """What `around` needs of the design, which has n states and keeps k of them."""

    keep: BoolVector  # (n,): the states that the ellipsoid covers.
    units: Vector  # (n,): from balanced units to the model's.
    floors: Vector  # (n,): the least half-widths, for rounding.
    whiten: Matrix  # (k, n): to where the designed ellipsoid is round.
    even: Matrix  # (k, n): to where it is as wide in every state.


def around(scales: Scales, errors: Matrix, margins: Vector, upper: Vector) -> Array:
    """The factor of an ellipsoid around the set  units * (errors @ ω ± margins),  with |ω| <= 1.

    A state that is not kept, or whose `upper` bound is infinite, has inf in its row. Any measure of
    the generators gives an ellipsoid. It is about the smallest by one that makes the set round.
    """
    n = len(upper)
    covered = scales.keep & np.isfinite(upper)
    count = np.count_nonzero(covered)
    if count == len(scales.whiten):
        measure = scales.whiten
    else:
        measure = np.where(covered, scales.even, 0.0)
    rounding = np.diag(scales.units * margins + scales.floors)
    generators = beside(errors * scales.units.reshape(n, 1), rounding)
    factor = outer_factor(generators, lengths(measure.dot(generators)) + TINY)
    for i in range(n):
        if not covered[i]:
            factor[i] = np.inf
    return factor


KERNEL = Kernel("ellipsoid", around)


class Enclosure(ZonotopeRecursion):
    """The ellipsoid covers the states that `keep` marks, and is shaped like the designed one, S."""

    def __init__(self, model: Model, S: Array, keep: Array) -> None:
        super().__init__(model)
        kept = np.eye(len(keep))[keep]
        whiten = np.ascontiguousarray(solve_triangular(S, kept, lower=True))
        even = kept / linalg.row_norms(S)[:, None]
        self._scales = Scales(keep, self.equations.units, self._floors, whiten, even)

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        after, found = self._step(belief, *self._prepare(belief, sample))
        # The point must be the ellipsoid's centre, so the bounds are widened to hold that.
        lower, upper = np.minimum(found.lower, found.centre), np.maximum(found.upper, found.centre)
        factor = KERNEL.run(self._scales, found.errors, found.margins, upper)
        return after, Estimate(found.centre, lower, upper, ELLIPSOID, found.residual_ratio, factor)
