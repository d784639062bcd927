"""The constant matrices of a zonotopic step, for one pattern of missing samples.

With the data d = [c; u; y], where c is the centre of p, and this instant's noise ε in the unit box:

    [residuals; readings] = rows @ [guess; d; the centre of the belief's box]
    [0; p⁺; x - guess]    = mix @ residuals + carried @ (p - c) + fresh @ ε

The residuals are the model's rows at a guess of x: first the known rows (the belief's, the sensors'
and the algebraic ones), and then p⁺. Eliminating x from the known rows leaves the zeros: equality
constraints on the noise, which `core/equations.py` calls tests. A reading is x - guess by interval
arithmetic alone. Each state has one from the belief's box, and one from its best sensor.

The step does not apply the shared plan to the data: its entries are computed, so even those that
should be zero are off by 1e-16, and a position of 1e7 would leak into a small bias. The plan only
gives the guess. The model's own rows are evaluated there, and computed matrices then act on their
residuals, which are as small as the uncertainty wherever the origin is.

Shapes: n states, r rows of p⁺, k constraints, e entries of ε and s residuals. All is in balanced
units, and no argument is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from descest_ros.estimators.compiled.algebra import extent, padded
from descest_ros.estimators.compiled.arrays import BoolVector, IntVector, Matrix, Vector
from descest_ros.estimators.core.equations import Equations, Frame, Plan
from descest_ros.model import linalg
from descest_ros.model.allowances import (
    ENTRY_ROUNDING,
    ROW_ROUNDING,
    STEP_ROUNDING,
    SUM_ROUNDING,
    TINY,
)
from descest_ros.model.linalg import Array

#: The half-width that stands for "unbounded" in interval arithmetic, where 0 times it must be 0.
UNBOUNDED = 1e150
#: In place of a column, for a constraint that has no slack of its own, as from an exact sensor.
NO_SLACK = -1
#: Sampling leaves each entry that is not plainly zero off by this share of its row's largest.
_SAMPLING_ERROR = 2 * SUM_ROUNDING
#: An entry of `mix` may be off by this times STEP_ROUNDING, whatever its size: 20 ulp of 1.
_LEAK = 0.005
#: Rows of noise nearer than this to dependence cannot stand in for their rounding.
_INDEPENDENT = 1e-9
#: Nor can one this small.
_NO_NOISE = 1e-30


class Maps(NamedTuple):
    """The matrices of the equations above, and what else a step needs of the model."""

    guess: Matrix  # n rows: the guess, from [d; the last estimate].
    rows: Matrix  # s + 2 n rows.
    #: [how far noise and rounding may move `rows`; the rounding in [0; p⁺; x - guess]] is at most
    #: least_allowed + allowances @ |[guess; d; the belief's box; residuals; the extent of p]|.
    allowances: Matrix
    least_allowed: Vector  # UNBOUNDED for a row that is of no use.
    mix: Matrix  # (k + r + n, s)
    carried: Matrix  # (k + r + n, the rows of p)
    fresh: Matrix  # (k + r + n, e)
    #: (e + n, k + r): from the rounding in [0; p⁺] to [the share by which each ε must grow to stand
    #: in for it; what that may move x by]. It has no rows if ε cannot.
    absorb: Matrix
    slacks: IntVector  # (k,): the entry of ε that each constraint brings in, or NO_SLACK.
    dynamics: Matrix  # (r, n): p⁺ from x.
    onward: (
        Matrix  # (2 r, 4 n): the box of dynamics @ x, from x's [lower; upper; |lower|; |upper|].
    )
    free: Matrix  # r rows: orthonormal columns along which nothing bounds p⁺.
    free_states: BoolVector  # (n,): the states that nothing bounds.
    floors: Vector  # (n,): what each half-width gets at last, in the model's units; inf if free.
    units: Vector  # (n,): from balanced units to the model's.


class _ModelRows(NamedTuple):
    """s rows  on_states @ x + on_belief @ p + on_samples @ [u; y] + on_noise @ ε.

    The first `known` are zero, and the first `believed` of those are the belief's. The rest are p⁺.
    """

    on_states: Array
    on_belief: Array
    on_samples: Array
    on_noise: Array
    on_lost_inputs: Array  # A unit column for each missing input, which could be anything.
    believed: int
    known: int


class _Elimination(NamedTuple):
    """`Maps.mix` and `Maps.slacks`."""

    mix: Array
    slacks: Array


class _Evaluated(NamedTuple):
    """Rows of `Maps.rows`, each within  noise + errors @ |[guess; d; the box]|  of its value."""

    rows: Array
    errors: Array
    noise: Array


class _Allowance(NamedTuple):
    """Rows of `Maps.allowances` and of `Maps.least_allowed`."""

    on_sizes: Array
    least: Array


def step_maps(equations: Equations, frame: Frame, missing: Array, plan: Plan) -> Maps:
    """For a belief with this frame, where `missing` marks entries of [u; y]."""
    n = len(equations.units)
    free_states = np.isinf(plan.unbounded)
    model = _model_rows(equations, frame, missing)
    mix, slacks = _eliminate_unknowns(model, frame.free)
    residuals = _residuals(model, free_states)
    readings = _readings(model, residuals, free_states)
    rounding = _rounding(model, mix, residuals.errors)

    errors = np.vstack([residuals.errors, readings.errors])
    errors = padded(errors, len(errors), rounding.on_sizes.shape[1])
    from_last = np.zeros((n, n)) if plan.carry_on is None else plan.carry_on[-n:]
    fresh = mix @ model.on_noise
    dynamics = model.on_states[model.known :]
    maps = Maps(
        guess=np.hstack([plan.data[-n:], from_last]) / equations.units[:, None],
        rows=np.vstack([residuals.rows, readings.rows]),
        allowances=np.vstack([errors, rounding.on_sizes]),
        least_allowed=np.concatenate([residuals.noise, readings.noise, rounding.least]),
        mix=mix,
        carried=mix @ model.on_belief,
        fresh=fresh,
        absorb=_absorbing(fresh[:-n], fresh[-n:]),
        slacks=slacks,
        dynamics=dynamics,
        onward=_onward(dynamics),
        free=plan.next.free,
        free_states=free_states,
        floors=plan.unbounded,
        units=equations.units,
    )
    return Maps(*map(np.ascontiguousarray, maps))


def with_noise(maps: Maps, entries: Array) -> Maps:
    """The same step with more entries of ε, each of which enters `rows` by a column of these."""
    residuals = maps.mix.shape[1]
    reach = (1 + STEP_ROUNDING) * extent(entries)
    rounding = STEP_ROUNDING * (np.abs(maps.mix) + _LEAK) @ reach[:residuals]
    return maps._replace(
        fresh=np.hstack([maps.fresh, maps.mix @ entries[:residuals]]),
        least_allowed=maps.least_allowed + np.concatenate((reach, rounding)),
        absorb=maps.absorb[:0],
    )


def _model_rows(equations: Equations, frame: Frame, missing: Array) -> _ModelRows:
    """The belief's rows, those of the sensors that are present, the algebraic ones, and p⁺."""
    n, believed = len(equations.units), len(frame.rows)
    inputs = equations.width - len(equations.sensors)
    sensors = equations.sensors[~missing[inputs:]]
    of_belief = padded(frame.rows, believed, sensors.shape[1])
    rows = np.vstack([of_belief, sensors, equations.algebraic, equations.dynamic])
    on_states, on_samples, on_noise = np.hsplit(rows, [n, n + equations.width])
    return _ModelRows(
        on_states=on_states,
        on_belief=-np.eye(len(rows), believed),
        on_samples=on_samples,
        on_noise=on_noise[:, on_noise.any(axis=0)],
        on_lost_inputs=linalg.unit_columns(on_samples[:, :inputs][:, missing[:inputs]]),
        believed=believed,
        known=len(rows) - len(equations.dynamic),
    )


