"""The static and window forms: Theorems 1 to 3."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import ModelError
from descest_ros.estimators.core.base import Setup
from descest_ros.estimators.core.smoother import links
from descest_ros.estimators.minimax.estimator import Minimax
from descest_ros.minimax.result import Result, require_plain, result_of
from descest_ros.model import linalg, values
from descest_ros.model.model import Model


def static(
    F: ArrayLike,
    H: ArrayLike,
    y: ArrayLike,
    ell: ArrayLike,
    *,
    process: ArrayLike,
    measurement: ArrayLike,
) -> Result:
    """ℓ'x, given F x = w and y = H x + v with w' inv(W) w + v' inv(V) v <= 1 (Theorems 1 and 2)."""
    F = np.atleast_2d(values.array("F", F))
    model = Model(E=0 * F, A=F, C=H, energy={"process": process, "measurement": measurement})
    return window(model, None, [np.ravel(y)], [np.ravel(ell)])


def window(
    model: Model,
    inputs: ArrayLike | None,
    outputs: ArrayLike,
    ell: ArrayLike,
    *,
    models: Sequence[Model] | None = None,
) -> Result:
    """The sum of ℓ(k)'x(k) over a record, with a row of `ell` for each step (Theorem 3).

    The sparse problem is eliminated a step at a time, so time and memory are linear in its length.
    """
    require_plain(model)
    if model.time != "discrete" or model.uncertainty is not None:
        raise ModelError("the window form needs a discrete model without an uncertainty block")
    estimator = Minimax(
        Setup(model, {"classic": False, "mode": "smooth"}, {"discount": np.array(1.0)})
    )
    account, updates = estimator.window(inputs, outputs, models)
    rows = values.array("ell", ell)
    if rows.shape != (len(updates), len(model.states)):
        raise ModelError(
            f"ell: expected shape {len(updates)} x {len(model.states)} (steps x states), found "
            f"{rows.shape}"
        )
    units, n = model.scales[2], len(model.states)
    # `carried` weighs a step's pair (e, x): the sum so far is `value` plus its product with that.
    carried, value, variance, size = np.zeros(n), 0.0, 0.0, 0.0
    for back, row in zip(links(updates, units), rows, strict=True):
        carried[-n:] += row
        of_x = carried[-n:] * units
        size = max(size, float(np.abs(of_x).max()))
        if np.abs(of_x @ back.free).max(initial=0.0) > linalg.RANK_TOLERANCE * size:
            variance = math.inf
        value, variance = (
            value + float(carried @ back.offset),
            variance + np.sum((carried @ back.factor) ** 2),
        )
        carried = carried @ back.gain
    budget = account.budget or 1.0
    return result_of(value, math.sqrt(variance * budget), account.used / budget)
