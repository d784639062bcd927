"""The robust filter's design: the λ whose steady error is least for the worst Δ."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from descest_ros.errors import DesignError, InfeasibleError, ModelError
from descest_ros.estimators.base import Prior
from descest_ros.estimators.kalman import quantile
from descest_ros.estimators.kalman_steady import converged
from descest_ros.estimators.robust import tried_plants
from descest_ros.estimators.robust_step import RobustStep
from descest_ros.estimators.step import linear_maps
from descest_ros.model import pencil, values
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis import online
from descest_ros.synthesis.gains import Gains
from descest_ros.synthesis.search import coarse_to_fine

CLASSIC_FACTOR = 1.5


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Choose λ. The steady half-widths are those of the error for the worst Δ tried."""
    errors, choice = (
        SteadyErrors(model, options["classic"], options["mode"] == "predict"),
        options["lambda_factor"],
    )
    if choice == "each-step":
        factor = 0.0
    elif choice != "tuned":
        factor = _factor(choice)
    elif options["classic"] or not errors.step.least:
        factor = CLASSIC_FACTOR
    else:
        best = coarse_to_fine(lambda e: errors.worst(1 + math.exp(e)), range(-2, 9, 2))
        factor = 1 + math.exp(best)
    steady = errors.variances(factor or CLASSIC_FACTOR).max(axis=0)
    half_widths = quantile(options["confidence"]) * np.sqrt(steady)
    # The frequency response knows nothing of a state that is free, or that drifts.
    half_widths[np.isinf(online.kalman_widths(model, {**options, "gate": 0.0}))] = np.inf
    notes = [
        "the bounds hold for a constant Δ; they are computed for a few values from -1 to 1"
    ] * bool(errors.step.least)
    if np.isinf(half_widths).any() and options["mode"] == "predict":
        free = ", ".join(np.array(model.states)[np.isinf(half_widths)])
        notes.append(
            f"E lacks full column rank or a state is unseen, so the prediction of {free} is "
            "unbounded"
        )
    figures = {"lambda_factor": factor, "least_lambda": errors.step.least}
    return Gains(half_widths, {"factor": np.array(factor)}, figures, tuple(notes))


def _factor(text: str) -> float:
    try:
        if (factor := values.number("lambda_factor", text)) > 1:
            return factor
    except ModelError:
        pass
    raise DesignError(f"lambda_factor: expected a number above 1, tuned or each-step, found {text}")


class SteadyErrors:
    """The steady error of the converged filter on each plant tried, by integrating over frequency.

    That gives the bounded solution of a plant that is not causal too, where no recursion would.
    """

    def __init__(self, model: Model, classic: bool, predict: bool) -> None:
        self.step, self._model, self._predict = RobustStep(model, classic=classic), model, predict
        self._known: dict[float, Array] = {}
        plants, (rows, _, units) = tried_plants(model), model.scales
        pencils = [
            [rows[:, None] * matrix * units for matrix in (plant.E, plant.A)] for plant in plants
        ]
        # Dense near each pole's angle, where a slow mode has its narrow peak.
        poles = np.concatenate([[1.0, -1.0], *(pencil.analyse(*pair).poles for pair in pencils)])
        peaks = np.unique(np.round(np.abs(np.angle(poles[np.abs(np.abs(poles) - 1) < 0.1])), 3))[
            :20
        ]
        near = np.geomspace(1e-5, 0.3, 120)
        angles = np.concatenate(
            [
                np.linspace(0, np.pi, 300),
                *(peak + sign * near for peak in peaks for sign in (-1, 1)),
            ]
        )
        angles = np.unique(np.clip(angles, 1e-6, np.pi - 1e-6))
        self._weights = np.convolve(np.diff(angles), [0.5, 0.5]) / np.pi
        self._z = np.exp(1j * angles)[:, None, None]
        noise = model.noise("gaussian")
        self._responses = []  # From ε to the state and the outputs.
        for plant, (E, A) in zip(plants, pencils, strict=True):
            state = units[:, None] * (
                np.linalg.pinv(self._z * E - A) @ (rows[:, None] * noise.process)
            )
            self._responses.append((state, plant.C @ state + noise.measurement))

    def worst(self, factor: float) -> float:
        """The sum of the states' error variances, for the worst Δ."""
        return float(self.variances(factor).sum(axis=1).max())

    def variances(self, factor: float) -> Array:
        """Each state's error variance, a row for each Δ."""
        if factor not in self._known:
            response = self._filter(factor * self.step.least)
            shift = self._z if self._predict else 1.0
            gaps = (
                np.abs(shift * state - response @ outputs) ** 2
                for state, outputs in self._responses
            )
            self._known[factor] = np.array([self._weights @ gap.sum(axis=2) for gap in gaps])
        return self._known[factor]

    def _filter(self, lam: float) -> Array:
        """The converged filter's response, from the outputs to its estimate."""
        n, q, p = len(self._model.states), len(self._model.inputs), len(self._model.outputs)
        sample = np.zeros(q + p)
        result = self.step(
            self.step.equations.belief(Prior.of(np.zeros(n), np.eye(n))), sample, lam, lam
        )
        for k in range(3000):
            before, result = result, self.step(result.belief, sample, lam, lam)
            if result.belief.is_huge():
                raise InfeasibleError(
                    "no robust filter exists: a mode that grows is not detectable from the outputs"
                )
            if k % 16 == 0 and before.plan is result.plan and converged(before, result, 1e-7):
                break
        r, maps = len(result.belief.centre), linear_maps(result)[1]
        state = maps[r:]
        if self._predict:
            state = (
                linear_maps(self.step(result.belief, np.nan * sample, lam, lam))[1][r:, :r]
                @ maps[:r]
            )
        outputs = slice(r + q, r + q + p)
        carried = np.linalg.solve(
            self._z * np.eye(r) - maps[:r, :r], maps[None, :r, outputs] + 0 * self._z
        )
        return state[:, :r] @ carried + state[:, outputs]
