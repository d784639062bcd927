"""The one table of estimators. Adding an estimator adds its folder and one row here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from descest_ros.errors import DesignError, unknown
from descest_ros.estimators import (
    ellipsoid,
    exact,
    interval,
    kalman,
    minimax,
    observer,
    polytope,
    robust,
    zonotope,
)
from descest_ros.estimators.compiled.kernel import KERNELS, Kernel
from descest_ros.estimators.offline.cost import MAX_GIGABYTES, MAX_MINUTES
from descest_ros.estimators.offline.family import Family
from descest_ros.model.model import Model

FAMILIES = {
    "kalman": kalman.FAMILY,
    "robust-kalman": robust.FAMILY,
    "minimax": minimax.FAMILY,
    "minimax-observer": observer.FAMILY,
    "ellipsoid": ellipsoid.FAMILY,
    "interval": interval.FAMILY,
    "zonotope": zonotope.FAMILY,
    "exact": exact.FAMILY,
    "polytope": polytope.FAMILY,
}


def family(name: str, model: Model | None = None) -> Family:
    """The row for an estimator's name, in the form that runs this model."""
    if name not in FAMILIES:
        raise DesignError(unknown("estimator", name, FAMILIES))
    row = FAMILIES[name]
    return row.nonlinear if model and model.nonlinear and row.nonlinear else row


def kernels() -> dict[str, Kernel]:
    """Every compiled step of every estimator, by name."""
    for row in FAMILIES.values():
        for form in filter(None, (row, row.nonlinear)):
            form.estimator()  # Importing an estimator makes its kernels.
    return dict(KERNELS)


def preferred(model: Model) -> list[str]:
    """The estimators to try when the user names none, best first: a guarantee where one exists."""
    if model.nonlinear:
        return ["polytope" if model.is_bounded else "kalman"]
    if model.box and (model.outliers or model.slews):
        return ["polytope"]
    if model.box:
        designable = (
            not (model.uncertainty or model.tolerances) and len(model.states) <= 30
        )  # In about a minute.
        return ["interval"] * designable + ["zonotope"]
    if model.energy and not model.uncertainty:
        return ["minimax-observer"] * (model.time == "continuous") + ["minimax"]
    return ["robust-kalman"] * bool(model.uncertainty) + ["kalman"]


def check_cost(model: Model, name: str, options: Mapping[str, Any]) -> None:
    """Refuse a design that would pass a limit, and say what to use instead."""
    row = family(name, model)
    foresee = row.offline("cost")
    if not foresee or model.nonlinear or not (model.box or getattr(model, row.noise)):
        return  # Without its noise block the estimator is refused for that.
    cost = foresee(model, options)
    if cost.memory > 1e9 * MAX_GIGABYTES:
        excess = f"about {cost.memory / 1e9:,.0f} GB, above the limit of {MAX_GIGABYTES} GB"
    elif cost.seconds > 60 * MAX_MINUTES:
        excess = f"at least {cost.seconds / 60:,.0f} minutes, above the limit of {MAX_MINUTES}"
    else:
        return
    if row.noise == "gaussian":
        other = "kalman, which ignores the uncertainty block"
    elif model.box:
        other = "zonotope, which gives a guarantee with no design work"
    else:
        other = "zonotope with a box block, or kalman with a gaussian one"
    chosen = [key for key in row.costly if options[key]]
    raise DesignError(
        f"{name}: a design for {len(model.states)} states would take {excess}; "
        + f"leave out {' or '.join(chosen)}, or " * bool(chosen)
        + f"use {other}"
    )
