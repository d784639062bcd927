"""The extended descriptor Kalman filter and predictor."""

from __future__ import annotations

import copy
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.estimators.core.base import MAX_SAMPLE, Estimator, Prior, Setup
from descest_ros.estimators.core.estimate import COVARIANCE, INCONSISTENT, REJECTED, Estimate
from descest_ros.estimators.extended import gaussian, motion
from descest_ros.estimators.extended.gaussian import Posterior
from descest_ros.estimators.extended.instant import Instant
from descest_ros.estimators.kalman.estimator import IMPLAUSIBLE, chi_square, leave_out, quantile
from descest_ros.model import linalg
from descest_ros.model.allowances import ROW_ROUNDING
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.ranges import TURN, wrapped

#: Before an exact row counts as failed, it may be off by this share of its size: that of samples
#: written with nine digits.
_FEW_DIGITS = 1e-9
#: Other guesses of an unknown state that are tried, where the first leads to no plausible fit.
_GUESSES = 12


class _Carried(NamedTuple):
    """From one step to the next, in balanced units."""

    state: Prior
    loose: Array | None  # The directions of that which the last motion did not fix.
    rest: Array  # The last inputs, zero noise, and the last helpers.


class Extended(Estimator):
    """Each step updates the belief by an instant's rows, reports it, and moves it on."""

    kind = COVARIANCE

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model, options, n = setup.model, setup.options, len(setup.model.states)
        self._quantile = quantile(options["confidence"])
        self._gated, self._predicts = options["gate"] > 0, options["mode"] == "predict"
        self._tail = 1 - options["gate"] if self._gated else IMPLAUSIBLE
        self._instant = Instant(model, setup.gains.get("sources"))
        kind = motion.Continuous if model.time == "continuous" else motion.Discrete
        self._motion = kind(model, self._instant)
        self._units, self._angles = self._instant.units[:n], np.isin(model.states, model.angles)
        prior, scale = _first_belief(model, setup.prior, self._quantile), 1 / self._units[:, None]
        free = linalg.unit_columns(scale * prior.free)
        state = Prior(prior.centre / self._units, scale * prior.factor, free)
        self._carried = _Carried(state, None, np.zeros(len(self._instant.units) - n))

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        inputs, outputs = np.split(self._sample(u, y), [self._inputs])
        with np.errstate(all="ignore"):
            prior = self._before(inputs)
            found, status, conflicts = self._screened(prior, outputs)
            found = self._move(found)
            shown = found.belief
            if self._predicts:
                shown = self._update(self._before(np.nan * inputs), np.nan * outputs).belief
        estimate = self._estimate(shown, found.cost)
        if status:
            estimate.status, estimate.conflicts = status, conflicts
        return estimate

    def follow(self, u: Array, y: Array) -> Array:
        """A step that doubts no sample, for noise sizes that are mere guesses. Gives the state."""
        with np.errstate(all="ignore"):
            found = self._move(self._update(self._before(u), y))
        return found.belief.centre[: len(self._units)] * self._units

    def fork(self) -> Extended:
        return copy.copy(self)

    def belief(self) -> _Carried:
        """What it knows of the coming step."""
        return self._carried

    def adopt(self, previous: Estimator) -> bool:
        if isinstance(previous, Extended):
            self._carried = previous.belief()
        return isinstance(previous, Extended)

    def _before(self, inputs: Array) -> Prior:
        """A missing input is unknown, and the last one is the guess at which to linearise."""
        (state, loose, rest), missing, q = self._carried, np.isnan(inputs), len(inputs)
        given = np.where(missing, rest[:q], inputs / self._instant.units[self._instant.inputs])
        return self._instant.before(state, loose, np.append(given, rest[q:]), missing)

    def _update(self, prior: Prior, y: Array, rounding: float = ROW_ROUNDING) -> Posterior:
        return self._instant.update(prior, y, rounding, prior.centre)

    def _plausible(self, found: Posterior) -> bool:
        return found.cost <= chi_square(found.tests, self._tail)

    def _screened(self, prior: Prior, y: Array) -> tuple[Posterior, str | None, tuple[str, ...]]:
        """The update, with a status and the outputs to blame if the samples are implausible."""
        found = self._update(prior, y)
        if self._plausible(found):
            return found, None, ()
        unknown = bool(prior.free[: len(self._units)].any())
        points = gaussian.plausible_points(Prior(prior.centre, prior.factor[:, :0], prior.free))
        guesses = [*itertools.islice(points, 1 + _GUESSES * unknown)]
        for guess in guesses:
            other = self._instant.update(prior, y, _FEW_DIGITS, guess)
            if self._plausible(other):
                return other, None, ()
            if guess is guesses[0] or not found.cost <= other.cost:
                found, best = other, guess

        def given(present: Array, rounding: float = _FEW_DIGITS) -> Posterior:
            return self._instant.update(prior, np.where(present, y, np.nan), rounding, best)

        # Where only rounding could explain it, an exact row fails. That sample is never used.
        exact = not given(~np.isnan(y), 10 * _FEW_DIGITS).cost > found.cost / 10
        cleaned, dropped = leave_out(given, self._plausible, ~np.isnan(y))
        status = REJECTED if self._gated and not exact else INCONSISTENT
        if self._gated or exact:
            found = cleaned._replace(cost=found.cost)
        return found, status, tuple(self._model.outputs[i] for i in dropped)

    def _move(self, found: Posterior) -> Posterior:
        """Carry the belief on, and give the update with what the motion says of this instant."""
        n, z = len(self._units), found.belief
        if not _is_moderate(z):
            z = Prior.of(np.append(self._unknown().centre, self._carried.rest), None)
            found = Posterior(z, found.cost if found.cost >= 0 else math.inf)
        step = next(filter(None, map(self._motion.near, gaussian.plausible_points(z))), None)
        if step and step.ties and len(step.ties.values):
            z, cost, tests = gaussian.condition(z, step.ties, _FEW_DIGITS)
            found = Posterior(z, found.cost + cost, found.tests + tests)
        state = step and step.of(z)
        if not (step and state and _is_moderate(state)):  # Nothing is then known of the next state.
            state = Prior.of(z.centre[:n], None)
        turns = np.where(self._angles, np.round(state.centre * self._units / TURN), 0.0)
        state = Prior(state.centre - turns * TURN / self._units, state.factor, state.free)
        rest = z.centre.copy()
        rest[self._instant.noise] = 0.0
        self._carried = _Carried(state, step.loose if step else state.free, rest[n:])
        return found

    def _unknown(self) -> Prior:
        return Prior.of(self._model.initial_state / self._units, None)

    def _estimate(self, z: Prior, cost: float) -> Estimate:
        n, z = len(self._units), z if _is_moderate(z) else self._unknown()
        state, factor = z.centre[:n] * self._units, z.factor[:n] * self._units[:, None]
        state = np.where(self._angles, wrapped(state), state)
        unknown = linalg.row_norms(z.free[:n]) > gaussian.NEGLIGIBLE
        radius = self._quantile * linalg.row_norms(factor) + ROW_ROUNDING * np.abs(state)
        radius[unknown] = np.inf
        radius[self._angles] = np.minimum(radius[self._angles], math.pi)
        factor = linalg.compress(factor)
        if (lost := unknown & self._angles).any():  # Its bounds are finite, but no variance is.
            factor = np.column_stack([factor, np.where(lost, np.inf, 0.0)])
        return Estimate(state, state - radius, state + radius, COVARIANCE, cost, factor)


def _is_moderate(belief: Prior) -> bool:
    """False for NaN too."""
    return bool(np.abs(belief.centre).sum() + np.abs(belief.factor).sum() < MAX_SAMPLE)


def _first_belief(model: Model, given: Prior | None, quantile: float) -> Prior:
    """As for a linear model: a box is uniform noise, and other half-widths are intervals."""
    if given:
        return given.scaled(1 / quantile)
    if model.gaussian and model.gaussian.initial is not None:
        return Prior.of(model.initial_state, model.gaussian.initial)
    if model.initial_widths is None:
        return Prior.of(model.initial_state, None)
    is_box = model.gaussian is None and np.isfinite(model.initial_widths).all()
    deviations = math.sqrt(3) if is_box else quantile
    return Prior.box(model.initial_state, model.initial_widths / deviations)
