"""The half-widths that an estimator settles at, found by running it on zero data."""

from __future__ import annotations

import logging
import math

import numpy as np

from descest_ros.estimators.core.base import Estimator
from descest_ros.estimators.offline import progress
from descest_ros.model.analysis import pencil, structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: A width that gains more than this share while the time doubles has not settled.
_GROWING = 0.01
#: Entries in the covariance factors of the steps that are run at once, which a track keeps.
_TRACK_ENTRIES = 2e6


def affordable(model: Model, work: float) -> int:
    """The steps that this much work buys. A small model's cost only Python's own overhead."""
    return int(np.clip(work / len(model.states) ** 3, 8, 8192))


def at_rest(model: Model) -> Model:
    """The model centred on zero, so that zero data fit it."""
    return model.replace(initial_state=None)


def steady_half_widths(
    estimator: Estimator,
    model: Model,
    tolerance: float,
    steps: int = 8192,
    gaps: Array | None = None,
    longest: int | None = None,
) -> Array:
    """Run on zero data, for twice as long each time, until the widths settle or `steps` are done.

    A width that then still grows is infinite if its state drifts or it runs away. Any other is
    followed for up to `longest` steps, and is given as it was reached. `gaps` marks the absent
    entries of [u; y] over one period of a pattern.
    """
    n, signals = len(model.states), len(model.inputs) + len(model.outputs)
    pattern = np.zeros((1, signals)) if gaps is None else np.where(gaps, np.nan, 0.0)
    limit, first, drifting = longest or steps, max(16, 2 * n), None
    if longest and longest < steps:  # Stretches that end at the limit, and not far beyond it.
        first = -(-longest // 2 ** max(int(math.log2(longest / first)), 1))
    done, widths, growth = 0, np.full(n, np.inf), np.zeros(n)
    while True:
        count = done or first
        periods = -(-count // len(pattern))
        run = _half_widths(estimator, model, np.tile(pattern, (periods, 1)), done)
        done += len(run)
        # Order reduction makes widths ripple, so take the largest of the last quarter.
        last = run[-max(len(run) // 4, 8, len(pattern)) :]
        latest = last.max(axis=0)
        bounded = np.isfinite(latest)
        change = np.subtract(latest, widths, out=np.zeros(n), where=bounded)
        if np.all(np.abs(change) <= tolerance * latest + 1e-100) or np.any(latest[bounded] > 1e30):
            return np.where(latest > 1e30, np.inf, latest)
        spent = done >= limit
        if done >= steps or spent:
            if drifting is None:
                lasting = structure.observability(model).lasting
                drifting = np.isin(model.states, pencil.touched(lasting, model.states))
            growing = change > _GROWING * latest
            # An endless bound gains more with each doubling of the time; a settling one gains less.
            # So may a slow one at first, or one that ripples, which is why the structure is asked.
            runaway = (change > latest / 2) & (spent and done >= steps)
            endless = growing & (change >= growth) & (drifting | runaway)
            with np.errstate(invalid="ignore"):
                ripple = (np.maximum.accumulate(last) - last).max(axis=0)
            unsettled = (change > _GROWING * latest + ripple) & ~endless
            if spent or not unsettled.any():
                if longest and unsettled.any():
                    logging.getLogger("descest_ros").warning(
                        "the half-widths of %d states still grow after %d steps; the figures are "
                        "those reached by then",
                        unsettled.sum(),
                        done,
                    )
                return np.where(endless, np.inf, latest)
        widths, growth = latest, change


def _half_widths(estimator: Estimator, model: Model, samples: Array, done: int) -> Array:
    """The half-widths at each of these further steps."""
    q, at_once = len(model.inputs), int(np.clip(_TRACK_ENTRIES / len(model.states) ** 2, 1, 512))
    widths = []
    for start in range(0, len(samples), at_once):
        progress.stage(f"following the bounds until they settle, at step {done + start}")
        with np.errstate(all="ignore"):
            part = samples[start : start + at_once]
            track = estimator.run(part[:, :q], part[:, q:])
            widths.append((track.upper - track.lower) / 2)
    return np.nan_to_num(np.vstack(widths), nan=np.inf, posinf=np.inf)
