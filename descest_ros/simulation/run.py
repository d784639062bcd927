"""A simulated run of a model: its parameters drawn, its angles wrapped, its limits kept."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import plain
from descest_ros.model.ranges import wrapped
from descest_ros.simulation.nonlinear.trajectory import NonlinearTrajectory
from descest_ros.simulation.perturbation import level_of
from descest_ros.simulation.sources import NoStartError, check_limits, choose_block
from descest_ros.simulation.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Record:
    """A simulated run, a row a step. `inputs` is None for a model without inputs."""

    time: Array
    inputs: Array | None
    outputs: Array
    states: Array


def simulate(
    model: Model,
    steps: int,
    *,
    seed: int = 0,
    noise: str | None = None,
    delta: float | str | None = None,
    faults: Sequence[str] = (),
) -> Record:
    """Simulate a run with `uniform`, `gaussian` or worst-case (`vertex`) noise.

    `delta` perturbs the model within its `uncertainty` or its parameters' tolerances: a number from
    -1 to 1, `fixed` or `varying`. A fault is written as `y1:bias=1.5@40`, `y1:stuck@40-80` or
    `y1:dropout@40-80`.
    """
    parts = Simulation(model, seed=seed, noise=noise, delta=delta, faults=faults).chunks(steps)
    u, y, x = map(np.concatenate, zip(*parts, strict=True))
    return Record(model.period * np.arange(steps), u if model.inputs else None, y, x)


class Simulation:
    """One run, made a chunk at a time. Its start does not depend on how long it is."""

    def __init__(
        self,
        model: Model,
        *,
        seed: int = 0,
        noise: str | None = None,
        delta: float | str | None = None,
        faults: Sequence[str] = (),
    ) -> None:
        if seed < 0:
            raise ModelError(f"seed: expected 0 or more, found {seed}")
        if model.written and (loose := [n for n, p in model.written.parameters.items() if p.noise]):
            levels = _levels(len(loose), delta, noise == "vertex", seed)
            model = model.replace(
                parameters=model.written.at(dict(zip(loose, levels, strict=True)))
            )
            delta = delta if model.uncertainty else None
        self._model = model
        self._trajectory: Trajectory | NonlinearTrajectory
        if model.nonlinear:
            self._trajectory = NonlinearTrajectory(
                model, seed=seed, noise=noise, delta=delta, faults=faults
            )
            return
        start = partial(Trajectory, seed=seed, noise=noise, delta=delta, faults=faults)
        # A state that starts unknown gets as much room as the constraints need.
        room = 1.0
        while room < 1e6 and (model.initial_widths is not None or model.limits):
            try:
                next(start(_plant(model, noise, room)).chunks(1))
                break
            except NoStartError:
                room *= 100
        self._trajectory = start(_plant(model, noise, room))

    def chunks(self, steps: int | None) -> Iterator[tuple[Array, Array, Array]]:
        """(u, y, x) for consecutive steps, a row each; without end if `steps` is None."""
        if steps is not None and steps < 1:
            raise ModelError(f"steps: expected 1 or more, found {steps}")
        model, done = self._model, 0
        for u, y, x in self._trajectory.chunks(steps):
            check_limits(model, x, done + np.arange(len(x)))
            for values, names in ((y, model.outputs), (x, model.states)):
                if (angles := np.isin(names, model.angles)).any():
                    values[:, angles] = wrapped(values[:, angles])
            done += len(x)
            yield u[:, : len(model.inputs)], y, x


def _levels(count: int, delta: float | str | None, extreme: bool, seed: int) -> list[float]:
    """Where each parameter lies in its tolerance, from -1 to 1."""
    if delta == "varying":
        raise ModelError("delta: parameters are constant, so give fixed or a number from -1 to 1")
    if (level := level_of(delta)) is not None:
        return [level] * count
    draws = np.random.default_rng([seed, 1]).uniform(-1, 1, count)
    return (np.copysign(1.0, draws) if extreme else draws).tolist()


def _plant(model: Model, noise: str | None, room: float) -> Model:
    """The plain form, with a start and waves that keep within the limits."""
    plant = plain(model)
    if plant is model:
        return model
    keys, block = plant.to_dict(), choose_block(plant, noise)[1]
    ranges = {name: ends for name, ends in model.limits.items() if math.isfinite(sum(ends))}
    for name, (low, high) in ranges.items():
        wave = {"offset": (low + high) / 2, "amplitude": 0.4 * (high - low)}
        keys["excitation"].setdefault(name, {**wave, "frequency": 1 / (80 * model.period)})
    block = block if keys.get(block) else "box"
    if (model.initial_widths is not None or ranges) and getattr(plant, block).initial is None:
        widths = np.full(len(model.states), np.inf)
        widths[:] = widths if model.initial_widths is None else model.initial_widths
        for i in np.flatnonzero(np.isinf(widths)):
            low, high = ranges.get(
                model.states[i], model.initial_state[i] + np.array([-room, room])
            )
            keys["initial_state"][i], widths[i] = (low + high) / 2, 0.4 * (high - low)
        keys[block]["initial"] = (
            widths if block == "box" else widths**2 / (1 + 8 * (block == "gaussian"))
        )
    return Model.from_dict(keys)
