"""What an estimator runs on: the model in plain matrices, and sampled if need be."""

from __future__ import annotations

from collections.abc import Mapping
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
    notes: list[str]  # What had to stand in.
    arrays: Mapping[str, Array] = {}  # The loops of its tolerances.


def system_for(model: Model, name: str, options: Mapping[str, Any]) -> System:
    """The plain, and if need be sampled, form of the model for the estimator `name`."""
    family = catalogue.family(name, model)
    notes = _promises(model, name, family)
    if family.as_written:
        return System(model, notes)
    if model.nonlinear:
        able = [key for key in catalogue.FAMILIES if catalogue.family(key, model).as_written]
        raise DesignError(
            f"{name} needs a linear model; these take any: {', '.join(able)}\n{model.nonlinear}"
        )
    # A limit is a sensor with a box for its noise, and a drifting state may have no sensor.
    boxed = family.noise == "box" or (family.noise == "energy" and model.energy is None)
    drifting = options.get("drifting", ())
    ends = {n: pair for n, pair in sensed_limits(model).items() if boxed and n not in drifting}
    written, model = model, plain(model, ends)
    if written.limits and family.noise == "gaussian":
        notes.append("limits narrow only a guarantee, so they are ignored")
    try:
        model.noise(family.noise)
    except ModelError as error:
        raise DesignError(f"{name}: {error}") from None
    if model.uncertainty is not None and not family.robust:
        if family.noise != "gaussian":
            robust = ", ".join(key for key, row in catalogue.FAMILIES.items() if row.robust)
            raise DesignError(
                f"{name} cannot guarantee a bound under the uncertainty block; these allow for "
                f"it: {robust}"
            )
        notes.append(
            "the uncertainty block is ignored; the bounds hold for the nominal matrices only"
        )
    if written.disturbances and family.noise != "box" and getattr(model, family.noise):
        notes.append(f"the {family.noise} block stands for all the noise, disturbances included")
    if written.tolerances and family.noise == "gaussian":
        notes.append("the tolerances are ignored; the bounds hold for the nominal parameters only")
    elif written.tolerances and not family.robust:
        able = [key for key, row in catalogue.FAMILIES.items() if row.robust and row.noise == "box"]
        raise DesignError(
            f"{name} cannot guarantee a bound under tolerances that multiply a state or an input; "
            f"these allow for them: {', '.join(able)}"
        )
    elif written.tolerances:
        sampled, loops = with_loops(written, model)
        notes.append("the tolerances widen the bounds as the state and the input grow")
        return System(sampled.model, [*notes, *sampled.notes], loops._asdict())
    if getattr(model, family.noise) is None:
        stand_in = "noise uniform in" if family.noise == "gaussian" else "an ellipsoid around"
        notes.append(f"the model has no {family.noise} block; {stand_in} its box stands in")
    if family.estimator().irregular:
        if model.time != "continuous":
            raise DesignError(
                f"{name} needs a model with time: continuous; use minimax for this one"
            )
    elif model.time == "continuous":
        ignored = model.uncertainty is not None and not family.robust
        sampled = sample(model.replace(uncertainty=None) if ignored else model, family.noise)
        return System(sampled.model, [*notes, *sampled.notes])
    return System(model, notes)


def _promises(model: Model, name: str, family: Family) -> list[str]:
    """A guarantee must honour `outliers` and `slew`. A covariance gets a note."""
    keys = " and ".join(["outliers"] * bool(model.outliers) + ["slew"] * bool(model.slews))
    if not keys or family.promises:
        return []
    if family.noise == "gaussian":
        return [
            f"it ignores {keys}"
            + "; `gate` leaves unlikely samples out"
            * bool(model.outliers and "gate" in family.options)
        ]
    able = ", ".join(key for key, row in catalogue.FAMILIES.items() if row.promises)
    raise DesignError(f"{name} cannot guarantee a bound under {keys}; use {able}")
