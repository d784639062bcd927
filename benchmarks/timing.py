"""Time two ways of doing the same work, in turns, so that both see the same machine."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple


class Line(NamedTuple):
    """One line of the table. It is met if ours / peer <= limit."""

    work: str
    ours: float
    peer: float
    unit: str
    limit: float


def best(*tasks: Callable[[], object], rounds: int = 7) -> list[float]:
    """The least seconds that each task took."""
    found = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for i, task in enumerate(tasks):
            began = time.perf_counter()
            task()
            found[i] = min(found[i], time.perf_counter() - began)
    return found
