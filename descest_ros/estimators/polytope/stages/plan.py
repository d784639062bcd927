"""All that a model's steps need and no data change."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigvals

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.polytope.stages import equations, matrices
from descest_ros.estimators.polytope.stages.hidden import hidden_constraints
from descest_ros.estimators.polytope.stages.stage import Problem
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model

#: With its usual effort, a step can be divided for a mode that is so many times as fast as it.
_FASTEST_DIVIDED = 32
#: A mode that is more times as fast as the step is a constraint's.
_INSTANT = 1e7

_plans: WeakKeyDictionary[Model, Plan] = WeakKeyDictionary()


class Plan(NamedTuple):
    """`plan_for` makes one."""

    standing: Problem
    moving: Problem
    sampled: Model | None  # The matrices that the stages are made of; None for written equations.
    is_divisible: bool  # Whether a step can be taken in parts.
    input_drift: Array  # How far each input may move within a step, unless that is in the noise.
    initial: Prior
    notes: tuple[str, ...]


def plan_for(model: Model) -> Plan:
    """It is kept for as long as the model."""
    if model not in _plans:
        _plans[model] = _plan(model)
    return _plans[model]


def _plan(model: Model) -> Plan:
    drift = np.array([model.slews.get(name, 0.0) * model.period for name in model.inputs])
    is_continuous = model.time == "continuous"
    if not (model.nonlinear or model.tolerances):
        sampled = matrices.sampled(model)
        return Plan(
            standing=matrices.problem(model, sampled.model, moving=False),
            moving=matrices.problem(model, sampled.model, moving=True),
            sampled=sampled.model,
            is_divisible=False,
            input_drift=np.zeros_like(drift) if is_continuous else drift,
            initial=_initial(model),
            notes=sampled.notes,
        )
    # An unknown input is only found from the samples at both ends of its step. A force that holds
    # a constraint is no such input, since the constraint gives it at every moment.
    roles = model.rows.roles
    has_unknown_input = roles.held or len(roles.averaged) > len(hidden_constraints(model).of_rates)
    is_divisible = is_continuous and not has_unknown_input
    return Plan(
        standing=equations.problem(model, None),
        moving=equations.problem(model, model.period),
        sampled=None,
        is_divisible=is_divisible,
        input_drift=drift,
        initial=_initial(model),
        notes=_notes(model, is_divisible) if is_continuous else (),
    )


def _initial(model: Model) -> Prior:
    widths = model.initial_widths
    if widths is None:
        box = None if model.nonlinear else model.box
        if box is None or box.initial is None:
            return Prior.of(model.initial_state, None)
        widths = row_norms(box.initial) if box.round_initial else np.abs(box.initial).sum(axis=1)
    return Prior.box(model.initial_state, widths)


def _notes(model: Model, is_divisible: bool) -> tuple[str, ...]:
    """What the user of a model in continuous time should know."""
    roles, notes = model.rows.roles, []
    for states, text in (
        (roles.held, "the bounds take it as constant over each step"),
        (roles.averaged, "its bounds are those of its mean over the last step"),
    ):
        if states:
            notes.append(f"no equation fixes {', '.join(model.states[i] for i in states)}; {text}")
    speed = _fastest_mode(model) * model.period
    if speed > (_FASTEST_DIVIDED if is_divisible else 1):
        notes.append(
            f"a mode is {speed:.3g} times as fast as the period, so the bounds may be wide or "
            "infinite; shorten the period, write that equation as a constraint, or give `limits`"
        )
    return tuple(notes)


def _fastest_mode(model: Model) -> float:
    """The largest finite eigenvalue of the model, linearised near its initial state.

    No guarantee rests on it.
    """
    rows, point = model.rows, np.full(model.rows.size, 0.01)
    for i, name in enumerate(model.states):
        low, high = model.limits.get(name, (-math.inf, math.inf))
        point[rows.blocks.states][i] += min(max(model.initial_state[i], low), high)
    known = rows.roles.differential + rows.roles.algebraic
    jacobian = rows.linearised(point, rows.roles.dynamic + rows.roles.constraints)[1]
    E, A = (jacobian[:, block][:, known] for block in (rows.blocks.changes, rows.blocks.states))
    if not E.size or not np.isfinite(jacobian).all():
        return 0.0
    if len(E) != len(known):  # The normal equations make the pencil square.
        E, A = E.T @ E, E.T @ A
    with np.errstate(all="ignore"):
        rates = np.abs(eigvals(A, E))
    return float(rates[rates * model.period < _INSTANT].max(initial=0.0))
