"""The design of `polytope`: nothing is needed offline but a check that the model suits it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from descest_ros.errors import DesignError
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.polytope.recovery import (
    AFTER_AN_UPSET,
    advice,
    needs_limits,
    unknown_inputs_without_range,
)
from descest_ros.estimators.polytope.stages.plan import plan_for
from descest_ros.model.analysis.offsets import offsets_of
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
    if open_ended := unknown_inputs_without_range(model):
        raise DesignError(
            f"polytope: nothing bounds {', '.join(open_ended)} between two samples, and so "
            f"nothing bounds the path; give `limits`, as in {{{open_ended[0]}: [-100, 100]}}"
        )
    if model.time == "continuous" and (model.nonlinear or model.tolerances):
        _refuse_inputs_that_make_a_state_jump(model)


def _refuse_inputs_that_make_a_state_jump(model: Model) -> None:
    """A held input jumps at each sample, and a state under `der` never does."""
    rows, differentiated = model.rows, offsets_of(model).counts > 0
    for i in rows.roles.constraints:
        is_exact = not rows.noise[i] and not rows.uses[i, rows.blocks.disturbances].any()
        used = [
            name
            for name, x in zip(model.inputs, rows.uses[i, rows.blocks.inputs], strict=True)
            if x
        ]
        jumping = [name for name in used if name not in model.slews]
        if differentiated[i] and is_exact and jumping:
            raise DesignError(
                f"polytope: equation {i + 1} ties a state under der to the input {jumping[0]}, "
                "which is held between its samples and so jumps. Say how fast it can change, as in "
                f"`signals: {{{jumping[0]}: {{slew: 1.0}}}}`, or make it a measured state"
            )


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Its widths depend on the path that the plant takes."""
    precheck(model, options)
    notes = plan_for(model).notes
    if needed := needs_limits(model):
        notes += (f"for the bounds to come back {AFTER_AN_UPSET}, {advice(needed)}",)
    counted = {name for each in model.outliers if each.steps for name in each.outputs}
    uncounted = {name for each in model.outliers for name in each.outputs} - counted
    if uncounted and not model.limits:
        notes += (
            "at_least tells a good sample only from a bounded prediction. So what only "
            f"{', '.join(sorted(uncounted))} sees stays unbounded after an unknown start, a "
            "missing input or a fault, unless it has `limits` or the promise has at_most",
        )
    return Gains(None, notes=notes)
