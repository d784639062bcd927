"""What is known of the noise: a box, a Gaussian, an energy budget, and uncertain matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model import values
from descest_ros.model.linalg import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """w = process @ ε, v = measurement @ ε and x0 = initial_state + initial @ e.

    Every block of the model file takes this form. They differ in what is known of ε and e: each
    entry within ±1 (box), unit covariance (gaussian), or a sum of squares within 1 (energy).
    """

    process: Array
    measurement: Array
    initial: Array | None  # None: x0 is unknown.
    keys: dict[str, Any]  # The block as the model file would give it.
    round_initial: bool = False  # Box only: |e| <= 1 in place of each |e_i| <= 1.
    per_step: bool = False  # Energy only: the budget holds for each step alone.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """dE = Mf Δ Ne, dA = Mf Δ Nf and dC = Mh Δ Nh, with |Δ| <= 1."""

    Mf: Array
    Ne: Array
    Nf: Array
    Mh: Array
    Nh: Array

    def changes(self, delta: Callable[[int, int], Array]) -> tuple[Array, Array, Array]:
        """dE, dA and dC for the Δ that `delta(rows, columns)` gives: one Δ, if the shapes agree."""
        shapes = (self.Mf.shape[1], len(self.Nf)), (self.Mh.shape[1], len(self.Nh))
        process = delta(*shapes[0])
        sensor = process if shapes[0] == shapes[1] else delta(*shapes[1])
        return self.Mf @ process @ self.Ne, self.Mf @ process @ self.Nf, self.Mh @ sensor @ self.Nh


def factor(key: str, shape: Array) -> Array:
    """F of full column rank with F F' = shape, found the same way whatever the units."""
    diagonal = np.diag(shape)
    if np.any(diagonal < 0):
        raise ModelError(f"{key}: a variance cannot be negative, found {diagonal.min():g}")
    size = np.sqrt(diagonal)
    if np.array_equal(shape, np.diag(diagonal)):
        return np.diag(size)[:, size > 0]
    unit = np.where(size > 0, size, 1.0)
    correlation = shape / unit[:, None] / unit
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise ModelError(f"{key}: the matrix must be symmetric")
    levels, axes = np.linalg.eigh(correlation)
    if levels[0] < -1e-9 or np.any(shape[size == 0]):
        raise ModelError(f"{key}: the matrix must be positive semidefinite")
    keep = levels > 1e-14 * len(levels)
    return size[:, None] * axes[:, keep] * np.sqrt(levels[keep])


def _diagonal_or_matrix(key: str, value: Any, rows: int, columns: int | None, row: str) -> Array:
    if value is None and rows > 0:
        raise ModelError(f"{key} is missing: give one number for each {row}, 0 where it is exact")
    given = values.array(key, [] if value is None else value)
    if value is not None and np.ndim(value) == 0 and not hasattr(value, "toarray"):
        given = np.full(rows, given[0])  # One number stands for every row.
    if given.shape == (rows,):
        if np.any(given < 0):
            raise ModelError(f"{key}: a size cannot be negative, found {given.min():g}")
        return np.diag(given)
    why = f"a row for each {row}; or a flat list of {rows} for a diagonal"
    return values.matrix(key, given, rows, columns, why)


def read_box(block: Any, m: int, n: int, p: int) -> Noise:
    """The `box` block of a model with m equations, n states and p outputs."""
    known = ("process", "measurement", "initial", "initial_shape", "shared")
    keys = values.group("box", block, known)
    for key, rows, row in (("process", m, "equation"), ("measurement", p, "output")):
        keys[key] = _diagonal_or_matrix(f"box.{key}", keys.get(key), rows, None, row)
    process, measurement = keys["process"], keys["measurement"]
    keys["shared"] = values.flag("box.shared", keys.get("shared", False))
    if not keys["shared"]:
        process = np.hstack([process, np.zeros((m, measurement.shape[1]))])
        measurement = np.hstack([np.zeros((p, keys["process"].shape[1])), measurement])
    elif not p:
        measurement = keys["measurement"] = process[:0]
    elif process.shape[1] != measurement.shape[1]:
        raise ModelError(
            f"box.measurement: expected shape {p} x {process.shape[1]} (shared noise needs the "
            f"columns of box.process), found {p} x {measurement.shape[1]}"
        )
    if "initial" in keys and "initial_shape" in keys:
        raise ModelError("box: give initial or initial_shape, not both")
    initial = None
    if "initial" in keys:
        initial = _diagonal_or_matrix("box.initial", keys["initial"], n, None, "state")
        keys["initial"] = initial
    elif "initial_shape" in keys:
        key = "box.initial_shape"
        keys["initial_shape"] = _diagonal_or_matrix(key, keys["initial_shape"], n, n, "state")
        initial = factor(key, keys["initial_shape"])
    used = np.any(process, axis=0) | np.any(measurement, axis=0)
    return Noise(
        process[:, used], measurement[:, used], initial, keys, round_initial="initial_shape" in keys
    )


