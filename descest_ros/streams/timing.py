"""The settings and the results of time alignment."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from descest_ros.errors import DataError

SECOND = 1_000_000_000

#: Why an estimator starts again: the data are back at their beginning, or somewhere unknown.
LOOPED, LOST = "looped", "lost"


class Step(NamedTuple):
    """One aligned instant."""

    stamp: int  # Nanoseconds.
    sample: list[float]  # [u; y], NaN where missing.
    restart: str | None = None


@dataclass(frozen=True)
class Timing:
    """The step's length and the limits on waiting, in seconds. None picks a default."""

    period: float
    latency: float | None = None  # How long a step waits for a late message.
    timeout: float | None = None  # Silence after which steps go on without data.
    max_gap: float | None = None  # The longest silence that is bridged.
    irregular: bool = False  # Every stamp is a step, in place of a grid.

    def __post_init__(self) -> None:
        for name in ("latency", "timeout", "max_gap"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise DataError(f"{name}: expected seconds, 0 or more, found {value}")

    def nanoseconds(self) -> tuple[int, int, int]:
        """The latency, the timeout and the longest gap."""
        latency = max(0.1, 2 * self.period) if self.latency is None else self.latency
        timeout = max(0.5, 3 * self.period) if self.timeout is None else self.timeout
        gap = self.max_gap
        if gap is None:
            gap = min(max(10.0, 100 * self.period), 100_000 * self.period)
        return round(latency * SECOND), round(max(timeout, latency) * SECOND), round(gap * SECOND)
