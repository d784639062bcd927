"""The Δ of a simulated plant: nominal, fixed, or new at every step."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def level_of(delta: float | str | None) -> float | None:
    """The number that `delta` gives; None if it is to be drawn."""
    if delta in ("fixed", "varying"):
        return None
    with suppress(ValueError):
        if -1 <= (level := float(delta or 0)) <= 1:
            return level
    raise ModelError(f"delta: expected fixed, varying, or a number from -1 to 1, found {delta}")


class Perturbation:
    """`delta` is a number from -1 to 1, `fixed` (drawn once), `varying`, or None (nominal)."""

    def __init__(
        self, model: Model, delta: float | str | None, extreme: bool, rng: np.random.Generator
    ) -> None:
        self._model, self._extreme, self._rng = model, extreme, rng
        self.varying = delta == "varying"
        self._level = level_of(delta)
        if self._level != 0 and model.uncertainty is None:
            raise ModelError("delta needs an uncertainty block, or a parameter with a tolerance")

    def draw(self) -> tuple[Array, Array, Array]:
        """E, A and C for one Δ."""
        model = self._model
        if model.uncertainty is None:
            return model.E, model.A, model.C
        dE, dA, dC = model.uncertainty.changes(self._delta)
        return model.E + dE, model.A + dA, model.C + dC

    def _delta(self, rows: int, columns: int) -> Array:
        if self._level is not None:
            return self._level * np.eye(rows, columns)
        left, values, right = np.linalg.svd(
            self._rng.standard_normal((rows, columns)), full_matrices=False
        )
        return left * (1.0 if self._extreme else self._rng.random(len(values))) @ right
