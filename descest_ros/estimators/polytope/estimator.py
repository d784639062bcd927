"""The estimator for any equations, and for sensors that lie or are late."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import DataError
from descest_ros.estimators.core.base import Estimator, Setup
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.polytope.recursion import PolytopeRecursion
from descest_ros.estimators.polytope.step import KERNEL
from descest_ros.estimators.zonotope.step import KERNEL as ZONOTOPE_STEP
from descest_ros.model.allowances import LARGE


class Polytope(Estimator):
    """Guaranteed intervals, around a union of a few polytopes."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        recursion = PolytopeRecursion(model, setup.options["pieces"])
        super().__init__(setup, [KERNEL, ZONOTOPE_STEP] if recursion.companion else [KERNEL])
        self._supervisor = Supervisor(recursion, recursion.start(setup.prior), model)
        self._ages = self._on_time = np.zeros(self._inputs + self._outputs if model.slews else 0)

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        sample = np.concatenate((self._sample(u, y), self._ages))
        self._ages = self._on_time
        return self._supervisor.step(sample)

    def aged(self, seconds: ArrayLike) -> None:
        ages = np.array(seconds, dtype=float)
        if ages.shape != (count := self._inputs + self._outputs,):
            raise DataError(f"aged: expected {count} numbers, for [u; y], found shape {ages.shape}")
        if self._model.slews:  # A sample of unknown age says nothing.
            self._ages = np.where(np.abs(ages) < LARGE, ages, LARGE)

    def fork(self) -> Polytope:
        twin = copy.copy(self)
        twin._supervisor = self._supervisor.fork()
        return twin
