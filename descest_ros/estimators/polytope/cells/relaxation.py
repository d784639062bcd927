"""The rows as linear inequalities in the unknowns, which hold over the nodes' present ranges.

Each operation is linear in its arguments but for a remainder (`enclosure/linear.py`). Walking a row
from its root down, as for a gradient, gives its coefficients, and the sum of those remainders.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.intervals import (
    FAR,
    INF,
    ROUNDING,
    SMALL,
    TURN,
    Interval,
    magnitude,
    scaled,
)
from descest_ros.estimators.polytope.enclosure.linear import band
from descest_ros.estimators.polytope.stages.stage import ANGULAR_OUTPUT, DERIVED, EQUATION, Stage
from descest_ros.model.equations.graph import LINEAR, PRODUCT, SIN
from descest_ros.model.linalg import Array

#: A remainder is judged against its row's noise, and this share of the states' range in the row.
#: An equation's share is small, since its remainders add up from step to step.
_OF_AN_OUTPUT, _OF_AN_EQUATION = 0.1, 0.003


class Relaxation(NamedTuple):
    """limits[i, 0] <= matrix[i] @ unknowns <= limits[i, 1], for as many rows as are filled."""

    matrix: Array
    limits: Array
    #: For each node: α, β, the remainder's two ends, and the rounding in all that.
    bands: Array
    weights: Array  # Of each node in the row at hand; zero between rows.
    blame: Array  # How much of the loss to remainders comes from each node's width.


@compilable
def room_for(stage: Stage, rows: int) -> Relaxation:
    """For the stage's rows, and so many before them."""
    count, nodes = rows + len(stage.roots), len(stage.operations)
    matrix, limits = np.zeros((count, stage.unknowns)), np.empty((count, 2))
    return Relaxation(matrix, limits, np.empty((nodes, 5)), np.zeros(nodes), np.zeros(nodes))


@allocation_free
def relax(
    stage: Stage, nodes: Array, targets: Array, spans: Array, into: Relaxation, count: int
) -> int:
    """Fill the rows from `count` on, and `blame`; give the new count."""
    operations, members, starts = stage.operations, stage.members, stage.starts
    matrix, limits, bands, weights, blame = into
    _find_bands(stage, nodes, spans, bands)
    for node in range(len(blame)):
        blame[node] = 0.0
    for row in range(len(targets)):
        if np.isnan(targets[row, 0]) or stage.kinds[row] == DERIVED:
            continue
        root, low, high, slack = stage.roots[row], 0.0, 0.0, 0.0
        weights[root] = 1.0
        for i in range(starts[row], starts[row + 1]):
            node = members[i]
            weight = weights[node]
            if weight:
                weights[operations[node, 1]] += weight * bands[node, 0]
                weights[operations[node, 2]] += weight * bands[node, 1]
                least, most = scaled(weight, (bands[node, 2], bands[node, 3]))
                low, high, slack = low + least, high + most, slack + abs(weight) * bands[node, 4]
        least, most = _collect(stage, spans, weights, matrix[count])
        target, reach = (targets[row, 0], targets[row, 1]), (spans[root, 0], spans[root, 1])
        noise = target[1] - target[0]
        if stage.kinds[row] == ANGULAR_OUTPUT:
            target = _with_turns(target, reach)
            blame[root] += 1.0 if TURN <= target[1] - target[0] < INF else 0.0  # Several turns fit.
        limits[count, 0] = target[0] - high - most - slack
        limits[count, 1] = target[1] - low - least + slack
        count += 1

        share = _OF_AN_EQUATION if stage.kinds[row] == EQUATION else _OF_AN_OUTPUT
        noise += _spread(stage, spans, matrix[count - 1], share) + most - least
        scale = 1 / (noise + 1e3 * slack + SMALL)
        for i in range(starts[row], starts[row + 1]):
            node = members[i]
            lost = abs(weights[node]) * (bands[node, 3] - bands[node, 2]) * scale
            if 0 < lost < INF:
                blame[node] += min(lost, 10.0)
            weights[node] = 0.0
    _pass_blame(stage, nodes, spans, bands, blame)
    return count


