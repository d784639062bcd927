"""All that a model's steps need and no data change."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigvals

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.polytope.stages import equations, matrices
from descest_ros.estimators.polytope.stages.stage import Problem
from descest_ros.model.linalg import Array, row_norms
from descest_ros.model.model import Model

#: A part of a step is at most this share of the fastest mode's time constant. The enclosure of a
#: part then widens a set by under 2%.
_SHORT = 0.25
_MOST_PARTS = 64
#: A mode that is more times as fast as the step is a constraint's.
_INSTANT = 1e7

_plans: WeakKeyDictionary[Model, Plan] = WeakKeyDictionary()


class Plan(NamedTuple):
    """`plan_for` makes one."""

    standing: Problem
    moving: Problem
    is_as_written: bool  # Whether the stages are the written equations, or sampled matrices.
    is_divisible: bool  # Whether a step can be taken in parts,
    parts: int  # and in how many it is.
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
            is_as_written=False,
            is_divisible=False,
            parts=1,
            input_drift=np.zeros_like(drift) if is_continuous else drift,
            initial=_initial(model),
            notes=sampled.notes,
        )
    # An unknown input is only found from the samples at both ends of its step.
    roles = model.rows.roles
    is_divisible = is_continuous and not (roles.held or roles.averaged)
    parts, notes = _parts(model, is_divisible) if is_continuous else (1, ())
    return Plan(
        standing=equations.problem(model, None),
        moving=equations.problem(model, model.period / parts),
        is_as_written=True,
        is_divisible=is_divisible,
        parts=parts,
        input_drift=drift,
        initial=_initial(model),
        notes=notes,
    )


def _initial(model: Model) -> Prior:
    widths = model.initial_widths
    if widths is None:
        box = None if model.nonlinear else model.box
        if box is None or box.initial is None:
            return Prior.of(model.initial_state, None)
        widths = row_norms(box.initial) if box.round_initial else np.abs(box.initial).sum(axis=1)
    return Prior.box(model.initial_state, widths)


def _parts(model: Model, divisible: bool) -> tuple[int, tuple[str, ...]]:
    """How many parts a step of continuous time needs, and what the user should know."""
    roles, notes = model.rows.roles, []
    for states, text in (
        (roles.held, "the bounds take it as constant over each step"),
        (roles.averaged, "its bounds are those of its mean over the last step"),
    ):
        if states:
            notes.append(f"no equation fixes {', '.join(model.states[i] for i in states)}; {text}")
    speed = _fastest_mode(model) * model.period
    parts = min(max(math.ceil(speed / _SHORT), 1), _MOST_PARTS) if divisible else 1
    if speed > 4 * _SHORT * parts:
        notes.append(
            f"a mode is {speed:.3g} times as fast as the period, so the bounds may be wide or "
            "infinite; shorten the period, write that equation as a constraint, or give `limits`"
        )
    return parts, tuple(notes)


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
