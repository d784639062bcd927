"""The zonotopic filter, reporting an ellipsoid around its set beside its box."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from descest_ros.estimators.compiled.algebra import TINY, beside, lengths
from descest_ros.estimators.compiled.kernel import Kernel
from descest_ros.estimators.core.equations import Belief
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate
from descest_ros.estimators.ellipsoid.certificate import outer_factor
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def around(
    scales: tuple[Array, Array, Array, Array],
    keep: Array,
    bounds: tuple[Array, Array, Array],
    errors: Array,
    margins: Array,
) -> Array:
    """The factor of an ellipsoid around an `Outcome`'s set; inf in the rows of the states left out.

    It has the outcome's centre, and the bounds are widened in place to hold that. Any measure of
    the generators gives an ellipsoid. It is about the smallest by one that makes the set round.
    """
    (units, floors, whiten, even), (centre, lower, upper), n = scales, bounds, len(keep)
    lower[:] = np.minimum(lower, centre)
    upper[:] = np.maximum(upper, centre)
    inside = keep & np.isfinite(upper)
    count = np.count_nonzero(inside)
    measure = whiten if count == len(whiten) else even * inside
    generators = beside(errors * units.reshape(n, 1), np.eye(n) * (units * margins + floors))
    factor = outer_factor(generators, lengths(measure.dot(generators)) + TINY)
    return factor if count == n else factor + np.where(inside, 0.0, np.inf).reshape(n, 1)


KERNEL = Kernel(around, worth=100_000)


class Enclosure(ZonotopeRecursion):
    """The ellipsoid covers the states that `keep` marks, and is shaped like the designed one, S."""

    def __init__(self, model: Model, S: Array, keep: Array) -> None:
        super().__init__(model)
        kept = np.eye(len(keep))[keep]
        # To where the designed ellipsoid is round; and to where it is as wide in every state.
        whiten = np.ascontiguousarray(solve_triangular(S, kept, lower=True))
        even = kept / linalg.row_norms(S)[:, None]
        self._keep, self._scales = keep, (self.equations.units, self._floors, whiten, even)

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        after, found = self._step(belief, *self._prepare(belief, sample))
        bounds = found.centre, found.lower, found.upper
        factor = KERNEL.run(self._scales, self._keep, bounds, found.errors, found.margins)
        return after, Estimate(*bounds, ELLIPSOID, found.strain, factor)
