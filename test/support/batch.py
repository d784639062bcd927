"""The brute-force twin of the least-squares recursions: one dense problem over the whole record."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space


class Solution(NamedTuple):
    state: np.ndarray
    covariance: np.ndarray
    free: np.ndarray
    cost: float


def stacked(models, inputs, outputs, at, *, transitions, block="gaussian"):
    """x(at) that minimises |e|² + Σ|ε|², given `outputs` and the first `transitions` transitions.

    `models` is one model, or one for each step. A NaN input is one more unknown.
    """
    count = max(len(outputs), transitions)
    models = models if isinstance(models, list) else [models] * count
    first = models[0]
    n, q = len(first.states), len(first.inputs)
    u = np.full((count, q), np.nan)
    if q:
        u[: len(inputs)] = inputs[:count]
    initial = getattr(first, block).initial
    sizes = [0 if initial is None else initial.shape[1]]
    sizes += [getattr(model, block).process.shape[1] for model in models[:count]]
    offsets = np.cumsum(sizes)
    unknowns = n * (count + 1) + q * count
    M, G, r = [], [], []

    def add(states, k, input_matrix, noise, noise_at, value):
        row, spread = np.zeros((len(value), unknowns)), np.zeros((len(value), offsets[-1]))
        for j, matrix in states.items():
            row[:, n * j : n * j + n] = matrix
        start = n * (count + 1) + q * k
        row[:, start : start + q] = input_matrix * np.isnan(u[k])
        spread[:, noise_at : noise_at + noise.shape[1]] = noise
        M.append(row), G.append(spread), r.append(value - input_matrix @ np.nan_to_num(u[k]))

    if initial is not None:
        add({0: np.eye(n)}, 0, np.zeros((n, q)), initial, 0, first.initial_state)
    for k, y in enumerate(outputs):
        model, seen = models[k], ~np.isnan(y)
        noise = getattr(model, block).measurement[seen]
        add({k: model.C[seen]}, k, model.D[seen], noise, offsets[k], y[seen])
    for k, model in enumerate(models[:transitions]):
        noise = getattr(model, block).process
        add({k: model.A, k + 1: -model.E}, k, model.B, noise, offsets[k], np.zeros(len(model.E)))

    M, G, r = np.vstack(M), np.vstack(G), np.concatenate(r)  # M X + G ε = r
    rest = null_space(M.T, 1e-11).T if len(M) else M[:, :0]
    left, values, right = (
        np.linalg.svd(rest @ G) if len(rest) else (rest[:, :0], np.zeros(0), np.eye(G.shape[1]))
    )
    rank = int(np.sum(values > 1e-11))
    noise = right[:rank].T @ (left[:, :rank].T @ rest @ r / values[:rank])
    solve = np.linalg.pinv(M, 1e-11)[n * at : n * at + n]
    error = solve @ G @ right[rank:].T
    free = (
        np.linalg.norm(
            null_space(np.vstack([M, np.zeros(unknowns)]), 1e-11)[n * at : n * at + n], axis=1
        )
        > 1e-8
    )
    return Solution(solve @ (r - G @ noise), error @ error.T, free, noise @ noise)


def assert_matches(estimate, solution, tolerance=1e-8):
    """The same free states, and the same mean and covariance of the others."""
    np.testing.assert_array_equal(np.isinf(estimate.upper), solution.free)
    keep = ~solution.free
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(estimate.state[keep], solution.state[keep], **close)
    both = np.ix_(keep, keep)
    np.testing.assert_allclose(estimate.shape[both], solution.covariance[both], **close)
