"""The length of the interval estimator's window.

A window whose first state is known exactly gives a width that no estimator can beat. So the window
grows until the width without that knowledge is within 1% of it, which proves it near the limit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.interval.bank import Proofs
from descest_ros.estimators.interval.programs import Certifier
from descest_ros.model.linalg import Array

NEAR = 1.01
WINDOWS = (4, 5, 7, 9, 11, 15, 19, 25, 36, 54, 80, 130, 220, 400)
#: A limit, in matrix entries, on the work of one round of programs.
_ROUND = 1e6


@dataclass(frozen=True, eq=False)
class Choice:
    """A window, and what its certificates may assume."""

    certifier: Certifier
    first: Array  # The first state's half-widths, for certificates that are anchored; else inf.
    proved: bool  # The widths are proved near the limit.


def choose_window(equations: Equations, pattern: Array, online: Array, given: int) -> Choice:
    """The shortest window that is near the limit; failing that, the best anchored one."""
    n, period = len(online), len(pattern)
    entries = np.count_nonzero(
        np.vstack([equations.dynamic, equations.algebraic, equations.sensors])
    )
    longest = int(np.clip(_ROUND / (n * entries + 1), 4, WINDOWS[-1]))
    lengths = (
        [max(given, 2)]
        if given
        else sorted({min(length + period - 1, longest) for length in WINDOWS})
    )
    unknown_start, phase = np.full(n, np.inf), period - 1
    open_states, tried, plain = np.flatnonzero(np.isfinite(online)), [], np.full(n, np.inf)
    proved = True
    for length in lengths:
        certifier, plain = Certifier(equations, pattern, length), plain.copy()
        plain[open_states] = found = certifier.widths(phase, unknown_start, open_states)
        tried.append((certifier, plain))
        near = found <= NEAR * certifier.widths(phase, np.zeros(n), open_states) + 1e-12
        # What a window this long does not bound, none does: it needs the initial set.
        hopeless = np.isinf(found) & (length > n * period)
        open_states, proved = open_states[~near & ~hopeless], proved and not hopeless.any()
        if not len(open_states):
            break
    proved = proved and not len(open_states)
    drifting = np.flatnonzero(np.isinf(online))
    if proved and np.all(np.isinf(certifier.widths(phase, np.zeros(n), drifting))):
        # The proof may need a far longer window than the widths do.
        shortest = next(each for each, widths in tried if np.all(widths <= 1.002 * plain + 1e-12))
        return Choice(shortest, unknown_start, True)
    first, best = _anchor(certifier, phase, online)
    for shorter, _ in tried[:-1:3]:
        start, widths = _anchor(shorter, phase, online)
        if np.all(widths <= NEAR * best + 1e-12):
            return Choice(shorter, start, proved)
    return Choice(certifier, first, proved)


def _anchor(certifier: Certifier, phase: int, online: Array) -> tuple[Array, Array]:
    """The first state's half-widths to design for, and the steady ones that follow from them."""
    n, widths = len(online), online
    for _ in range(3):  # Policy iteration. A state with no steady bound is used only if it must be.
        large = 1e4 * widths[np.isfinite(widths)].max(initial=1.0)
        first = np.minimum(widths * (1 + 1e-3), large)
        program = certifier.program(phase, first)
        found = {
            i: each
            for i in range(n)
            for each in certifier.certificates(program, certifier.variable(i), 1, 0)
        }
        if not found:
            return first, np.full(n, np.inf)
        proofs = Proofs(
            certifier.window, sparse.csr_matrix(np.array([*found.values()])), np.array([*found])
        )
        before, widths = widths, steady_widths(proofs, np.zeros(len(found)), n)
        if np.allclose(before, widths, rtol=1e-3):
            break
    return first, widths


def steady_widths(proofs: Proofs, phases: Array, n: int) -> Array:
    """The fixed point of h = radii + |anchors| h, for each state's first certificate."""
    radii, anchors = np.zeros(n), np.zeros((n, n))
    for i in range(n):
        rows = np.flatnonzero(proofs.targets == i)
        rows = rows[np.unique(phases[rows], return_index=True)[1]]
        complete = len(rows) == len(np.unique(phases))
        radii[i] = proofs.radii[rows].max() if complete else 1e40
        anchors[i] = np.abs(proofs.anchors[rows]).max(axis=0, initial=0.0)
    for _ in range(40):  # Each round doubles the time looked back over.
        before, radii = radii, np.minimum(radii + anchors @ radii, 1e40)
        anchors = np.minimum(anchors @ anchors, 1e40)
    return np.where((radii < 1e30) & (radii <= before * (1 + 1e-6)), radii, np.inf)


def wraps(proofs: Proofs, states: Array) -> bool:
    """Whether boxing these states at each anchor, as they turn, makes their error fade slower."""
    if not len(states):
        return False
    best = [np.flatnonzero(proofs.targets == i)[0] for i in states]
    anchors = proofs.anchors[np.ix_(best, states)]
    boxed, free = (np.abs(np.linalg.eigvals(part)).max() for part in (np.abs(anchors), anchors))
    return bool(boxed > NEAR * free)
