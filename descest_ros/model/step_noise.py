"""What noise does over one step of dp/dt = A p + G ε(t), for ε that may vary within the step."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from descest_ros.errors import ModelError
from descest_ros.model import linalg
from descest_ros.model.linalg import Array

#: The share of a bound that may be spent on the error of interpolating exp(A t) G.
INTERPOLATION = 0.02
_MAX_POINTS = 1 << 16


def held(A: Array, G: Array, seconds: float) -> tuple[Array, Array]:
    """exp(A t), and the effect of an ε that is constant for that long."""
    n, k = G.shape
    size = np.abs(G).max(axis=0, initial=0.0) + 1e-300
    block = np.block([[A, G / size], [np.zeros((k, n + k))]])
    flow = expm(block * seconds) if block.size else block
    return flow[:n, :n], flow[:n, n:] * size


def gramian_factor(A: Array, G: Array, seconds: float) -> Array:
    """F with F F' = ∫ exp(A t) G G' exp(A' t) dt: Van Loan's integral.

    His block exponential holds exp(-A t), which overflows for a stiff plant. So a short stretch is
    integrated by quadrature, exact to rounding there, and then doubled.
    """
    if not G.size:
        return G
    halvings = math.ceil(math.log2(max(float(np.linalg.norm(A, 1)) * seconds, 1.0)))
    short = seconds / 2**halvings
    nodes, weights = np.polynomial.legendre.leggauss(12)
    parts = zip(short * (nodes + 1) / 2, np.sqrt(short * weights / 2), strict=True)
    factor = linalg.compress(np.hstack([root * expm(A * time) @ G for time, root in parts]))
    flow = expm(A * short)
    for _ in range(halvings):
        factor, flow = linalg.compress(np.hstack([factor, flow @ factor])), flow @ flow
    return factor


def enclosure(A: Array, G: Array, seconds: float) -> Array:
    """Generators of a zonotope around ∫ exp(A t) G ε(t) dt, for every ε with |ε_i(t)| <= 1.

    Interpolate exp(A t) G linearly between a few nodes. Each node's hat function weighs ε into one
    bounded number, which gives a generator. What the interpolation misses is bounded, and boxed.
    """
    if not G.size:
        return G
    points = max(
        256, 2 ** math.ceil(math.log2(max(4 * float(np.linalg.norm(A, 1)) * seconds, 1.0)))
    )
    if points > _MAX_POINTS:
        raise ModelError(
            "cannot sample the box: the fastest mode is too fast for the period; shorten the "
            "period, or make that mode algebraic by setting its entry of E to zero"
        )
    fine = seconds / points
    curve, flow = G[None], expm(A * fine)
    while len(curve) < points:
        curve, flow = np.concatenate([curve, flow @ curve]), flow @ flow
    curve = np.concatenate([curve, flow @ G[None]])
    # Between the fine points: ∫|f - interpolant| <= δ³ max|f''| / 12.
    rest = fine**3 / 12 * expm(np.abs(A) * fine) @ np.abs(A @ A @ curve[:-1]).sum(axis=(0, 2))
    extent = fine * np.abs(curve).sum(axis=(0, 2))
    for pieces in (1, 2, 4, 8, 16):
        places = np.arange(points + 1) * pieces / points
        hats = np.maximum(1 - np.abs(places[:, None] - np.arange(pieces + 1)), 0)
        nodes = curve[:: points // pieces]
        missed = rest + fine * np.abs(curve - np.tensordot(hats, nodes, 1)).sum(axis=(0, 2))
        if np.all(missed <= INTERPOLATION * extent):
            break
    weights = np.convolve(np.full(pieces, seconds / pieces), [0.5, 0.5]) * (1 + 1e-11)
    missed[missed < 1e-13 * extent] = 0.0  # Rounding, which the weights cover.
    return np.hstack([*(weights[:, None, None] * nodes), np.diag(missed)])
