"""What every run-time estimator offers, and what it is built from."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.ma import MaskedArray
from numpy.typing import ArrayLike

from descest_ros.errors import DataError, DesignError
from descest_ros.estimators.compiled.kernel import INSTALL_NUMBA, Kernel, has_numba
from descest_ros.estimators.core.estimate import Estimate, Track
from descest_ros.model.allowances import LARGE
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: A larger sample counts as missing, like an infinite one: its square would overflow.
MAX_SAMPLE = LARGE
#: A record waits for the compiler once a step has cost this many seconds uncompiled.
_WORTH_COMPILING = 3.0
LACKING = "the step's model has constants or tolerances that the design's lacks"


@dataclass(frozen=True, eq=False)
class Prior:
    """x = centre + factor @ e + free @ z at the first step; e is unit noise and z is anything."""

    centre: Array
    factor: Array
    free: Array

    @classmethod
    def of(cls, centre: Array, factor: Array | None) -> Prior:
        """From a noise block's `initial`; None leaves the state unknown."""
        n = len(centre)
        if factor is None:
            return cls(centre, np.zeros((n, 0)), np.eye(n))
        return cls(centre, factor, np.zeros((n, 0)))

    @classmethod
    def box(cls, centre: Array, half_widths: Array) -> Prior:
        """From an interval for each state; an infinite one leaves that state unknown."""
        free = np.isinf(half_widths)
        axes = np.eye(len(centre))
        return cls(centre, axes[:, ~free] * half_widths[~free], axes[:, free])

    def scaled(self, scale: float) -> Prior:
        """The same prior, this many times as wide."""
        return Prior(self.centre, scale * self.factor, self.free)


