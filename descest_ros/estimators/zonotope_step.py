"""The zonotopic filter: the shared step with its generators kept, and reduced in order.

The error is G ω with every |ω_i| <= 1. Any multiple of the tests may be added to the estimate
without loss of the guarantee; the multiple used starts from the Kalman gain for G G'.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrsm

from descest_ros.estimators.base import Prior
from descest_ros.estimators.equations import Belief, Equations, Plan
from descest_ros.estimators.estimate import BOX, Estimate
from descest_ros.estimators.step import triangular
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model

#: Generators kept for each dynamic equation.
ORDER = 20
REWEIGHTINGS = 8
#: A limit on the array entries that a step's reweightings pass over; a large model gets fewer.
_WORK = 400_000


class ZonotopeRecursion:
    """The pure step, which also carries other estimators through what their gains do not cover."""

    def __init__(self, model: Model, order: int = ORDER) -> None:
        box = model.noise("box")
        self.equations = Equations(model, box, exact=False)
        self._order = order
        self._initial = Prior.of(model.initial_state, box.initial)

    def start(self, prior: Prior | None) -> Belief:
        """The belief before the first step. A round initial set lies inside its factor's box."""
        return self.equations.belief(prior or self._initial)

    def forget(self, centre: Array) -> Belief:
        """The belief that knows nothing."""
        return self.start(Prior.of(centre, None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        """One step on [u; y], NaN where missing."""
        return self.enclose(belief, sample)[:2]

    def enclose(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate, Array]:
        """Like `advance`, with the generators of the state's error as well."""
        return self._conclude(*self._spread(belief, sample))

    def _spread(self, belief: Belief, sample: Array) -> tuple[Plan, Array, Array, Array]:
        """[0; p⁺; x] = values + generators @ ω, and the data."""
        plan, data = self.equations.prepare(belief, sample)
        generators = np.concatenate((plan.carried @ belief.factor, plan.fresh), axis=1)
        terms = np.abs(plan.data) @ np.abs(data) + np.abs(generators).sum(axis=1)
        if plan.carry_on is not None and belief.state is not None:
            terms += np.abs(plan.carry_on) @ np.abs(belief.state)
        slack = self.equations.rounding(terms)
        generators = np.concatenate((generators, np.diag(slack)), axis=1)
        return plan, plan.values(data, belief), generators, data

    def _conclude(
        self, plan: Plan, values: Array, generators: Array, data: Array | None = None
    ) -> tuple[Belief, Estimate, Array]:
        h, frame, r = plan.tests, plan.next, len(plan.next.rows)
        gains = gain(h, generators)
        if h and r:
            # A zonotope's size is a sum of lengths, not of their squares: reweight towards that.
            left = generators[h : h + r] - gains[:r] @ generators[:h]
            lengths = row_norms(_whiten(left)[1].T)
            gains = gain(h, generators / np.sqrt(lengths + 1e-4))
        residual, tests = values[:h], generators[:h]
        centre, spread = values[h:] - gains @ residual, generators[h:] - gains @ tests
        carried, state, error = spread[:r], centre[r:], spread[r:]
        radius = np.abs(error).sum(axis=1) + plan.unbounded
        estimate = Estimate(state, state - radius, state + radius, BOX)
        if h:
            _tighten(estimate, error, residual, tests, plan.unbounded)
        if frame.free.size:
            carried = carried - frame.free @ (frame.free.T @ carried)
        after = Belief(frame, centre[:r], reduce(carried, self._order * r), state, data)
        return self.forget(np.zeros_like(state)) if after.is_huge() else after, estimate, error


def gain(tests: int, generators: Array) -> Array:
    """The multiple of the first rows that leaves the least sum of squares in the others."""
    if not tests:
        return generators[:, :0]
    triangle = triangular(generators)
    return dtrsm(1.0, triangle[:tests, :tests], triangle[tests:, :tests], side=1, lower=1)


def _tighten(estimate: Estimate, error: Array, residual: Array, tests: Array, free: Array) -> None:
    """Test the data against the set, and narrow each interval with a gain of its own."""
    basis = triangular(tests)
    plain = np.column_stack((tests, residual))
    whitened = dtrsm(1.0, basis, plain, lower=1)
    # No admissible noise passes the zonotope's extent in any direction; try the telling ones.
    dual = dtrsm(1.0, basis, whitened, lower=1, trans_a=1)
    probes = np.abs(np.vstack((plain, whitened, dual, whitened[:, -1] @ whitened)))
    strain = np.max(probes[:, -1] / np.maximum(probes[:, :-1].sum(axis=1), 1e-300))

    # An interval's width is a sum of absolute values, not of squares: reweight towards that.
    rows, left = whitened[:, :-1], error
    floor = 1e-3 * np.abs(error).max(axis=1, keepdims=True) + 1e-140
    gains = np.zeros((len(error), len(rows)))
    for _ in range(min(REWEIGHTINGS, _WORK // (len(error) * rows.size))):
        weighted = rows / np.maximum(np.abs(left), floor)[:, None]
        gains = np.linalg.solve(weighted @ rows.T, weighted @ error[:, :, None])[:, :, 0]
        left = error - gains @ rows
    centre, radius = estimate.state - gains @ whitened[:, -1], np.abs(left).sum(axis=1) + free
    if strain <= 1:
        lower = np.maximum(estimate.lower, centre - radius)
        upper = np.minimum(estimate.upper, centre + radius)
        estimate.lower = np.minimum(lower, estimate.state)
        estimate.upper = np.maximum(upper, estimate.state)
    estimate.statistic = float(strain)


def _whiten(generators: Array) -> tuple[Array, Array]:
    """A basis in which the zonotope is nearly round, and its generators there."""
    # The margin keeps the basis invertible where the set is flat; any invertible basis is valid.
    margin = np.diag(1e-13 * np.abs(generators).sum(axis=1) + 1e-140)
    basis = triangular(np.concatenate((generators, margin), axis=1))
    return basis, dtrsm(1.0, basis, generators, lower=1)


def reduce(generators: Array, limit: int) -> Array:
    """At most `limit` generators whose zonotope contains the given one.

    Those that cost least are boxed in the whitened basis, where the set is nearly round, so that
    a thin slanted set stays thin.
    """
    size, count = generators.shape
    if count <= limit or not size:
        return generators[:, :limit]
    basis, whitened = _whiten(generators)
    extent = np.abs(whitened)
    order = np.argsort(extent.sum(axis=0) - extent.max(axis=0), kind="stable")
    boxed, kept = order[: count - limit + size], order[count - limit + size :]
    return np.concatenate((generators[:, kept], basis * extent[:, boxed].sum(axis=1)), axis=1)
