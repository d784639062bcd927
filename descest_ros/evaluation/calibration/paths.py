"""A first path through a recording, and the recording cut into stretches along it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from descest_ros.evaluation.calibration.plants import Data, Plant
from descest_ros.evaluation.calibration.sizes import Sizes
from descest_ros.evaluation.calibration.stretch import Stretch, filled
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.ranges import wrapped

#: A stretch has as many steps as keep its derivatives to this many numbers, within these ends.
_ENTRIES, _SHORTEST, _LONGEST = 3e6, 20, 4000


def has_truth(runs: Sequence[Data]) -> bool:
    """Whether each state has a reference at most steps."""
    return bool(np.all(np.mean(np.isnan(np.vstack([run.truth for run in runs])), axis=0) < 0.5))


def first_variances(model: Model, sizes: Sizes, runs: Sequence[Data]) -> Array:
    """As declared, but a sensor's from how rough its samples are, which no guess can spoil."""
    outputs, found = np.vstack([run.outputs for run in runs]), sizes.declared**2 / 3
    steps = np.diff(outputs, axis=0)
    bends = np.diff(np.where(np.isin(model.outputs, model.angles), wrapped(steps), steps), axis=0)
    for j, size in enumerate(sizes.each):
        own = np.abs(bends[:, list(size.outputs)])
        if len(own := own[own > 0]) >= _SHORTEST:
            # A second difference has six times the variance, and its median is 0.674 deviations.
            found[j] = (np.median(own) / 0.674) ** 2 / 6
    return found


def stretches(
    model: Model, plant: Plant, runs: Sequence[Data], variances: Array, held_back: float
) -> Iterator[tuple[Stretch, bool]]:
    """Each with whether it is held back. Neighbours share a step, so that no link is lost."""
    n, along_truth = len(model.states), has_truth(runs)
    width = (len(plant.links) + n) * (len(plant.owners) + 3 * n + len(model.inputs))
    length = int(np.clip(_ENTRIES / width, _SHORTEST, _LONGEST))
    to_fit = round((1 - held_back) * sum(len(run.truth) for run in runs))
    for run in runs:
        path = run.truth.copy() if along_truth else plant.filtered(run, variances)
        for i in np.flatnonzero(np.isin(model.states, model.angles)):
            known = ~np.isnan(path[:, i])
            path[known, i] = np.unwrap(path[known, i])
        path, last = filled(path), len(path) - 1
        border, to_fit = min(max(to_fit, 0), last), to_fit - len(path)
        for start, stop, checks in ((0, border, False), (border, last, True)):
            cuts = np.linspace(start, stop, math.ceil((stop - start) / length) + 1).astype(int)
            for part in (slice(first, end + 1) for first, end in pairwise(cuts)):
                yield Stretch(model, plant, run.part(part), path[part], len(variances)), checks