def _eliminate_unknowns(model: _ModelRows, free: Array) -> _Elimination:
    """Combinations of the rows that are [0; p⁺; x - guess], and have no unknown in them.

    The unknowns are x, the part of p along `free`, and the missing inputs.
    """
    n, known = model.on_states.shape[1], model.known
    formed = len(model.on_states) - known
    on_unknowns = np.hstack([model.on_states, model.on_belief @ free, model.on_lost_inputs])
    wanted = np.vstack([on_unknowns[known:], np.eye(n, on_unknowns.shape[1])])  # [p⁺; x]
    cancelling = linalg.left_null(on_unknowns[:known])
    constraints, slacks = _one_slack_each(cancelling, model.on_noise[:known])
    mix = np.block(
        [
            [constraints, np.zeros((len(constraints), formed))],
            [-wanted @ linalg.pinv(on_unknowns[:known]), np.eye(formed + n, formed)],
        ]
    )
    return _Elimination(mix, slacks)


def _one_slack_each(constraints: Array, on_noise: Array) -> _Elimination:
    """The constraints recombined so that each brings in one more noise, usually its sensor's.

    That is a QR factorisation with column pivoting, read from its last row to its first.
    """
    slacks = np.full(len(constraints), NO_SLACK)
    noise = constraints @ on_noise
    if noise.size:
        rotation, triangle, pivots = qr(noise, pivoting=True)
        rank = np.sum(np.abs(np.diag(triangle)) > linalg.RANK_TOLERANCE * np.abs(on_noise).max())
        constraints = rotation.T @ constraints
        slacks[:rank] = pivots[:rank]
    return _Elimination(constraints[::-1], slacks[::-1])


