"""The noise of a written model as a matrix, and units in which its rows are balanced."""

from __future__ import annotations

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.equations.rows import Rows
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def half_widths(model: Model) -> Array:
    """Of each disturbance, then of each equation, then of each measurement."""
    assert model.written is not None
    return np.append([*model.written.disturbances.values()], model.rows.noise)


def steady(rows: Rows, counts: Array, sources: Array) -> Array:
    """Which columns of `sources`, whose rows are as above, enter a row that is differentiated.

    Such a noise cannot jump in continuous time, since that would take an impulse.
    """
    differentiated = np.flatnonzero(counts)
    disturbances = rows.uses[differentiated, rows.blocks.disturbances].any(axis=0)
    felt = np.flatnonzero(np.append(disturbances, counts))
    return np.count_nonzero(sources[felt], axis=0) > 0


def balanced(model: Model, sources: Array) -> tuple[Array, Array]:
    """A factor for each row, and a unit for each state and then each input, as `Model.scales`."""
    rows, blocks = model.rows, model.rows.blocks
    slopes = np.nan_to_num(np.abs(rows.typical_slopes(model.initial_state)), posinf=0).max(axis=2)
    changes = slopes[:, blocks.changes] / (model.period if model.time == "continuous" else 1.0)
    pair = [
        np.pad(changes, ((0, 0), (0, len(model.inputs)))),
        slopes[:, blocks.states.start : blocks.inputs.stop],
    ]
    spread = np.hstack([slopes[:, blocks.disturbances], np.eye(len(slopes))]) @ sources
    return linalg.balance(pair, linalg.row_norms(spread))
