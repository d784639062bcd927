"""Which signals of a model mean something only together.

A *qualifier* of a signal is an input that says how to read the signal's sample, as a variance or
a beacon's position does. A sample is true with the qualifiers of its own message, and may be false
with those of another.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from descest_ros.model.equations.graph import LEAF, LINEAR
from descest_ros.model.equations.rows import Rows
from descest_ros.model.model import Model


def qualifiers(model: Model) -> list[set[int]]:
    """For each of [u; y], the channels of its qualifiers.

    Those of an output are the inputs in its measurement. Those of an input are the other inputs
    that scale a disturbance in one of its equations.
    """
    found: list[set[int]] = [set() for _ in model.inputs]
    if model.nonlinear:
        rows = model.rows
        uses = rows.uses[:, rows.blocks.inputs]
        for root, used in zip(rows.roots, uses, strict=True):
            if used.sum() > 1:
                scales = _noise_scales(rows, root)
                for channel in np.flatnonzero(used).tolist():
                    found[channel] |= scales - {channel}
        feedthrough = uses[len(uses) - len(model.outputs) :]
    else:
        feedthrough = model.D != 0
    return found + [set(np.flatnonzero(row).tolist()) for row in feedthrough]


def _noise_scales(rows: Rows, root: int) -> set[int]:
    """The inputs of a row that meet a disturbance in an operation other than a sum."""
    graph, leaves = rows.graph, range(rows.size)
    inputs, disturbances = leaves[rows.blocks.inputs], leaves[rows.blocks.disturbances]
    found: set[int] = set()
    for node in graph.below([root]):
        if graph.nodes[node].kind not in (LEAF, LINEAR):
            parts = graph.below([node])
            if any(part in disturbances for part in parts):
                found.update(inputs.index(part) for part in parts if part in inputs)
    return found


def groups(model: Model, columns: Collection[int], qualified_by: Sequence[set[int]]) -> list[str]:
    """For each of [u; y], a label that it shares with the signals to take from one message.

    All that a message carries belongs together, so the signals of topics need only one label. But a
    row of a plain table may hold several sensors. Each channel in `columns` is therefore on its
    own, but for the signals of the same `topic`, and for its qualifiers.
    """
    labels = [""] * len(qualified_by)
    for channel in columns:
        name = (model.inputs + model.outputs)[channel]
        topic = model.signals[name].topic if name in model.signals else ""
        labels[channel] = f"topic {topic}" if topic else f"column {name}"
    for channel, others in enumerate(qualified_by):
        for other in others:
            old, new = labels[other], labels[channel]
            labels = [new if label == old else label for label in labels]
    return labels
