"""The minimax observer's design: whether its gain is fixed, and its steady half-widths."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from descest_ros.errors import InfeasibleError
from descest_ros.estimators.observer.estimator import wanted_rows
from descest_ros.estimators.observer.flow import Flow, flow
from descest_ros.estimators.observer.gain import correction, steady_shape
from descest_ros.estimators.observer.sum import enclosure, lengths, square
from descest_ros.estimators.observer.system import Associated, associate
from descest_ros.estimators.offline.gains import Gains
from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: A long run is 2 to this power of periods: about three hours at 100 Hz.
_LONG_RUN = 20
#: A run is long enough once an unstable mode has grown so much.
_GROWN = 1e6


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
    """With a total energy, the steady half-widths are √σ of Theorem 7."""
    system, per_step = precheck(model, options), model.noise("energy").per_step
    notes = ["the error of holding each output between samples counts as measurement noise"]
    # With `per_step` bounds the gain settles by itself, on one that allows for the holding.
    steady = options["horizon"] == "infinite" and (options["classic"] or not per_step)
    part, discount = system.detectable(0.0), 1.0
    if per_step:
        # A discount would speed up a drift, which the steady half-widths do not show.
        discount = options["discount"] or (_best_discount(system) if part is system else 1.0)
    rate = abs(math.log(discount)) / (2 * model.period)
    try:
        steady_shape(system.detectable(rate), rate)
    except (np.linalg.LinAlgError, ValueError):
        notes += ["no noise reaches a mode that does not decay, so the horizon is finite"] * steady
        steady = False
    if np.any(system.estimable & ~part.estimable):
        notes.append("what is ℓ-observable but not ℓ-detectable drifts, and its bound grows")
    with np.errstate(all="ignore"):
        widths = _per_step_widths(part, discount) if per_step else _total_widths(part)
    return Gains(
        np.where(part.estimable & np.isfinite(widths), widths, np.inf),
        {"rate": np.array(rate), "steady": np.array(steady)},
        {"discount": discount} if per_step else {},
        tuple(notes),
    )


def _best_discount(system: Associated) -> float:
    """The γ with the least product of half-widths, among those near the observer's own memory.

    A far shorter memory would throw away a good initial set, and gain little. So would any
    discount, for a mode that no noise reaches.
    """
    reached = pencil.reachable(system.A * system.period, linalg.unit_columns(system.G))
    if reached.shape[1] < len(system.A):
        return 1.0
    try:
        closed = system.A - steady_shape(system, 0.0) @ system.C.T @ system.C
        slowest = min(-np.linalg.eigvals(closed).real.max() * system.period, 1.0)
    except (np.linalg.LinAlgError, ValueError):
        return 1.0

    def size(discount: float) -> float:
        with np.errstate(all="ignore"):
            widths = _per_step_widths(system, discount)[system.estimable]
        return float(np.nan_to_num(np.log(widths[widths != 0]).sum(), nan=np.inf))

    return min((math.exp(-2 * slowest * share) for share in (0, 0.25, 0.5, 1, 2)), key=size)


def _total_widths(system: Associated) -> Array:
    try:
        return np.sqrt(np.abs(np.diag(system.read @ steady_shape(system, 0.0) @ system.read.T)))
    except (np.linalg.LinAlgError, ValueError):
        return lengths(system.read @ _after_a_long_run(flow(system, system.period)))


def _per_step_widths(system: Associated, discount: float) -> Array:
    """The sum, over all ages, of what the settled gain leaves of one period's noise."""
    r, step = len(system.A), flow(system, system.period)
    if not step.finite:
        return np.full(len(system.read), np.inf)
    Phi, H = step.transition[:, :r], step.tests[:, :r]
    growth = np.eye(r) + (discount**-0.5 - 1) * system.seen.T @ system.seen
    forgetful = step._replace(transition=Phi @ growth, tests=H @ growth, terms=np.abs(Phi))
    L = Phi @ correction(H, growth @ _after_a_long_run(forgetful), np.zeros((r, 0))).gain
    # `terms` covers the ages up to some power of two, and `ageing` moves them on by as much.
    terms, ageing = square(np.hstack([L, step.noise]))[None], Phi - L @ H
    widths = lengths(system.read @ terms).sum(axis=0)
    for _ in range(_LONG_RUN + 4):
        older = ageing @ terms
        widths += lengths(system.read @ older).sum(axis=0)
        terms, ageing = np.concatenate([terms, older]), ageing @ ageing
        if len(terms) > 16:  # Sixteen to an octave of age lose next to nothing.
            sizes = lengths(terms).sum(axis=0)
            terms = np.array([enclosure(pair, sizes) for pair in np.split(terms, 16)])
    return widths


def _after_a_long_run(stretch: Flow) -> Array:
    """The factor of the Riccati equation's P, from an unknown start.

    Where no noise reaches a mode, P has no positive limit, and falls ever more slowly.
    """
    r = len(stretch.noise)
    for _ in range(_LONG_RUN):
        longer = stretch.doubled()
        if not longer.finite or np.any(abs(np.linalg.eigvals(longer.transition[:, :r])) > _GROWN):
            break
        stretch = longer
    if not stretch.finite:
        return np.full((r, r), np.inf)
    H = stretch.tests[:, :r]
    sizes = np.where(H.any(axis=0), lengths(H.T), 1.0)
    start = np.linalg.pinv(H / sizes, 1e-13) / sizes[:, None]
    return square(np.hstack([stretch.noise, stretch.transition[:, :r] @ start]))
