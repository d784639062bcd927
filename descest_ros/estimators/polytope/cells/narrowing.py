"""Ranges narrowed through the rows: forwards to every node, and backwards from the rows' targets.

This needs no derivative, so it works where a linear enclosure is useless: for a heading that is
unknown all round, or a variable with no bound yet. `spans` has a range for each node, and begins
with the variables' box. A row whose target is NaN is left out.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.compiled.kernel import allocation_free, compilable
from descest_ros.estimators.polytope.enclosure.backward import arguments
from descest_ros.estimators.polytope.enclosure.forward import domain, result
from descest_ros.estimators.polytope.enclosure.intervals import (
    INF,
    TURN,
    Interval,
    combined,
    meet,
    product,
    within_turns,
)
from descest_ros.estimators.polytope.stages.stage import ANGULAR_OUTPUT, Stage
from descest_ros.model.equations.graph import LINEAR, SIN
from descest_ros.model.linalg import Array

#: A path is sought so many times, and two more for each state, before its limits have to do.
_GUESSES = 6
#: Each guess is wider than the last one's reach by this share.
_INFLATION = 0.2


@compilable
def active_nodes(stage: Stage, targets: Array) -> Array:
    """The operations of the rows that have a target, in order."""
    needed, members, starts = np.zeros(len(stage.operations), np.bool_), stage.members, stage.starts
    for row in range(len(targets)):
        if not np.isnan(targets[row, 0]):
            for i in range(starts[row], starts[row + 1]):
                needed[members[i]] = True
    found, count = np.empty(len(needed), np.int64), 0
    for node in range(len(needed)):
        found[count] = node
        count += int(needed[node])
    return found[:count]


@allocation_free
def evaluate(stage: Stage, nodes: Array, spans: Array) -> None:
    """Each node's range, from the variables'."""
    operations, factors = stage.operations, stage.factors
    for node in nodes:
        kind, i, j = operations[node, 0], operations[node, 1], operations[node, 2]
        a, b, p = (spans[i, 0], spans[i, 1]), (spans[j, 0], spans[j, 1]), factors[node, 0]
        if kind == LINEAR:
            spans[node, 0], spans[node, 1] = combined(p, a, factors[node, 1], b, factors[node, 2])
        else:
            spans[node, 0], spans[node, 1] = result(kind, a, b, p)


@allocation_free
def narrow(stage: Stage, nodes: Array, targets: Array, spans: Array, cut: Array) -> bool:
    """Once forwards and once backwards. False if no point of the box obeys the rows.

    `cut` is room to mark each node that has been narrowed.
    """
    evaluate(stage, nodes, spans)
    operations, factors, roots = stage.operations, stage.factors, stage.roots
    for node in range(len(cut)):
        cut[node] = False
    for row in range(len(targets)):
        if not np.isnan(targets[row, 0]):
            root, target = roots[row], (targets[row, 0], targets[row, 1])
            if stage.kinds[row] == ANGULAR_OUTPUT:
                target = within_turns((spans[root, 0], spans[root, 1]), target, TURN)
            cut[root] |= _restrict(spans, root, target)
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        kind, i, j = operations[node, 0], operations[node, 1], operations[node, 2]
        if not cut[node] and domain(kind, factors[node, 0])[0] == -INF:
            continue
        z, p = (spans[node, 0], spans[node, 1]), factors[node, 0]
        a, b = (spans[i, 0], spans[i, 1]), (spans[j, 0], spans[j, 1])
        if z[0] > z[1] or a[0] > a[1] or b[0] > b[1]:
            return False
        if kind == LINEAR:
            q, r = factors[node, 1], factors[node, 2]
            first = combined(1 / p, z, -q / p, b, -r / p) if p else a
            second = combined(1 / q, z, -p / q, a, -r / q) if q else b
        else:
            first, second = arguments(kind, z, a, b, p)
        cut[i] |= _restrict(spans, i, first)
        if kind < SIN:
            cut[j] |= _restrict(spans, j, second)
    for node in range(len(spans)):
        if cut[node] and spans[node, 0] > spans[node, 1]:
            return False
    return True


@allocation_free
def _restrict(spans: Array, node: int, bounds: Interval) -> bool:
    """Whether that narrowed it."""
    low, high = spans[node, 0], spans[node, 1]
    spans[node, 0], spans[node, 1] = meet((low, high), bounds)
    return bounds[0] > low or bounds[1] < high


@compilable
def bound(stage: Stage, nodes: Array, targets: Array, spans: Array) -> bool:
    """`narrow` for as long as that gains much. False if the box is empty.

    In z + z³ = x, say, no bound follows for z until its sign is known. So then try both signs.
    """
    variables, cut = stage.variables, np.empty(len(spans), np.bool_)
    for _ in range(2 * variables):
        before = spans.copy()
        if not narrow(stage, nodes, targets, spans, cut):
            return False
        for i in range(0 if _has_gained(stage, before, spans) else variables):
            if spans[i, 0] < 0 < spans[i, 1] and spans[i, 1] - spans[i, 0] == INF:
                ends = np.zeros(2)
                for side in range(2):
                    half = spans.copy()
                    half[i, 1 - side] = 0.0
                    ends[side] = half[i, side] if narrow(stage, nodes, targets, half, cut) else 0.0
                spans[i, 0], spans[i, 1] = ends[0], ends[1]
        if not _has_gained(stage, before, spans):
            break
    return True


@allocation_free
def _has_gained(stage: Stage, before: Array, spans: Array) -> bool:
    """Whether an open end was closed while others are open, or a path's range was halved."""
    closed = still_open = halved = False
    for i in range(stage.variables):
        for side in range(2):
            still_open |= abs(spans[i, side]) == INF
            closed |= abs(spans[i, side]) < abs(before[i, side]) == INF
        halved |= 2 * (spans[i, 1] - spans[i, 0]) < before[i, 1] - before[i, 0]
    return (closed and still_open) or (halved and len(stage.paths) > 0)


