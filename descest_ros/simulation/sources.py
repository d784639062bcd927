"""Waves, seeded noise, and a start that both the initial set and the constraints allow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from descest_ros.errors import ModelError, unknown
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise
from descest_ros.model.signals import Wave

KINDS = ("uniform", "gaussian", "vertex")
#: A state beyond this has diverged.
LARGEST = 1e90


class NoStartError(ModelError):
    """No first state fits."""


def choose_block(model: Model, kind: str | None) -> tuple[str, str]:
    """The kind of noise to draw, and the block to draw it from. A bound is preferred."""
    bounded = "box" if model.is_bounded else "energy" if model.energy else None
    kind = kind or ("uniform" if bounded else "gaussian")
    if kind not in KINDS:
        raise ModelError(unknown("noise", kind, KINDS))
    if kind == "gaussian":
        return kind, "gaussian"
    if bounded is None:
        raise ModelError(f"{kind} noise needs a box or an energy block in the model")
    return kind, bounded


def waves(model: Model, names: Sequence[str], first: int, steps: int) -> Array:
    """The model's `excitation` for these signals; else a slow sine, within any limits."""
    time, found = model.period * (first + np.arange(steps)), np.empty((steps, len(names)))
    for i, name in enumerate(names):
        low, high = model.limits.get(name, (-math.inf, math.inf))
        wave = Wave(
            min(max(0, low + 2), high - 2), 1, 1 / (model.period * (80 + 27 * i)), i * math.e
        )
        if math.isfinite(high - low):
            wave = Wave((low + high) / 2, 0.4 * (high - low), 1 / (80 * model.period))
        found[:, i] = model.excitation.get(name, wave).at(time)
    return found


def check_limits(model: Model, states: Array, steps: Array) -> None:
    """Refuse a path, a row for each of `steps`, that leaves the model's limits."""
    for name, (low, high) in model.limits.items():
        values = states[:, model.states.index(name)]
        if len(outside := np.flatnonzero((values < low) | (values > high))):
            raise ModelError(
                f"cannot simulate: {name} leaves its limits at step {steps[outside[0]]}; "
                "change `excitation` or `initial`, or take fewer steps"
            )


class NoiseSource:
    """Draws ε for a noise block: `uniform` inside its bound, `vertex` on it, or `gaussian`."""

    def __init__(self, noise: Noise, block: str, kind: str, rng: np.random.Generator) -> None:
        self._kind, self._rng = kind, rng
        self._size = noise.process.shape[1]
        self._round = block == "energy"
        self._round_initial = self._round or noise.round_initial
        self._total = self._round and not noise.per_step
        self._drawn = 0

    def draw(self, steps: int) -> Array:
        """ε of the next steps, a row each."""
        shares = self._shares(self._drawn + np.arange(steps))
        self._drawn += steps
        return self._unit(steps, self._size, self._round) * shares[:, None]

    def start(self, ties: Array, target: Array, early: Array) -> tuple[Array, Array]:
        """The initial noise e, and the first rows of ε, with ties @ (e, ε) = target.

        Gaussian noise is conditioned on that. Bounded noise goes as far towards a free draw as the
        bounds allow, so vertex noise starts on the edge of the initial set.
        """
        k = ties.shape[1] - early.size
        initial_share = 0.5 if self._total else 1.0
        scale = np.append(
            np.full(k, initial_share), np.repeat(self._shares(np.arange(len(early))), self._size)
        )
        wish = np.append(self._unit(1, k, self._round_initial) * initial_share, early) / scale
        size = np.maximum(linalg.row_norms(ties * scale), 1e-100)
        rows, wanted = ties * scale / size[:, None], target / size
        found = wish + linalg.pinv(rows) @ (wanted - rows @ wish)
        if self._kind != "gaussian" and len(ties) and found.size:
            found = self._pull_inside(found, rows, wanted, k)
        found = found * scale
        if np.any(np.abs(ties @ found - target) > 1e-9 * (1 + np.abs(target))):
            raise NoStartError(NO_START)
        return found[:k], found[k:].reshape(early.shape)

    def _shares(self, steps: Array) -> Array:
        """A total budget must last for ever: a quarter for x0, the rest as a geometric series."""
        return np.sqrt(0.75 * 0.01 * 0.99**steps) if self._total else np.ones(len(steps))

    def _unit(self, steps: int, size: int, round_set: bool) -> Array:
        if self._kind == "gaussian":
            return self._rng.standard_normal((steps, size))
        if round_set and size:
            direction = self._rng.standard_normal((steps, size))
            radius = 1.0 if self._kind == "vertex" else self._rng.random(steps) ** (1 / size)
            return direction * (radius / linalg.row_norms(direction))[:, None]
        draw = self._rng.uniform(-1, 1, (steps, size))
        return np.where(draw < 0, -1.0, 1.0) if self._kind == "vertex" else draw

    def _pull_inside(self, point: Array, ties: Array, target: Array, k: int) -> Array:
        from scipy.optimize import minimize

        def gauges(v: Array) -> Array:
            e, noise = v[:k] ** 2, v[k:] ** 2
            if self._round and noise.size:
                noise = noise.reshape(-1, self._size).sum(axis=1)
            return np.append(e.sum() if self._round_initial else e, noise)

        along, inner = linalg.null(ties), linalg.pinv(ties) @ target
        if gauges(inner).max() > 1 and along.size:
            # The shortest solution is outside: minimise the largest gauge over all solutions.
            best = minimize(
                lambda z: z[-1],
                np.append(np.zeros(along.shape[1]), gauges(inner).max()),
                constraints={
                    "type": "ineq",
                    "fun": lambda z: z[-1] - gauges(inner + along @ z[:-1]),
                },
                method="SLSQP",
            )
            inner = inner + along @ best.x[:-1]
        if gauges(inner).max() > 1 + 1e-12:
            raise NoStartError(NO_START)
        direction = along @ (along.T @ (point - inner))
        low, high = 0.0, 1e3 if self._kind == "vertex" else 1.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if gauges(inner + middle * direction).max() <= 1 else (low, middle)
            )
        return inner + low * direction


NO_START = (
    "no state in the initial set meets the constraints at the first step; "
    "move initial_state, or widen the initial set"
)
