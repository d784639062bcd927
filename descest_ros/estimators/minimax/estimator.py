"""The minimax filter, predictor and smoother as an estimator."""

from __future__ import annotations

import copy
from collections.abc import Sequence

from numpy.typing import ArrayLike

from descest_ros.estimators.core.base import Estimator, Setup
from descest_ros.estimators.core.estimate import ELLIPSOID, INCONSISTENT, Estimate, Track
from descest_ros.estimators.core.smoother import smooth
from descest_ros.estimators.core.step import Update
from descest_ros.estimators.core.supervisor import Supervisor
from descest_ros.estimators.minimax.guard import Guarded
from descest_ros.estimators.minimax.recursion import SLACK, Account, MinimaxRecursion
from descest_ros.estimators.zonotope.step import KERNEL as ZONOTOPE_STEP
from descest_ros.model.model import Model


class Minimax(Estimator):
    """The filter, the predictor, and the window form of Theorem 3 as a smoother."""

    kind = ELLIPSOID

    def __init__(self, setup: Setup) -> None:
        # Under a total budget the ellipsoid is the exact set, and the paper's form stays as it is.
        discounts = setup.model.noise("energy").per_step and not setup.options["classic"]
        awake = bool(setup.gains.get("guard", discounts))
        super().__init__(setup, [ZONOTOPE_STEP] if discounts or awake else [])
        self._mode = setup.options["mode"]
        self._recursion = MinimaxRecursion(
            setup.model,
            classic=setup.options["classic"],
            discount=float(setup.gains["discount"]),
            predict=self._mode == "predict",
        )
        self._start = self._recursion.start(setup.prior)
        self._guarded = Guarded(self._recursion, setup.model, discounts or awake)
        start = self._guarded.start(setup.prior, awake=awake)
        self._supervisor = Supervisor(self._guarded, start, setup.model)

    def use(self, model: Model) -> None:
        self._check_like(model)
        self._recursion.use(model)
        self._guarded.dismiss()

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        return self._supervisor.step(self._sample(u, y))

    def fork(self) -> Minimax:
        twin = copy.copy(self)
        twin._supervisor = self._supervisor.fork()
        return twin

    def run(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None = None
    ) -> Track:
        if self._mode != "smooth":
            return super().run(inputs, outputs, models)
        account, updates = self.window(inputs, outputs, models)
        estimates = [
            self._recursion.estimate(account._replace(budget=account.budget + rounding), *entry)
            for *entry, rounding in smooth(
                updates, self._recursion.equations, self._recursion.energies
            )
        ]
        track = Track.of(estimates, self.kind, self._columns)
        if updates:
            track.statistic[:] = account.used / (account.budget * (1 + SLACK))
            track.status[track.statistic > 1] = INCONSISTENT
        return track

    def window(
        self, inputs: ArrayLike | None, outputs: ArrayLike, models: Sequence[Model] | None
    ) -> tuple[Account, list[Update]]:
        """The steps of a whole record, and the energy that they used."""
        return self._recursion.window(self._start, self._record(inputs, outputs, models), models)
