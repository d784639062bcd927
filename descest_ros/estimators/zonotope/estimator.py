"""The zonotopic estimator: online, for any pattern of missing data, and for uncertain matrices."""

from __future__ import annotations

import copy

from numpy.typing import ArrayLike

from descest_ros.estimators.core.base import Estimator, Setup
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.zonotope.recursion import ZonotopeRecursion
from descest_ros.estimators.zonotope.step import KERNEL
from descest_ros.estimators.zonotope.uncertain.matrices import UncertainRecursion
from descest_ros.estimators.zonotope.uncertain.parameters import TolerantRecursion
from descest_ros.model.sampling.tolerances import Loops


class Zonotope(Estimator):
    """Guaranteed intervals, in bounded memory."""

    kind = BOX

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [KERNEL])
        model, order = setup.model, setup.options["order"]
        recursion: ZonotopeRecursion
        if "reads" in setup.gains:
            loops = Loops(*(setup.gains[name] for name in Loops._fields))
            recursion = TolerantRecursion(model, order, loops)
        elif model.uncertainty:
            recursion = UncertainRecursion(model, order)
        else:
            recursion = ZonotopeRecursion(model, order)
        self._supervisor = Supervisor(recursion, recursion.start(setup.prior), setup.model)

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        return self._supervisor.step(self._sample(u, y))

    def fork(self) -> Zonotope:
        twin = copy.copy(self)
        twin._supervisor = self._supervisor.fork()
        return twin
