"""A model's inputs and outputs as the aligner's channels."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import largest_noise
from descest_ros.streams.alignment import coupling
from descest_ros.streams.timing import Channel


def channels(
    model: Model, holds: Sequence[float | None], columns: Collection[int] = ()
) -> list[Channel]:
    """For [u; y], given each input's hold. One with a `slew` has its own, from any source.

    `columns` are the channels that come from a plain table, whose rows are no messages.
    """
    q, tolerances = len(model.inputs), _tolerances(model).tolist()
    own = {name: model.signals[name].hold for name in model.slews}
    fallible = {name for promise in model.outliers for name in promise.outputs}
    qualifiers = coupling.qualifiers(model)
    groups = coupling.groups(model, columns, qualifiers)
    return [
        Channel(
            name,
            is_input=i < q,
            hold=own.get(name, holds[i]) if i < q else 0.0,
            # Either of two samples may be an outlier, so their difference disproves nothing.
            tolerance=math.inf if name in fallible else tolerances[i],
            slew=model.slews.get(name),
            is_angle=name in model.angles,
            group=groups[i],
            qualifiers=frozenset(qualifiers[i]),
        )
        for i, name in enumerate(model.inputs + model.outputs)
    ]


def _tolerances(model: Model) -> Array:
    """Were two samples of one instant both true, their difference would be one of two noises."""
    noise, p = largest_noise(model), len(model.outputs)
    effects = np.abs(np.hstack([_input_gains(model), np.eye(len(noise), p, p - len(noise))]))
    room = np.broadcast_to(2 * (1 + 1e-9) * noise[:, None], effects.shape)
    ratios = np.divide(room, effects, out=np.full(effects.shape, np.inf), where=effects > 0)
    return ratios.min(axis=0, initial=np.inf)


def _input_gains(model: Model) -> Array:
    """What each input adds to each equation and output; 0 where that is no constant factor."""
    if not model.nonlinear:
        return np.vstack([model.B, model.D])
    rows = model.rows
    gains = np.zeros((len(rows.roots), len(model.inputs)))
    for column, leaf in enumerate(range(rows.size)[rows.blocks.inputs]):
        gains[:, column] = np.nan_to_num(rows.graph.gains([leaf]))[rows.roots]
    return gains
