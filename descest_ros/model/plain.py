"""A model as nothing but matrices and noise, which is all that an estimator's recursion knows.

Constant terms become an input that is always 1. A limit becomes a sensor that always reads the
middle of the range, with a noise of half its width.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import CONSTANT, Model

#: Gaussian noise counts as within so many standard deviations: all but 1e-12 of it is.
_SIGMAS = 7
#: In balanced units, where the noise is about 1.
_WIDEST = 1e10


def is_plain(model: Model) -> bool:
    """Whether the matrices and noise blocks say it all."""
    return model.has_matrix_form and not (model.angles or model.limits)


def limit_sensor(state: str) -> str:
    """The name of the output that stands for a state's limits."""
    return f"the limits of {state}"


def sensed_limits(model: Model) -> dict[str, tuple[float, float]]:
    """The limits that are worth a sensor. The rounding of a far wider one would swamp the noise."""
    units = dict(zip(model.states, model.scales[2], strict=True)) if model.limits else {}
    return {
        name: (low, high)
        for name, (low, high) in model.limits.items()
        if high - low < _WIDEST * units[name]
    }


def plain(
    model: Model, ends: Mapping[str, tuple[float, float]] = {}, *, constant: bool = False
) -> Model:
    """With the nominal parameters. It has only its box, if it gets sensors for these limits.

    With `constant` it has that input even if no term needs it.
    """
    if is_plain(model) and not (ends or constant):
        return model
    keys = {**model.matrix_keys(), "angles": None, "limits": None, "units": None}
    B, C, D, m = model.B, model.C, model.D, len(model.A)
    constant |= bool(model.tolerances and model.tolerances.reads[:, -1].any())
    if constant or model.offsets.any():
        B, D = np.column_stack([B, model.offsets[:m]]), np.column_stack([D, model.offsets[m:]])
        keys["inputs"] = [*model.inputs, CONSTANT]
        keys["excitation"] = {**keys["excitation"], CONSTANT: {"offset": 1}}
    if ends and (box := model.box):
        # The margin covers the rounding of the middle.
        sizes = [(high - low) / 2 + math.ulp(abs(low) + abs(high)) for low, high in ends.values()]
        C = np.vstack([C, np.eye(len(model.states))[[model.states.index(name) for name in ends]]])
        D = np.pad(D, ((0, len(ends)), (0, 0)))
        keys.update(outputs=[*model.outputs, *map(limit_sensor, ends)], gaussian=None, energy=None)
        keys["box"].update(
            process=np.pad(box.process, ((0, 0), (0, len(ends)))),
            measurement=block_diag(box.measurement, np.diag(sizes)),
            shared=True,
        )
        if model.uncertainty:
            keys["uncertainty"]["Mh"] = np.pad(model.uncertainty.Mh, ((0, len(ends)), (0, 0)))
    return Model.from_dict({**keys, "B": B, "C": C, "D": D})


def padding(model: Model, system: Model) -> tuple[Array, Array]:
    """What follows the model's own inputs, and its outputs, in each sample of its plain form."""
    middles = {limit_sensor(name): sum(ends) / 2 for name, ends in model.limits.items()}
    readings = [middles[name] for name in system.outputs[len(model.outputs) :]]
    return np.ones(len(system.inputs) - len(model.inputs)), np.array(readings)


def largest_noise(model: Model) -> Array:
    """The most that the noise of each equation, and then of each output, can be."""
    if model.nonlinear and model.is_bounded:  # What a disturbance adds depends on the state.
        rows = model.rows
        return np.where(rows.uses[:, rows.blocks.disturbances].any(axis=1), np.inf, rows.noise)
    block = (None if model.nonlinear else model.box) or model.energy or model.gaussian
    if block is None:
        return np.full(len(model.B) + len(model.C), np.inf)
    sources = np.vstack([block.process, block.measurement])
    if block not in (model.energy, model.gaussian):
        return np.abs(sources).sum(axis=1)
    # A density, or an energy, is that much more over a short step.
    short = 1 / math.sqrt(min(model.period, 1)) if model.time == "continuous" else 1.0
    return row_norms(sources) * short * (_SIGMAS if block is model.gaussian else 1)
