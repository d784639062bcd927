"""A model's rows along a path: those that link each step to the next, and then the outputs.

In continuous time each noise of the equations has two values a step, one for each half. A single
value could not move a position and its speed apart, as noise that varies within a step does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.base import MAX_SAMPLE, Setup
from descest_ros.estimators.extended.estimator import Extended
from descest_ros.estimators.offline.gains import Gains
from descest_ros.evaluation.calibration.sizes import Sizes
from descest_ros.model.analysis import sources
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import plain
from descest_ros.model.sampling.flow import Flow
from descest_ros.model.sampling.sampled import sample
from descest_ros.synthesis.design import Design, options_for
from descest_ros.synthesis.system import system_for


class Data(NamedTuple):
    """A row for each of some consecutive steps, with NaN where there is no sample."""

    inputs: Array
    outputs: Array
    truth: Array

    @classmethod
    def of(cls, model: Model, rows: Array) -> Data:
        """From rows of all three. What is no usable number is missing."""
        rows = np.where(np.abs(rows) <= MAX_SAMPLE, rows, np.nan)
        return cls(*np.hsplit(rows, np.cumsum([len(model.inputs), len(model.outputs)])))

    def part(self, steps: slice) -> Data:
        """Of some of the steps."""
        return Data(*(each[steps] for each in self))


class Linearised(NamedTuple):
    """By step and row. A row is zero where the model holds, but an output's is its prediction."""

    values: Array
    by_now: Array  # By the state, and then by the input.
    by_next: Array
    by_noise: Array


class LinearPlant:
    """The same matrices at every step."""

    def __init__(self, model: Model, sizes: Sizes) -> None:
        self._model, self.owners = model, sizes.owners
        # `NonlinearPlant` says what these are.
        self.evenness, self.constant = np.ones(len(sizes.each)), np.zeros(len(sizes.each), bool)
        self.pinned = model.E.any(axis=0) | model.A[~model.E.any(axis=1)].any(axis=0)
        system, m, q = plain(model), len(model.A), len(model.inputs)
        disturbances, noise = np.split(sizes.sources, [len(model.disturbances or ())])
        if len(disturbances):
            rows, p = model.rows, len(model.outputs)
            slopes = rows.linearised(np.zeros(rows.size), range(len(rows.roots)))[1]
            effects, equations = slopes[:, rows.blocks.disturbances] @ disturbances, len(slopes) - p
            noise = noise + np.vstack(
                [-effects[:equations], noise[equations:m], effects[equations:]]
            )
        if model.time == "continuous":
            noise, self.owners = (
                noise[:, noise.any(axis=0)],
                np.tile(self.owners[noise.any(axis=0)], 2),
            )
            box = {"process": noise[:m], "measurement": noise[m:], "shared": True}
            halved = system.replace(box=box, gaussian=None, energy=None, uncertainty=None)
            system = sample(halved, "box", attainable=True).model
            noise = np.vstack([system.noise("box").keys[key] for key in ("process", "measurement")])
        self.units = plain(model).scales[2]
        self._noise, self._next = noise, np.vstack([-system.E, 0 * system.C])
        whole = np.block([[system.A, system.B], [system.C, system.D]])
        self._now, constant = np.hsplit(whole, [len(model.states) + q])
        self._constant = constant.sum(axis=1)
        self.links: Array = (
            np.count_nonzero(self._next, axis=1) > 0
        )  # The rows that need the next step.
        same = system.time == model.time
        self.names = [f"equation {i + 1}" if same else "an equation" for i in range(len(system.A))]

    def along(self, now: Array, following: Array, noise: Array) -> Linearised:
        """Each has a row a step. `now` is the state and the input."""
        values = now @ self._now.T + following @ self._next.T + noise @ self._noise.T
        slopes = self._now, self._next, self._noise
        return Linearised(
            values + self._constant, *(np.broadcast_to(s, (len(now), *s.shape)) for s in slopes)
        )

    def filtered(self, run: Data, variances: Array) -> Array:
        """A first path. It only chooses the angles' turns, so any variances will do."""
        model = self._model.replace(options=None)
        options = options_for(model, "kalman", {})
        system = system_for(model, "kalman", options).model
        design = Design(model, "kalman", options, system, Gains(None))
        return design.start(model.initial_state).run(run.inputs, run.outputs).state


