"""Simulate E x⁺ = A x + B u + w, y = C x + D u + v, for any pencil that has a solution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.estimators.core.scan import is_stable, scan
from descest_ros.model import linalg
from descest_ros.model.analysis import pencil
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.sampling.sampled import sample
from descest_ros.simulation.dichotomy import Split, constraint, split
from descest_ros.simulation.faults import Fault
from descest_ros.simulation.perturbation import Perturbation
from descest_ros.simulation.sources import LARGEST, NoiseSource, choose_block, waves

_CHUNK = 256


class Trajectory:
    """One run of a plain model, made a chunk at a time."""

    def __init__(
        self,
        model: Model,
        *,
        seed: int = 0,
        noise: str | None = None,
        delta: float | str | None = None,
        faults: Sequence[str] = (),
    ) -> None:
        kind, block = choose_block(model, noise)
        if model.time == "continuous":
            nominal_plant = model if delta else model.replace(uncertainty=None)
            model = sample(nominal_plant, block, attainable=True).model
        noise_rng, delta_rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        self._model, self._noise = model, model.noise(block)
        self._source = NoiseSource(self._noise, block, kind, noise_rng)
        self._perturbation = Perturbation(model, delta, kind == "vertex", delta_rng)
        self._faults = [Fault(text, model.outputs) for text in faults]
        rows, _, self._units = model.scales
        self._rows = rows[:, None]
        self._B, self._G = self._rows * model.B, self._rows * self._noise.process
        self._plants = [self._plant()]

        nominal = [self._rows * matrix * self._units for matrix in (model.E, model.A)]
        E, A = nominal if self._perturbation.varying else self._plants[0][:2]
        backward_modes = None
        if kind != "gaussian" and self._noise.initial is not None:
            # The guarantee needs x0 in the initial set, so the plant's own modes run forward.
            backward_modes = max(
                len(pencil.analyse(E, A).poles) - len(pencil.analyse(*nominal).poles), 0
            )
        H, moduli = constraint(E, A, backward_modes)
        self._split = split(E, A, H, stationary=True)
        self._ahead = len(H) + (math.ceil(40 / math.log(moduli[-1])) if len(moduli) else 0)
        self._ahead += 200 * self._perturbation.varying

    def chunks(self, steps: int | None) -> Iterator[tuple[Array, Array, Array]]:
        """(u, y, x) for consecutive steps, a row each; without end if `steps` is None."""
        model, span = self._model, _CHUNK + 1 + self._ahead
        epsilon, x = self._source.draw(span), np.zeros(0)
        for first in itertools.count(0, _CHUNK):
            count = _CHUNK if steps is None else min(_CHUNK, steps - first)
            u = waves(model, model.inputs, first, span)
            splits = self._splits(span)
            if not first:
                x, epsilon = self._start(splits, u, epsilon)
            drive = u @ self._B.T + epsilon @ self._G.T
            with np.errstate(over="ignore", invalid="ignore"):
                path = self._forward(splits, x, drive, self._backward(splits, drive), first)
            self._check(path[: count + 1], drive, first)
            states = self._refined(path[:count], drive) * self._units
            C = np.array([plant[2] for plant in self._plants[:count]])
            y = (C @ states[:, :, None])[:, :, 0] + u[:count] @ model.D.T
            y += epsilon[:count] @ self._noise.measurement.T
            for fault in self._faults:
                fault.apply(y, first)
            yield u[:count], y, states
            if first + count == steps:
                return
            x, epsilon = path[-1], np.vstack([epsilon[_CHUNK:], self._source.draw(_CHUNK)])
            if self._perturbation.varying:
                del self._plants[:_CHUNK]

    def _plant(self) -> tuple[Array, Array, Array]:
        E, A, C = self._perturbation.draw()
        return self._rows * E * self._units, self._rows * A * self._units, C

    def _splits(self, span: int) -> list[Split]:
        """One for all steps of a constant plant; one for each step of a varying one."""
        if not self._perturbation.varying:
            return [self._split]
        self._plants += [self._plant() for _ in range(span - len(self._plants))]
        splits = [self._split]
        for E, A, _ in reversed(self._plants):
            splits.append(split(E, A, splits[-1].H))
        return splits[:0:-1]

    def _backward(self, splits: list[Split], drive: Array) -> Sequence[Array] | Array:
        """The constraint's value h at each step."""
        end = np.zeros(len(self._split.H))
        if len(splits) == 1:
            return scan(self._split.back, end, drive[::-1] @ self._split.from_drive.T)[::-1]
        values = [end]
        for step, f in zip(splits[::-1], drive[::-1], strict=True):
            values.append(step.back @ values[-1] + step.from_drive @ f)
        return values[::-1]

    def _forward(
        self, splits: list[Split], x: Array, drive: Array, h: Sequence[Array] | Array, first: int
    ) -> Array:
        """x for this chunk's steps and the next one's first."""
        wanted = waves(self._model, self._model.states, first + 1, _CHUNK) / self._units
        path = [x]
        for k, (step, (_, A, _)) in enumerate(zip(splits[:_CHUNK], self._plants, strict=False)):
            steer = self._steering(step.free)
            rest = np.eye(len(x)) - steer
            rows = slice(0, _CHUNK) if len(splits) == 1 else slice(k, k + 1)
            pushed = drive[rows] @ step.forward.T + np.array(h[1:][rows]) @ step.from_constraint.T
            pushed, transition = pushed @ rest.T + wanted[rows] @ steer.T, rest @ step.forward @ A
            if len(splits) == 1 and is_stable(transition):
                return scan(transition, x, pushed)
            for push in pushed:
                path.append(transition @ path[-1] + push)
        return np.array(path)

    def _start(self, splits: list[Split], u: Array, epsilon: Array) -> tuple[Array, Array]:
        """A first state that meets the constraint; the first steps' noise may have to give way."""
        H, early = splits[0].H, min(len(splits[0].H), len(epsilon))
        drive = u @ self._B.T + epsilon @ self._G.T
        drive[:early] = u[:early] @ self._B.T
        value = self._backward(splits, drive)[0]
        centre, initial = self._model.initial_state / self._units, self._noise.initial
        if initial is None:
            centre = centre + H.T @ (value - H @ centre)
        spread = np.eye(len(centre)) if initial is None else initial / self._units[:, None]
        ties, carried = [H @ spread], np.eye(len(H))
        for step in itertools.islice(itertools.cycle(splits), early):
            ties.append(-carried @ step.from_drive @ self._G)
            carried = carried @ step.back
        tied = np.hstack(ties)
        tied[np.abs(tied) < 1e-13 * np.abs(tied).max(initial=0.0)] = 0.0
        e, epsilon[:early] = self._source.start(tied, value - H @ centre, epsilon[:early])
        return centre + spread @ e, epsilon

    def _refined(self, path: Array, drive: Array) -> Array:
        """Onto the algebraic rows, so that large states leave no rounding in one that is held."""
        E, A, _ = self._plants[0]
        rows = ~E.any(axis=1)
        if self._perturbation.varying or not rows.any():
            return path
        return path - (path @ A[rows].T + drive[: len(path), rows]) @ linalg.pinv(A[rows]).T

    def _check(self, path: Array, drive: Array, first: int) -> None:
        """Refuse to return anything that does not solve the equations."""
        steps = len(path) - 1
        if not np.all(np.abs(path) < LARGEST):
            raise ModelError(
                f"cannot simulate: the plant has no bounded solution from its initial set, and "
                f"diverges by step {first + steps}"
            )
        E, A = (np.array([plant[i] for plant in self._plants[:steps]]) for i in (0, 1))
        missed = np.abs((E @ path[1:, :, None] - A @ path[:-1, :, None])[:, :, 0] - drive[:steps])
        wrong = missed > 1e-9 * (np.abs(path).max() + np.abs(drive).max())
        if wrong.any():
            rows = ", ".join(str(i + 1) for i in np.flatnonzero(wrong.any(axis=0)))
            raise ModelError(
                f"cannot simulate: no state solves equation {rows} for freely chosen inputs and "
                "noise, since the model has more equations than its states can meet"
            )

    def _steering(self, free: Array) -> Array:
        """Sets the variables that no equation fixes, such as an unknown force, to their waves.

        The states that `excitation` names are steered first, then those that are most free.
        """
        chosen = np.zeros(len(free), dtype=bool)
        if free.size:
            named = np.array([name not in self._model.excitation for name in self._model.states])
            for i in np.lexsort((-linalg.row_norms(free), named)):
                chosen[i] = linalg.rank(np.vstack([free[chosen], free[i]])) > chosen.sum()
        return free @ linalg.pinv(free * chosen[:, None])
