"""Running figures of one estimator over a replay."""

from __future__ import annotations

import math
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from descest_ros.estimators.core.estimate import OK, Track
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.ranges import TURN
from descest_ros.synthesis.design import Design


def beside(track: Track, truth: Array, model: Model) -> Array:
    """The truth in a track's columns. An angle has the turns that put it nearest to its bounds."""
    truth = np.pad(
        truth, ((0, 0), (0, track.state.shape[1] - truth.shape[1])), constant_values=np.nan
    )
    angles = np.flatnonzero(np.isin(model.states, model.angles))
    with np.errstate(invalid="ignore"):
        middle = (track.lower[:, angles] + track.upper[:, angles]) / 2
    middle = np.where(np.isfinite(middle), middle, track.state[:, angles])
    truth[:, angles] -= TURN * np.round((truth[:, angles] - middle) / TURN)
    return truth


class Score:
    """Sums over the steps so far. An error counts wherever there is a truth, bounded or not."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.steps, self.seconds = 0, 0.0
        self.statuses: Counter[str] = Counter()
        self.conflicts: Counter[str] = Counter()
        self.outliers: Counter[str] = Counter()  # Samples proved wrong while the status was ok.
        self._sums = {
            key: np.zeros(len(design.states))
            for key in ("known", "inside", "square", "bounded", "width")
        }

    def add(self, track: Track, truth: Array, seconds: float) -> None:
        """Count a block of steps, which took this long."""
        self.steps += len(track)
        self.seconds += seconds
        self.statuses.update(track.status.tolist())
        ok = track.status == OK
        self.conflicts.update(chain.from_iterable(track.conflicts[~ok]))
        self.outliers.update(chain.from_iterable(track.conflicts[ok]))
        known, bounded = ~np.isnan(truth), np.isfinite(track.upper)
        for key, values in {
            "known": known,
            "inside": (track.lower <= truth) & (truth <= track.upper),
            "square": np.where(known, track.state - truth, 0.0) ** 2,
            "bounded": bounded,
            "width": np.where(bounded, track.upper - track.lower, 0.0) / 2,
        }.items():
            self._sums[key] += values.sum(axis=0)

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON. A figure that is unbounded or has no truth is None."""
        sums = self._sums
        with np.errstate(invalid="ignore", divide="ignore"):
            squares = sums["square"] / sums["known"]
            columns = {
                "rmse": np.sqrt(squares),
                "coverage": sums["inside"] / sums["known"],
                "mean_half_width": sums["width"] / sums["bounded"],
                "bounded": sums["bounded"] / self.steps,
            }
        result = {
            "estimator": self.design.estimator,
            "kind": self.design.kind,
            "steps": self.steps,
            "consistency": self.statuses[OK] / self.steps,
            "statuses": dict(self.statuses),
            "conflicts": dict(self.conflicts.most_common()),
            "outliers": dict(self.outliers.most_common()),
            "seconds_per_step": self.seconds / self.steps,
            "states": {
                name: {key: finite(column[i]) for key, column in columns.items()}
                for i, name in enumerate(self.design.states)
            },
        }
        if sums["known"].any():
            result["rmse"] = finite(math.sqrt(np.nansum(squares)))
            result["coverage"] = float(sums["inside"].sum() / sums["known"].sum())
        return result


def finite(value: float) -> float | None:
    """A float for JSON, which has no infinity."""
    return float(value) if math.isfinite(value) else None


def comparison(summaries: list[dict[str, Any]], model: Model) -> list[list[str]]:
    """A table of text, header first, with a column for each estimator.

    Each state has its own RMSE, since a sum would mix units. The status comes last, where a
    terminal still shows it after any number of states.
    """
    names = dict.fromkeys(name for summary in summaries for name in summary["states"])
    states = {name: [summary["states"].get(name) for summary in summaries] for name in names}
    rows = [
        ["estimator", *(summary["estimator"] for summary in summaries)],
        ["bound", *(summary["kind"] for summary in summaries)],
        *([f"± {model.label(name)}", *map(_width, found)] for name, found in states.items()),
    ]
    for name, found in states.items():
        errors = [state and state["rmse"] for state in found]
        if any(error is not None for error in errors):
            cells = ("-" if error is None else f"{error:.3g}" for error in errors)
            rows.append([f"RMSE {model.label(name)}", *cells])
    rows.append(["µs/step", *(f"{1e6 * each['seconds_per_step']:.1f}" for each in summaries)])
    if any(summary["outliers"] for summary in summaries):
        rows.append(["outliers", *(str(sum(each["outliers"].values())) for each in summaries)])
    if any("coverage" in summary for summary in summaries):
        shares = (summary.get("coverage") for summary in summaries)
        rows.append(["coverage", *("-" if share is None else percent(share) for share in shares)])
    return [*rows, ["status ok", *(percent(summary["consistency"]) for summary in summaries)]]


def _width(state: dict[str, Any] | None) -> str:
    if state is None or state["mean_half_width"] is None:
        return "-" if state is None else "∞"
    return f"{state['mean_half_width']:.3g}" + f" ({state['bounded']:.0%})" * (
        state["bounded"] < 0.99
    )


def percent(share: float) -> str:
    """Rounded down, so that 100% means every step."""
    return f"{math.floor(share * 10_000 + 1e-9) / 100:g}%"
