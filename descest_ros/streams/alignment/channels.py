"""A model's inputs and outputs as the aligner's channels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.model.model import Model
from descest_ros.model.plain import largest_noise
from descest_ros.streams.timing import Channel


def channels(model: Model, holds: Sequence[float | None]) -> list[Channel]:
    """For [u; y], given each input's hold."""
    q, p = len(model.inputs), len(model.outputs)
    # Were two samples of one instant both true, their difference would be one of two noises.
    effects = np.abs(np.block([[model.B, np.zeros((len(model.B), p))], [model.D, np.eye(p)]]))
    room = np.broadcast_to(2 * (1 + 1e-9) * largest_noise(model)[:, None], effects.shape)
    ratios = np.divide(room, effects, out=np.full(effects.shape, np.inf), where=effects > 0)
    ratios[:, np.isin(model.inputs + model.outputs, model.angles)] = (
        np.inf
    )  # They may be a turn apart.
    return [
        Channel(name, i < q, holds[i] if i < q else 0.0, tolerance)
        for i, (name, tolerance) in enumerate(
            zip(model.inputs + model.outputs, ratios.min(axis=0).tolist(), strict=True)
        )
    ]
