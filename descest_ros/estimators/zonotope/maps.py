"""The constant matrices of a zonotopic step, for one pattern of missing samples.

The step does not apply the shared plan to the data: its entries are computed, so even those that
should be zero are off by 1e-16, and a position of 1e7 would leak into a small bias. The plan only
gives a guess of x. The model's own rows are evaluated there, and computed matrices then act on
their residuals, which are as small as the uncertainty wherever the origin is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from descest_ros.estimators.compiled.algebra import padded
from descest_ros.estimators.compiled.arrays import IntVector, Matrix, Vector
from descest_ros.estimators.core.equations import Equations, Frame, Plan
from descest_ros.model import linalg
from descest_ros.model.allowances import ROW_ROUNDING, STEP_ROUNDING, SUM_ROUNDING, TINY
from descest_ros.model.linalg import Array

#: The half-width that stands for "unbounded" in interval arithmetic, where 0 times it must be 0.
UNBOUNDED = 1e150
#: Sampling leaves each entry that is not plainly zero off by this share of its row's largest.
_SAMPLING_ERROR = 2e-15
#: An entry of `mix` may be off by this times STEP_ROUNDING, whatever its size: 20 ulp of 1.
_LEAK = 0.005
#: Rows of noise nearer than this to dependence cannot stand in for their rounding.
_INDEPENDENT = 1e-9
#: Nor can one this small, in balanced units.
_NO_NOISE = 1e-30
NO_OWNER = -1


class Maps(NamedTuple):
    """In balanced units. With the data d = [c; u; y], and the noise ε in the unit box:

        [residuals; readings] = rows @ [guess; d; the box's centre]
        [0; p⁺; x - guess] = mix @ residuals + carried @ (p - c) + fresh @ ε

    The residuals are those of the known rows (the belief's, the sensors' and the algebraic ones),
    and then p⁺ at the guess. Eliminating x from the known rows leaves the tests, which equal zero.
    The readings are x - guess from the belief's box, and then from each state's best sensor.
    """

    guess: Matrix  # From [d; the last estimate].
    rows: Matrix
    #: [how far `rows` may be from their value; the rounding in [0; p⁺; x - guess]] is at most
    #: least + allowances @ |[guess; d; the box; residuals; the extent of p]|.
    allowances: Matrix
    least: Vector  # UNBOUNDED for a row that is of no use.
    mix: Matrix
    carried: Matrix
    fresh: Matrix
    #: From the rounding in [0; p⁺], [the share by which each ε must grow to stand in for it; what
    #: that may move x by]. Empty if ε cannot.
    absorb: Matrix
    owners: IntVector  # For each test, the entry of ε that counts most in it, if there is one.
    dynamics: Matrix  # p⁺ from x.
    onward: Matrix  # The box of p⁺, less its rows, from [lower; upper; |lower|; |upper|] of x.
    free: Matrix  # Orthonormal: the directions of p⁺ that nothing bounds.
    free_states: Vector  # UNBOUNDED for each state that is free, or else 0.
    floors: Vector  # What to add to each half-width at last, in the model's units; inf if free.
    units: Vector


def step_maps(equations: Equations, frame: Frame, missing: Array, plan: Plan) -> Maps:
    """For a belief with this frame, where `missing` marks entries of [u; y]."""
    units, width = equations.units, equations.width
    n, believed, formed = len(units), len(frame.rows), len(equations.dynamic)
    inputs = width - len(equations.sensors)
    own = np.vstack([equations.sensors[~missing[inputs:]], equations.algebraic, equations.dynamic])
    states, samples, noise = np.hsplit(np.pad(own, ((believed, 0), (0, 0))), [n, n + width])
    states[:believed], noise = frame.rows, noise[:, noise.any(axis=0)]
    centre = -np.eye(len(states), believed)
    known = len(states) - formed

    lost = linalg.unit_columns(samples[:, :inputs][:, missing[:inputs]])
    unknowns = np.hstack([states, centre @ frame.free, lost])
    wanted = np.vstack([unknowns[known:], np.eye(n, unknowns.shape[1])])
    tests, owners = _by_owner(linalg.left_null(unknowns[:known]), noise[:known])
    mix = np.block(
        [
            [tests, np.zeros((len(tests), formed))],
            [-wanted @ linalg.pinv(unknowns[:known]), np.eye(formed + n, formed)],
        ]
    )

    rows = np.hstack([states, centre, samples, 0 * centre])
    errors = ROW_ROUNDING * np.abs(np.hstack([rows, 0 * centre]))
    errors[:, :n] += _SAMPLING_ERROR * np.abs(states).max(axis=1, keepdims=True) * (states != 0)
    reach = np.abs(noise).sum(axis=1)
    row_noise = reach + UNBOUNDED * lost.any(axis=1)
    free = np.isinf(plan.unbounded)
    from_box = _readers(states, row_noise, range(believed), free)
    from_box = _substituted(from_box, states[:known], row_noise, free)
    read = np.vstack([from_box, _readers(states, row_noise, range(believed, known), free)])
    # A believed row says x's part is the box's centre, give or take its radius.
    boxed = np.hstack([states, 0 * centre, samples, centre])
    boxed_errors = np.hstack([ROW_ROUNDING * np.abs(boxed), np.abs(centre)])
    boxed_errors[:, :n] = errors[:, :n]
    widen = (1 + STEP_ROUNDING) * np.abs(read)

    row_error = np.vstack([errors, widen @ boxed_errors])
    row_noise = np.append(row_noise, widen @ row_noise + UNBOUNDED * ~read.any(axis=1))
    dynamics, fresh = states[known:], mix @ noise
    row_noise[known : len(states)] += np.abs(dynamics) @ (UNBOUNDED * free + TINY)
    rounding, least_rounding = _rounding(mix, errors, believed, known, reach)
    rounding[-n:, :n] += SUM_ROUNDING * np.eye(n)

    carry_on = np.zeros((n, n)) if plan.carry_on is None else plan.carry_on[-n:]
    maps = Maps(
        guess=np.hstack([plan.data[-n:], carry_on]) / units[:, None],
        rows=np.vstack([rows, -read @ boxed]),
        allowances=np.vstack([padded(row_error, len(row_error), rounding.shape[1]), rounding]),
        least=np.append(row_noise, least_rounding),
        mix=mix,
        carried=mix @ centre,
        fresh=fresh,
        absorb=_absorbing(fresh[:-n], fresh[-n:]),
        owners=owners,
        dynamics=dynamics,
        onward=_onward(dynamics),
        free=plan.next.free,
        free_states=UNBOUNDED * free,
        floors=plan.unbounded,
        units=units,
    )
    return Maps(*map(np.ascontiguousarray, maps))


def with_noise(maps: Maps, entries: Array) -> Maps:
    """The same step with more entries of ε, which enter `rows` like this."""
    residuals, reach = maps.mix.shape[1], (1 + STEP_ROUNDING) * np.abs(entries).sum(axis=1)
    rounding = STEP_ROUNDING * (np.abs(maps.mix) + _LEAK) @ reach[:residuals]
    fresh = np.hstack([maps.fresh, maps.mix @ entries[:residuals]])
    least = maps.least + np.concatenate((reach, rounding))
    return maps._replace(fresh=fresh, least=least, absorb=maps.absorb[:0])


def _readers(states: Array, noise: Array, among: range, free: Array) -> Array:
    """For each state, the multiple of the least noisy row that has no other state in it."""
    read = np.zeros(states.T.shape)
    for row in among:
        found = np.flatnonzero(states[row])
        if len(found) == 1 and not free[i := found[0]] and noise[row] < UNBOUNDED:
            factor = 1 / states[row, i]
            if not read[i].any() or abs(factor) * noise[row] < np.abs(read[i]) @ noise:
                read[i] = factor * (np.arange(len(states)) == row)
    return read


def _substituted(read: Array, known: Array, noise: Array, free: Array) -> Array:
    """More readers, from rows whose other states have one already, the least noisy first.

    So a state that shares its row of E with another has a box too. Without one, a state that drifts
    would grow by a share of itself at each order reduction, and so faster than it must.
    """
    read, usable = read.copy(), noise[: len(known)] < UNBOUNDED
    while True:
        unread = (known != 0) & ~read.any(axis=1)
        rows = np.flatnonzero(usable & (unread.sum(axis=1) == 1) & ~unread[:, free].any(axis=1))
        if not len(rows):
            return read
        states = unread[rows].argmax(axis=1)
        found = (np.eye(len(noise))[rows] - known[rows] @ read) / known[rows, states][:, None]
        best = np.argmin(np.abs(found) @ noise)
        read[states[best]] = found[best]


def _rounding(
    mix: Array, errors: Array, believed: int, known: int, noise: Array
) -> tuple[Array, Array]:
    """The last rows of `Maps.allowances` and `Maps.least`, given the residuals' own `errors`.

    They are a share of each row's terms, enough for all that the step goes on to do.
    """
    # `mix` is computed, so even its zeros are off, by a smaller share of the largest terms.
    share = STEP_ROUNDING * (np.abs(mix) + _LEAK)
    # p⁺ at the guess is only added on, which its own error covers.
    of_residuals = share * (np.arange(mix.shape[1]) < known)
    rounding = np.hstack([np.abs(mix) @ errors, of_residuals, share[:, :believed]])
    return rounding, share @ noise + TINY


def _absorbing(lasting: Array, states: Array) -> Array:
    """`Maps.absorb`, from the rows of `fresh` for [0; p⁺] and for x.

    If the first have a right inverse P, a rounding δ in them is the same as ε + P δ in place of ε.
    x has no part in that change, so it may be off by its own rows times P δ.
    """
    sizes, (rows, columns) = linalg.row_norms(lasting), lasting.shape
    if not 0 < rows <= columns or sizes.min() < _NO_NOISE:
        return np.zeros((0, rows))
    scaled = lasting / sizes[:, None]
    inverse = np.linalg.pinv(scaled, _INDEPENDENT)
    # P = inverse @ inv(I - R). If each row of |R| sums to at most `missed` < 1/2, the second factor
    # moves each entry of a vector by at most 2 missed times the vector's largest.
    residual = np.abs(np.eye(rows) - scaled @ inverse) + 1e-14 * np.abs(scaled) @ np.abs(inverse)
    missed = residual.sum(axis=1).max()
    if not missed < 0.01:
        return np.zeros((0, rows))
    growth = np.abs(inverse) @ (np.eye(rows) + 2 * missed) / sizes
    return np.vstack([growth, np.abs(states) @ growth])


def _onward(dynamics: Array) -> Array:
    """`Maps.onward`: interval arithmetic, with a share of the ends' sizes for its rounding."""
    half, size = dynamics / 2, np.abs(dynamics)
    slack = STEP_ROUNDING * size
    return np.block([[half, half, 0 * size, 0 * size], [-size / 2, size / 2, slack, slack]])


def _by_owner(tests: Array, noise: Array) -> tuple[Array, Array]:
    """The tests recombined so that each brings in one more noise, usually its sensor's."""
    owners, reach = np.full(len(tests), NO_OWNER), tests @ noise
    if reach.size:
        rotation, triangle, order = qr(reach, pivoting=True)
        count = np.sum(np.abs(np.diag(triangle)) > linalg.RANK_TOLERANCE * np.abs(noise).max())
        tests, owners[:count] = rotation.T @ tests, order[:count]
    return tests[::-1], owners[::-1]
