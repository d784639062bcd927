"""The minimax filter's design: the discount γ for `per_step` bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from descest_ros.estimators.base import Setup
from descest_ros.estimators.minimax import Minimax
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains
from descest_ros.synthesis.online import at_rest, steady_half_widths
from descest_ros.synthesis.search import coarse_to_fine


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The γ with the least product of steady half-widths, on data that use none of the budget."""
    resting = at_rest(model)
    running = {**options, "mode": options["mode"].replace("smooth", "filter")}

    def widths(discount: float, tolerance: float, steps: int) -> Array:
        estimator = Minimax(Setup(resting, running, {"discount": np.array(discount)}))
        return steady_half_widths(estimator, model, tolerance, steps)

    if not model.noise("energy").per_step:
        return Gains(widths(1.0, 1e-10, 4096), {"discount": np.array(1.0)})
    discount, notes = options["discount"], []
    if not discount:

        @cache
        def size(logit: float) -> tuple[int, float]:
            steps = int(np.clip(20 * np.exp(logit), 256, 2048))
            steady = widths(float(expit(logit)), 1e-3, steps)
            return int(np.isinf(steady).sum()), float(np.log(steady[np.isfinite(steady)]).sum())

        best = coarse_to_fine(size, range(-2, 7, 2))
        discount = float(expit(best))
        if size(best)[0] and np.isinf(widths(0.0, 1e-3, 32)).sum() < size(best)[0]:
            discount = 0.0
            notes.append(
                "a state drifts unseen, so γ is chosen anew at each step, and the bounds grow"
            )
    if options["mode"] == "smooth":
        notes.append(
            "the smoother pools the budgets of all steps, so its bounds widen with the record's "
            "length"
        )
    steady = widths(discount, 1e-9, 4096)
    return Gains(steady, {"discount": np.array(discount)}, {"discount": discount}, tuple(notes))
