"""What a design will cost, foreseen from the model's size, so that too large a one is refused.

Each estimator's formula is fitted to dense random models on one core of a server, and errs on the
low side: what is refused would not have finished in time. The estimators without a formula need
little design work, and `steady.affordable` bounds the time that their steady widths may take.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.model import linalg
from descest_ros.model.model import Model

MAX_MINUTES, MAX_GIGABYTES = 30, 4


class Cost(NamedTuple):
    """Of one design."""

    seconds: float
    memory: float = 0.0  # In bytes, where it can pass the limit before the time does.


def of_programs(model: Model, window: int, rounds: int) -> Cost:
    """A linear program's time grows with its window, and with the square of a step's entries."""
    rows, outputs, units = model.scales
    step = np.vstack([rows[:, None] * model.E, rows[:, None] * model.A, outputs[:, None] * model.C])
    entries, n = np.count_nonzero(np.abs(step * units) > linalg.RANK_TOLERANCE), len(units)
    return Cost(2.3e-7 * window * entries**2 / n * rounds * (n + len(outputs)))
