"""The one table of estimators. Adding an estimator adds its files and one row here."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from descest_ros.errors import DesignError, unknown
from descest_ros.model.model import Model
from descest_ros.synthesis.options import CLASSIC, CONFIDENCE, DISCOUNT, WINDOW, Option, modes


@dataclass(frozen=True)
class Family:
    """An estimator's two halves, named as 'module:attribute' so that neither is imported early."""

    noise: str  # The block it needs: box, gaussian or energy.
    synthesis: str  # A function (model, options) -> Gains, in descest_ros.synthesis.
    runtime: str  # An Estimator class, in descest_ros.estimators.
    options: Mapping[str, Option] = field(default_factory=dict)
    robust: bool = False  # Whether it allows for the `uncertainty` block.
    precheck: str = ""  # Like `synthesis`, but quick: it only raises if no design exists.
    cost: str = ""  # Like `synthesis`, but it foresees the time and memory; see `cost`.

    def load(self, half: str) -> Any:
        """Import the `synthesis`, `precheck` or `cost` function, or the `runtime` class."""
        module, attribute = getattr(self, half).split(":")
        package = "estimators" if half == "runtime" else "synthesis"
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
        cost="cost:robust",
    ),
    "minimax": Family(
        "energy",
        "minimax:synthesise",
        "minimax:Minimax",
        {
            "classic": CLASSIC,
            "mode": modes("filter", "predict", "smooth"),
            "discount": DISCOUNT,
        },
        cost="cost:minimax",
    ),
    "minimax-observer": Family(
        "energy",
        "observer:synthesise",
        "observer:Observer",
        {
            "classic": CLASSIC,
            "horizon": Option("infinite", "infinite: a fixed gain", choices=("infinite", "finite")),
            "functions": Option((), "more to estimate, as in 'gap = x1 - 0.5 x2'"),
            "discount": DISCOUNT,
        },
        precheck="observer:precheck",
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
        precheck="ellipsoid:precheck",
        cost="cost:ellipsoid",
    ),
    "interval": Family(
        "box",
        "interval:synthesise",
        "interval:Interval",
        {
            "window": WINDOW,
            "certificates": Option(0, "for each state; 0 to have it chosen", within=(0, 1000)),
            "every": Option((), "outputs that come periodically, as in y2=3 or y2=3@1"),
        },
        cost="cost:interval",
    ),
    "zonotope": Family(
        "box",
        "online:zonotope",
        "zonotope:Zonotope",
        {"order": Option(20, "generators kept for each dynamic equation", within=(2, 1000))},
        robust=True,
    ),
    "exact": Family("box", "interval:exact", "exact:Exact", {"window": WINDOW}, cost="cost:exact"),
}


def family(name: str) -> Family:
    """The row for an estimator's name."""
    if name not in FAMILIES:
        raise DesignError(unknown("estimator", name, FAMILIES))
    return FAMILIES[name]


def preferred(model: Model) -> list[str]:
    """The estimators to try when the user names none, best first: a guarantee where one exists."""
    if model.box:
        designable = not model.uncertainty and len(model.states) <= 30  # In about a minute.
        return ["interval"] * designable + ["zonotope"]
    if model.energy and not model.uncertainty:
        return ["minimax-observer"] * (model.time == "continuous") + ["minimax"]
    return ["robust-kalman"] * bool(model.uncertainty) + ["kalman"]
