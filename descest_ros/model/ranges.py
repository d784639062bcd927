"""What is known of a state's values besides its equations: `limits`, `angles` and `units`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from descest_ros.errors import ModelError, unknown
from descest_ros.model import values
from descest_ros.model.equations import written
from descest_ros.model.linalg import Array

TURN = 2 * math.pi


def wrapped(angles: Array) -> Array:
    """The same angles, within ±π."""
    return angles - TURN * np.round(angles / TURN)


def read_limits(block: Any, states: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of some states; one may be infinite."""
    limits = {}
    for name, ends in values.group("limits", block, states, "state").items():
        key = f"limits.{name}"
        if not isinstance(ends, (list, tuple, np.ndarray)) or len(ends) != 2:
            raise ModelError(f"{key}: expected the least and the greatest value, as in [-50, 50]")
        low, high = (_end(key, end) for end in ends)
        if not (low <= high and low < values.MAX_MAGNITUDE and high > -values.MAX_MAGNITUDE):
            raise ModelError(f"{key}: no value lies between {low:g} and {high:g}")
        far = values.MAX_MAGNITUDE
        limits[name] = (low if low >= -far else -math.inf, high if high <= far else math.inf)
    return limits


def _end(key: str, end: Any) -> float:
    """A number, or an expression such as -pi / 2."""
    if isinstance(end, str) and "pi" in end:
        return written.constant(key, end)
    return values.number(key, end, finite=False)


def read_angles(entries: Any, known: Sequence[str], limited: Sequence[str]) -> tuple[str, ...]:
    """The states and outputs that are equal modulo 2π."""
    angles = values.names("angles", () if entries is None else entries)
    for name in angles:
        if name not in known:
            raise ModelError(f"angles: {unknown('state or output', name, known)}")
        if name in limited:
            raise ModelError(f"angles: {name} goes all round, so it can have no limits")
    return angles


def read_units(block: Any, known: Sequence[str]) -> dict[str, str]:
    """Text for tables and plots."""
    given = values.group("units", block, known, "name")
    return {
        name: values.text(f"units.{name}", f"{unit:g}" if isinstance(unit, float) else unit)
        for name, unit in given.items()
    }


def check_ranges(
    limits: Mapping[str, tuple[float, float]],
    initial: Mapping[str, tuple[float, float]],
    angles: Sequence[str],
    units: Mapping[str, str],
) -> None:
    """Refuse keys that contradict each other."""
    for name in limits.keys() & initial.keys():
        (low, high), (value, half_width) = limits[name], initial[name]
        if value + half_width < low or value - half_width > high:
            raise ModelError(f"initial.{name}: it lies outside the limits [{low:g}, {high:g}]")
    for name in angles:
        if units.get(name, "").lower().startswith(("deg", "°")):
            raise ModelError(
                f"units.{name}: an angle is in radians; a signal's `scale` converts from degrees"
            )


def check_turn(
    name: str, in_equations: Array, in_outputs: Mapping[str, float], angles: Sequence[str]
) -> None:
    """Refuse an angle whose full turn would show. The arguments are what one radian of it adds."""
    moved = [output for output, gain in in_outputs.items() if gain != 0]
    if in_equations.any():
        rows = ", ".join(map(str, np.flatnonzero(in_equations) + 1))
        where = f"equation {rows}"
    elif partly := [output for output in moved if in_outputs[output] % 1 != 0]:
        where = f"the output {partly[0]} by other than full turns"
    elif unlisted := [output for output in moved if output not in angles]:
        raise ModelError(
            f"angles: {unlisted[0]} measures the angle {name}, so add it to the list too"
        )
    else:
        return
    raise ModelError(
        f"angles: a full turn of {name} would change {where}. If only its sensor wraps around, "
        "list that output and not the state"
    )
