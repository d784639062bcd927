"""What every form returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

from descest_ros.errors import ModelError
from descest_ros.estimators.minimax.recursion import SLACK
from descest_ros.model.model import Model
from descest_ros.model.plain import is_plain


@dataclass(frozen=True)
class Result:
    """An estimate of a linear function. Its errors are infinite if it cannot be estimated."""

    value: float
    a_priori: float  # The worst error, whatever the data. Its square is the thesis's σ.
    a_posteriori: float  # The worst error for these data.
    used: float  # The share of the energy proved spent; above 1 the data disprove the model.


def result_of(value: float, a_priori: float, used: float) -> Result:
    """The energy that the data prove spent is no longer there to cause an error."""
    trusted = used <= 1 + SLACK and math.isfinite(a_priori)
    a_posteriori = a_priori * math.sqrt(max(1 - used, 0)) if trusted else math.inf
    return Result(float(value), a_priori, a_posteriori, float(used))


def require_plain(model: Model) -> None:
    """The thesis's forms know only matrices and noise."""
    if not is_plain(model):
        raise ModelError(
            "these forms take no constant terms, tolerances, limits or angles, and need every "
            "state in `initial` or none; use the estimator minimax"
        )
