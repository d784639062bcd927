"""The zonotopic filter with noises q whose size depends on the state.

The model gets more states v, whose size bounds that of q, and q as more inputs. The step's own
estimate of v depends on q in turn, so |q| <= a + B |q|. Where that loop's gain is below 1,
|q| <= inv(I - B) a, and q is box noise like any other. Where it is not, q is unknown.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dtrsm

from descest_ros.estimators.compiled.algebra import extent, orthonormal
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.equations import Belief, Frame
from descest_ros.estimators.core.estimate import BOX, Estimate
from descest_ros.estimators.zonotope.maps import Maps, with_noise
from descest_ros.estimators.zonotope.recursion import ZonotopeBelief, ZonotopeRecursion
from descest_ros.estimators.zonotope.step import NewRows, new_rows
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: A larger bound on q is of no use, and its square would come near to overflowing.
_USELESS = 1e50
#: A loop's gain must be below 1 by this much, so that solving for its bound loses few digits.
_STABILITY_MARGIN = 1e-6
#: For the rounding in that solution.
_SOLVING = 1e-9


class _OpenStep(NamedTuple):
    """A step with its loops cut open: q = 0 in some, and unknown in the others."""

    frame: Frame
    maps: Maps
    data: Array
    entries: list[Array]  # For each loop with q = 0, the columns by which q enters `maps.rows`.


class _LoopBound(NamedTuple):
    """|q| <= direct + gains @ |q|, with an entry for each loop."""

    direct: Array
    gains: Array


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
        self._added = len(late)
        self._free_at_first = np.eye(len(late))[:, ~late]

    @abstractmethod
    def _direct(self, loop: int, reach: Array) -> float:
        """The bound on a loop's q, if its v are within ±`reach`."""

    @abstractmethod
    def _gain(self, loop: int, effect: Array) -> float:
        """What that gains for each unit of another loop's q, which moves its v by `effect`."""

    def start(self, prior: Prior | None) -> Belief:
        prior = prior or self._initial
        centre = np.pad(prior.centre, (0, self._added))
        factor = np.pad(prior.factor, ((0, self._added), (0, 0)))
        return super().start(Prior(centre, factor, block_diag(prior.free, self._free_at_first)))

    def forget(self, centre: Array) -> Belief:
        return self.start(Prior.of(centre[: self._states], None))

    def advance(self, belief: Belief, sample: Array) -> tuple[Belief, Estimate]:
        no_q = np.zeros(sum(map(len, self._q)))
        sample = np.concatenate((sample[: self._inputs], no_q, sample[self._inputs :]))
        sizes = self._sizes(belief, sample)
        bounded = np.flatnonzero(sizes < _USELESS).tolist()
        frame, maps, data, entries = self._open(belief, sample, bounded)
        if bounded:
            maps = with_noise(maps, np.hstack(_scaled(entries, sizes[bounded])))
        after, found = self._step(belief, frame, maps, data)
        own = slice(self._states)
        state, lower, upper = found.state[own], found.lower[own], found.upper[own]
        return after, Estimate(state, lower, upper, BOX, found.residual_ratio)

    def _sizes(self, belief: Belief, sample: Array) -> Array:
        """A bound on each q: from all loops, else from those whose v is bounded, else from one."""
        loops = list(range(len(self._q)))
        sizes = self._close(belief, sample, loops)
        if np.isinf(sizes).any() and len(loops) > 1:
            free = self._open(belief, sample, loops).maps.free_states
            hopeful = [i for i in loops if not free[self._v[i]].any()]
            subsets = [[i] for i in hopeful]
            if 1 < len(hopeful) < len(loops):
                subsets.insert(0, hopeful)
            for some in subsets:
                if np.isinf(sizes[some]).any():
                    sizes[some] = np.minimum(sizes[some], self._close(belief, sample, some))
        return sizes

    def _open(self, belief: Belief, sample: Array, bounded: list[int]) -> _OpenStep:
        """The step with q = 0 in these loops and unknown in the others."""
        sample = sample.copy()
        for i in set(range(len(self._q))).difference(bounded):
            sample[self._q[i]] = np.nan
        frame, maps, data = self._prepare(belief, sample)
        first_input = len(maps.units) + len(belief.centre)  # In [guess; c; u; y].
        entries = [maps.rows[:, first_input + self._q[i]] for i in bounded]
        return _OpenStep(frame, maps, data, entries)

    def _close(self, belief: Belief, sample: Array, bounded: list[int]) -> Array:
        """Bounds on |q| in these loops. Every gain gives a valid one, so try a few."""
        assert isinstance(belief, ZonotopeBelief)
        _, maps, data, entries = self._open(belief, sample, bounded)
        best = np.full(len(bounded), np.inf)
        if any(maps.free_states[self._v[i]].any() for i in bounded):
            return best
        new = new_rows(maps, belief.memory, data, belief.state)
        effects = [maps.mix @ entry[: maps.mix.shape[1]] for entry in entries]
        expected = np.zeros(len(bounded))
        for attempt in range(3):
            direct, gains = self._loop_bound(maps, new, bounded, effects, expected)
            if np.abs(np.linalg.eigvals(gains)).max() < 1 - _STABILITY_MARGIN:
                closed = np.linalg.solve(np.eye(len(gains)) - gains, direct) * (1 + _SOLVING)
                best = np.minimum(best, np.abs(closed))
                expected = best
                if attempt:
                    break
            else:  # A gain that expects a larger q relies less on the rows that q enters.
                expected = 100 * np.maximum(expected, direct)
        return best

    def _loop_bound(
        self, maps: Maps, new: NewRows, bounded: list[int], effects: list[Array], expected: Array
    ) -> _LoopBound:
        """By the Kalman gain that suits each q of the `expected` size. It holds for a q of any.

        `effects` has, for each of the loops, the columns by which its q enters the `new` rows.
        """
        n, constraints, rows = len(maps.units), len(maps.slacks), len(new.centre)
        noise = np.hstack([new.generators, *_scaled(effects, expected)])
        # x - guess in the model's units, from the rows [0; p⁺; x - guess], less the gain times 0.
        to_state = maps.units[:, None] * np.eye(n, rows, rows - n)
        to_state[:, :constraints] -= _kalman_gain(noise[:constraints], to_state @ noise)
        reach = np.abs(maps.units * new.guess + to_state @ new.centre)  # Of |x|, while q = 0.
        reach += extent(to_state @ new.generators) + maps.units * new.margins
        direct = [self._direct(i, reach[self._v[i]]) for i in bounded]
        gains = [[self._gain(i, to_state[self._v[i]] @ each) for each in effects] for i in bounded]
        return _LoopBound(np.array(direct), np.array(gains))


def _scaled(blocks: list[Array], sizes: Array) -> list[Array]:
    return [block * size for block, size in zip(blocks, sizes, strict=True)]


def _kalman_gain(constraints: Array, errors: Array) -> Array:
    """The multiples of the constraints that leave the least sum of squares in the errors."""
    if not len(constraints):
        return errors[:, :0]
    _, rows, basis = orthonormal(np.zeros(len(constraints)), constraints)
    return dtrsm(1.0, basis, errors.dot(rows.T), side=1, lower=1)
