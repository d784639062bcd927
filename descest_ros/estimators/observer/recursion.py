"""The minimax observer from one step to the next: its budget, its two gains, and what it reports.

A total energy is one budget for the start and all noise, so the error is one ellipsoid, and the
energy that the data prove spent adds up. With `per_step` bounds each period brings a budget of its
own, and so a new ellipsoid; each stretch is then tested against the sum of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.base import Prior, Setup
from descest_ros.estimators.core.estimate import ELLIPSOID, Estimate
from descest_ros.estimators.minimax.recursion import SLACK, opening
from descest_ros.estimators.observer.belief import Budget, Knowledge, Steering
from descest_ros.estimators.observer.flow import Flow, flow
from descest_ros.estimators.observer.gain import fixed_gain
from descest_ros.estimators.observer.sum import around_box, enclosure, lengths, square
from descest_ros.estimators.observer.system import Associated, associate
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: The fixed gain gives way while its bound is this many times that of the finite horizon.
FIXED_GAIN_PRICE = 1.25
#: An infinite horizon gives up an unseen mode that grows by more than this share in a period.
#: Less may be a chain of integrators, whose poles rounding has moved.
_EXPLODING = 1e-4
#: Beyond this, in balanced units, a square could overflow, and all is forgotten.
_HUGE = 1e120
#: A direction that is pending may be of any size, so only rounding counts as not moving along it.
_ROUNDING_ONLY = 1e-14
#: Seconds are rounded, so a stretch that overruns a period by this share is still within it.
_OVERRUN = 1e-9


class Belief(NamedTuple):
    """All that the observer carries."""

    optimal: Knowledge  # What the finite horizon knows.
    fixed: Knowledge | None  # What the fixed gain knows.
    energy: float  # That of the noise's newest ellipsoid,
    room: float  # and for how many more seconds it lasts: for ever, if it is a total.
    used: float = 0.0  # The share of the allowed noise that the data prove was used.
    periods: float = 0.0  # Since the start.


class Stretch(NamedTuple):
    """The time from one step to the next."""

    model: Model
    seconds: float
    weight: float  # How many periods its samples stand for, beside those that they are held for.
    now: Array  # The sample at its end, whose input may act on the estimate directly.

    @property
    def boxed(self) -> bool:
        """Whether a box stands in for the energy, and so bounds the noise at every instant."""
        return self.model.energy is None


class Core:
    """The observer as pure functions of a belief. Its only state is its caches."""

    def __init__(self, setup: Setup, wanted: Array) -> None:
        self._model = model = setup.model
        self._wanted, self._rate = wanted, float(setup.gains["rate"])
        self._classic = bool(setup.options["classic"])
        noise = model.noise("energy")
        self._initial = Prior.of(model.initial_state, noise.initial)
        self._per_step, self._units = noise.per_step, model.scales[2]
        self._system, self._flow = lru_cache(64)(self._associate), lru_cache(64)(self._integrate)
        self._nominal = self._associate(model, bytes(len(model.inputs) + len(model.outputs)))
        self._gain = fixed_gain(self._nominal, self._rate) if setup.gains["steady"] else None
        self._given_up = np.zeros((len(self._nominal.A), 0))
        if setup.options["horizon"] == "infinite":
            self._given_up = self._nominal.lasting(-_EXPLODING / model.period)

    def start(self, box: Prior | None) -> Belief:
        """From the model's initial set, or from a box."""
        prior, budget = opening(self._initial, box, self._per_step)
        total = 0.0 if self._per_step else budget
        known = Knowledge.of(self._nominal, prior, self._units, total).without(self._given_up)
        return Belief(known, None, total, math.inf if total else 0.0)

    def forget(self) -> Belief:
        """The belief that knows nothing. It needs no guess, since what is free is not carried."""
        return self.start(Prior.of(0 * self._units, None))

    def advance(self, belief: Belief, sample: Array, stretch: Stretch) -> Belief:
        """Over a stretch on [u; y], NaN where missing."""
        missing = np.isnan(sample)
        held = np.where(missing, 0.0, sample)
        nominal = stretch.model is self._model and not missing.any()
        system = self._nominal if nominal else self._system(stretch.model, missing.tobytes())
        if system is not belief.optimal.system:
            belief = belief._replace(optimal=belief.optimal.moved(system, self._units), fixed=None)
        if self._per_step:  # Each stretch is tested on its own.
            belief = belief._replace(used=0.0)
        for seconds in self._pieces(stretch):
            with np.errstate(over="ignore", invalid="ignore"):
                after = self._pass(belief, held, seconds, stretch)
            if after is None:
                return self.forget()
            belief = after
        return belief

    def report(self, belief: Belief, now: Array) -> Estimate:
        """The wanted functions, for the sample `now`."""
        known = belief.fixed or belief.optimal
        system, missing = known.system, np.isnan(now)
        bounded = system.estimable & ~system.direct[:, missing].any(axis=1)
        if known.hidden.size or known.pending.size:
            bounded &= ~system.moves(known.hidden) & ~system.moves(known.pending, _ROUNDING_ONLY)
        now, ellipsoids = np.where(missing, 0.0, now), known.ellipsoids()
        state = system.read @ known.centre + system.direct @ now
        widths = lengths(ellipsoids).sum(axis=0)
        extent = np.concatenate([np.abs(known.centre) + widths, np.abs(now), [1.0]])
        rounding = system.reading_error @ extent
        ellipsoids *= math.sqrt(1 + SLACK)
        radius = lengths(system.read @ ellipsoids).sum(axis=0) + rounding
        radius[~bounded] = np.inf
        # The shape is one ellipsoid around all that, and so is wider than the bounds.
        around = system.read @ enclosure(ellipsoids, widths)
        factor = enclosure(np.array([square(around), around_box(rounding)]), radius)
        used = belief.used / (1 + SLACK)
        return Estimate(state, state - radius, state + radius, ELLIPSOID, used, factor)

    def _pieces(self, stretch: Stretch) -> list[float]:
        """A stretch cut ever finer towards its end, where old energy must not be spent."""
        seconds, period, pieces = stretch.seconds, self._model.period, []
        while self._per_step and seconds > 2 * period:
            seconds /= 2
            pieces.append(seconds)
        if self._per_step and not stretch.boxed and seconds > (1 + _OVERRUN) * period:
            return [*pieces, seconds - period, period]
        return [*pieces, seconds]

    def _pass(self, belief: Belief, held: Array, seconds: float, stretch: Stretch) -> Belief | None:
        """One piece of a stretch; None if the numbers outgrow a double."""
        known, period = belief.optimal, self._model.period
        piece = self._flow(known.system, seconds, False)
        if piece is None:
            return None
        shared = seconds <= belief.room
        energy, room = belief.energy, belief.room
        if not shared:
            energy, room = self._allowance(seconds, stretch)
        budget, steering = Budget(energy, shared), Steering()
        if self._per_step:
            # Worst cases do not average out. So a slow sensor is as good as a fast one, and an
            # initial set keeps its worth against any number of samples.
            growth = math.exp(self._rate * min(seconds, period))
            steering = Steering(stretch.weight, 1 + belief.periods, growth)
        optimal, evidence = known.after(piece, held, budget, steering)
        widths = optimal.half_widths()
        if not (np.abs(optimal.centre) + widths).sum() < _HUGE:
            return None
        if self._per_step:
            used = max(belief.used, evidence.strain)
        else:
            used = belief.used + evidence.energy / energy
        fixed = self._with_fixed_gain(belief.fixed or known, held, seconds, budget)
        limit = _HUGE if self._classic else FIXED_GAIN_PRICE * widths
        if fixed and not np.all(fixed.half_widths() <= limit):
            fixed = None
        periods = belief.periods + seconds / period
        return Belief(optimal, fixed, energy, room - seconds, used, periods)

    def _allowance(self, seconds: float, stretch: Stretch) -> tuple[float, float]:
        """The energy that `per_step` bounds give a piece, and for how long that lasts."""
        period = self._model.period
        if stretch.boxed:
            return seconds / stretch.model.period, seconds
        periods = max(math.ceil(seconds / period - _OVERRUN), 1)
        return periods, (periods + _OVERRUN) * period

    def _with_fixed_gain(
        self, known: Knowledge, held: Array, seconds: float, budget: Budget
    ) -> Knowledge | None:
        """The same piece with the fixed gain, which needs every sample and a known start."""
        if self._gain is None or known.system is not self._nominal or known.pending.size:
            return None
        piece = self._flow(known.system, seconds, True)
        return None if piece is None else known.after(piece, held, budget, Steering())[0]

    def _associate(self, model: Model, missing: bytes) -> Associated:
        return associate(model, self._wanted, np.frombuffer(missing, dtype=bool))

    def _integrate(self, system: Associated, seconds: float, fixed: bool) -> Flow | None:
        found = flow(system, seconds, self._gain if fixed else None)
        return found if found.finite else None


@dataclass(frozen=True, eq=False)
class OverStretch:
    """The core over one given stretch, in the form that the supervisor runs."""

    core: Core
    stretch: Stretch

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        """The stretch, with [u; y] held over it."""
        if self.stretch.seconds:
            belief = self.core.advance(belief, sample, self.stretch)
        return belief, self.core.report(belief, self.stretch.now)

    def forget(self, centre: Array) -> Belief:
        """The belief that knows nothing."""
        return self.core.forget()
