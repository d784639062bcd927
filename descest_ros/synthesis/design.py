"""A design: a model, an estimator's name and its offline results, as plain data."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import DataError, DesignError, ModelError, unknown
from descest_ros.estimators import catalogue
from descest_ros.estimators.adapters.padded import Padded
from descest_ros.estimators.adapters.unwrapping import Unwrapping
from descest_ros.estimators.core.base import Estimator, Prior, Setup
from descest_ros.estimators.core.estimate import Track
from descest_ros.estimators.offline import progress
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.options import read_options
from descest_ros.files import write_text
from descest_ros.model import functions, linalg
from descest_ros.model.analysis import structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import is_plain
from descest_ros.synthesis.design_file import Contents, dumps
from descest_ros.synthesis.system import system_for
from descest_ros.synthesis.typical import typical_half_widths

log = logging.getLogger("descest_ros")


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """An estimator ready to start. `design` makes one and `load_design` reads one."""

    model: Model
    estimator: str
    options: Mapping[str, Any]
    system: Model  # What the estimator runs on: the model, or its sampled form.
    gains: Gains

    @property
    def states(self) -> tuple[str, ...]:
        """The names of an estimate's entries: the states, then any `functions` of them."""
        return (*self.model.states, *map(functions.name, self.options.get("functions", ())))

    @property
    def kind(self) -> str:
        """What the bounds mean: `covariance`, `ellipsoid` or `box`."""
        return self._runtime.kind

    @property
    def lead(self) -> int:
        """Steps from a sample to the instant that it gives an estimate of: 1 for a predictor."""
        return int(self.options.get("mode") == "predict")

    @property
    def irregular(self) -> bool:
        """Whether the estimator runs in continuous time, on steps of any length."""
        return self._runtime.irregular

    @cached_property
    def half_widths(self) -> Array:
        """Each state's bound in steady state with every sample present; inf where there is none.

        Where the bounds depend on the path, their mean along a simulated one.
        """
        found = self.gains.half_widths
        if isinstance(found, np.ndarray):
            return found
        with progress.shown(f"{self.estimator}: finding the steady half-widths"):
            return found() if found else typical_half_widths(self.model, self.begin())

    @property
    def figures(self) -> Mapping[str, float]:
        """Numbers that describe this design, such as an ellipsoid's steady `volume`."""
        return self.gains.figures

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user of this design should know."""
        return self.gains.notes

    def start(
        self, state: ArrayLike | None = None, half_widths: ArrayLike | None = None
    ) -> Estimator:
        """A new estimator at the model's initial set, or at `state` ± `half_widths`.

        Without `half_widths`, `state` is only a guess and the state counts as unknown.
        """
        if self.options.get("mode") == "smooth":
            raise DesignError("the smoother needs a whole record: use design.run or descest replay")
        return self.begin(state, half_widths)

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, *, models: Sequence[Model] | None = None
    ) -> Track:
        """Estimate a whole record, a row a step. `models`, one a step, makes it time-varying."""
        return self.begin().run(inputs, outputs, models)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design file atomically."""
        write_text(Path(path), self.document())

    def document(self) -> str:
        """The text of the design file."""
        gains = replace(self.gains, half_widths=self.half_widths)
        return dumps(Contents(self.model, self.estimator, self.options, self.system, gains))

    @property
    def _runtime(self) -> type[Estimator]:
        return catalogue.family(self.estimator, self.model).estimator()

    def begin(
        self, state: ArrayLike | None = None, half_widths: ArrayLike | None = None
    ) -> Estimator:
        """As `start`, and a smoother too, of which only `run` is of use."""
        model, system, columns = self.model, self.system, len(self.states)
        if catalogue.family(self.estimator, model).as_written:
            given = _prior(model, state, half_widths)
            return self._runtime(Setup(model, self.options, self.gains.arrays, given))
        if state is None and half_widths is None and model.initial_widths is not None:
            if system.noise(catalogue.family(self.estimator).noise).initial is None:
                half_widths = model.initial_widths

        def start(prior: Prior | None, mode: str) -> Estimator:
            options = {**self.options, "mode": mode}
            estimator = self._runtime(Setup(system, options, self.gains.arrays, prior))
            return estimator if is_plain(model) else Padded(estimator, model, system, columns)

        prior, mode = _prior(model, state, half_widths), self.options.get("mode", "filter")
        return (
            Unwrapping(start, prior, model, mode, columns) if model.angles else start(prior, mode)
        )

    def __repr__(self) -> str:
        return f"<Design {self.estimator}: half-widths {self.half_widths}>"


def design(model: Model, estimator: str | None = None, **options: Any) -> Design:
    """Design an estimator for the model; without a name, the best one that the model admits."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, as load_model returns, found {type(model).__name__}")
    check_options(model)
    *first, last = [estimator] if estimator else catalogue.preferred(model)
    for name in first:
        try:
            return _design(model, name, options)
        except DesignError as error:
            log.info("%s does not suit this model, so the next best is used: %s", name, error)
    return _design(model, last, options)


def check_options(model: Model) -> None:
    """Refuse a mistake anywhere in the model's `options`, whichever estimator is to run."""
    for name in model.options:
        if name not in catalogue.FAMILIES:
            raise ModelError(f"options: {unknown('estimator', name, catalogue.FAMILIES)}")
        options_for(model, name, {})


def options_for(model: Model, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator's options: its defaults, then the model's, then those given."""
    known = catalogue.family(name).options
    return read_options(name, known, {**model.options.get(name, {}), **given})


def _design(model: Model, name: str, given: Mapping[str, Any]) -> Design:
    family, options = catalogue.family(name, model), options_for(model, name, given)
    with progress.shown(f"{name}: designing for {len(model.states)} states"):
        catalogue.check_cost(model, name, options)  # At once, since sampling can be slow too.
        with linalg.close_calls() as close:
            system, notes, arrays = system_for(model, name, options)
            if not family.as_written:
                structure.constraints(system)  # Every estimator splits the equations in this way.
        if close:
            notes.append(linalg.doubt("the model's constraints", close))
        if system is not model:  # Sampling fills the matrices in.
            catalogue.check_cost(system, name, options)
        gains: Gains = family.offline("synthesise")(system, options)
        gains = Gains(
            gains.half_widths, {**gains.arrays, **arrays}, gains.figures, (*notes, *gains.notes)
        )
        result = Design(model, name, options, system, gains)
        result.begin()  # The run-time half checks the certificate, without the solver.
    for note in gains.notes:
        log.warning("%s: %s", name, note)
    return result


def _prior(model: Model, state: ArrayLike | None, half_widths: ArrayLike | None) -> Prior | None:
    if state is None and half_widths is None:
        return None
    n = len(model.states)
    centre = np.array(model.initial_state if state is None else state, dtype=float)
    widths = np.array(np.full(n, np.inf) if half_widths is None else half_widths, dtype=float)
    if centre.shape != (n,) or not np.all(np.abs(centre) < 1e100):
        raise DataError(f"state: expected {n} finite numbers, found {centre.tolist()}")
    if widths.shape != (n,) or not np.all(widths >= 0):
        raise DataError(f"half_widths: expected {n} numbers, 0 or more, found {widths.tolist()}")
    return Prior.box(centre, np.where(widths < 1e100, widths, np.inf))
