"""Move the middle of a box onto the rows that no noise enters: exact constraints and sensors."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.model import linalg
from descest_ros.model.linalg import Array


class Constraints:
    """False if the model has no such row."""

    def __init__(self, equations: Equations) -> None:
        self._units, self._width = equations.units, equations.width
        self._instant = np.vstack([equations.sensors, equations.algebraic])
        self._rows = lru_cache(256)(self._exact_rows)

    def __bool__(self) -> bool:
        return bool(len(self._rows(bytes(self._width))))

    def obey(self, estimate: Estimate, sample: Array) -> None:
        """Change the state as little as can be, measured against its bounds."""
        rows, n = self._rows(np.isnan(sample).tobytes()), len(self._units)
        values = np.concatenate((estimate.state / self._units, np.nan_to_num(sample)))
        missed = rows @ values
        if np.all(np.abs(missed) <= 1e-14 * (1 + np.abs(rows) @ np.abs(values))):
            return
        room = (estimate.upper - estimate.lower) / self._units
        largest = room[np.isfinite(room)].max(initial=0.0) or 1.0
        room = np.clip(room, 1e-5 * largest, 1e3 * largest)
        change = room * np.linalg.lstsq(rows[:, :n] * room, missed, rcond=None)[0]
        estimate.state = estimate.state - self._units * change
        estimate.lower = np.minimum(estimate.lower, estimate.state)
        estimate.upper = np.maximum(estimate.upper, estimate.state)

    def _exact_rows(self, missing: bytes) -> Array:
        n = len(self._units)
        unknown = np.append(np.zeros(n, dtype=bool), np.frombuffer(missing, dtype=bool))
        known, noise = np.hsplit(self._instant, [n + self._width])
        rows = linalg.left_null(linalg.unit_columns(np.hstack([known[:, unknown], noise]))) @ known
        return linalg.span(rows[:, :n]).T @ rows * ~unknown
