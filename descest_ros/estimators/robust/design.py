"""The robust filter's design: the λ whose steady error is least for the worst Δ."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from descest_ros.errors import DesignError, InfeasibleError, ModelError
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.step import linear_maps
from descest_ros.estimators.kalman.design import kalman_widths
from descest_ros.estimators.kalman.estimator import quantile
from descest_ros.estimators.kalman.steady import converged
from descest_ros.estimators.offline import progress
from descest_ros.estimators.offline.cost import Cost
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.search import coarse_to_fine
from descest_ros.estimators.robust.estimator import tried_deltas, tried_plants
from descest_ros.estimators.robust.step import RobustStep
from descest_ros.model import values
from descest_ros.model.analysis import structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise

CLASSIC_FACTOR = 1.5
#: Entries of zE - A over the frequencies that are worked on at once: 16 MB.
_BAND = 1e6


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Choose λ. The steady half-widths are those of the error for the worst Δ tried."""
    errors = SteadyErrors(model, options["classic"], options["mode"] == "predict")
    choice = options["lambda_factor"]
    if choice == "each-step":
        factor = 0.0
    elif choice != "tuned":
        factor = _factor(choice)
    elif options["classic"] or not errors.step.least:
        factor = CLASSIC_FACTOR
    else:
        best = coarse_to_fine(lambda e: errors.worst(1 + math.exp(e)), range(-2, 9, 2))
        factor = 1 + math.exp(best)
    half_widths = kalman_widths(model, {**options, "gate": 0.0})
    if errors.step.least:  # Else no Δ has any effect, and this is the nominal filter.
        steady = errors.variances(factor or CLASSIC_FACTOR).max(axis=0)
        # The frequency response knows nothing of a state that is free, or that drifts.
        half_widths = np.where(
            np.isinf(half_widths), np.inf, quantile(options["confidence"]) * np.sqrt(steady)
        )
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


def frequencies(plants: Sequence[Model]) -> Array:
    """Angles from 0 to π, dense near each pole's, where a slow mode has its narrow peak."""
    poles = np.concatenate([[1.0, -1.0], *(structure.plant(plant).poles for plant in plants)])
    peaks = np.unique(np.round(np.abs(np.angle(poles[np.abs(np.abs(poles) - 1) < 0.1])), 3))[:20]
    near = np.geomspace(1e-5, 0.3, 120)
    angles = np.concatenate(
        [np.linspace(0, np.pi, 300), *(peak + sign * near for peak in peaks for sign in (-1, 1))]
    )
    return np.unique(np.clip(angles, 1e-6, np.pi - 1e-6))


class _Spectrum(NamedTuple):
    """A plant's response at some frequencies, to the part of ε that shows in the outputs there."""

    state: Array
    outputs: Array
    unseen: Array  # Each state's variance density from the rest of ε, which no filter reduces.


def _spectrum(plant: Model, nominal: Model, noise: Noise, z: Array, regular: bool) -> _Spectrum:
    rows, _, units = nominal.scales
    matrix = rows[:, None] * (z * plant.E - plant.A) * units
    pushes = np.broadcast_to(rows[:, None] * noise.process, (len(z), *noise.process.shape))
    balanced = np.linalg.solve(matrix, pushes) if regular else np.linalg.pinv(matrix) @ pushes
    state = units[:, None] * balanced
    outputs = plant.C @ state + noise.measurement
    # There are far fewer outputs than noise sources, as a rule, so this is far less to keep.
    shown = np.linalg.svd(outputs, full_matrices=False)[2]
    basis = shown.conj().swapaxes(1, 2)
    seen = state @ basis
    return _Spectrum(seen, outputs @ basis, np.sum(np.abs(state - seen @ shown) ** 2, axis=2))


class SteadyErrors:
    """The steady error of the converged filter on each plant tried, by integrating over frequency.

    That gives the bounded solution of a plant that is not causal too, where no recursion would.
    """

    def __init__(self, model: Model, classic: bool, predict: bool) -> None:
        self.step, self._model, self._predict = RobustStep(model, classic=classic), model, predict
        self._known: dict[float, Array] = {}

    @cached_property
    def _bands(self) -> list[tuple[Array, Array, list[_Spectrum]]]:
        """For each band of frequencies: their z, their weights, and each plant's spectrum."""
        plants, noise = tried_plants(self._model), self._model.noise("gaussian")
        regular = [structure.plant(plant).regular for plant in plants]
        angles = frequencies(plants)
        weights = np.convolve(np.diff(angles), [0.5, 0.5]) / np.pi
        count, bands = min(math.ceil(len(angles) * self._model.A.size / _BAND), len(angles)), []
        for band in np.array_split(np.arange(len(angles)), count):
            progress.stage(f"the plants' responses, at frequency {band[0]} of {len(angles)}")
            z = np.exp(1j * angles[band])[:, None, None]
            spectra = [
                _spectrum(plant, self._model, noise, z, solvable)
                for plant, solvable in zip(plants, regular, strict=True)
            ]
            bands.append((z, weights[band], spectra))
        return bands

    def worst(self, factor: float) -> float:
        """The sum of the states' error variances, for the worst Δ."""
        return float(self.variances(factor).sum(axis=1).max())

    def variances(self, factor: float) -> Array:
        """Each state's error variance, a row for each Δ."""
        if factor not in self._known:
            response, bands, parts = self._filter(factor * self.step.least), self._bands, []
            progress.stage(f"trying value {len(self._known) + 1} of λ")
            for z, weights, spectra in bands:
                gain, shift = response(z), z if self._predict else 1.0
                densities = [
                    unseen + np.sum(np.abs(shift * state - gain @ outputs) ** 2, axis=2)
                    for state, outputs, unseen in spectra
                ]
                parts.append(weights @ np.array(densities))
            self._known[factor] = np.sum(parts, axis=0)
        return self._known[factor]

    def _filter(self, lam: float) -> Callable[[Array], Array]:
        """The converged filter's response at z, from the outputs to its estimate."""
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

        def response(z: Array) -> Array:
            carried = np.linalg.solve(z * np.eye(r) - maps[:r, :r], maps[None, :r, outputs] + 0 * z)
            return state[:, :r] @ carried + state[:, outputs]

        return response


def cost(model: Model, options: Mapping[str, Any]) -> Cost:
    """A solve for each frequency and plant. Measured: 86 s and 0.6 GB for a chain of 100 states."""
    if model.uncertainty is None or model.time == "continuous":  # The poles come with sampling.
        return Cost(0.0)
    n, p = len(model.states), len(model.outputs)
    spectra = len(frequencies([model])) * len(tried_deltas(model.uncertainty))
    return Cost(2e-9 * spectra * n**3, 16 * spectra * (n + p) * p)
