"""Innovations, and the noise sizes that a recording suggests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Equations
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import CONSTANT, Model
from descest_ros.model.noise import Noise
from descest_ros.model.ranges import TURN

#: A suggested half-width is the largest residual times this; another run will go a little further.
MARGIN = 1.25


def _product(rows: Array, matrix: Array) -> Array:
    """rows @ matrix.T, NaN only where a NaN has a part in the sum."""
    unknown = (
        np.isnan(rows)
        @ (np.abs(matrix) > 1e-13 * np.abs(matrix).max(axis=1, initial=0, keepdims=True)).T
    )
    return np.where(unknown, np.nan, np.nan_to_num(rows) @ matrix.T)


class Sizes:
    """The count, sum, sum of squares and peak of each column, NaN left out."""

    def __init__(self, columns: int) -> None:
        self.count, self.total, self.square, self.peak = np.zeros((4, columns))

    def add(self, rows: Array) -> None:
        """Take more rows."""
        values = np.nan_to_num(rows)
        self.count += np.sum(~np.isnan(rows), axis=0)
        self.total += values.sum(axis=0)
        self.square += np.sum(values**2, axis=0)
        self.peak = np.maximum(self.peak, np.abs(values).max(axis=0, initial=0.0))


class Residuals:
    """What the equations and outputs miss by: against the truth where known, else the estimate."""

    def __init__(self, model: Model, angles: Sequence[str]) -> None:
        """For a model's plain form, whose constant input the samples lack."""
        self.model = model
        # What a full turn of an angle adds to each equation, and then to each output.
        turning = np.abs(model.E[:, np.isin(model.states, angles)]).max(axis=1, initial=0.0)
        self._turns = TURN * np.append(turning, np.isin(model.outputs, angles))
        m, n = model.A.shape
        q, p = len(model.inputs), len(model.outputs)
        self.by_truth, self.by_estimate = Sizes(m + p), Sizes(m + p)
        self._previous = np.full((1, 2 * n + q), np.nan)  # Estimate, truth and input.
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

    def add(self, samples: Array, states: Array, truth: Array) -> Array:
        """Take consecutive steps, with NaN for an unknown state; return the innovations."""
        model, n = self.model, states.shape[1]
        if CONSTANT in model.inputs:
            samples = np.insert(samples, len(model.inputs) - 1, 1.0, axis=1)
        u, y = np.hsplit(samples, [len(model.inputs)])
        history = np.vstack([self._previous, np.hstack([states, truth, u])])
        self._previous = history[-1:]
        before, true_before, u_before = np.hsplit(history[:-1], [n, 2 * n])
        direct = y - _product(u, model.D)
        carried = _product(np.hstack([before, u_before]), self._carry)
        innovations = direct - _product(np.hstack([carried, samples]), self._predict)
        step = np.hstack([model.E, -model.A, -model.B])
        process = _product(np.hstack([states, before, u_before]), step)
        self.by_estimate.add(found := self._less_turns(np.hstack([process, innovations])))
        process = _product(np.hstack([truth, true_before, u_before]), step)
        self.by_truth.add(self._less_turns(np.hstack([process, direct - _product(truth, model.C)])))
        return found[:, len(step) :]

    def _less_turns(self, residuals: Array) -> Array:
        turns = np.round(residuals / np.where(self._turns > 0, self._turns, np.inf))
        return residuals - turns * self._turns

    def break_off(self) -> None:
        """The next step does not follow the last."""
        self._previous = np.full_like(self._previous, np.nan)
