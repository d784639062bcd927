"""The zonotopic filter under uncertain matrices, for every admissible Δ, varying or not.

Write what Δ does as two more noises, whose size depends on the state:

    E x⁺ = A x + Mf qf + ...,  |qf| <= |vf|,  vf = Nf x - Ne x⁺
    y = C x + Mh qh + ...,     |qh| <= |vh|,  vh = Nh x

The step's own estimate of v depends on q in turn: |v| <= a + B |q|. Where that loop's gain is
below 1, |q| <= inv(I - B) a, and q is box noise like any other. Where it is not, q is unknown.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dtrsm

from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Belief, Frame
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.core.step import triangular
from descest_ros.estimators.zonotope.algebra import extent
from descest_ros.estimators.zonotope.maps import Maps, with_noise
from descest_ros.estimators.zonotope.recursion import ZonotopeBelief, ZonotopeRecursion
from descest_ros.estimators.zonotope.step import spread
from descest_ros.model import linalg
from descest_ros.model.analysis import structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


def extended(model: Model) -> Model:
    """The nominal model with the states (x, vf, vh, qf) and the inputs (u, qf, qh).

    qf acts at the step after its transition, when x⁺, and x in hindsight, are there to bound it.
    If it enters a constraint and needs no x⁺, it acts at once, so that the constraint does too.
    """
    bounds, box = model.uncertainty, model.noise("box")
    assert bounds is not None
    (m, n), p = model.A.shape, len(model.C)
    f, h, a, b = len(bounds.Nf), len(bounds.Nh), bounds.Mf.shape[1], bounds.Mh.shape[1]
    at_once = not bounds.Ne.any() and linalg.product(structure.constraints(model), bounds.Mf).any()
    E, A = np.zeros((2, m + f + h + a, n + f + h + a))
    E[:m, :n], A[:m, :n] = model.E, model.A
    E[m : m + f, :n], A[m : m + f + h, :n] = bounds.Ne, np.vstack([bounds.Nf, bounds.Nh])
    A[m:, n:] = -np.eye(f + h + a)
    A[:m, n + f + h :] = bounds.Mf
    if not at_once:
        late = np.r_[n : n + f, n + f + h : n + f + h + a]
        E[: m + f, late], A[: m + f, late] = -A[: m + f, late], 0.0
    B = np.pad(block_diag(model.B, np.zeros((f + h, 0)), np.eye(a)), ((0, 0), (0, b)))
    return Model(
        E=E,
        A=A,
        B=B,
        C=np.pad(model.C, ((0, 0), (0, f + h + a))),
        D=np.hstack([model.D, np.zeros((p, a)), bounds.Mh]),
        box={
            "process": np.pad(box.process, ((0, f + h + a), (0, 0))),
            "measurement": box.measurement,
            "shared": True,
        },
    )


class UncertainRecursion(ZonotopeRecursion):
    """It takes and gives the model's own samples and states."""

    def __init__(self, model: Model, order: int) -> None:
        larger, bounds = extended(model), model.uncertainty
        super().__init__(larger, order)
        assert bounds is not None
        self._initial = Prior.of(model.initial_state, model.noise("box").initial)
        self._states, self._inputs = n, q = len(model.states), len(model.inputs)
        f, h, a, b = len(bounds.Nf), len(bounds.Nh), bounds.Mf.shape[1], bounds.Mh.shape[1]
        # For each of the two loops: its v among the states, and its q among the sample.
        self._v = n + np.arange(f), n + f + np.arange(h)
        self._q = q + np.arange(a), q + a + np.arange(b)
        self._added = f + h + a
        # Where vf comes from the transition before, the first step has none.
        self._loose = np.eye(self._added)[:, f * larger.E[:, n].any() :]

    def start(self, prior: Prior | None) -> Belief:
        prior = prior or self._initial
        centre, factor = (
            np.pad(prior.centre, (0, self._added)),
            np.pad(prior.factor, ((0, self._added), (0, 0))),
        )
        return super().start(Prior(centre, factor, block_diag(prior.free, self._loose)))

    def forget(self, centre: Array) -> Belief:
        return self.start(Prior.of(centre[: self._states], None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        sample = np.insert(sample, self._inputs, np.zeros(sum(map(len, self._q))))
        sizes = np.full(2, np.inf)
        for bounded in ([0, 1], [0], [1]):
            if np.isinf(sizes[bounded]).any():
                sizes[bounded] = np.minimum(sizes[bounded], self._close(belief, sample, bounded))
        bounded = np.flatnonzero(sizes < 1e50).tolist()
        frame, maps, data, entries = self._open(belief, sample, bounded)
        for entry, size in zip(entries, sizes[bounded], strict=True):
            maps = with_noise(maps, size * entry)
        after, found = self._step(belief, frame, maps, data)
        own = slice(self._states)
        state, lower, upper = found.state[own], found.lower[own], found.upper[own]
        return after, Estimate(state, lower, upper, BOX, found.strain)

    def _open(
        self, belief: Belief, sample: Array, bounded: list[int]
    ) -> tuple[Frame, Maps, Array, list[Array]]:
        """The step with q = 0 in these loops and unknown in the others, and where each q enters."""
        sample = sample.copy()
        for i in {0, 1}.difference(bounded):
            sample[self._q[i]] = np.nan
        frame, maps, data = self._prepare(belief, sample)
        first = len(maps.units) + len(belief.centre)
        return frame, maps, data, [maps.rows[:, first + self._q[i]] for i in bounded]

    def _close(self, belief: Belief, sample: Array, bounded: list[int]) -> Array:
        """Bounds on |q| in these loops. Every gain gives a valid one, so try a few."""
        assert isinstance(belief, ZonotopeBelief)
        _, maps, data, entries = self._open(belief, sample, bounded)
        best = np.full(len(bounded), np.inf)
        if any(maps.free_states[self._v[i]].any() for i in bounded):
            return best
        new = spread(maps, belief.memory, data, self._last(belief))
        n, tests = len(maps.units), len(maps.owners)
        effects = [maps.mix @ entry[: maps.mix.shape[1]] for entry in entries]
        # x in the model's units, from the rows [tests; p⁺; x - guess].
        pick = maps.units[:, None] * np.eye(n, len(new.values), len(new.values) - n)
        guess = np.zeros(len(bounded))
        for attempt in range(3):
            weighted = np.hstack([new.generators, *map(np.multiply, effects, guess)])
            keep = pick - np.pad(
                _gain(weighted[:tests], pick @ weighted), ((0, 0), (0, pick.shape[1] - tests))
            )
            reach = np.abs(maps.units * new.guess + keep @ new.values)
            reach += extent(keep @ new.generators) + maps.units * new.margins
            reads = [keep[self._v[i]] for i in bounded]
            direct = [np.linalg.norm(reach[self._v[i]]) for i in bounded]
            loop = np.array(
                [[np.linalg.norm(read @ effect, 2) for effect in effects] for read in reads]
            )
            if np.abs(np.linalg.eigvals(loop)).max() < 1 - 1e-6:
                found = np.linalg.solve(np.eye(len(loop)) - loop, direct) * (1 + 1e-9)
                guess = best = np.minimum(best, np.abs(found))
                if attempt:
                    break
            else:  # A gain that expects a larger q leans less on the rows that q enters.
                guess = 100 * np.maximum(guess, direct)
        return best


def _gain(tests: Array, errors: Array) -> Array:
    """The multiple of the tests that leaves the least sum of squares in the errors."""
    if not len(tests):
        return errors[:, :0]
    triangle, h = triangular(np.vstack([tests, errors])), len(tests)
    return dtrsm(1.0, triangle[:h, :h], triangle[h:, :h], side=1, lower=1)