def _residuals(model: _ModelRows, free_states: Array) -> _Evaluated:
    """The model's rows at x = guess and p = c."""
    states = model.on_states
    no_box = np.zeros(model.on_belief.shape)
    rows = np.hstack([states, model.on_belief, model.on_samples, no_box])
    errors = ROW_ROUNDING * np.abs(np.hstack([rows, no_box]))
    largest = np.abs(states).max(axis=1, keepdims=True)
    errors[:, : len(free_states)] += np.where(states != 0, _SAMPLING_ERROR * largest, 0.0)
    noise = np.where(model.on_lost_inputs.any(axis=1), UNBOUNDED, extent(model.on_noise))
    # The next box is unbounded wherever a free state enters p⁺.
    noise[model.known :] += np.abs(states[model.known :]) @ np.where(free_states, UNBOUNDED, TINY)
    return _Evaluated(rows, errors, noise)


def _readings(model: _ModelRows, residuals: _Evaluated, free_states: Array) -> _Evaluated:
    """x - guess for each state from the belief's box, and then for each from its best sensor.

    A reader is a combination of the known rows whose only state is that one, with the factor 1. The
    rows are zero at the truth, so their value at the guess is guess - x, give or take their noise.
    """
    states, noise, n = model.on_states, residuals.noise, len(free_states)
    from_box = _direct_readers(states, noise, range(model.believed), free_states)
    from_box = _with_substituted(from_box, states[: model.known], noise, free_states)
    from_sensor = _direct_readers(states, noise, range(model.believed, model.known), free_states)
    readers = np.vstack([from_box, from_sensor])

    # Here p is not c but the box's centre, give or take its radius.
    no_c = np.zeros(model.on_belief.shape)
    rows = np.hstack([states, no_c, model.on_samples, model.on_belief])
    errors = np.hstack([ROW_ROUNDING * np.abs(rows), np.abs(model.on_belief)])
    errors[:, :n] = residuals.errors[:, :n]
    sizes = (1 + STEP_ROUNDING) * np.abs(readers)
    return _Evaluated(
        rows=-readers @ rows,
        errors=sizes @ errors,
        noise=np.where(readers.any(axis=1), sizes @ noise, UNBOUNDED),
    )


