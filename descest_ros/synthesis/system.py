"""What an estimator runs on: the model in plain matrices, and sampled if need be."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from descest_ros.errors import DesignError, ModelError
from descest_ros.estimators import catalogue
from descest_ros.estimators.offline.family import Family
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import plain, sensed_limits
from descest_ros.model.sampling.sampled import sample
from descest_ros.model.sampling.tolerances import with_loops


class System(NamedTuple):
    """A model as an estimator runs on it."""

    model: Model
    notes: list[str]  # What was ignored, and what had to stand in.
    arrays: Mapping[str, Array] = {}  # The loops of its tolerances.


def system_for(model: Model, name: str, options: Mapping[str, Any]) -> System:
    """The form of the model that the estimator `name` runs on.

    A guarantee is refused for anything in the model that the estimator cannot allow for. A
    covariance promises less, so there the same things are ignored, and a note says so.
    """
    family = catalogue.family(name, model)
    notes = _check_promises(model, name, family)
    if family.as_written:
        return System(model, notes)
    if model.nonlinear:
        able = [key for key in catalogue.FAMILIES if catalogue.family(key, model).as_written]
        raise DesignError(
            f"{name} needs a linear model; these take any: {', '.join(able)}\n{model.nonlinear}"
        )

    system = plain(model, _limits_as_sensors(model, family, options))
    if model.limits and not _is_guarantee(family):
        notes.append("limits narrow only a guarantee, so they are ignored")
    try:
        system.noise(family.noise)
    except ModelError as error:
        raise DesignError(f"{name}: {error}") from None
    has_own_block = getattr(system, family.noise) is not None
    notes += _check_uncertainty(system, name, family)
    if model.disturbances and family.noise != "box" and has_own_block:
        notes.append(f"the {family.noise} block stands for all the noise, disturbances included")
    notes += _check_tolerances(model, name, family)
    if model.tolerances and _is_guarantee(family):
        sampled, loops = with_loops(model, system)
        return System(sampled.model, [*notes, *sampled.notes], loops._asdict())
    if not has_own_block:
        stand_in = "an ellipsoid around" if _is_guarantee(family) else "noise uniform in"
        notes.append(f"the model has no {family.noise} block; {stand_in} its box stands in")

    runs_in_continuous_time = family.estimator().irregular
    if runs_in_continuous_time and system.time != "continuous":
        raise DesignError(f"{name} needs a model with time: continuous; use minimax for this one")
    if runs_in_continuous_time or system.time == "discrete":
        return System(system, notes)
    if system.uncertainty is not None and not family.robust:
        system = system.replace(uncertainty=None)
    sampled = sample(system, family.noise)
    return System(sampled.model, [*notes, *sampled.notes])


def _is_guarantee(family: Family) -> bool:
    return family.noise != "gaussian"


def _those(can: Callable[[Family], bool]) -> str:
    """The names of the estimators that can, for an error message."""
    return ", ".join(name for name, family in catalogue.FAMILIES.items() if can(family))


def _limits_as_sensors(
    model: Model, family: Family, options: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """A finite range is a sensor with a box for its noise. A `drifting` state must have none."""
    uses_the_box = family.noise == "box" or (family.noise == "energy" and model.energy is None)
    if not uses_the_box:
        return {}
    drifting = options.get("drifting", ())
    return {state: ends for state, ends in sensed_limits(model).items() if state not in drifting}


def _check_promises(model: Model, name: str, family: Family) -> list[str]:
    """The notes on `outliers` and `slew`."""
    given = {"outliers": model.outliers, "slew": model.slews}
    keys = " and ".join(key for key, value in given.items() if value)
    if not keys or family.promises:
        return []
    if _is_guarantee(family):
        able = _those(lambda each: each.promises)
        raise DesignError(f"{name} cannot guarantee a bound under {keys}; use {able}")
    if model.outliers and "gate" in family.options:
        return [f"it ignores {keys}; `gate` leaves unlikely samples out"]
    return [f"it ignores {keys}"]


def _check_uncertainty(model: Model, name: str, family: Family) -> list[str]:
    """The notes on the `uncertainty` block."""
    if model.uncertainty is None or family.robust:
        return []
    if _is_guarantee(family):
        raise DesignError(
            f"{name} cannot guarantee a bound under the uncertainty block; these allow for it: "
            + _those(lambda each: each.robust)
        )
    return ["the uncertainty block is ignored; the bounds hold for the nominal matrices only"]


def _check_tolerances(model: Model, name: str, family: Family) -> list[str]:
    """The notes on parameters whose tolerance multiplies a state or an input."""
    if not model.tolerances:
        return []
    if not _is_guarantee(family):
        return ["the tolerances are ignored; the bounds hold for the nominal parameters only"]
    if not family.robust:
        raise DesignError(
            f"{name} cannot guarantee a bound under tolerances that multiply a state or an input; "
            f"these allow for them: {_those(lambda each: each.robust and each.noise == 'box')}"
        )
    return ["the tolerances widen the bounds as the state and the input grow"]
