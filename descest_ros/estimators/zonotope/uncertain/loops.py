"""The zonotopic filter with noises q whose size depends on the state.

The model gets more states v, whose size bounds that of q, and q as more inputs. The step's own
estimate of v depends on q in turn, so |q| <= a + B |q|. Where that loop's gain is below 1,
|q| <= inv(I - B) a, and q is box noise like any other. Where it is not, q is unknown.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dtrsm

from descest_ros.estimators.compiled.algebra import extent, orthonormal
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Belief, Frame
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.zonotope.maps import Maps, with_noise
from descest_ros.estimators.zonotope.recursion import ZonotopeBelief, ZonotopeRecursion
from descest_ros.estimators.zonotope.step import spread
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model


class LoopRecursion(ZonotopeRecursion, ABC):
    """It takes and gives the model's own samples and states."""

    def __init__(
        self,
        model: Model,
        larger: Model,
        order: int,
        loops: Sequence[tuple[Array, Array]],
        late: Array,
    ) -> None:
        """A loop is the places of its v among the added states, and of its q among the inputs.

        `late` marks the added states that come from the transition before. The first step has none.
        """
        super().__init__(larger, order)
        self._initial = Prior.of(model.initial_state, model.noise("box").initial)
        self._states, self._inputs = len(model.states), len(model.inputs)
        self._v = [self._states + v for v, _ in loops]
        self._q = [self._inputs + q for _, q in loops]
        self._added, self._loose = len(late), np.eye(len(late))[:, ~late]

    @abstractmethod
    def _direct(self, loop: int, reach: Array) -> float:
        """The bound on a loop's q, if its v are within ±`reach`."""

    @abstractmethod
    def _gain(self, loop: int, effect: Array) -> float:
        """What that gains for each unit of another loop's q, which moves its v by `effect`."""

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
        no_q = np.zeros(sum(map(len, self._q)))
        sample = np.concatenate((sample[: self._inputs], no_q, sample[self._inputs :]))
        sizes = self._sizes(belief, sample)
        bounded = np.flatnonzero(sizes < 1e50).tolist()
        frame, maps, data, entries = self._open(belief, sample, bounded)
        if bounded:
            maps = with_noise(maps, np.concatenate([*map(np.multiply, entries, sizes[bounded])], 1))
        after, found = self._step(belief, frame, maps, data)
        own = slice(self._states)
        state, lower, upper = found.state[own], found.lower[own], found.upper[own]
        return after, Estimate(state, lower, upper, BOX, found.strain)

    def _sizes(self, belief: Belief, sample: Array) -> Array:
        """A bound on each q: from all loops, else from those whose v is bounded, else from one."""
        loops = list(range(len(self._q)))
        sizes = self._close(belief, sample, loops)
        if np.isinf(sizes).any() and len(loops) > 1:
            free = self._open(belief, sample, loops)[1].free_states
            hopeful = [i for i in loops if not free[self._v[i]].any()]
            for some in [hopeful] * (1 < len(hopeful) < len(loops)) + [[i] for i in hopeful]:
                if np.isinf(sizes[some]).any():
                    sizes[some] = np.minimum(sizes[some], self._close(belief, sample, some))
        return sizes

    def _open(
        self, belief: Belief, sample: Array, bounded: list[int]
    ) -> tuple[Frame, Maps, Array, list[Array]]:
        """The step with q = 0 in these loops and unknown in the others, and where each q enters."""
        sample = sample.copy()
        for i in set(range(len(self._q))).difference(bounded):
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
        new = spread(maps, belief.memory, data, belief.state)
        n, tests = len(maps.units), len(maps.owners)
        effects = [maps.mix @ entry[: maps.mix.shape[1]] for entry in entries]
        # x in the model's units, from the rows [tests; p⁺; x - guess].
        pick = maps.units[:, None] * np.eye(n, len(new.values), len(new.values) - n)
        guess = np.zeros(len(bounded))
        for attempt in range(3):
            weighted = np.concatenate([new.generators, *map(np.multiply, effects, guess)], 1)
            keep = pick.copy()
            keep[:, :tests] -= _least_squares(weighted[:tests], pick @ weighted)
            reach = np.abs(maps.units * new.guess + keep @ new.values)
            reach += extent(keep @ new.generators) + maps.units * new.margins
            direct = [self._direct(i, reach[self._v[i]]) for i in bounded]
            loop = np.array(
                [[self._gain(i, keep[self._v[i]] @ each) for each in effects] for i in bounded]
            )
            if np.abs(np.linalg.eigvals(loop)).max() < 1 - 1e-6:
                found = np.linalg.solve(np.eye(len(loop)) - loop, direct) * (1 + 1e-9)
                guess = best = np.minimum(best, np.abs(found))
                if attempt:
                    break
            else:  # A gain that expects a larger q leans less on the rows that q enters.
                guess = 100 * np.maximum(guess, direct)
        return best


def _least_squares(tests: Array, errors: Array) -> Array:
    """The multiple of the tests that leaves the least sum of squares in the errors."""
    if not len(tests):
        return errors[:, :0]
    _, rows, basis = orthonormal(np.zeros(len(tests)), tests)
    return dtrsm(1.0, basis, errors.dot(rows.T), side=1, lower=1)