class NonlinearPlant:
    """The written lines, with the nominal parameters."""

    def __init__(self, model: Model, sizes: Sizes) -> None:
        self._model, self._sizes, self._structure = model, sizes, offsets_of(model)
        rows, n, counts = model.rows, len(model.states), self._structure.counts
        self.units = sources.balanced(model, sizes.sources * sizes.declared[sizes.owners])[1][:n]
        self._sources, self.owners = sizes.sources, sizes.owners
        equations: list[int] = [*range(len(counts))]
        #: Samples show a noise's mean over a step, and hardly how it varies within it. For a bound
        #: from a variance, that is taken as `simulate` has it: the halves of a linear model are
        #: independent, and here they are equal, so the same mean needs only this share of the size.
        self.evenness = np.ones(len(sizes.each))
        #: The sizes of noise that cannot jump, so that a recording has just one value of it.
        self.constant = np.zeros(len(sizes.each), bool)
        #: The states that an exact equation may tie down. The others are forces, and an error in
        #: their reference is just like the noise of their equation.
        self.pinned = np.isin(range(n), rows.roles.differential + rows.roles.algebraic)
        self._flow: Flow | None = None
        self._moved: list[int] = []
        if model.time == "continuous":
            self._flow = self._halves()
            means = [] if self._structure.tangled else rows.roles.averaged
            self._moved = [
                i for i in rows.roles.differential + means if not self._structure.free[i]
            ]
            # The flow keeps an exact constraint that is differentiated. A row for it would repeat.
            self.constant[sizes.owners[sources.steady(rows, counts, sizes.sources)]] = True
            equations = [i for i in rows.roles.constraints if self.constant.any() or not counts[i]]
            equations = rows.roles.dynamic * self._structure.tangled + equations
        self._rows = [*equations, *range(len(counts), len(rows.roots))]
        self.links = np.append(
            np.ones(len(self._moved), bool),
            np.isin(self._rows, [] if self._flow else rows.roles.dynamic),
        )
        self.names = [f"the equation of {model.states[i]}" for i in self._moved]
        self.names += [f"equation {i + 1}" for i in equations]

    def _halves(self) -> Flow:
        model, q = self._model, len(self._model.inputs)
        process = self._sources[: len(self._sources) - len(model.outputs)]
        varying = process.any(axis=0) & ~sources.steady(model.rows, self._structure.counts, process)
        first = np.zeros((q + len(process), q + len(varying) + varying.sum()))
        first[:q, :q], second = np.eye(q), first.copy()
        first[q:, q : q + len(varying)] = process
        second[:q, :q], second[q:, q:] = (
            np.eye(q),
            np.hstack([process * ~varying, process[:, varying]]),
        )
        self._sources = np.pad(self._sources, ((0, 0), (0, varying.sum())))
        self.evenness[self.owners[varying]] = 0.5**0.5
        self.owners = np.append(self.owners, self.owners[varying])

        def profile(times: Array) -> Array:
            return np.where(times[:, None, None] <= 0.5, first, second)

        return Flow(model.rows, self._structure, model.period, profile, pieces=2)

    def along(self, now: Array, following: Array, noise: Array) -> Linearised:
        """Each has a row a step. `now` is the state and the input."""
        rows, blocks, m = self._model.rows, self._model.rows.blocks, len(self._structure.counts)
        disturbances, own = np.split(self._sources, [len(self._model.disturbances or ())])
        own = np.vstack([-own[:m], own[m:]])[self._rows]
        nominal = np.zeros((len(now), len(rows.tolerant)))
        changes = following if self._flow is None else 0 * following
        points = np.hstack([changes, now, noise @ disturbances.T, nominal]).T
        values, slopes = (np.moveaxis(part, -1, 0) for part in rows.linearised(points, self._rows))
        found = Linearised(
            values + noise @ own.T,
            slopes[..., blocks.states.start : blocks.inputs.stop],
            slopes[..., blocks.changes],
            slopes[..., blocks.disturbances] @ disturbances + own,
        )
        if self._flow is None:
            return found
        steps = self._steps(self._flow, now, following, noise)
        if self._structure.tangled:
            steps, found = self._untangled(steps, found)
        return Linearised(
            *(np.concatenate(pair, axis=1) for pair in zip(steps, found, strict=True))
        )

    def _untangled(self, steps: Linearised, instants: Linearised) -> tuple[Linearised, Linearised]:
        """Only what is under `der` carries over. Where those cancel, a constraint is left."""
        count, rows = len(self._model.rows.roles.dynamic), len(self._rows)
        E = np.nan_to_num(instants.by_next[:, :count])
        carried = np.linalg.pinv(E[..., self._moved], 1e-10) @ E[..., self._moved]
        rest = np.tile(np.eye(rows), (len(E), 1, 1))
        rest[:, :count, :count] -= E @ np.linalg.pinv(E, 1e-10)

        def combined(weights: Array, rows: Linearised) -> Linearised:
            weights = np.where(np.abs(weights) > 1e-10, weights, 0.0)
            return Linearised(*(np.einsum("kij,kj...->ki...", weights, part) for part in rows))

        left = combined(rest, instants)
        return combined(carried, steps), left._replace(by_next=0 * left.by_next)

    def _steps(self, flow: Flow, now: Array, following: Array, noise: Array) -> Linearised:
        n, free = following.shape[1], np.flatnonzero(self._structure.free)
        moved = flow.step(now[:, :n], following[:, free], np.hstack([now[:, n:], noise]))
        by_x, by_ends, by_inputs, by_noise = np.split(
            moved.jacobian[:, self._moved], np.cumsum([n, len(free), now.shape[1] - n]), axis=2
        )
        return Linearised(
            (moved.states - following)[:, self._moved],
            np.dstack([by_x, by_inputs]),
            by_ends @ np.eye(n)[free] - np.eye(n)[self._moved],
            by_noise,
        )

    def filtered(self, run: Data, variances: Array) -> Array:
        """A first path, for these variances of the sizes."""
        options = options_for(self._model.replace(options=None), "kalman", {})
        noise = self._sizes.sources * np.sqrt(variances)[self._sizes.owners]
        estimator = Extended(Setup(self._model, options, {"sources": noise}))
        return np.array([estimator.follow(u, y) for u, y, _ in zip(*run, strict=True)])


Plant = LinearPlant | NonlinearPlant
