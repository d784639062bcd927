"""How large the noise must be to explain a recording, and how much to allow beyond that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.evaluation.calibration.stretch import Solver, Stretch
from descest_ros.model.linalg import Array

#: A size allows for how far the largest of its noises stands out from the one this many down.
_TAIL = 10
#: Rounds of evening out the noise. Each moves weight onto the entries that are largest (Lawson).
_EVENING = 12


def largest(stretches: Sequence[Stretch], variances: Array, widths: Array) -> Array:
    """For each size, the largest few entries of a noise that explains all the data."""
    found = np.zeros((len(widths), len(stretches), _TAIL))
    for i, stretch in enumerate(stretches):
        noise = _even_noise(stretch, variances[stretch.owners], widths[stretch.owners])
        for j in range(len(widths)):
            top = np.sort(noise[stretch.owners == j])[::-1][:_TAIL]
            found[j, i, : len(top)] = top
    return found.reshape(len(widths), -1)


def beyond(entries: Array) -> Array:
    """A bound for each row. A long tail promises more to come than a sharp edge does.

    The edge of uniform noise is over three such gaps beyond the largest draw once in 250,000 times.
    For a wide gap that would be far too much, and half of it and a tenth of the peak will do.
    """
    top = -np.sort(-np.pad(entries, ((0, 0), (0, _TAIL))), axis=1)
    peak, gap = top[:, 0], top[:, 0] - top[:, _TAIL - 1]
    return 1.01 * peak + np.minimum(3 * gap, gap / 2 + 0.1 * peak)


def _even_noise(stretch: Stretch, likely: Array, widths: Array) -> Array:
    """The sizes of a noise that explains a stretch, and passes its `widths` as little as may be."""
    variances, noise = likely, np.zeros(len(widths))
    for _ in range(_EVENING):
        solver = Solver(stretch, variances)
        before, noise = noise, np.abs(solver.noise(solver.solve(solver.b)[0]))
        excess = np.clip(noise / (widths + 1e-300), 1, 10)
        if np.all((excess < 1.01) | (np.abs(noise - before) <= 1e-3 * noise)):
            break
        variances = np.maximum(variances / excess**1.5, 1e-8 * likely)
    return noise
