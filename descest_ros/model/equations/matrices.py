"""Linear equations as  E x⁺ = A x + B u + b + w  and  y = C x + D u + d + v."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from descest_ros.model.equations.linear import ONE, Form, difference, form
from descest_ros.model.equations.parser import Line
from descest_ros.model.equations.written import Written
from descest_ros.model.linalg import Array


class Tolerances(NamedTuple):
    """What the parameters' tolerances add to the equations, and then to the outputs.

    Row `rows[i]` has a term within ± |reads[i] @ [x⁺ or dx/dt; x; u; 1]|, for each i.
    """

    rows: Array
    reads: Array


class Matrices(NamedTuple):
    """For the nominal parameters."""

    system: dict[str, Array]  # E, A, B, C and D.
    offsets: Array  # [b; d].
    box: dict[str, Any]
    tolerances: Tolerances | None


def right_side(written: Written, line: Line) -> Form:
    """A measurement; or an equation with all its terms on the right of a zero."""
    right = form(line, line.right, written.constants)
    return difference(right, form(line, line.left, written.constants)) if line.left else right


def matrices(written: Written, change: str) -> Matrices:
    """`change` is `der` or `next`. Raises NonlinearError."""
    n, q, m = len(written.states), len(written.inputs), max(len(written.equations), 1)
    variables = [
        *((change, name) for name in written.states),
        *(("", name) for name in (*written.states, *written.inputs)),
        ONE,
        *(("", name) for name in written.disturbances),
    ]
    column, constant = {variable: i for i, variable in enumerate(variables)}, 2 * n + q
    disturbances = np.array([*written.disturbances.values()])
    # A model needs an equation, be it 0 = 0.
    rows = [*range(len(written.equations)), *range(m, m + len(written.measurements))]
    nominal = np.zeros((m + len(written.measurements), len(variables)))
    noise, owners, reads = np.zeros(len(nominal)), [], []
    for row, line in zip(rows, written.lines, strict=True):
        noise[row] = written.noise(line)
        moves: dict[Hashable, Array] = {}
        for variable, coefficient in right_side(written, line).items():
            nominal[row, column[variable]] = coefficient.value
            for theta, size in coefficient.sizes.items():
                moves.setdefault(theta, np.zeros(len(variables)))[column[variable]] = size
        for move in moves.values():
            # What does not depend on the state or the input is plain noise.
            noise[row] += np.abs(move[constant + 1 :]) @ disturbances
            if move[:constant].any():
                owners.append(row)
                reads.append(move[: constant + 1])
            else:
                noise[row] += abs(move[constant])

    after, now, inputs, offsets, disturbed = np.hsplit(nominal, [n, 2 * n, constant, constant + 1])
    box: dict[str, Any] = {"process": noise[:m], "measurement": noise[m:]}
    if disturbed.any():
        generators = np.hstack([np.diag(noise), disturbed * disturbances])
        box = {"process": generators[:m], "measurement": generators[m:], "shared": True}
    system = {"E": 0.0 - after[:m], "A": now[:m], "B": inputs[:m], "C": now[m:], "D": inputs[m:]}
    tolerances = Tolerances(np.array(owners), np.array(reads)) if reads else None
    return Matrices(system, offsets[:, 0], box, tolerances)
