"""The design of `exact`: how long its window is."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.interval.design import read_pattern
from descest_ros.estimators.interval.length import choose_window
from descest_ros.estimators.interval.programs import Certifier
from descest_ros.estimators.offline.cost import Cost, of_programs
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.zonotope.design import zonotope_widths
from descest_ros.estimators.zonotope.recursion import ORDER
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The exact hull's window: longer than the worst case needs, since lucky data reach further."""
    equations, pattern = Equations(model, model.noise("box")), read_pattern(model, ())

    @cache
    def online() -> Array:
        return zonotope_widths(model, ORDER, pattern) / equations.units

    length = options["window"]
    if not length:
        needed = choose_window(equations, pattern, online(), 0).certifier.window.length
        length = int(np.clip(2 * needed, 20, 60))

    def half_widths() -> Array:
        states = np.arange(len(equations.units))
        widths = Certifier(equations, pattern, length).widths(0, online(), states)
        return equations.units * np.minimum(widths, online())

    return Gains(half_widths, {"window": np.array(length)}, {"window": length})


def cost(model: Model, options: Mapping[str, Any]) -> Cost:
    """Programs for each state over a long window: 6 s for 20 states, and over 100 s for 50."""
    return of_programs(model, options["window"] or 20, 1)
