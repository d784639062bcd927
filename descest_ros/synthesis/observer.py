"""The minimax observer's design: its steady error, and the discount for `per_step` bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from descest_ros.errors import InfeasibleError
from descest_ros.estimators.observer import wanted_rows
from descest_ros.estimators.observer_flow import flow, steady_shape
from descest_ros.estimators.observer_system import Associated, associate
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.synthesis.gains import Gains


def precheck(model: Model, options: Mapping[str, Any]) -> Associated:
    """The associated system; raises InfeasibleError if nothing at all can be estimated."""
    complete = np.zeros(len(model.inputs) + len(model.outputs), dtype=bool)
    system = associate(model, wanted_rows(model, options["functions"]), complete)
    if not system.estimable.any():
        raise InfeasibleError(
            "no state is ℓ-observable: a free variable or noise enters each directly; add a "
            "sensor, name a combination in the option functions, or use minimax"
        )
    return system


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The steady half-widths are √σ of Theorem 7, times the root of the budget."""
    system, per_step = precheck(model, options), model.noise("energy").per_step
    notes = ["the error of holding each output between samples counts as measurement noise"]
    steady, rate, figures = options["horizon"] == "infinite", 0.0, {}
    if per_step:
        discount = options["discount"] or _best_discount(system, model.period)
        rate, figures = -math.log(discount) / (2 * model.period), {"discount": discount}
    try:
        widths = _half_widths(system, rate, model.period)
    except (np.linalg.LinAlgError, ValueError):
        widths = _after_a_long_run(system.detectable(rate), rate, model.period)
        notes += ["no noise reaches a mode that does not decay, so the horizon is finite"] * steady
        steady = False
    if steady and np.any(system.estimable & np.isinf(widths)):
        notes.append("what is ℓ-observable but not ℓ-detectable has a bound with horizon: finite")
    return Gains(
        widths, {"rate": np.array(rate), "steady": np.array(steady)}, figures, tuple(notes)
    )


def _after_a_long_run(system: Associated, rate: float, period: float) -> Array:
    """Where no noise reaches a mode, the limit is approached ever more slowly."""
    growth = np.linalg.eigvals(system.A).real.max(initial=0.0) + rate
    with np.errstate(all="ignore"):
        try:
            stretch = flow(system, min(1e6 * period, 10 / max(growth, 1e-300)), rate)
            moving, r = stretch.transition[:, : len(system.A)], len(system.A)
            start = np.linalg.pinv(stretch.energy[:r, :r], hermitian=True)
            shape = _budget(rate, period) * (stretch.added + moving @ start @ moving.T)
        except np.linalg.LinAlgError:
            shape = np.nan * system.A
        return np.nan_to_num(_widths(system, shape), nan=np.inf, posinf=np.inf)


def _budget(rate: float, period: float) -> float:
    return -1 / math.expm1(-2 * rate * period) if rate else 1.0


def _half_widths(system: Associated, rate: float, period: float) -> Array:
    part = system.detectable(rate)
    return _widths(part, _budget(rate, period) * steady_shape(part, rate))


def _widths(system: Associated, shape: Array) -> Array:
    squares = np.einsum("ij,jk,ik->i", system.read, shape, system.read)
    return np.where(system.estimable, np.sqrt(np.abs(squares)), np.inf)


def _best_discount(system: Associated, period: float) -> float:
    """The γ that bounds the most, and then has the least product of half-widths."""

    def size(rate: float) -> tuple[float, float]:
        try:
            widths = _half_widths(system, rate, period)
        except (np.linalg.LinAlgError, ValueError):
            return math.inf, 0.0
        return np.isinf(widths).sum(), np.log(widths[np.isfinite(widths) & (widths > 0)]).sum()

    return math.exp(-2 * period * min(np.geomspace(1e-6, 1, 43) / period, key=size))