def read_quadratic(name: str, block: Any, m: int, n: int, p: int) -> Noise:
    """The `gaussian` or `energy` block; both give symmetric matrices."""
    known = ["process", "measurement", "initial", "cross"] + ["per_step"] * (name == "energy")
    keys = values.group(name, block, known)
    factors = {}
    for key, rows, row in (
        ("process", m, "equation"),
        ("measurement", p, "output"),
        ("initial", n, "state"),
    ):
        if key != "initial" or key in keys:
            keys[key] = _diagonal_or_matrix(f"{name}.{key}", keys.get(key), rows, rows, row)
            factors[key] = factor(f"{name}.{key}", keys[key])
    if "cross" in keys:
        cross = values.matrix(f"{name}.cross", keys["cross"], m, p, "equations x outputs")
        keys["cross"] = cross
        joint = factor(
            f"{name}.cross, together with process and measurement",
            np.block([[keys["process"], cross], [cross.T, keys["measurement"]]]),
        )
    else:
        w, v = factors["process"], factors["measurement"]
        joint = np.block([[w, np.zeros((m, v.shape[1]))], [np.zeros((p, w.shape[1])), v]])
    if name == "energy":
        keys["per_step"] = values.flag("energy.per_step", keys.get("per_step", False))
    return Noise(
        joint[:m], joint[m:], factors.get("initial"), keys, per_step=keys.get("per_step", False)
    )


def read_uncertainty(block: Any, m: int, n: int, p: int) -> Uncertainty:
    """The `uncertainty` block; a matrix that is left out is zero."""
    keys = values.group("uncertainty", block, ("Mf", "Ne", "Nf", "Mh", "Nh"))
    found: dict[str, Array] = {}
    for left, rights, rows, row in (
        ("Mf", ("Ne", "Nf"), m, "equation"),
        ("Mh", ("Nh",), p, "output"),
    ):
        given = keys.get(left, np.zeros((rows, 1)))
        found[left] = values.matrix(
            f"uncertainty.{left}", given, rows, None, f"a row for each {row}"
        )
        height = None
        for right in filter(keys.__contains__, rights):
            why = "a column for each state; Ne and Nf have equal rows"
            found[right] = values.matrix(f"uncertainty.{right}", keys[right], height, n, why)
            height = len(found[right])
        for right in rights:
            found.setdefault(right, np.zeros((height or 1, n)))
    return Uncertainty(**found)


def stand_in(box: Noise, block: str, period: float | None) -> dict[str, Any]:
    """A box as a `gaussian` block (uniform noise) or an `energy` block (an ellipsoid around it).

    `period` is given for continuous time, where a step's energy is an integral over it.
    """
    sources = 0 if box.initial is None else int(np.any(box.initial, axis=0).sum())
    if block == "gaussian":
        weights = np.full(box.process.shape[1], 1 / 3)
        initial = 1 / (sources + 2 if box.round_initial else 3)
    else:
        # Any shares that add up to 1 give an ellipsoid around the box. A generator gets as much as
        # it counts for in any row, so that sampling, which splits a noise into many, costs nothing.
        rows = np.abs(np.vstack([box.process, box.measurement]))
        shares = (rows / (rows.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0, initial=0.0)
        weights = shares.sum() / shares * (period or 1.0)
        initial = 1 if box.round_initial else sources
    cross = weights * box.process @ box.measurement.T
    return {
        "process": weights * box.process @ box.process.T,
        "measurement": weights * box.measurement @ box.measurement.T,
        "cross": cross if np.any(cross) else None,
        "initial": None if box.initial is None else initial * box.initial @ box.initial.T,
        **({"per_step": True} if block == "energy" else {}),
    }
