"""Each output less its prediction from the last estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Equations
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import CONSTANT, Model
from descest_ros.model.noise import Noise
from descest_ros.model.ranges import wrapped


def _product(rows: Array, matrix: Array) -> Array:
    """rows @ matrix.T, NaN only where a NaN has a part in the sum."""
    unknown = (
        np.isnan(rows)
        @ (np.abs(matrix) > 1e-13 * np.abs(matrix).max(axis=1, initial=0, keepdims=True)).T
    )
    return np.where(unknown, np.nan, np.nan_to_num(rows) @ matrix.T)


class Innovations:
    """Of a linear model."""

    def __init__(self, model: Model, angles: Sequence[str]) -> None:
        """For a model's plain form, whose constant input the samples lack."""
        self._model, self._angular = model, np.isin(model.outputs, angles)
        m, n = model.A.shape
        q, p = len(model.inputs), len(model.outputs)
        self._previous = np.full((1, n + q), np.nan)  # Estimate and input.
        # Predict each output from the last estimate. Where that is not enough, as with an unknown
        # input, predict it from this step's other outputs too.
        equations = Equations(model, Noise(np.zeros((m, 0)), np.zeros((p, 0)), None, {}))
        start = equations.belief(Prior.of(model.initial_state, np.eye(n))).frame
        frame = equations.plan(start, np.zeros(q + p, dtype=bool)).next
        self._carry = equations.pick @ np.hstack([model.A, model.B])
        self._predict = np.full((p, len(frame.rows) + q + p), np.nan)
        for i, row in enumerate(model.C):
            for missing in (np.arange(q + p) >= q, np.arange(q + p) == q + i):
                plan = equations.plan(frame, missing)
                seen = (
                    row * equations.units @ linalg.span(plan.free[-n:] / equations.units[:, None])
                )
                if np.abs(seen).max(initial=0.0) <= 1e-9 * np.abs(row * equations.units).max():
                    self._predict[i] = row @ plan.data[-n:]
                    break

    def add(self, samples: Array, states: Array) -> Array:
        """Those of consecutive steps, given their estimates with NaN for an unknown state."""
        model = self._model
        if CONSTANT in model.inputs:
            samples = np.insert(samples, len(model.inputs) - 1, 1.0, axis=1)
        u, y = np.hsplit(samples, [len(model.inputs)])
        history = np.vstack([self._previous, np.hstack([states, u])])
        self._previous = history[-1:]
        carried = _product(history[:-1], self._carry)
        found = y - _product(u, model.D) - _product(np.hstack([carried, samples]), self._predict)
        return np.where(self._angular, wrapped(found), found)

    def break_off(self) -> None:
        """The next step does not follow the last."""
        self._previous = np.full_like(self._previous, np.nan)
