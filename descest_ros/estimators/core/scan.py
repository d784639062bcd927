"""A linear recursion over a whole record, in a few large matrix products."""

from __future__ import annotations

import numpy as np

from descest_ros.model.linalg import Array

_BLOCK = 16


def is_stable(transition: Array) -> bool:
    """Whether high powers of the matrix, which `scan` forms, stay in range."""
    return transition.size == 0 or np.abs(np.linalg.eigvals(transition)).max() <= 1 + 1e-9


def scan(transition: Array, start: Array, drive: Array) -> Array:
    """The rows c(0) ... c(N) of c(k+1) = transition @ c(k) + drive[k], from c(0) = start.

    The record is cut into blocks that advance side by side. Their starting values obey the same
    kind of recursion, with one step a block.
    """
    steps, size = drive.shape
    result = np.empty((steps + 1, size))
    result[0] = start
    blocks = steps // _BLOCK if steps >= 4 * _BLOCK else 0
    if blocks:
        whole = blocks * _BLOCK
        driven = drive[:whole].reshape(blocks, _BLOCK, size)
        powers = [np.linalg.matrix_power(transition, j).T for j in range(_BLOCK, -1, -1)]
        ends = driven.reshape(blocks, _BLOCK * size) @ np.vstack(powers[1:])
        current = scan(powers[0].T, start, ends)[:-1]
        filled = result[1 : whole + 1].reshape(blocks, _BLOCK, size)
        for j in range(_BLOCK):
            current = current @ powers[-2] + driven[:, j]
            filled[:, j] = current
    for k in range(blocks * _BLOCK, steps):
        result[k + 1] = transition @ result[k] + drive[k]
    return result
