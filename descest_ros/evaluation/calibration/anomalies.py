"""What no bound should be stretched to cover: a sensor's outliers, and its constant offset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from descest_ros.evaluation.calibration.sizes import Size
from descest_ros.evaluation.calibration.stretch import Solver, Stretch
from descest_ros.model.linalg import Array
from descest_ros.model.outliers import MAX_STEPS, Promise

#: A suspect is this many times as far out as nine in ten of its kind: 10 σ of Gaussian noise.
_SUSPECT = 6.0
#: The most suspects of a stretch that are weighed against each other at once, and how often.
_MOST_SUSPECTS, _ROUNDS = 200, 8
#: Two causes whose effects are correlated beyond the first cannot be told apart. Below the
#: second they can be judged at once.
_ALIKE, _UNRELATED = 0.95, 0.02
#: Suspects are a heavy tail, for the bound to cover, unless one is this many bounds out.
_FAR = 3.0
#: `at_least` is half their least error, and is promised only if that error is this many bounds.
_GAP = 10.0
#: Nor are they outliers if they are over this share of a sensor's samples.
_RARE = 0.1
#: An offset must be this many standard errors, by the model and by how it varies over so many
#: parts of the data; and this share of the noise's deviation, or else it hardly matters.
_CERTAIN, _PARTS, _MATTERS = 5.0, 8, 0.5


def leave_out_suspects(
    stretches: Sequence[Stretch], variances: Array, sizes: Sequence[Size]
) -> None:
    """Mark the samples that only their own error explains (Baarda's data snooping)."""
    for stretch in stretches:
        lines = np.arange(stretch.rows.max(initial=0) + stretch.outputs.stop + 1)
        for size in sizes:
            lines[stretch.outputs][list(size.outputs)] = stretch.outputs.start + min(
                size.outputs, default=0
            )
        has_noise = np.isin(stretch.output_of, [i for size in sizes for i in size.outputs])
        for _ in range(_ROUNDS):
            solver = Solver(stretch, variances[stretch.owners])
            kinds, sensed = lines[stretch.rows[solver.equations]], has_noise[solver.equations]
            found = solver.equations[
                _culprits(solver, stretch.scales[solver.equations], kinds, sensed)
            ]
            if not len(found):
                break
            stretch.left_out[stretch.steps[found], stretch.output_of[found]] = True


def _culprits(solver: Solver, scales: Array, kinds: Array, sensed: Array) -> list[int]:
    """A wrong sample strains its neighbours. So take the worst, and judge the rest without it."""
    weights, limits = solver.solve(solver.b)[0], np.zeros(len(kinds))
    for kind in np.unique(kinds):
        own = kinds == kind
        usual = np.quantile(np.abs(weights * scales)[own], 0.9)
        limits[own] = _SUSPECT * usual / scales[own] + 1e-300
    excess = np.abs(weights) / limits
    if not np.any(excess[sensed] > 1):
        return []
    # Rivals are taken along even if they are a little less far out.
    suspects = np.argsort(-excess)[: min(np.sum(excess > 0.8), _MOST_SUSPECTS)]
    probes = np.zeros((len(kinds), len(suspects)))
    probes[suspects, range(len(suspects))] = 1.0
    P, y, found = solver.solve(probes)[0][suspects], weights[suspects], []
    first = np.abs(np.diag(P))
    while (left := (np.diag(P) > 1e-6 * first) & (np.abs(y) > 0.8 * limits[suspects])).any():
        deviations = np.sqrt(np.where(left, np.diag(P), np.inf))
        worst = int(np.argmax(np.abs(y) / deviations))
        # A rival is another row whose error would look the same, and explain as much.
        row, alike = suspects[worst], np.abs(P[worst]) > _ALIKE * deviations * deviations[worst]
        unexplained = np.abs(y[worst] - P[worst] * y / deviations**2) / limits[row]
        apart = np.sqrt(np.abs(1 - (P[worst] / deviations / deviations[worst]) ** 2)) + 1e-3
        rivals = np.sum(alike & (unexplained < apart)) - 1
        if sensed[row] and not rivals and abs(y[worst]) > limits[row]:
            found.append(row)
        gains = P[worst] / P[worst, worst]
        y, P = y - gains * y[worst], P - np.outer(gains, P[worst])
    return found


class Outliers(NamedTuple):
    """Of one size's outputs."""

    samples: int
    least: float  # The smallest of their errors.
    promise: Promise


def judge_suspects(
    stretches: Sequence[Stretch], variances: Array, sizes: Sequence[Size], names: Sequence[str]
) -> dict[int, Outliers]:
    """For each size that has outliers, a promise that covers them with room to spare.

    The suspects that need none are taken back in.
    """
    found = {
        j: _judged(stretches, size, np.sqrt(variances[j]), names)
        for j, size in enumerate(sizes)
        if size.outputs
    }
    return {j: outliers for j, outliers in found.items() if outliers}


def _judged(
    stretches: Sequence[Stretch], size: Size, deviation: float, names: Sequence[str]
) -> Outliers | None:
    own = np.isin(range(len(names)), size.outputs)
    errors = np.abs(np.vstack([stretch.errors[:, own] for stretch in stretches]))
    suspect = np.vstack([stretch.left_out[:, own] for stretch in stretches]) & ~np.isnan(errors)
    bound = max(np.sqrt(3) * deviation, np.fmax.reduce(errors[~suspect], initial=0.0))
    far = suspect & (errors > _FAR * bound)
    outputs, found = tuple(names[i] for i in size.outputs), None
    below = np.inf  # Suspects with a smaller error are taken back.
    if far.any() and suspect.sum() <= _RARE * np.sum(~np.isnan(errors)):
        least = float(errors[far].min())
        if least > _GAP * np.fmax.reduce(errors[~far], initial=bound):
            # A gap alone cannot expose a sample while the prediction is unbounded. A budget can.
            promise = Promise(outputs, least / 2, *_budget(far))
            found, below = Outliers(int(far.sum()), least, promise), least
        else:
            promise = Promise(outputs, None, *_budget(suspect))
            found, below = Outliers(int(suspect.sum()), float(errors[suspect].min()), promise), 0.0
    for stretch in stretches:
        stretch.left_out[:, own] &= np.abs(stretch.errors[:, own]) >= below
    return found


def most_within(wrong: Array, steps: int) -> int:
    """The most marks, of those by step and output, in so many steps in a row."""
    return int(np.convolve(wrong.sum(axis=1), np.ones(steps, int)).max())


def _budget(wrong: Array) -> tuple[int, int]:
    """One more than was seen, in the shortest window in which that leaves most samples right."""
    steps = 10
    while 2 * (most_within(wrong, steps) + 1) > steps * wrong.shape[1] and steps < MAX_STEPS:
        steps *= 10
    return most_within(wrong, steps) + 1, steps


def offsets(
    stretches: Sequence[Stretch], variances: Array, sizes: Sequence[Size]
) -> tuple[dict[int, float], list[list[int]]]:
    """What each size's outputs read too high by; and groups of which one has an offset."""
    sensors = [j for j, size in enumerate(sizes) if size.outputs]
    if not sensors:
        return {}, []
    normal, parts = np.zeros((len(sensors),) * 2), np.zeros((_PARTS, len(sensors)))
    total, done = sum(len(stretch.left_out) for stretch in stretches), 0
    for stretch in stretches:
        solver = Solver(stretch, variances[stretch.owners])
        used = solver.equations
        shapes = np.column_stack(
            [np.isin(stretch.output_of[used], sizes[j].outputs) for j in sensors]
        )
        shapes = shapes * stretch.scales[used, None]
        normal += shapes.T @ solver.solve(shapes)[0]
        part = (done + stretch.steps[used]) * _PARTS // total
        np.add.at(parts, part, shapes * solver.solve(solver.b)[0][:, None])
        done += len(stretch.left_out)
    # Real errors last for many steps, which the model's own standard error does not know.
    pulls, deviations = parts.sum(axis=0), np.sqrt(np.maximum(np.diag(normal), 1e-300))
    errors = np.maximum(deviations, np.sqrt(_PARTS) * parts.std(axis=0, ddof=1))
    matters = np.abs(pulls) > _MATTERS * np.sqrt(variances[sensors]) * deviations**2
    left = matters & (np.abs(pulls) > _CERTAIN * errors)
    likeness = np.abs(normal) / deviations / deviations[:, None]
    found, groups = {}, []
    while left.any():
        best = int(np.argmax(left * np.abs(pulls) / deviations))
        if len(rivals := np.flatnonzero(likeness[best] > _ALIKE)) > 1:
            groups.append([sensors[i] for i in rivals])
        else:
            found[sensors[best]] = float(pulls[best] / normal[best, best])
        # An offset shows in related sensors too. Those are judged once it has been taken out.
        left &= (likeness[best] < _UNRELATED) & (np.arange(len(left)) != best)
    return found, groups
