"""A structured plant's true motion, in 80 digits, and how far it can spread with no sensor.

The plant is exactly what its floats say. Nothing here uses the package.
"""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from support.structured import ALGEBRAIC, DYNAMIC, UNKNOWN

DIGITS = decimal.Context(prec=80)
PIECES = 4  # In continuous time the noise may change so often within a step.
HELD = 5  # `minimax-observer` holds an output for at most so many periods.

precise = np.frompyfunc(lambda value: Decimal(float(value)), 1, 1)


class Record(NamedTuple):
    inputs: np.ndarray
    outputs: np.ndarray  # NaN where a sample is missing.
    below: np.ndarray  # The nearest floats at or below the true states. One row more than outputs.
    above: np.ndarray
    holding: np.ndarray  # The most that each true output moves while its sample is held.


class Motion:
    """The plant solved for its dynamic states z, with the drive d = (unknown inputs, u, w):

    x = readout @ (z, d), and over one piece of a step z⁺ = advance @ (z, d).
    """

    def __init__(self, plant):
        self.plant, self.pieces = plant, PIECES if plant.continuous else 1
        self.dynamic, self.unknown = plant.having(DYNAMIC), plant.having(UNKNOWN)
        with decimal.localcontext(DIGITS):
            self.readout, self.advance = self._solve()

    def _solve(self):
        plant, (m, n) = self.plant, self.plant.A.shape
        right = precise(np.hstack([plant.A, plant.B, np.eye(m)]))  # Multiplies (x, u, w).
        dynamic, algebraic = np.flatnonzero(self.dynamic), np.flatnonzero(plant.having(ALGEBRAIC))
        slopes = right[dynamic] / precise(plant.E[dynamic, dynamic])[:, None]
        whole = precise(np.eye(right.shape[1]))  # (x, u, w) from the same, less the algebraic.
        for i in algebraic:
            row = right[i] if plant.A[i, i] else right[i, dynamic] @ slopes  # A hidden constraint.
            whole[i] = -row / row[i]
        given = [*dynamic, *np.flatnonzero(self.unknown), *range(n, len(whole))]
        readout, slopes = whole[:n, given], slopes @ whole[:, given]
        if not plant.continuous:
            return readout, slopes
        generator = precise(np.zeros((len(given), len(given))))
        generator[: len(dynamic)] = slopes * Decimal(plant.period) / PIECES
        return readout, _exponential(generator)[: len(dynamic)]

    def record(self, steps, noise, seed):
        """`noise` is "limit", "uniform" (drawn afresh at each step, and held over it) or "none"."""
        with decimal.localcontext(DIGITS):
            return self._record(steps, noise, np.random.default_rng([12, seed]))

    def _record(self, steps, noise, rng):
        plant, pieces = self.plant, self.pieces
        (m, n), (p, q) = plant.A.shape, plant.D.shape
        sampled = np.arange(steps)[:, None] % plant.every == 0
        sampled[: steps // 2] &= rng.random((steps // 2, p)) >= plant.lost
        excitation = np.repeat(rng.uniform(-1, 1, (steps + 1, q)), 7, axis=0)
        forces = rng.uniform(-1, 1, (steps + 1, self.unknown.sum())) * plant.units[self.unknown]
        if noise == "limit":
            w, v = _signs(rng, (steps + 1) * pieces, m), _signs(rng, steps, p)
            start = _signs(rng, 1, n)[0]
        else:
            size = float(noise == "uniform")
            w = np.repeat(rng.uniform(-size, size, (steps + 1, m)), pieces, axis=0)
            v, start = rng.uniform(-size, size, (steps, p)), rng.uniform(-size, size, n)
        for i, state in enumerate(plant.states):
            if state.twin:
                start[i] = start[plant.states.index(state.twin)]
        w = precise(w * plant.process).reshape(steps + 1, pieces, m)
        z = (precise(plant.centre) + precise(start * plant.initial))[self.dynamic]

        inputs, states, path = np.empty((steps + 1, q)), [], []
        for k in range(steps + 1):
            inputs[k] = plant.feedback[:, self.dynamic] @ z.astype(float) + excitation[k]
            for piece in range(pieces):
                given = np.concatenate([z, precise(forces[k]), precise(inputs[k]), w[k, piece]])
                path.append(given)
                z = self.advance @ given
            states.append(self.readout @ path[-pieces])
        states, inputs = np.array(states), inputs[:steps]
        if plant.continuous:  # An unknown input is reported at the end of its step.
            states[1:, self.unknown] = precise(forces[:-1])

        clean = states[:steps] @ precise(plant.C.T) + precise(inputs) @ precise(plant.D.T)
        outputs = (clean + precise(v * plant.measurement)).astype(float)
        # Rounding may have carried a noisy sample past its bound; an exact one stays as rounded.
        past = (abs(precise(outputs) - clean) > precise(plant.measurement)) & (
            plant.measurement > 0
        )
        outputs[past] = np.nextafter(outputs, np.where(v > 0, -np.inf, np.inf))[past]
        nearest = states.astype(float)
        below = np.where(precise(nearest) > states, np.nextafter(nearest, -np.inf), nearest)
        above = np.where(precise(nearest) < states, np.nextafter(nearest, np.inf), nearest)
        seen = np.array(path, dtype=float) @ (plant.C @ self.readout.astype(float)).T
        holding = [_holding(seen[:, j], sampled[:, j], pieces) for j in range(p)]
        return Record(inputs, np.where(sampled, outputs, np.nan), below, above, np.array(holding))

    def spread(self, steps, initial, process, rounding):
        """The half-width of each state at steps 0 to `steps`, given no sensor at all.

        `initial` may be infinite, and `rounding` is added to each dynamic state at every step.
        """
        readout, advance = self.readout.astype(float), self.advance.astype(float)
        r, q = self.dynamic.sum(), self.plant.B.shape[1]
        drive = np.concatenate([np.full(self.unknown.sum(), np.inf), np.zeros(q), process])
        carried, grown = readout[:, :r], _reach(readout[:, r:], drive)
        widths = []
        for _ in range(steps + 1):
            widths.append(grown + _reach(carried, initial[self.dynamic]))
            grown = grown + _reach(carried, rounding[self.dynamic])
            for _ in range(self.pieces):
                grown = grown + _reach(carried @ advance[:, r:], drive)
                carried = carried @ advance[:, :r]
        return np.array(widths)


def _reach(matrix, half_widths):
    """|matrix| @ half_widths, where nothing times infinity is nothing."""
    free = np.isinf(half_widths)
    finite = abs(matrix[:, ~free]) @ half_widths[~free]
    return np.where(matrix[:, free].any(axis=1), np.inf, finite)


def _signs(rng, steps, count):
    """±1 in runs. Short ones excite what is fast, and long ones push what is slow to its limit."""
    flips = rng.random((steps, count)) < rng.choice([0.5, 0.1, 0.01, 0], count)
    return rng.choice([-1.0, 1.0], count) * (-1.0) ** np.cumsum(flips, axis=0)


def _holding(path, sampled, pieces):
    """The furthest that an output strays from a sample's instant until the next, or for HELD."""
    at = np.flatnonzero(sampled)
    ends = np.minimum(np.append(at[1:], len(sampled)), at + HELD)
    stretches = (path[k * pieces : end * pieces + 1] for k, end in zip(at, ends, strict=True))
    return max((abs(stretch - stretch[0]).max() for stretch in stretches), default=0.0)


def _exponential(matrix):
    """By scaling and squaring. At a norm of 2⁻²⁰, twelve terms give 80 digits."""
    halvings = 20 + int(np.log2(1 + float(abs(matrix).sum(axis=1).max())) + 1)
    small, term = matrix / 2**halvings, precise(np.eye(len(matrix)))
    total = term
    for k in range(1, 13):
        term = term @ small / k
        total = total + term
    for _ in range(halvings):
        total = total @ total
    return total
