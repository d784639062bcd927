"""What an estimator's folder says of itself, without importing either of its halves."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from descest_ros.estimators.offline.options import Option


@dataclass(frozen=True)
class Family:
    """The folder `package` has `estimator.py` with the class `runtime`, and `design.py`.

    That has `synthesise`, from a model and options to `Gains`. With the same arguments it may have
    `precheck`, which quickly raises if no design exists, and `cost`, which foresees a `Cost`.
    """

    package: str
    runtime: str
    noise: str  # The block it needs: box, gaussian or energy.
    options: Mapping[str, Option]
    robust: bool = False  # Whether it allows for the `uncertainty` block.
    costly: tuple[str, ...] = ()  # The options that can make a small model's design too costly.
    #: Whether it takes the model as it is written: any equations, angles and limits. The others get
    #: plain matrices, sampled if need be, through the adapters.
    as_written: bool = False
    promises: bool = False  # Whether it honours `outliers` and `slew`.
    nonlinear: Family | None = None  # What runs under the same name for a nonlinear model.

    def estimator(self) -> Any:
        """The run-time class."""
        return getattr(importlib.import_module(f"{self.package}.estimator"), self.runtime)

    def offline(self, function: str) -> Any:
        """A function of the design; None if it has none of that name."""
        return getattr(importlib.import_module(f"{self.package}.design"), function, None)
