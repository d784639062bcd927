"""The design of `interval`: a window, and its certificates."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from descest_ros.errors import DesignError, unknown
from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.interval.bank import TEST, Proofs
from descest_ros.estimators.interval.length import choose_window, steady_widths, wraps
from descest_ros.estimators.interval.reading import NEGLIGIBLE, WORTH_KEEPING
from descest_ros.estimators.offline.cost import Cost, of_programs
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.zonotope.design import zonotope_widths
from descest_ros.estimators.zonotope.recursion import ORDER
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

MAX_PERIOD = 200
#: Limits, in matrix entries, on the work of all the pools and of one step.
_POOLS, _STEP = 4e6, 3e4


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The certificates of every phase. The steady half-widths are the worst phase's."""
    pattern = read_pattern(model, options["every"])
    equations = Equations(model, model.noise("box"))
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
    widths, slow_to_fade = np.full(n, np.inf), False
    if found:
        proofs = Proofs(window, multipliers.tocsr(), targets)
        widths = steady_widths(proofs, phases, n)
        # Where no noise reaches, the steady widths are all zero and only the way there differs.
        slow_to_fade = wraps(proofs, np.flatnonzero(widths < NEGLIGIBLE))
    companion = slow_to_fade or bool(np.any(widths > WORTH_KEEPING * online + NEGLIGIBLE))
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


def cost(model: Model, options: Mapping[str, Any]) -> Cost:
    """Programs for each state, output and phase. Measured: 7 s for 30 states, 28 s for 50."""
    phases = len(read_pattern(model, options["every"]))
    draws = 1 + 8 * (options["certificates"] > 1)  # The default keeps a large model to one.
    return of_programs(model, options["window"] or 3 + phases, phases * draws)
