"""How large the noise must be to explain a recording, and how much to allow beyond that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.evaluation.calibration.stretch import Solver, Stretch
from descest_ros.model.linalg import Array

#: The bound of uniform noise, in deviations.
UNIFORM = 3**0.5
#: A size allows for how far the largest of its noises stands out from the one this many down.
_TAIL = 10
#: The most rounds of evening out the noise. Each is one solve.
_EVENING = 60
#: A tail is long if it is so many deviations beyond those of this many runs with uniform noise.
#: To take uniform noise for something else only widens the sizes.
_LONG, _RUNS = 4.5, 16


def largest(stretches: Sequence[Stretch], variances: Array, widths: Array) -> Array:
    """For each size, the largest few entries of a noise that explains all the data."""
    found = np.zeros((len(widths), len(stretches), _TAIL))
    for i, stretch in enumerate(stretches):
        noise = _even_noise(stretch, variances[stretch.owners], widths[stretch.owners])
        for j in range(len(widths)):
            found[j, i] = _top(noise[stretch.owners == j])
    return found.reshape(len(widths), -1)


def beyond(entries: Array) -> Array:
    """A bound for each row. A long tail promises more to come than a sharp edge does.

    The edge of uniform noise is over three such gaps beyond the largest draw once in 250,000 times.
    For a wide gap that would be far too much, and half of it and a tenth of the peak will do.
    """
    top = _top(entries)
    peak, gap = top[:, 0], top[:, 0] - top[:, -1]
    return 1.01 * peak + np.minimum(3 * gap, gap / 2 + 0.1 * peak)


def peak_factors(
    stretches: Sequence[Stretch], variances: Array, seen: Array, is_reference: Array
) -> Array:
    """How many deviations each noise reaches, as judged by the sizes `seen`.

    A residual blends many noises, so its tail looks Gaussian where little of its own noise shows.
    It is therefore held against the residuals that uniform noise leaves in the same equations. If
    any tail is longer than those, no noise is taken as uniform, and each reaches as far as its
    residuals do. A reference's scatter is Gaussian from the start.
    """
    tops = _residual_tops(stretches, variances, is_reference)
    real, simulated = tops[:, 0], tops[:, 1:]
    usual = simulated.mean(axis=2)
    long = real.mean(axis=1) > usual.mean(axis=1) + _LONG * usual.std(axis=1, ddof=1)
    # A residual that is all but constant has no peak, and says nothing against white noise's.
    reach = np.maximum(beyond(real), beyond(simulated.mean(axis=1)))
    return np.maximum(UNIFORM, reach * (is_reference | (long & ~is_reference)[seen].any()))


def _residual_tops(stretches: Sequence[Stretch], variances: Array, is_gaussian: Array) -> Array:
    """The largest few residuals over their root mean square, by size and run.

    The first run is the recording, and the others are simulated.
    """
    count, rng = len(variances), np.random.default_rng(0)
    tops, squares = np.zeros((count, 1 + _RUNS, _TAIL)), np.zeros((count, 1 + _RUNS))
    entries = np.zeros((count, 1))
    for stretch in stretches:
        own, gaussian = variances[stretch.owners], is_gaussian[stretch.owners]
        draws = rng.uniform(-UNIFORM, UNIFORM, (len(own), _RUNS))
        draws[gaussian] = rng.standard_normal((gaussian.sum(), _RUNS))
        solver = Solver(stretch, own)
        sides = np.column_stack([solver.b, solver.G @ (np.sqrt(own)[:, None] * draws)])
        residuals = solver.G.T @ solver.solve(sides)[0]
        for j in np.unique(stretch.owners):
            each = residuals[stretch.owners == j].T
            tops[j] = _top(np.hstack([tops[j], each]))
            squares[j] += np.sum(each**2, axis=1)
            entries[j] += np.count_nonzero(each[0])
    return tops / np.sqrt(squares / np.maximum(entries, 1) + 1e-300)[..., None]


def _top(entries: Array) -> Array:
    """The largest few magnitudes along the last axis, in falling order."""
    padded = np.concatenate([np.abs(entries), np.zeros((*entries.shape[:-1], _TAIL))], axis=-1)
    return -np.sort(np.partition(-padded, _TAIL - 1)[..., :_TAIL])


def _even_noise(stretch: Stretch, variances: Array, widths: Array) -> Array:
    """A noise that explains a stretch, and passes its `widths` as little as may be.

    Douglas and Rachford's method finds a point of two convex sets, or else their nearest points.
    Here one is the noises that explain the data, and the other the box of the widths.
    """
    solver, point = Solver(stretch, variances), np.zeros(len(widths))
    noise = point
    for _ in range(_EVENING):
        before, noise = noise, point + solver.noise(solver.solve(solver.b - solver.G @ point)[0])
        if np.all((np.abs(noise) <= 1.01 * widths) | (np.abs(noise - before) <= 1e-4 * widths)):
            break
        point = point + np.clip(2 * noise - point, -widths, widths) - noise
    return noise
