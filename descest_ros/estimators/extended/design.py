"""The design of the extended filter, which computes all as it runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from descest_ros.errors import DesignError
from descest_ros.estimators.offline.gains import Gains
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.model import Model


def precheck(model: Model, options: Mapping[str, Any]) -> None:
    """Refuse what it cannot honour."""
    if options["classic"]:
        raise DesignError("kalman: the paper's filter is for a linear model; leave out classic")
    if options["mode"] == "smooth":
        raise DesignError("kalman: mode smooth needs a linear model; use filter or predict")
    if not (model.gaussian or model.is_bounded):
        raise DesignError("kalman: the model has no gaussian block, and no line has a bound")
    if model.time == "continuous":
        rows = model.rows
        for i in offsets_of(model).counts.nonzero()[0]:
            if (inputs := rows.uses[i, rows.blocks.inputs]).any():
                raise DesignError(
                    f"kalman: the input {model.inputs[inputs.argmax()]} in equation {i + 1} would "
                    "have to be differentiated; make it a state that its rate drives"
                )


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """Only notes. Its bounds depend on the path."""
    precheck(model, options)
    notes = {
        "the model is nonlinear, so this is the extended filter; its covariance is that of a "
        "linearisation": True,
        "the model has no gaussian block; noise uniform in its bounds stands in": (
            not model.gaussian
        ),
        "the gaussian block stands for all the noise, disturbances included": (
            model.gaussian and model.disturbances
        ),
        "the tolerances are ignored; the bounds hold for the nominal parameters only": (
            model.rows.tolerant
        ),
        "the uncertainty block is ignored": model.uncertainty,
        "limits narrow only a guarantee, so they are ignored": model.limits,
    }
    return Gains(None, notes=tuple(note for note, applies in notes.items() if applies))