@allocation_free
def _with_turns(target: Interval, reach: Interval) -> Interval:
    """An angle's target, from the first to the last of its turns that meets `reach`."""
    if not (target[1] - target[0] < TURN and -FAR < reach[0] and reach[1] < FAR):
        return reach
    slack = ROUNDING * (TURN + magnitude(target) + magnitude(reach))
    first = np.ceil((reach[0] - slack - target[1]) / TURN)
    last = np.floor((reach[1] + slack - target[0]) / TURN)
    return target[0] + TURN * min(first, last) - slack, target[1] + TURN * max(first, last) + slack


@allocation_free
def _find_bands(stage: Stage, nodes: Array, spans: Array, bands: Array) -> None:
    operations, factors = stage.operations, stage.factors
    for node in nodes:
        kind, i, j = operations[node, 0], operations[node, 1], operations[node, 2]
        a, b = (spans[i, 0], spans[i, 1]), (spans[j, 0], spans[j, 1])
        alpha, beta, low = factors[node, 0], factors[node, 1], factors[node, 2]
        high = low
        if kind != LINEAR:
            alpha, beta, low, high = band(kind, (spans[node, 0], spans[node, 1]), a, b, alpha)
        bands[node, 0], bands[node, 1], bands[node, 2], bands[node, 3] = alpha, beta, low, high
        terms = abs(alpha) * magnitude(a) + abs(beta) * magnitude(b) + magnitude((low, high))
        bands[node, 4] = ROUNDING * terms + SMALL


@allocation_free
def _collect(stage: Stage, spans: Array, weights: Array, row: Array) -> Interval:
    """Move the variables' weights into a row, and give the range of the rest.

    A path's mean rate is (after - before) / period. Its mean is their middle, give or take
    period / 8 times the width of the rate's range: the rate may switch ends half way.
    """
    paths, means, period, low, high = stage.paths, stage.means, stage.period, 0.0, 0.0
    for k in range(len(paths)):
        path, rate, before, after = paths[k, 0], paths[k, 1], paths[k, 2], paths[k, 3]
        change, weights[rate] = weights[rate] / period, 0.0
        weight, bend = weights[path], period * (spans[rate, 1] - spans[rate, 0]) / 8
        if 2 * bend < spans[path, 1] - spans[path, 0]:
            weights[path] = 0.0
        else:  # The path's own range is the narrower.
            weight = bend = 0.0
        weights[before] += weight / 2 - change
        weights[after] += weight / 2 + change
        size = magnitude((spans[path, 0], spans[path, 1]))
        slack = abs(weight) * bend + ROUNDING * (abs(weight) + abs(change)) * size
        low, high = low - slack, high + slack
    for k in range(len(means)):
        weights[means[k, 1]] += weights[means[k, 0]]
        weights[means[k, 0]] = 0.0
    for i in range(stage.variables):
        weight, weights[i] = weights[i], 0.0
        if i < len(row):
            row[i] = weight
        else:
            least, most = scaled(weight, (spans[i, 0], spans[i, 1]))
            low, high = low + least, high + most
    return low, high


@allocation_free
def _spread(stage: Stage, spans: Array, row: Array, share: float) -> float:
    """What a row's bounded terms range over: a noise's in full, and a state's by this share."""
    total = 0.0
    for i in range(len(row)):
        width = abs(row[i]) * (spans[i, 1] - spans[i, 0])
        if width < INF:
            total += width * (share if stage.is_carried[i] else 1.0)
    return total


@allocation_free
def _pass_blame(stage: Stage, nodes: Array, spans: Array, bands: Array, blame: Array) -> None:
    """From each node to its arguments, by how much of its width each makes."""
    operations, paths = stage.operations, stage.paths
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        if blame[node]:
            kind, i, j = operations[node, 0], operations[node, 1], operations[node, 2]
            first, second = (
                min(spans[i, 1] - spans[i, 0], 1e50),
                min(spans[j, 1] - spans[j, 0], 1e50),
            )
            if kind == LINEAR:
                first, second = first * abs(bands[node, 0]), second * abs(bands[node, 1])
            elif kind >= SIN or kind == PRODUCT:
                first = second = 1.0
            share = blame[node] / (first + second + SMALL)
            blame[i] += share * first
            blame[j] += share * second
    for k in range(len(paths)):  # Only the part of a path that is its start can be split.
        path, before = paths[k, 0], paths[k, 2]
        width = spans[path, 1] - spans[path, 0]
        if 0 < width < INF:
            blame[before] += blame[path] * (spans[before, 1] - spans[before, 0]) / width
