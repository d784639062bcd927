"""The designs of `interval` and `exact`: a window, and for `interval` its certificates."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from descest_ros.errors import DesignError, unknown
from descest_ros.estimators.equations import Equations
from descest_ros.estimators.interval import NEGLIGIBLE, WORTH_KEEPING
from descest_ros.estimators.interval_bank import TEST, Proofs
from descest_ros.estimators.zonotope_step import ORDER
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains
from descest_ros.synthesis.interval_programs import Certifier
from descest_ros.synthesis.interval_window import choose_window, steady_widths
from descest_ros.synthesis.online import zonotope_widths

MAX_PERIOD = 200
#: Limits, in matrix entries, on the work of all the pools and of one step.
_POOLS, _STEP = 4e6, 3e4


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The certificates of every phase. The steady half-widths are the worst phase's."""
    pattern = read_pattern(model, options["every"])
    equations = Equations(model, model.noise("box"), exact=False)
    online = zonotope_widths(model, ORDER, pattern) / equations.units
    choice = choose_window(equations, pattern, online, options["window"])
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
        widths = steady_widths(Proofs(window, multipliers.tocsr(), targets), phases, n)
    companion = bool(np.any(widths > WORTH_KEEPING * online + NEGLIGIBLE))
    notes = []
    if not choice.proved:
        notes.append(
            f"a window of {window.length} steps does not prove every bound the least possible"
        )
    if companion:
        notes.append(
            "the zonotopic filter is much tighter for some state, so it always runs too, which "
            "is slower"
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

    @cache
    def online() -> Array:
        return zonotope_widths(model, ORDER, pattern) / equations.units

    length = options["window"]
    if not length:
        needed = choose_window(equations, pattern, online(), 0).certifier.window.length
        length = int(np.clip(2 * needed, 20, 60))

    def half_widths() -> Array:
        states = np.arange(len(equations.units))
        widths = Certifier(equations, pattern, length).widths(0, online(), states)
        return equations.units * np.minimum(widths, online())

    return Gains(half_widths, {"window": np.array(length)}, {"window": length})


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
