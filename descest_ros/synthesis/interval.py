"""The interval estimator's design: choose the window, then its certificates.

A window whose first state is known exactly gives a width that no estimator can beat. So the window
grows until the width without that knowledge is within 1% of it, which proves it near the limit.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from descest_ros.errors import DesignError, unknown
from descest_ros.estimators.equations import Equations
from descest_ros.estimators.interval_bank import TEST, Proofs
from descest_ros.estimators.zonotope_step import ORDER
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains
from descest_ros.synthesis.interval_programs import Certifier
from descest_ros.synthesis.online import zonotope_widths

NEAR = 1.01
WINDOWS = (4, 5, 7, 9, 11, 15, 19, 25, 36, 54, 80, 130, 220, 400)
MAX_PERIOD = 200
#: Limits, in matrix entries, on the work of one round of programs, of the pools, and of one step.
_ROUND, _POOLS, _STEP = 1e6, 4e6, 3e4


@dataclass(frozen=True, eq=False)
class _Choice:
    certifier: Certifier
    first: Array  # The first state's half-widths, for certificates that are anchored; else inf.
    proved: bool  # The widths are proved near the limit.


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The certificates of every phase. The steady half-widths are the worst phase's."""
    pattern = read_pattern(model, options["every"])
    equations = Equations(model, model.noise("box"), exact=False)
    online = zonotope_widths(model, ORDER, pattern) / equations.units
    choice = _choose(equations, pattern, online, options["window"])
    certifier, n = choice.certifier, len(online)
    window = certifier.window
    work = (n + len(model.outputs)) * len(pattern) * (window.M.nnz + window.G.nnz + 500)
    room = min(_POOLS / (4 * work), _STEP / (2 * n * max(window.R.shape[1], 1)))
    count = options["certificates"] or int(np.clip(room, 1, 64))
    found: list[tuple[int, int, Array]] = []
    for phase, gaps in enumerate(pattern):
        program = certifier.program(phase, choice.first)
        for i in range(n):
            wanted = count if np.isfinite(online[i]) else 1
            found += [
                (phase, i, each)
                for each in certifier.certificates(program, certifier.variable(i), wanted, i)
            ]
        for j in (j for j in range(len(model.inputs), len(gaps)) if not gaps[j]):
            program = certifier.program(phase, np.full(n, np.inf), j)
            place = certifier.sample_variable(phase, j, program)
            tests = certifier.certificates(program, place, 1 + count // 4, n + j)
            found += [(phase, TEST, each / np.abs(each).max()) for each in tests]
    phases, targets = (np.array([entry[k] for entry in found], dtype=int) for k in (0, 1))
    multipliers = sparse.coo_matrix(
        np.reshape([entry[2] for entry in found], (len(found), window.M.shape[0]))
    )
    widths = np.full(n, np.inf)
    if found:
        widths = _steady(Proofs(window, multipliers.tocsr(), targets), phases, n)
    companion = bool(np.any(widths > NEAR**2 * online + 1e-9))
    notes = []
    if not choice.proved:
        notes.append(
            f"a window of {window.length} steps does not prove every bound the least possible"
        )
    if companion:
        notes.append(
            "the zonotopic filter is tighter for some state, so it always runs too, which is slower"
        )
    arrays = {
        "window": np.array(window.length),
        "companion": np.array(companion),
        "phases": phases,
        "targets": targets,
        "places": np.vstack([multipliers.row, multipliers.col]),
        "multipliers": multipliers.data,
    }
    half_widths = equations.units * (np.minimum(widths, online) if companion else widths)
    return Gains(
        half_widths, arrays, {"window": window.length, "certificates": len(found)}, tuple(notes)
    )


def exact(model: Model, options: Mapping[str, Any]) -> Gains:
    """The exact hull's window: longer than the worst case needs, since lucky data reach further."""
    equations, pattern = Equations(model, model.noise("box"), exact=False), read_pattern(model, ())
    online = zonotope_widths(model, ORDER, pattern) / equations.units
    length = options["window"]
    if not length:
        needed = _choose(equations, pattern, online, 0).certifier.window.length
        length = int(np.clip(2 * needed, 20, 60))
    widths = Certifier(equations, pattern, length).widths(0, online, np.arange(len(online)))
    return Gains(
        equations.units * np.minimum(widths, online),
        {"window": np.array(length)},
        {"window": length},
    )


def read_pattern(model: Model, entries: Sequence[str]) -> Array:
    """Which of [u; y] are absent at each step of a period. `y2=3@1`: every third, from step 1."""
    rates = {}
    for entry in entries:
        found = re.fullmatch(r"(.+?)\s*=\s*([1-9]\d{0,8})(?:@(\d{1,9}))?", entry)
        if not found:
            raise DesignError(
                f"every: expected OUTPUT=STEPS or OUTPUT=STEPS@FIRST, found '{entry}'"
            )
        if found[1] not in model.outputs:
            raise DesignError(f"every: {unknown('output', found[1], model.outputs)}")
        rates[len(model.inputs) + model.outputs.index(found[1])] = int(found[2]), int(found[3] or 0)
    period = math.lcm(*(steps for steps, _ in rates.values()))
    if period > MAX_PERIOD:
        raise DesignError(
            f"every: the pattern repeats after {period} steps, above the limit of {MAX_PERIOD}; "
            "use zonotope"
        )
    pattern = np.zeros((period, len(model.inputs) + len(model.outputs)), dtype=bool)
    for column, (steps, first) in rates.items():
        pattern[:, column] = (np.arange(period) - first) % steps > 0
    return pattern


def _choose(equations: Equations, pattern: Array, online: Array, given: int) -> _Choice:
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
        return _Choice(shortest, unknown_start, True)
    first, best = _anchor(certifier, phase, online)
    for shorter, _ in tried[:-1:3]:
        start, widths = _anchor(shorter, phase, online)
        if np.all(widths <= NEAR * best + 1e-12):
            return _Choice(shorter, start, proved)
    return _Choice(certifier, first, proved)


def _anchor(certifier: Certifier, phase: int, online: Array) -> tuple[Array, Array]:
    """The first state's half-widths to design for, and the steady ones that follow from them."""
    n, widths = len(online), online
    for _ in range(3):  # Policy iteration. A state with no steady bound is used only if it must be.
        large = 1e4 * widths[np.isfinite(widths)].max(initial=1.0)
        first = np.minimum(np.where(np.isfinite(widths), widths, online) * (1 + 1e-3), large)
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
        before, widths = widths, _steady(proofs, np.zeros(len(found)), n)
        if np.allclose(before, widths, rtol=1e-3):
            break
    return first, widths


def _steady(proofs: Proofs, phases: Array, n: int) -> Array:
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
