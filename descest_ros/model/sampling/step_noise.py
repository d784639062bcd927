"""What noise does over one step of dp/dt = A p + G ε(t), for ε that may vary within the step.

A step is built by doubling a stretch that is short beside the fastest mode. So a mode 1e10 times as
fast as the step costs only 33 more doublings.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from descest_ros.model import linalg
from descest_ros.model.linalg import Array

#: The share of a bound that may be spent on the error of interpolating exp(A t) G.
INTERPOLATION = 0.02
#: Terms of the series of exp(A t) for |A t| <= 1; the next is below 1e-19.
_TERMS = 20
#: No cell of the mesh is longer than the step halved so often, which is a 256th of it.
_COARSEST = 8
#: Cells for each doubling of the time. A decaying mode then strays from its chords by under 0.1%.
_CELLS = 16
#: Straight pieces for each noise source; a stiff model may take one more for each finer level.
_PIECES = 16
#: Noise sources are bounded one by one, which is tightest, while n³ times their number is below it.
_WORK = 2e6


def held(A: Array, G: Array, seconds: float) -> tuple[Array, Array]:
    """exp(A t), and the effect of an ε that is constant for that long."""
    n, k = G.shape
    size = np.abs(G).max(axis=0, initial=0.0) + 1e-300
    block = np.block([[A * seconds, G / size], [np.zeros((k, n + k))]])
    flow = _flows(block, _halvings(block))[0]
    return flow[:n, :n], flow[:n, n:] * size * seconds


def gramian_factor(A: Array, G: Array, seconds: float) -> Array:
    """F with F F' = ∫ exp(A t) G G' exp(A' t) dt: Van Loan's integral."""
    if not G.size:
        return G
    return math.sqrt(seconds) * _gramian_factors(A * seconds, G, _halvings(A * seconds))[0]


def enclosure(A: Array, G: Array, seconds: float) -> Array:
    """Generators of a zonotope around ∫ exp(A t) G ε(t) dt, for every ε with |ε_i(t)| <= 1.

    Interpolate exp(A t) G linearly between a few nodes. Each node's hat function weighs ε into one
    bounded number, which gives a generator. What the interpolation misses is bounded, and boxed.
    """
    if not G.size:
        return G
    response = _response(A * seconds, G * seconds)
    # Lines do not help a state that swings many times in a step: it gets a plain interval.
    followed = response.off_chords < response.extent / 2
    nodes, missed = _choose_nodes(response, followed)
    followed &= missed < response.extent / 2
    weights = np.convolve(np.diff(response.times[nodes]), [0.5, 0.5])
    generators = weights[:, None, None] * response.values[nodes] * followed[:, None]
    missed[missed < 1e-13 * response.extent] = 0.0  # Rounding, which the last factor covers.
    box = np.diag(np.where(followed, missed, response.extent))
    return np.hstack([*generators, box]) * (1 + 1e-11)


# Below, time counts in steps.


def _halvings(A: Array) -> int:
    """How often a step must be halved for |A t| <= 1."""
    return math.ceil(math.log2(max(np.abs(A).sum(axis=0).max(initial=0.0), 1.0)))


def _flows(A: Array, halvings: int) -> list[Array]:
    """exp(A / 2^h) for h = 0 to `halvings`.

    Over the shortest stretch a slow state's own entry is 1 less a trifle, which plain squaring
    would round away. So each diagonal entry that is near 1 is carried as its distance from 1.
    """
    identity, short = np.eye(len(A)), A / 2**halvings
    change = np.zeros_like(identity)
    for order in range(_TERMS, 0, -1):
        change = short @ (identity + change) / order
    from_one = np.diag(change)
    own, coupling = 1 + from_one, change - np.diag(from_one)
    flows = [coupling + np.diag(own)]
    for _ in range(halvings):
        squared = coupling @ coupling
        returned = np.diag(squared)
        coupling = (own[:, None] + own) * coupling + (squared - np.diag(returned))
        own, from_one = own**2 + returned, from_one * (own + 1) + returned
        near = np.abs(from_one) < 0.5
        own, from_one = np.where(near, 1 + from_one, own), np.where(near, from_one, own - 1)
        flows.append(coupling + np.diag(own))
    return flows[::-1]


def _gramian_factors(A: Array, G: Array, halvings: int) -> list[Array]:
    """F with F F' = ∫ exp(A t) G G' exp(A' t) dt up to t = 1 / 2^h, for h = 0 to `halvings`.

    Van Loan's block exponential holds exp(-A t), which overflows for a stiff plant. So the shortest
    stretch is integrated by quadrature, exact to rounding there, and then doubled.
    """
    short, terms = 0.5**halvings, [G]
    for order in range(1, _TERMS + 1):
        terms.append(short * A @ terms[-1] / order)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    values = np.tensordot(np.vander((nodes + 1) / 2, len(terms), increasing=True), terms, 1)
    factors = [linalg.compress(np.hstack(np.sqrt(short * weights / 2)[:, None, None] * values))]
    for flow in _flows(A, halvings)[:0:-1]:
        factors.append(linalg.compress(np.hstack([factors[-1], flow @ factors[-1]])))
    return factors[::-1]


class _Response(NamedTuple):
    """f(t) = exp(A t) G on a mesh, and for each state two bounds, summed over the noise sources."""

    times: Array
    values: Array  # f at those times.
    extent: Array  # At least ∫|f|.
    off_chords: Array  # At least ∫|f - the chords between the values|.
    levels: int  # Of cells that are finer than the coarsest.


def _response(A: Array, G: Array) -> _Response:
    """The mesh is fine at the start, where fast modes act, and coarser as they die out.

    The bounds do not rely on that: over a cell of length δ, Cauchy-Schwarz gives ∫|f| <= √(δ ∫f²),
    and a Gramian gives ∫f² exactly.
    """
    (n, k), finest = G.shape, max(_halvings(4 * A), _COARSEST)
    cells = dict.fromkeys(range(finest, _COARSEST - 1, -1), _CELLS)
    cells[finest] += _CELLS
    cells[_COARSEST] += 2**_COARSEST - 2 * _CELLS
    flows, groups = _flows(A, finest), int(np.clip(_WORK / n**3, 1, k))
    first_cells = [_first_cells(A, part, flows) for part in np.array_split(G, groups, axis=1)]
    times, values, bounds, flow = [0.0], [G], np.zeros((2, n)), np.eye(n)
    for level, count in cells.items():
        factors = np.array([each[level] for each in first_cells])
        for _ in range(count):  # A later cell is the first one, moved by the flow up to its start.
            bounds += np.linalg.norm(flow @ factors, axis=-1).sum(axis=0)
            flow = flows[level] @ flow
            times.append(times[-1] + 0.5**level)
            values.append(flow @ G)
    return _Response(np.array(times), np.array(values), bounds[0], bounds[1], finest - _COARSEST)


def _first_cells(A: Array, G: Array, flows: list[Array]) -> list[Array]:
    """For each cell [0, 1 / 2^h], two n x n factors whose row lengths are the two bounds."""
    n, k = G.shape
    # Two more states for each source, 1 and t, make the chord an output of the same system.
    system = block_diag(A, np.eye(2 * k, k=-k))
    start = np.vstack([G, np.eye(2 * k, k)])
    found = []
    for level, joint in enumerate(_gramian_factors(system, start, len(flows) - 1)):
        length = 0.5**level
        curve, one, time = np.vsplit(joint, [n, n + k])
        chord = G @ one + (flows[level] @ G - G) / length @ time
        pair = np.array([linalg.compress(curve), linalg.compress(curve - chord)])
        square = np.pad(pair, ((0, 0), (0, 0), (0, n - pair.shape[2])))
        found.append(math.sqrt(k * length) * square)  # Cauchy-Schwarz over the k sources too.
    return found


def _choose_nodes(response: _Response, followed: Array) -> tuple[list[int], Array]:
    """Places on the mesh to interpolate between, and for each state a bound on what that misses."""
    times, values = response.times, response.values
    shares = followed / np.maximum(response.extent, 1e-300)

    def piece(start: int, end: int) -> tuple[Array, int]:
        """What one line misses of the chords, and where it is furthest from them."""
        span = slice(start, end + 1)
        along = (times[span, None, None] - times[start]) / (times[end] - times[start])
        gaps = np.abs(values[span] - (1 - along) * values[start] - along * values[end]).sum(axis=2)
        # A gap is convex within a cell, so the trapezoidal rule is an upper bound.
        area = np.convolve(np.diff(times[span]), [0.5, 0.5]) @ gaps
        return area, start + int((gaps @ shares).argmax())

    nodes, most = [0, len(times) - 1], _PIECES + response.levels
    while True:
        areas, furthest = zip(*(piece(*ends) for ends in pairwise(nodes)), strict=True)
        missed = response.off_chords + np.sum(areas, axis=0)
        too_loose = missed * shares > INTERPOLATION
        faults = (np.array(areas) * shares * too_loose).max(axis=1)
        # Split the worst piece, and those at least half as bad.
        ranked = np.argsort(-faults)[: most - len(areas)]
        more = {furthest[i] for i in ranked if faults[i] > faults.max() / 2} - set(nodes)
        if not more:
            return nodes, missed
        nodes = sorted({*nodes, *more})
