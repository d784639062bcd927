"""The design of `polytope`: nothing is needed offline but a check that the model suits it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from descest_ros.errors import DesignError
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.polytope.stages.hidden import hidden_constraints
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.model.model import Model

#: The work of a step grows with about the fourth power of the states.
MOST_STATES = 60


def precheck(model: Model, options: Mapping[str, Any]) -> None:
    """Refuse what it cannot bound."""
    if not model.is_bounded:
        raise DesignError("polytope: no noise has a bound; give each line a +-, or matrices a box")
    if model.uncertainty:
        raise DesignError(
            "polytope cannot guarantee a bound under the uncertainty block; write the model as "
            "equations, with tolerances on its parameters"
        )
    if len(model.states) > MOST_STATES:
        raise DesignError(f"polytope: {len(model.states)} states, above its limit of {MOST_STATES}")
    if model.time == "continuous" and (model.nonlinear or model.tolerances):
        averaged = [model.states[i] for i in model.rows.roles.averaged]
        open_ended = [name for name in averaged if not _has_range(model, name)]
        # A constraint on the rates bounds the force that holds it.
        if len(open_ended) > len(hidden_constraints(model).of_rates):
            raise DesignError(
                f"polytope: nothing bounds {', '.join(open_ended)} between two samples, and so "
                f"nothing bounds the path; give `limits`, as in {{{open_ended[0]}: [-100, 100]}}"
            )


def _has_range(model: Model, state: str) -> bool:
    low, high = model.limits.get(state, (-math.inf, math.inf))
    return state in model.angles or math.isfinite(high - low)


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Its widths depend on the path that the plant takes."""
    precheck(model, options)
    notes = plan_for(model).notes
    counted = {name for each in model.outliers if each.steps for name in each.outputs}
    uncounted = {name for each in model.outliers for name in each.outputs} - counted
    if uncounted and not model.limits:
        notes += (
            "at_least tells a good sample only from a bounded prediction. So what only "
            f"{', '.join(sorted(uncounted))} sees stays unbounded after an unknown start, a "
            "missing input or a fault, unless it has `limits` or the promise has at_most",
        )
    return Gains(None, notes=notes)
