"""A model's inputs and outputs as the aligner's channels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model
from descest_ros.streams.timing import Channel

#: Gaussian noise counts as within so many standard deviations: all but 1e-12 of it is.
_SIGMAS = 7


def channels(model: Model, holds: Sequence[float | None]) -> list[Channel]:
    """For [u; y], given each input's hold."""
    q, p = len(model.inputs), len(model.outputs)
    # Were two samples of one instant both true, their difference would be one of two noises.
    effects = np.abs(np.block([[model.B, np.zeros((len(model.B), p))], [model.D, np.eye(p)]]))
    room = np.broadcast_to(2 * (1 + 1e-9) * _noise_sizes(model)[:, None], effects.shape)
    ratios = np.divide(room, effects, out=np.full(effects.shape, np.inf), where=effects > 0)
    return [
        Channel(name, i < q, holds[i] if i < q else 0.0, tolerance)
        for i, (name, tolerance) in enumerate(
            zip(model.inputs + model.outputs, ratios.min(axis=0).tolist(), strict=True)
        )
    ]


def _noise_sizes(model: Model) -> Array:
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