def _direct_readers(states: Array, noise: Array, among: range, free_states: Array) -> Array:
    """(n, s): for each state, a multiple of the least noisy row that has no other state in it."""
    readers = np.zeros(states.T.shape)
    for row in among:
        involved = np.flatnonzero(states[row])
        if len(involved) != 1 or free_states[involved[0]] or not noise[row] < UNBOUNDED:
            continue
        reader = readers[involved[0]]  # A view.
        factor = 1 / states[row, involved[0]]
        if not reader.any() or abs(factor) * noise[row] < np.abs(reader) @ noise:
            reader[:] = 0.0
            reader[row] = factor
    return readers


def _with_substituted(readers: Array, known: Array, noise: Array, free_states: Array) -> Array:
    """More readers, from `known` rows whose other states have one already, the least noisy first.

    So a state that shares its row of E with another has a box too. Without one, a state that drifts
    would grow by a share of itself at each order reduction, and so faster than it must.
    """
    readers = readers.copy()
    usable = noise[: len(known)] < UNBOUNDED
    while True:
        unread = (known != 0) & ~readers.any(axis=1)  # By row and state.
        solvable = usable & (unread.sum(axis=1) == 1) & ~unread[:, free_states].any(axis=1)
        rows = np.flatnonzero(solvable)
        if not len(rows):
            return readers
        states = unread[rows].argmax(axis=1)
        without_others = np.eye(len(noise))[rows] - known[rows] @ readers
        candidates = without_others / known[rows, states][:, None]
        best = np.argmin(np.abs(candidates) @ noise)
        readers[states[best]] = candidates[best]


def _rounding(model: _ModelRows, mix: Array, errors: Array) -> _Allowance:
    """The rounding in [0; p⁺; x - guess], given the residuals' own `errors`.

    It is a share of each row's terms, enough for all that the step goes on to do.
    """
    n = model.on_states.shape[1]
    # `mix` is computed, so even its zeros are off, by a smaller share of the largest terms.
    share = STEP_ROUNDING * (np.abs(mix) + _LEAK)
    of_residuals = share.copy()
    of_residuals[:, model.known :] = 0.0  # p⁺ at the guess is only added on; `errors` covers that.
    on_sizes = np.hstack([np.abs(mix) @ errors, of_residuals, share[:, : model.believed]])
    on_sizes[-n:, :n] += SUM_ROUNDING * np.eye(n)  # For adding the guess back.
    return _Allowance(on_sizes, share @ extent(model.on_noise) + TINY)


def _absorbing(lasting: Array, states: Array) -> Array:
    """`Maps.absorb`, from the rows of `fresh` for [0; p⁺] and for x.

    If the first have a right inverse P, a rounding δ in them is the same as ε + P δ in place of ε.
    x has no part in that change, so it may be off by its own rows times P δ.
    """
    rows, columns = lasting.shape
    cannot = np.zeros((0, rows))
    sizes = linalg.row_norms(lasting)
    if not 0 < rows <= columns or sizes.min() < _NO_NOISE:
        return cannot
    scaled = lasting / sizes[:, None]
    inverse = np.linalg.pinv(scaled, _INDEPENDENT)
    # P = inverse @ inv(I - R). If each row of |R| sums to at most `missed` < 1/2, the second factor
    # moves each entry of a vector by at most 2 missed times the vector's largest.
    residual = np.abs(np.eye(rows) - scaled @ inverse)
    residual += ENTRY_ROUNDING * np.abs(scaled) @ np.abs(inverse)
    missed = residual.sum(axis=1).max()
    if not missed < 0.01:
        return cannot
    growth = np.abs(inverse) @ (np.eye(rows) + 2 * missed) / sizes
    return np.vstack([growth, np.abs(states) @ growth])


def _onward(dynamics: Array) -> Array:
    """`Maps.onward`: interval arithmetic, with a share of the ends' sizes for its rounding."""
    sizes, none = np.abs(dynamics), np.zeros(dynamics.shape)
    rounding = STEP_ROUNDING * sizes
    to_centre = [dynamics / 2, dynamics / 2, none, none]
    to_radius = [-sizes / 2, sizes / 2, rounding, rounding]
    return np.block([to_centre, to_radius])
