"""Simulate a model as it is written."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise
from descest_ros.simulation.faults import Fault
from descest_ros.simulation.nonlinear.continuous import Continuous
from descest_ros.simulation.nonlinear.discrete import Discrete, Drive
from descest_ros.simulation.nonlinear.newton import UnsolvedError
from descest_ros.simulation.nonlinear.start import Region, consistent
from descest_ros.simulation.perturbation import level_of
from descest_ros.simulation.sources import (
    LARGEST,
    NO_START,
    NoiseSource,
    NoStartError,
    check_limits,
    choose_block,
    waves,
)

#: Few, so that a node which publishes them never waits long for the next.
_CHUNK = 4
#: Draws of a first state. Newton's method finds a consistent one only from near it.
_TRIES = 12


class NonlinearTrajectory:
    """One run, made a chunk at a time. Its parameters have no tolerance."""

    def __init__(
        self,
        model: Model,
        *,
        seed: int = 0,
        noise: str | None = None,
        delta: float | str | None = None,
        faults: Sequence[str] = (),
    ) -> None:
        if level_of(delta) != 0:
            raise ModelError("delta needs a parameter with a tolerance in a nonlinear model")
        self._model, rows = model, model.rows
        self._kind, self._block = choose_block(model, noise)
        self._faults = [Fault(text, model.outputs) for text in faults]
        structure = offsets_of(model)
        self._free, self._m = structure.free, len(structure.counts)
        self._noise = self._generators()
        self._rng, noise_rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        self._source = NoiseSource(self._noise, self._block, self._kind, noise_rng)
        self._steady = np.zeros(self._noise.process.shape[1], dtype=bool)
        self._stepper: Discrete | Continuous
        if model.time == "continuous":
            self._stepper = Continuous(rows, structure, model.period)
            self._keep_smooth(np.flatnonzero(structure.counts))
        else:
            self._stepper = Discrete(rows, structure)
        with np.errstate(all="ignore"):
            self._x, self._epsilon = self._start()

    def chunks(self, steps: int | None) -> Iterator[tuple[Array, Array, Array]]:
        """(u, y, x) for consecutive steps, a row each; without end if `steps` is None."""
        model, x, epsilon, span = self._model, self._x, self._epsilon, len(self._epsilon)
        for first in itertools.count(0, _CHUNK):
            count = _CHUNK if steps is None else min(_CHUNK, steps - first)
            fresh = np.where(self._steady, epsilon[0], self._source.draw(_CHUNK))
            epsilon = np.vstack([epsilon, fresh])
            drive, states = self._drive(first, epsilon), []
            for k in range(count):
                states.append(x)
                if first + k + 1 != steps:
                    x = self._step(x, Drive(*(part[k : k + span] for part in drive)), first + k + 1)
            y = self._measure(np.array(states), drive.given[:count])
            if (undefined := np.argwhere(~np.isfinite(y))).size:
                k, output = undefined[0]
                raise ModelError(
                    f"cannot simulate: the measurement {model.outputs[output]} has no value at "
                    f"step {first + k}, where an expression leaves its domain{_ADVICE}"
                )
            y += epsilon[:count] @ self._noise.measurement.T
            for fault in self._faults:
                fault.apply(y, first)
            yield drive.given[:count, : len(model.inputs)], y, np.array(states)
            if first + count == steps:
                return
            epsilon = epsilon[_CHUNK:]

    def _step(self, x: Array, drive: Drive, to: int) -> Array:
        try:
            with np.errstate(all="ignore"):
                x, path = self._stepper.step(x, drive)
        except UnsolvedError as error:
            raise ModelError(f"cannot simulate step {to}: {_why(error)}{_ADVICE}") from None
        if not np.all(np.abs(x) < LARGEST):
            raise ModelError(f"cannot simulate: the plant diverges by step {to}{_ADVICE}")
        check_limits(self._model, path, np.full(len(path), to))
        return x

    def _measure(self, states: Array, given: Array) -> Array:
        return self._model.rows.measurements.values(np.hstack([states, states, given]).T).T

    def _generators(self) -> Noise:
        """The rows of `process` are the equations' noise, and then the disturbances."""
        model, m = self._model, self._m
        assert model.written is not None
        sizes = np.array([*model.written.disturbances.values()])
        block = None if self._block == "box" else getattr(model, self._block)
        if block is not None:  # It stands for the disturbances too.
            # In continuous time it gives densities, except that a sample has a plain covariance.
            density = model.period**-0.5 if model.time == "continuous" else 1.0
            process = np.pad(density * block.process[:m], ((0, len(sizes)), (0, 0)))
            measurement = block.measurement * (density if self._block == "energy" else 1.0)
            return Noise(process, measurement, block.initial, {}, per_step=block.per_step)
        sizes = np.concatenate([model.rows.noise[:m], sizes, model.rows.noise[m:]])
        matrix = np.diag(sizes / (math.sqrt(3) if self._kind == "gaussian" else 1))[:, sizes > 0]
        process, measurement = np.split(matrix, [len(sizes) - len(model.outputs)])
        return Noise(process, measurement, None, {})

    def _keep_smooth(self, differentiated: Array) -> None:
        """A jump in these equations would take an impulse, so their noise keeps its first value."""
        rows = self._model.rows
        for i in differentiated:
            if (inputs := rows.uses[i, rows.blocks.inputs]).any():
                raise ModelError(
                    f"cannot simulate: the input {self._model.inputs[inputs.argmax()]} in equation "
                    f"{i + 1} would have to be differentiated; make it a state that its rate drives"
                )
            felt = np.append(np.arange(self._m) == i, rows.uses[i, rows.blocks.disturbances])
            self._steady |= self._noise.process[felt].any(axis=0)

    def _drive(self, first: int, epsilon: Array) -> Drive:
        model, steps = self._model, len(epsilon)
        noise, disturbances = np.split(epsilon @ self._noise.process.T, [self._m], axis=1)
        tolerances = np.zeros((steps, len(model.rows.tolerant)))
        given = np.hstack([waves(model, model.inputs, first, steps), disturbances, tolerances])
        return Drive(given, noise, waves(model, model.states, first, steps))

    def _start(self) -> tuple[Array, Array]:
        """The first state, and ε for as many steps as one looks ahead. That gives way last."""
        epsilon = self._source.draw(self._stepper.ahead + 1)
        epsilon = np.where(self._steady, epsilon[0], epsilon)
        room = {"box": 1.0, "gaussian": np.inf, "energy": 0.0}[self._block]
        round_set = self._block == "energy" and self._noise.initial is not None
        drive, why = partial(self._drive, 0), ""
        for attempt in range(_TRIES):
            region, e = self._initial(attempt)
            # The draw as it is, then moved, and then with the noise moved too.
            choices = [(replace(region, low=e, high=e), 0.0), (region, 0.0), (region, room)]
            for within, give in choices[: 3 if room and attempt else 2]:
                try:
                    found, noise = consistent(self._stepper, within, e, epsilon, give, drive)
                except UnsolvedError as error:
                    why = why if attempt else f" ({_why(error)})"
                    continue
                x = region.centre + region.spread @ found
                if not np.isfinite(self._measure(x[None], drive(noise).given[:1])).all():
                    why = why or " (a measurement has no value there)"
                elif not round_set or found @ found <= (1 if self._noise.per_step else 0.25):
                    return x, noise
        raise NoStartError(NO_START.replace(";", f"{why};").replace("initial_state", "`initial`"))

    def _initial(self, attempt: int) -> tuple[Region, Array]:
        """The initial set, and a draw from it. Later attempts try other parts of it."""
        model, n, gaussian = self._model, len(self._model.states), self._kind == "gaussian"
        if (spread := self._noise.initial) is not None:
            e: Array = self._rng.standard_normal((spread.shape[1],))
            if not gaussian:
                e = e / np.linalg.norm(e) * 0.49 * 0.7**attempt  # Within its share of the budget.
            return Region(model.initial_state, spread, e - np.inf, e + np.inf), e
        widths = np.full(n, np.inf) if model.initial_widths is None else model.initial_widths
        least, most = np.array([model.limits.get(s, (-np.inf, np.inf)) for s in model.states]).T
        low = np.maximum(model.initial_state - widths, least)
        high = np.minimum(model.initial_state + widths, most)
        bounded, known = np.isfinite(high - low), np.isfinite(widths)
        # A state that starts unknown is drawn further out at each attempt.
        centre = np.where(
            bounded, (low + high) / 2, np.clip(model.initial_state, low + 1, high - 1)
        )
        spread = np.where(bounded, (high - low) / 2, 2.0**attempt)
        e = self._rng.normal(0, 3**-0.5, n) if gaussian else self._rng.uniform(-1, 1, n)
        if self._kind == "vertex" and attempt < _TRIES // 2:
            e = np.sign(e)
        unit = np.where(spread > 0, spread, np.inf)
        e = np.where(known, e, 0.8 * e)
        e = np.where(self._free & ~known, (waves(model, model.states, 0, 1)[0] - centre) / unit, e)
        if gaussian:  # It has no bound but the limits.
            low, high = np.where(spread > 0, least, low), np.where(spread > 0, most, high)
        # Stay a hair inside, so that rounding does not leave the set.
        ends = [(end - centre) / unit * (1 - 1e-12) for end in (low, high)]
        return Region(centre, np.diag(spread), *ends), np.clip(e, *ends)


_ADVICE = "; change `excitation` or `initial`, or take fewer steps"


def _why(error: UnsolvedError) -> str:
    if error.undefined:
        return f"an expression in equation {error.equation + 1} leaves its domain"
    return f"no solution of equation {error.equation + 1} was found"
