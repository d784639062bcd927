"""The one table of estimators. Adding an estimator adds its files and one row here."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from descest_ros.errors import DesignError, unknown
from descest_ros.model.model import Model
from descest_ros.synthesis.options import CLASSIC, CONFIDENCE, Option, modes


@dataclass(frozen=True)
class Family:
    """An estimator's two halves, named as 'module:attribute' so that neither is imported early."""

    noise: str  # The block it needs: box, gaussian or energy.
    synthesis: str  # A function (model, options) -> Gains, in descest_ros.synthesis.
    runtime: str  # An Estimator class, in descest_ros.estimators.
    options: Mapping[str, Option] = field(default_factory=dict)
    robust: bool = False  # Whether it allows for the `uncertainty` block.

    def load(self, half: str) -> Any:
        """Import the `synthesis` function or the `runtime` class."""
        module, attribute = getattr(self, half).split(":")
        package = "synthesis" if half == "synthesis" else "estimators"
        return getattr(importlib.import_module(f"descest_ros.{package}.{module}"), attribute)


FAMILIES = {
    "kalman": Family(
        "gaussian",
        "online:kalman",
        "kalman:Kalman",
        {
            "classic": CLASSIC,
            "mode": modes("filter", "predict", "smooth"),
            "confidence": CONFIDENCE,
            "gate": Option(0.0, "probability inside the outlier gate; 0 for none", within=(0, 1)),
        },
    ),
    "robust-kalman": Family(
        "gaussian",
        "robust:synthesise",
        "robust:RobustKalman",
        {
            "classic": CLASSIC,
            "mode": modes("filter", "predict", "smooth"),
            "confidence": CONFIDENCE,
            "lambda_factor": Option(
                "tuned", "λ over its least value: a number above 1, tuned, or each-step"
            ),
        },
        robust=True,
    ),
    "minimax": Family(
        "energy",
        "minimax:synthesise",
        "minimax:Minimax",
        {
            "classic": CLASSIC,
            "mode": modes("filter", "predict", "smooth"),
            "discount": Option(0.0, "γ for per_step bounds; 0 to have it chosen", within=(0, 1)),
        },
    ),
    "ellipsoid": Family(
        "box",
        "ellipsoid:synthesise",
        "ellipsoid:Ellipsoid",
        {
            "classic": CLASSIC,
            "objective": Option("volume", "what to minimise", choices=("volume", "trace")),
            "drifting": Option((), "states that no sensor sees, which get a growing bound"),
        },
    ),
    "zonotope": Family(
        "box",
        "online:zonotope",
        "zonotope:Zonotope",
        {"order": Option(20, "generators kept for each dynamic equation", within=(2, 1000))},
    ),
}


def family(name: str) -> Family:
    """The row for an estimator's name."""
    if name not in FAMILIES:
        raise DesignError(unknown("estimator", name, FAMILIES))
    return FAMILIES[name]


def preferred(model: Model) -> list[str]:
    """The estimators to try when the user names none, best first: a guarantee where one exists."""
    return ["zonotope"] if model.box else ["kalman"]
