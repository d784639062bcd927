"""A continuous model as a discrete one with the same states, and with all its constraints.

Inputs are held over the step that follows their sample. A variable that no equation fixes, such as
an unknown force, is held over a step and belongs to its end:

    [I, -Γ] (p, d)⁺ = Φ p + Γu u + w,        0 = (every constraint, the hidden ones too)
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from descest_ros.errors import ModelError
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise
from descest_ros.model.sampling import step_noise
from descest_ros.model.sampling.reduction import ACCURACY, reduce_index


@dataclass(frozen=True)
class Sampled:
    """The discrete model, and the assumptions that sampling added."""

    model: Model
    notes: tuple[str, ...]


class Dynamics(NamedTuple):
    """The model as an ordinary system in p = E x, and its constraints. x is balanced."""

    E: Array
    algebraic: Array  # 0 = algebraic @ (x, u, ε)
    lift: Array  # x = lift @ (p, held variables, u, ε)
    held: list[int]
    rates: Array  # dp/dt = rates @ (p, held variables, u, ε)


def dynamics_of(model: Model, process: Array) -> Dynamics:
    """With the noise w = process @ ε."""
    units, reduction = model.scales[2], reduce_index(model, process)
    equations = np.hstack([model.A * units, model.B, process])
    dynamic, algebraic = (
        linalg.product(rows, equations) for rows in (reduction.dynamic, reduction.algebraic)
    )
    E = reduction.dynamic @ model.E * units
    lift, held = _lift(model, E, algebraic, reduction.algebraic, equations[:, len(units) :])
    rates = linalg.product(dynamic, np.vstack([lift, np.eye(lift.shape[1])[len(E) + len(held) :]]))
    return Dynamics(E, algebraic, lift, held, rates)


def sample(
    model: Model, block: str, *, attainable: bool = False, dynamics: Dynamics | None = None
) -> Sampled:
    """Sample the model with one noise block, or with its box where it lacks that block.

    The box encloses all that the continuous noise can do. For a simulator, `attainable` gives
    instead a box that it can fill: noise that changes in the middle of each step. `dynamics` is for
    a caller that has more noise than the block's, after it.
    """
    attainable = attainable and block == "box"
    # A box that stands in for a Gaussian is noise drawn once a step, and not the most it can do.
    drawn = block == "gaussian" and model.gaussian is None
    block = block if getattr(model, block) else "box"
    noise = getattr(model, block) or Noise(model.B[:, :0], model.D[:, :0], None, {})
    bounds = model.uncertainty
    if bounds is not None and bounds.Mf.any() and (bounds.Ne.any() or bounds.Nf.any()):
        raise ModelError(
            "cannot sample the uncertainty in E and A: it has no such form after a step; "
            "write the model as equations with tolerances on its parameters, or in discrete time"
        )
    units, n, q, k = model.scales[2], len(model.states), len(model.inputs), noise.process.shape[1]
    E, algebraic, _, held, rates = dynamics or dynamics_of(model, noise.process)
    d, f, algebraic = len(E), len(held), algebraic[:, : n + q + k]
    A, pushes, G = np.hsplit(rates[:, : d + f + q + k], [d, d + f + q])
    with np.errstate(over="ignore", invalid="ignore"):
        flow, pushed = step_noise.held(A, pushes, model.period)
    if not np.all(np.abs(flow) < 1e30):
        raise ModelError("cannot sample: a mode grows beyond 1e30 in one period; shorten it")
    instant = np.vstack([algebraic[:, n + q :], noise.measurement])
    if drawn:
        spread = block_diag(step_noise.held(A, G, model.period)[1], instant)
    elif block == "box":
        spread = _box(A, G, instant, model.period, attainable)
    else:
        spread = _quadratic(A, G, instant, model.period, len(algebraic), block == "energy")

    keys = {**model.to_dict(), "time": "discrete", "box": None, "gaussian": None, "energy": None}
    keys.update(
        E=np.vstack([E - pushed[:, :f] @ np.eye(n)[held], 0 * algebraic[:, :n]]) / units,
        A=np.vstack([flow @ E, algebraic[:, :n]]) / units,
        B=np.vstack([pushed[:, f:], algebraic[:, n : n + q]]),
    )
    if bounds is not None:
        keys["uncertainty"] = {"Mh": bounds.Mh, "Nh": bounds.Nh}
    if noise.keys:
        keys[block] = {**noise.keys, **_block(block, *np.vsplit(spread, [len(keys["E"])]))}
    notes = []
    if held:
        names = ", ".join(model.states[i] for i in held)
        notes.append(f"no equation fixes {names}; the bounds take it as constant over each step")
    if block != "box" and algebraic[:, n + q :].any():
        notes.append("noise that enters an algebraic state directly counts as its mean over a step")
    if block != "gaussian" and (moved := _sensitivity(A, E, flow, model.period)) > ACCURACY:
        notes.append(
            f"a mode is so fast that the last digit of A moves a step by {moved:.0e} of the state; "
            "the process noise must cover that too, or write fast modes in rows of their own"
        )
    return Sampled(Model.from_dict(keys), tuple(notes))


def _sensitivity(A: Array, E: Array, flow: Array, period: float) -> float:
    """The share of the state by which a step moves when A is rounded otherwise.

    It is large where a slow mode is the small difference of large entries.
    """
    # Every entry is rounded up, so that entries of opposite signs no longer cancel.
    other = step_noise.held(np.where(A != 0, np.nextafter(A, np.inf), 0.0), A[:, :0], period)[0]
    sizes = linalg.row_norms(E)  # Of p = E x, for a balanced state near 1.
    return float(np.max(np.abs(other - flow) @ sizes / (np.abs(flow) @ sizes + sizes), initial=0.0))


def _lift(
    model: Model, E: Array, algebraic: Array, combinations: Array, drive: Array
) -> tuple[Array, list[int]]:
    """The balanced state as a map of (E x, held variables, u, ε), and which states are held."""
    n = E.shape[1]
    inverse, rest = linalg.pinv(E), linalg.null(E)
    fixing = algebraic[:, :n] @ rest
    given = np.hstack([algebraic[:, :n] @ inverse, algebraic[:, n:]])
    lift = np.pad(inverse, ((0, 0), (0, drive.shape[1]))) - rest @ linalg.pinv(fixing) @ given
    free, left = rest @ linalg.null(fixing), linalg.left_null(fixing)
    binding = linalg.span(left @ given[:, : len(E)]).T @ left
    if free.size and len(binding):
        share = np.abs(binding @ combinations / model.scales[0]).max(axis=0)
        rows = np.flatnonzero((share > 1e-9 * share.max()) & drive.any(axis=1))
        raise ModelError(
            f"cannot sample: the noise or input of equation {', '.join(map(str, rows + 1))} would "
            "have to be differentiated, and a tolerance counts as noise; make that row exact, or "
            "make what drives it a state"
        )
    held: list[int] = []
    # Hold a variable that is never differentiated if there is one, and the last one listed.
    for i in np.lexsort((-np.arange(n), model.E.any(axis=0))).tolist():
        if linalg.rank(1e-3 * free[[*held, i]]) > len(held):
            held.append(i)
    held.sort()
    steer = free @ linalg.pinv(free[held])
    lift = lift - steer @ lift[held]
    return np.hstack([lift[:, : len(E)], steer, lift[:, len(E) :]]), held


def _box(A: Array, G: Array, instant: Array, period: float, attainable: bool) -> Array:
    """Generators for the dynamic rows, then for the rows that see ε at the sampling instant."""
    if not attainable:
        return block_diag(step_noise.enclosure(A, G, period), instant)
    flow, half = step_noise.held(A, G, period / 2)
    return np.block([[flow @ half, half], [instant, 0 * instant]])


def _quadratic(
    A: Array, G: Array, instant: Array, period: float, constraints: int, energy: bool
) -> Array:
    """The same as a factor. White or square-integrable ε has a mean, but no instant value."""
    k = G.shape[1]
    # A Gaussian's `measurement` is a sample's covariance; all else is a density.
    scale = np.full((len(instant), 1), 1 / period)
    scale[constraints:] = 1 / period if energy else 1 / math.sqrt(period)
    joint = step_noise.gramian_factor(
        block_diag(A, np.zeros((k, k))), np.vstack([G, np.eye(k)]), period
    )
    return np.vstack([joint[: len(A)], scale * instant @ joint[len(A) :]])


def _block(block: str, process: Array, measurement: Array) -> dict[str, Any]:
    if block == "box":
        return {"process": process, "measurement": measurement, "shared": True}
    cross = linalg.product(process, measurement.T)
    cross[np.abs(cross) < 1e-14 * np.outer(*map(linalg.row_norms, (process, measurement)))] = 0.0
    # The margin keeps a thin direction from being rounded away and taken for exact.
    W, V = (part @ part.T * (1 + 1e-12 * np.eye(len(part))) for part in (process, measurement))
    return {"process": W, "measurement": V, "cross": cross if cross.any() else None}
