"""The linear programs behind the interval estimator, for one length of its window."""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.core.equations import Equations
from descest_ros.estimators.core.window import Program, Window
from descest_ros.model.linalg import Array

#: Noise sequences on which the certificates in a pool are compared.
_TRIALS = 2000
#: A pool is complete once so many draws in a row add nothing to it.
_DRY = 12


class Certifier:
    """Finds multipliers for windows that end at any phase of a periodic pattern of gaps."""

    def __init__(self, equations: Equations, pattern: Array, length: int) -> None:
        self.window, self._pattern = Window(equations, length), pattern
        self._rows = self.window.M.shape[0]

    def program(self, phase: int, first: Array, predicted: int | None = None) -> Program:
        """With the first state known within ±`first`, and one newest sample to be predicted."""
        steps = np.arange(phase + 1 - self.window.length, phase + 1) % len(self._pattern)
        missing, known = self._pattern[steps], np.isfinite(first)
        if predicted is not None:
            missing[-1, predicted] = True
        rows = np.eye(len(first))[known]
        return self.window.program(missing.ravel(), rows, np.diag(first[known]), rows[:, :0])

    def variable(self, state: int) -> int:
        """The place of a newest state among a program's free variables."""
        return (self.window.length - 1) * self.window.states + state

    def sample_variable(self, phase: int, predicted: int, program: Program) -> int:
        """The place of the predicted sample; only the newest step's other gaps can follow it."""
        return program.free.shape[1] - 1 - int(self._pattern[phase, predicted + 1 :].sum())

    def widths(self, phase: int, first: Array, states: Array) -> Array:
        """The least worst-case half-width of each of these states; inf where there is none."""
        program = self.program(phase, first)
        found = (program.multipliers(self.variable(i)) for i in states)
        return np.array(
            [np.inf if weights is None else program.radius(weights) for weights in found]
        )

    def certificates(self, program: Program, variable: int, count: int, seed: int) -> list[Array]:
        """The one with the best worst case, then those that narrow it most on lucky data.

        The pool is the dual solutions of the exact hull under vertex noise. The choice is greedy.
        """
        best = program.multipliers(variable)
        if best is None:
            return []
        rng, sources = np.random.default_rng(seed), program.noise.shape[1]
        distinct, repeats = {_key(best): best}, 0
        for _ in range(4 * count if count > 1 and program.radius(best) > 1e-9 else 0):
            found = program.multipliers(variable, program.noise @ rng.choice([-1.0, 1.0], sources))
            repeats = repeats + 1 if found is None or _key(found) in distinct else 0
            if repeats == _DRY:
                break
            if found is not None:
                distinct.setdefault(_key(found), found)
        pool = list(distinct.values())
        effects = (program.noise.T @ np.array(pool).T).T
        excess = np.abs(effects).sum(axis=1)[:, None] - effects @ rng.choice(
            [-1.0, 1.0], (sources, _TRIALS)
        )
        chosen, reached = [0], excess[0]
        while len(chosen) < min(count, len(pool)):
            means = np.minimum(excess, reached).mean(axis=1)
            if means.min() > (1 - 5e-4) * reached.mean():
                break
            chosen.append(int(means.argmin()))
            reached = np.minimum(reached, excess[chosen[-1]])
        return [pool[k][: self._rows] for k in chosen]


def _key(multipliers: Array) -> bytes:
    return (np.round(multipliers, 6) + 0.0).tobytes()
