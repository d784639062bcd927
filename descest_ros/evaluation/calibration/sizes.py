"""The numbers of a model that calibration fits, and where the noise of each one enters."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from descest_ros.errors import ModelError
from descest_ros.model.analysis.sources import half_widths
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class Size(NamedTuple):
    """A half-width as the user wrote it; in a model without bounds, a standard deviation."""

    name: str
    unit: str
    declared: float
    outputs: tuple[int, ...]  # Those whose own noise it is.


class Sizes(NamedTuple):
    """A line that repeats over a table has one size, and a noise for each of its rows."""

    each: list[Size]
    #: From each noise, of size 1, to the disturbances, the equations and the outputs.
    sources: Array
    owners: Array  # The size of each noise.

    @property
    def declared(self) -> Array:
        """Of each size."""
        return np.array([size.declared for size in self.each])


def sizes_of(model: Model, lines: Sequence[Hashable] | None = None) -> Sizes:
    """`lines` tells which disturbances, equations and measurements were written as one."""
    m = len(model.written.equations) if model.nonlinear and model.written else len(model.A)
    written = [model.origins.get(name, name) for name in model.outputs]
    names = [*(model.disturbances or ()), *(f"equation {i + 1}" for i in range(m)), *written]
    generators, first_output = _generators(model, m), len(names) - len(written)
    found: dict[Hashable, Size] = {}
    keys = []
    for j, column in enumerate(generators.T):
        if not len(rows := np.flatnonzero(column).tolist()):
            continue
        row, width = rows[0], float(np.abs(column).max())
        name = names[row] + f" and {len(rows) - 1} more" * (len(rows) > 1)
        own = (row - first_output,) if len(rows) == 1 and row >= first_output else ()
        key = (lines[row] if lines else name) if model.written and model.is_bounded else j
        unit = model.units.get(model.outputs[own[0]], "") if own else ""
        old = found.get(key, Size(name, unit, width, ()))
        found[key] = old._replace(declared=max(width, old.declared), outputs=old.outputs + own)
        keys.append(key)
    if not found:
        raise ModelError("the model has no noise to fit: give its lines a +-, or add a box block")
    used, places = generators[:, generators.any(axis=0)], {key: i for i, key in enumerate(found)}
    owners = np.array([places[key] for key in keys])
    return Sizes([*found.values()], used / np.abs(used).max(axis=0), owners)


def _generators(model: Model, equations: int) -> Array:
    if model.written and model.is_bounded:
        widths = half_widths(model)
        # Matrices have a row 0 = 0 where there is no equation.
        empty = [len(model.written.disturbances)] * (equations - len(model.written.equations))
        return np.diag(np.insert(widths, empty, 0.0))
    if model.is_bounded:
        keys = model.noise("box").keys
        parts = keys["process"], keys["measurement"]
        return np.vstack(parts) if keys["shared"] else block_diag(*parts)
    if model.gaussian is None:
        raise ModelError("an energy block cannot be fitted: give each row a bound, or a variance")
    process, measurement = (np.diag(model.gaussian.keys[key]) for key in ("process", "measurement"))
    return np.diag(np.sqrt(np.append(process[:equations], measurement)))
