"""A model as nothing but matrices and noise, which is all that an estimator's recursion knows.

Constant terms become an input that is always 1. A limit becomes a sensor that always reads the
middle of the range, with a noise of half its width.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import CONSTANT, Model

#: Gaussian noise counts as within so many standard deviations: all but 1e-12 of it is.
_SIGMAS = 7


def is_plain(model: Model) -> bool:
    """Whether the matrices and noise blocks say it all."""
    return model.has_matrix_form and not (model.angles or model.limits)


def limit_sensor(state: str) -> str:
    """The name of the output that stands for a state's limits."""
    return f"the limits of {state}"


def plain(model: Model, limited: Sequence[str] = ()) -> Model:
    """With the nominal parameters. It has only its box, if some of these states' limits count."""
    if is_plain(model):
        return model
    keys = {**model.matrix_keys(), "angles": None, "limits": None, "units": None}
    B, C, D, m = model.B, model.C, model.D, len(model.A)
    if model.offsets.any() or (model.tolerances and model.tolerances.reads[:, -1].any()):
        B, D = np.column_stack([B, model.offsets[:m]]), np.column_stack([D, model.offsets[m:]])
        keys["inputs"] = [*model.inputs, CONSTANT]
        keys["excitation"] = {**keys["excitation"], CONSTANT: {"offset": 1}}
    ends = {name: model.limits[name] for name in limited if math.isfinite(sum(model.limits[name]))}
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
    block = model.box or model.energy or model.gaussian
    if block is None:
        return np.full(len(model.B) + len(model.C), np.inf)
    rows = np.vstack([block.process, block.measurement])
    if block is model.box:
        return np.abs(rows).sum(axis=1)
    # A density, or an energy, is that much more over a short step.
    short = 1 / math.sqrt(min(model.period, 1)) if model.time == "continuous" else 1.0
    return row_norms(rows) * short * (_SIGMAS if block is model.gaussian else 1)
