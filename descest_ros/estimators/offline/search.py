"""The least of a costly function of one number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any


def coarse_to_fine(cost: Callable[[float], Any], grid: Iterable[float]) -> float:
    """The best of a grid with a spacing of 2, refined to a quarter. `cost` should cache."""
    best = min(grid, key=cost)
    for stride in (1.0, 0.5, 0.25):
        best = min((best - stride, best, best + stride), key=cost)
    return best
