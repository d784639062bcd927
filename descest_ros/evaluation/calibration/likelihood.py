"""The variances θ under which the data are likeliest, whatever the path (restricted likelihood).

With Rj = Gj Gj' for the noises of size j, the log-likelihood's slope is (y' Rj y - tr P Rj) / 2
and its information is tr(P Ri P Rj) / 2. Both traces are means over a few simulated noises, so a
round of Fisher's scoring takes one factorisation, however many sizes there are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, nnls
from scipy.sparse.csgraph import connected_components

from descest_ros.evaluation.calibration.stretch import Solver, Stretch
from descest_ros.model.linalg import Array

#: Their error adds a sixth to the variance that the data leave in θ.
_DRAWS = 6
#: A round lowers a variance by at most this factor, since zero is no place to go on from.
_MOST_FALL, _ROUNDS = 100.0, 25
#: Among sizes that look alike, this slight pull towards zero shares the variance out evenly.
_EVEN = 1e-6
#: Standard errors within which a variance counts as possible.
DOUBT = 1.5


class Statistics(NamedTuple):
    """For each size."""

    slopes: Array
    traces: Array  # tr P Rj.
    information: Array


def statistics(
    stretches: Sequence[Stretch], variances: Array, chosen: Array, **options: float
) -> Statistics:
    """The information is only of the sizes `chosen`."""
    count, rng = len(variances), np.random.default_rng(0)
    squares, traces, information = np.zeros(count), np.zeros(count), np.zeros((len(chosen),) * 2)
    for stretch in stretches:
        own, owners = variances[stretch.owners], stretch.owners
        solver = Solver(stretch, own, **options)
        drawn = solver.G @ (np.sqrt(own)[:, None] * rng.standard_normal((len(own), _DRAWS)))
        drawn += np.sqrt(solver.floor)[:, None] * rng.standard_normal(drawn.shape)
        real, *simulated = (solver.G.T @ solver.solve(np.column_stack([solver.b, drawn]))[0]).T
        squares += np.bincount(owners, real**2, count)
        for pulls in simulated:
            traces += np.bincount(owners, pulls**2, count) / _DRAWS
            if len(chosen):
                by_size = sparse.csc_matrix((pulls, (range(len(own)), owners)), (len(own), count))
                sides = (solver.G @ by_size[:, chosen]).toarray()  # Rj y.
                information += sides.T @ solver.solve(sides)[0] / (2 * _DRAWS)
    return Statistics((squares - traces) / 2, traces, (information + information.T) / 2)


def seen(stretches: Sequence[Stretch], variances: Array) -> Array:
    """Whether the data say anything of each size.

    What seems to be known of one that they miss comes from the tie on δ, and grows with that.
    """
    none, counts = np.zeros(0, int), np.zeros(len(variances))
    reach = np.zeros(len(variances))
    for stretch in stretches:
        counts += np.bincount(stretch.owners, minlength=len(counts))
        squares = np.asarray(stretch.G.power(2).sum(axis=0)).ravel()
        reach += np.bincount(stretch.owners, squares, len(counts))
    even = (variances > 0) * counts / (reach + 1e-300)  # Each adds as much, whatever the guess.
    loose, tied = (statistics(stretches, even, none, loose=each).traces for each in (1e6, 1e5))
    return (loose > 0.7 * tied) & (even * loose > 1e-9 * counts) & (counts > 0)


class Likeliest(NamedTuple):
    """The sizes that were not fitted keep their variance, and have no error."""

    variances: Array
    errors: Array  # Standard errors.
    chosen: Array  # The sizes that were fitted,
    information: Array  # and their information.


def likeliest(
    stretches: Sequence[Stretch],
    start: Array,
    floor: Array,
    chosen: Array,
    tick: Callable[[], None],
) -> Likeliest:
    """Fit the sizes `chosen`, to no less than `floor`. `tick` is called after each round."""
    variances, errors = start.copy(), np.zeros(len(start))
    variances[chosen] = np.maximum(start, floor)[chosen]
    information = np.zeros((0, 0))
    for _ in range(_ROUNDS if len(chosen) else 0):
        slopes, _, information = statistics(stretches, variances, chosen)
        tick()
        # In units of the error that each would have, were the others known.
        scales, curvature = _normalised(information)
        old = variances[chosen] * scales
        least = np.maximum(old / _MOST_FALL, floor[chosen] * scales)
        pull = curvature @ (old - least) - _EVEN * old + slopes[chosen] / scales
        root = np.linalg.cholesky(curvature)
        new = least + nnls(root.T, np.linalg.solve(root, pull))[0]
        variances[chosen] = new / scales
        errors[chosen] = np.sqrt(np.diag(np.linalg.inv(curvature))) / scales
        change = np.where(np.abs(new - old) > 0.01 * old, new - old, 0.0)
        if change @ curvature @ change < 0.25:  # Within a hundredth, or half a standard error.
            break
    return Likeliest(variances, errors, chosen, information)


def upper_limits(stretches: Sequence[Stretch], fit: Likeliest) -> Array:
    """The most that each variance could be, be it by taking over what looks like it.

    An error grows with the variance, so each limit is found again with the error that it has.
    """
    chosen = fit.chosen
    found, likely, information = fit.variances.copy(), fit.variances[chosen], fit.information
    for last in (False, False, True) if len(chosen) else ():
        scales, curvature = _normalised(information)
        found[chosen] = [_most(j, likely * scales, curvature) for j in range(len(chosen))] / scales
        if last or np.all(DOUBT / scales < likely):
            break
        raised = fit.variances.copy()
        raised[chosen] += DOUBT / scales
        information = statistics(stretches, raised, chosen).information
    return found


def _most(j: int, likely: Array, curvature: Array) -> float:
    """The largest θj within `DOUBT` of the likeliest θ, while no other variance is negative."""
    shifts = np.linalg.solve(curvature, np.eye(len(likely))[j])
    free = likely + DOUBT * shifts / np.sqrt(shifts[j])
    if np.all(free >= 0):
        return float(free[j])
    root = np.linalg.cholesky(curvature).T

    def excess(value: float) -> float:
        return nnls(np.delete(root, j, axis=1), root @ likely - value * root[:, j])[1] - DOUBT

    return float(brentq(excess, likely[j], free[j] + DOUBT, rtol=1e-4))


def alike(fit: Likeliest, limits: Array) -> list[list[int]]:
    """Groups of sizes that are each in doubt, because another could take their place."""
    if not len(chosen := fit.chosen):
        return []
    covariance = np.linalg.inv(_normalised(fit.information)[1])
    errors = np.sqrt(np.diag(covariance))
    doubtful = (fit.errors > limits / 5)[chosen] & (errors > 3)
    linked = np.outer(doubtful, doubtful) & (np.abs(covariance) > 0.7 * np.outer(errors, errors))
    count, labels = connected_components(sparse.csr_matrix(linked))
    groups = (chosen[labels == label].tolist() for label in range(count))
    return [group for group in groups if len(group) > 1]


def _normalised(information: Array) -> tuple[Array, Array]:
    """Scales, and the information with a unit diagonal, made positive definite."""
    scales = np.sqrt(np.maximum(np.diag(information), 1e-280))
    levels, axes = np.linalg.eigh(information / scales / scales[:, None])
    return scales, axes * (np.maximum(levels, 0) + _EVEN) @ axes.T