def box_of(lower: Array, upper: Array, guess: Array) -> tuple[Array, Array]:
    """A centre and half-widths that hold these bounds; `guess` stands where they are infinite."""
    free = np.isinf(upper)
    centre = np.where(free, guess, (np.where(free, 0, lower) + np.where(free, 0, upper)) / 2)
    return centre, np.maximum(upper - centre, centre - lower)


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an estimator starts from."""

    model: Model  # Sampled, unless the estimator is `irregular`.
    options: Mapping[str, Any]
    gains: Mapping[str, Array]  # What was computed offline.
    prior: Prior | None = None  # A box that replaces the model's initial set.


class Estimator(ABC):
    """Turns samples into estimates, one step at a time. NaN marks a missing sample.

    A missing output is left out. A missing input could have been anything, and the bounds say so.
    """

    kind: str
    irregular: bool = False  # True: it runs in continuous time, and has `elapse`.

    def __init__(self, setup: Setup, kernels: Sequence[Kernel] = ()) -> None:
        """`kernels` are the compiled steps that it may take. Those in the cache are loaded now."""
        self._model = setup.model
        self._inputs, self._outputs = len(setup.model.inputs), len(setup.model.outputs)
        self._columns = len(setup.model.states)  # The entries of an estimate.
        self.kernels = kernels
        for kernel in kernels:
            kernel.load()

    @abstractmethod
    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        """Take the input and output of one instant; u acts on the next step."""

    @abstractmethod
    def fork(self) -> Estimator:
        """An independent estimator at the same point. It shares all that a step does not change."""

    def compile(self) -> bool:
        """Compile the steps that this estimator takes, so that none of them waits for it later.

        After `descest compile` there is nothing left to do. Otherwise it takes a minute or two,
        once. False without Numba: the same steps then run, more slowly.
        """
        if not has_numba():
            _recommend_numba()
            return False
        for kernel in self.kernels:
            kernel.compile()
        return all(kernel.is_compiled for kernel in self.kernels)

    def compile_if_worthwhile(self) -> None:
        """Within a record, where nobody needs a step on time: compile what has proved slow."""
        for kernel in self.kernels:
            if not kernel.is_compiled and kernel.seconds_in_python > _WORTH_COMPILING:
                self.compile()

    def skip(self, u: ArrayLike | None, y: ArrayLike) -> None:
        """A step whose estimate is not wanted, which some estimators can take far more quickly."""
        self.step(u, y)

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        """Step through a record with a row for each step, and optionally a model for each."""
        samples = self._record(inputs, outputs, models)
        track = Track.blank(len(samples), self.kind, self._columns)
        q, k = self._inputs, 0
        gaps = np.append(np.flatnonzero(np.isnan(samples).any(axis=1)), len(samples))
        stop = -1
        while k < len(samples):
            if models is not None:
                self.use(models[k])
            else:
                if k > stop:
                    stop = gaps[np.searchsorted(gaps, k)]
                if stop - k >= 32 and (done := self._sweep(samples[k:stop], track, k)):
                    k += done
                    continue
            track[k] = self.step(samples[k, :q], samples[k, q:])
            k += 1
            self.compile_if_worthwhile()
        return track

    def use(self, model: Model) -> None:
        """Use other matrices and noise from the next step on: a time-varying system.

        Step k reads C, D, A and B of instant k, and the E that multiplies x(k+1).
        """
        raise DesignError("this estimator is designed for constant matrices")

    def elapse(self, seconds: float) -> None:
        """Say how long after the last step the next one comes, if not one period."""
        raise DesignError("this estimator takes steps of one period only")

    def aged(self, seconds: ArrayLike) -> None:
        """Say how long before its step each sample of the next [u; y] was taken, if not at it.

        A later one has a negative age. Only an estimator that honours `slew` has a use for this.
        """
        return

    def adopt(self, previous: Estimator) -> bool:
        """Carry on from another estimator of the same model, if its belief fits as it is."""
        return False

    def _sweep(self, samples: Array, track: Track, start: int) -> int:
        """Fill `track` for as many of these complete samples as go at once; say how many."""
        return 0

    def _sample(self, u: ArrayLike | None, y: ArrayLike) -> Array:
        """[u; y], checked, with NaN for whatever is not a usable number."""
        sample = np.empty(self._inputs + self._outputs)
        self._fill(sample, 0, u, y)
        for i, value in enumerate(sample.tolist()):  # For a few entries, quicker than NumPy.
            if abs(value) > MAX_SAMPLE:
                sample[i] = np.nan
        return sample

    def _fill(self, target: Array, start: int, u: Any, y: Any) -> None:
        """Write [u; y] into `target` from `start` on. This is on every step's path."""
        middle = start + self._inputs
        try:
            if type(y) is MaskedArray or type(u) is MaskedArray:
                raise TypeError
            if len(y) == self._outputs and (0 if u is None else len(u)) == self._inputs:
                if middle > start:
                    target[start:middle] = u
                target[middle : middle + self._outputs] = y
                return
        except (TypeError, ValueError):
            pass
        target[start:middle] = _numbers("u", u, self._model.inputs, record=False)
        target[middle : middle + self._outputs] = _numbers(
            "y", y, self._model.outputs, record=False
        )

    def _record(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Array:
        samples = checked_record(self._model, inputs, outputs)
        if models is not None and len(models) != len(samples):
            raise DataError(f"models: expected {len(samples)}, one a step, found {len(models)}")
        return samples

    def _check_like(self, model: Model) -> None:
        """Refuse a time-varying model whose signals differ from the design's."""
        for key in ("states", "inputs", "outputs"):
            expected, found = len(getattr(self._model, key)), len(getattr(model, key))
            if expected != found:
                raise DataError(f"the step's model: expected {expected} {key}, found {found}")
        if not model.has_matrix_form:
            raise DataError(LACKING)
        if model.time != self._model.time:
            raise DataError(
                f"the step's model: expected {self._model.time} time, found {model.time}"
            )


@cache
def _recommend_numba() -> None:
    logging.getLogger("descest_ros").warning(
        "Numba is not installed, so the steps run up to 100 times as slowly; run `%s`",
        INSTALL_NUMBA,
    )


def checked_record(model: Model, inputs: ArrayLike | None, outputs: ArrayLike) -> Array:
    """A row [u; y] for each step, with NaN for whatever is not a usable number."""
    samples = _numbers("outputs", outputs, model.outputs, record=True)
    if model.inputs or (inputs is not None and np.size(inputs)):
        u = _numbers("inputs", inputs, model.inputs, record=True)
        if len(u) != len(samples):
            raise DataError(f"inputs: expected {len(samples)} rows like outputs, found {len(u)}")
        samples = np.hstack([u, samples])
    return np.where(np.abs(samples) <= MAX_SAMPLE, samples, np.nan)


def _numbers(key: str, value: Any, names: Sequence[str], *, record: bool) -> Array:
    try:
        found: Array = np.ma.asarray([] if value is None else value, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{key}: expected an array of numbers") from None
    if record and found.ndim == 1 and len(names) == 1 and value is not None:
        return found[:, None]
    if record and found.ndim == 2 and found.shape[1] == len(names):
        return found
    if not record and found.size == len(names):
        return found.ravel()
    expected = f"shape steps x {len(names)}" if record else f"{len(names)} numbers"
    shape = "None" if value is None else f"shape {found.shape}"
    raise DataError(f"{key}: expected {expected} ({', '.join(names)}), found {shape}")
