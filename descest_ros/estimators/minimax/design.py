"""The minimax filter's design: the discount γ for `per_step` bounds, and whether it will do."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import expit

from descest_ros.estimators.core.base import Prior, Setup
from descest_ros.estimators.core.equations import Belief, Equations
from descest_ros.estimators.core.step import triangular
from descest_ros.estimators.minimax.estimator import Minimax
from descest_ros.estimators.offline.cost import Cost
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.search import coarse_to_fine
from descest_ros.estimators.offline.steady import at_rest, steady_half_widths
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model

#: An ellipsoid that fits well is less than three times as wide as the best box.
_FAR = 2.9


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The γ with the least product of steady half-widths, on data that use none of the budget."""
    running = {**options, "mode": options["mode"].replace("smooth", "filter")}

    def at_rest_with(discount: float, *, guard: bool) -> Minimax:
        return Minimax(Setup(at_rest(model), running, _arrays(discount, guard=guard)))

    guard = not options["classic"] and options["mode"] != "smooth"
    if not model.noise("energy").per_step:
        exact = partial(steady_half_widths, at_rest_with(1.0, guard=False), model, 1e-10, 4096)
        return Gains(exact, _arrays(1.0, guard=guard and _amplifies_rounding(model)))
    discount, notes = options["discount"] or _best_discount(model, options["classic"]), []
    if not discount:
        notes.append("a state drifts unseen, so γ is chosen anew at each step, and its bound grows")
    if guard and discount:
        guard = _is_ever_far_wider(
            model, *(at_rest_with(discount, guard=on) for on in (False, True))
        )
    if guard:
        notes.append(
            "no discount suits every state, so the zonotopic filter runs too: it is slower"
        )
    if options["mode"] == "smooth":
        notes.append(
            "the smoother pools the budgets of all steps, so its bounds widen with the record's "
            "length"
        )
    precision = (1e-3, 1024) if guard else (1e-9, 4096)
    steady = partial(steady_half_widths, at_rest_with(discount, guard=guard), model, *precision)
    return Gains(steady, _arrays(discount, guard=guard), {"discount": discount}, tuple(notes))


def _arrays(discount: float, *, guard: bool) -> dict[str, Array]:
    return {"discount": np.array(discount), "guard": np.array(guard)}


def _amplifies_rounding(model: Model) -> bool:
    """Whether no noise reaches an unstable mode, so that its bound starts as rounding alone."""
    transition, noise = Equations(model, model.noise("energy")).transition()
    quiet = pencil.unobservable(transition.T, noise.T)
    return bool(np.any(np.abs(np.linalg.eigvals(quiet.T @ transition @ quiet)) > 1.001))


def _best_discount(model: Model, classic: bool) -> float:
    """0 if, whatever γ is, the discount makes a bound grow that the data leave finite."""
    noise = model.noise("energy")
    equations = Equations(model, noise, late=len(model.E) * classic)
    start = equations.belief(Prior.of(model.initial_state, noise.initial))

    @cache
    def size(logit: float) -> tuple[int, float]:
        widths, growing = _settle(equations, start, logit)
        return int(growing.sum()), float(np.log(widths[np.isfinite(widths) & ~growing]).sum())

    best = coarse_to_fine(size, range(-2, 7, 2))
    return 0.0 if size(best)[0] else float(expit(best))


def _settle(equations: Equations, start: Belief, logit: float) -> tuple[Array, Array]:
    """The filter's half-widths after many memories of the discount, and which still grow.

    They do not depend on the data, so only the factor is stepped.
    """
    frame, factor, root = start.frame, start.factor, math.sqrt(expit(logit))
    complete, widths = bytearray(equations.width), np.zeros(len(equations.units))
    stride = max(16, len(widths), round(2 * math.exp(logit)))
    for _ in range(12):
        for _ in range(min(stride, 160)):
            plan = equations.plan(frame, complete)
            rounding = 1e-9 * plan.sources.mix[:, : len(plan.sources.noise)]
            triangle = triangular(np.hstack([plan.carried @ factor / root, plan.fresh, rounding]))
            frame, h, end = plan.next, plan.tests, plan.tests + len(plan.next.rows)
            factor = triangle[h:end, h:end]
            factor = factor - frame.free @ (frame.free.T @ factor)
            if np.abs(factor).max(initial=0.0) > 1e12:
                return widths + np.inf, np.ones(len(widths), dtype=bool)
        before, widths = widths, row_norms(triangle[end:, h:]) + 1e-6 * equations.units
        if np.all(np.abs(widths - before) <= 1e-3 * widths):
            break
    bounded = np.isfinite(plan.unbounded)
    budget = 1 + math.exp(logit)  # 1 / (1 - γ)
    return np.where(bounded, widths * math.sqrt(budget), np.inf), bounded & (widths > 1.02 * before)


def _is_ever_far_wider(model: Model, alone: Minimax, guarded: Minimax) -> bool:
    """Whether the ellipsoid needs its guard at some step from the start, on zero data."""
    zeros, floor = (
        (np.zeros(len(model.inputs)), np.zeros(len(model.outputs))),
        1e-8 * model.scales[2],
    )
    return any(
        np.any(alone.step(*zeros).upper > _FAR * guarded.step(*zeros).upper + floor)
        for _ in range(int(np.clip(5000 / len(floor), 32, 256)))
    )


def cost(model: Model, options: Mapping[str, Any]) -> Cost:
    """A run of the filter for each discount tried. Measured: 27 s for 100 states."""
    searched = not options["discount"] and (model.energy is None or model.energy.per_step)
    return Cost(1.2 * (12 if searched else 1) * (len(model.states) / 100) ** 3.5)