@compilable
def enclose_paths(stage: Stage, nodes: Array, targets: Array, spans: Array) -> bool:
    """`bound`, and in continuous time prove a range for each path. False if there is no path.

    While the paths stay in a guessed box, the rows bound their rates. If at those rates no path
    can reach the box's edge within the step, then none ever leaves it.
    """
    paths, variables, whole = stage.paths, stage.variables, spans.copy()
    guess = np.empty((len(paths), 2))
    for k in range(len(paths)):
        guess[k, 0], guess[k, 1] = _inflated((spans[paths[k, 2], 0], spans[paths[k, 2], 1]), 0.0)
    attempt, proved = 0, False
    while not proved:
        for i in range(variables):
            spans[i, 0], spans[i, 1] = whole[i, 0], whole[i, 1]
        for k in range(len(paths)):
            _restrict(spans, paths[k, 0], (guess[k, 0], guess[k, 1]))
        if not bound(stage, nodes, targets, spans):
            return False
        attempt, proved = attempt + 1, True
        for k in range(len(paths)):
            path, rate, start = paths[k, 0], paths[k, 1], paths[k, 2]
            moved = product((0.0, stage.period), (spans[rate, 0], spans[rate, 1]))
            reach = combined(1.0, (whole[start, 0], whole[start, 1]), 1.0, moved, 0.0)
            wider = _inflated(reach, _INFLATION)
            for side in range(2):
                sign, edge = 2 * side - 1, guess[k, side]
                if sign * reach[side] >= sign * edge and sign * edge < sign * whole[path, side]:
                    patient = attempt < _GUESSES + 2 * len(paths)
                    guess[k, side], proved = wider[side] if patient else sign * INF, False
    # Only now do the new states have a range, from which the constraints can go on.
    return not len(paths) or (link(stage, spans) and bound(stage, nodes, targets, spans))


@allocation_free
def _inflated(a: Interval, share: float) -> Interval:
    width = a[1] - a[0]
    room = share * width if width < INF else 0.0
    return a[0] - room - 1e-9 * abs(a[0]) - 1e-30, a[1] + room + 1e-9 * abs(a[1]) + 1e-30


@allocation_free
def link(stage: Stage, spans: Array) -> bool:
    """Narrow the paths, their ends and their means by each other. False if one is empty."""
    paths, means, period = stage.paths, stage.means, stage.period
    for k in range(len(paths)):
        path, rate = paths[k, 0], (spans[paths[k, 1], 0], spans[paths[k, 1], 1])
        moved = product((0.0, period), rate)
        for end in range(2):
            here, there, sign = paths[k, 2 + end], paths[k, 3 - end], 1.0 - 2 * end
            known = spans[here, 0], spans[here, 1]
            _restrict(spans, path, combined(1.0, known, sign, moved, 0.0))
            _restrict(spans, there, combined(1.0, known, sign * period, rate, 0.0))
            _restrict(spans, there, (spans[path, 0], spans[path, 1]))
            if spans[there, 0] > spans[there, 1]:
                return False
    for k in range(len(means)):
        path, mean = means[k, 0], means[k, 1]
        _restrict(spans, mean, (spans[path, 0], spans[path, 1]))
        if spans[mean, 0] > spans[mean, 1]:
            return False
    return True
