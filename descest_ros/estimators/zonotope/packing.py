"""The step as Numba is given it: in few arrays and plain tuples, since each costs time to pass."""

from __future__ import annotations

from typing import Any

import numpy as np

from descest_ros.estimators.compiled.algebra import joined
from descest_ros.estimators.compiled.kernel import Kernel, compilable
from descest_ros.estimators.zonotope.effort import Effort
from descest_ros.estimators.zonotope.maps import Maps
from descest_ros.estimators.zonotope.memory import Memory
from descest_ros.estimators.zonotope.step import step
from descest_ros.model.linalg import Array

#: A `Memory`: its generators, its hints, its other arrays as one, how many tests, and `reduced`.
Packed = tuple[Array, Array, Array, int, int]


@compilable
def packed(memory: Memory) -> Packed:
    """The third array starts with the `values`."""
    rest = joined((memory.values, memory.box, memory.owners.view(np.float64), memory.advice))
    return memory.generators, memory.hints, rest, len(memory.owners), memory.reduced


@compilable
def unpacked(memory: Packed) -> Memory:
    """As views."""
    generators, hints, rest, tests, reduced = memory
    rows = len(generators)
    end = rows + 2 * (rows - tests)  # Of the box.
    owners, advice = rest[end : end + tests].view(np.int64), rest[end + tests :]
    return Memory(rest[:rows], generators, owners, rest[rows:end], hints, advice, reduced)


def packed_step(
    maps: tuple[Any, ...], effort: tuple[Any, ...], memory: Packed, data: Array, last: Array
) -> tuple[Array, Array, float, bool, Packed]:
    """It gives the `Outcome`, with its first five fields as rows of one array, and the memory."""
    found, after = step(Maps(*maps), Effort(*effort), unpacked(memory), data, last)
    rows = joined(found[:5]).reshape(5, len(last))
    return rows, found.errors, found.strain, found.huge, packed(after)


KERNEL = Kernel(packed_step, worth=5000)
