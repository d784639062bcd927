"""The small linear programs, as compiled, against HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from descest_ros.estimators.compiled.kernel import as_compiled
from descest_ros.estimators.polytope.cells.simplex import load, maximum, program_for

pytest.importorskip("numba")


@as_compiled
def maxima(matrix, limits, box, costs):
    """One program for all the costs, as in a step, so that each starts from the last vertex."""
    program = program_for(matrix, limits, box)
    load(program, len(matrix))
    return [maximum(program, cost) for cost in costs]


@settings(max_examples=200)
@given(
    n=st.integers(1, 7),
    count=st.integers(0, 14),
    is_degenerate=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_each_bound_is_the_greatest_value(n, count, is_degenerate, seed):
    """With thin slabs, open sides, units far apart, empty sets, and many slabs through a vertex."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((count, n)) * (rng.random((count, n)) < 0.7)
    point = rng.uniform(-1, 1, n)
    reach = rng.choice([1e-7, 0.2, 1, np.inf], (count, 2), p=[0.1, 0.4, 0.4, 0.1])
    if is_degenerate:
        matrix, point, reach = np.round(matrix), np.round(point), np.round(reach)
    limits = (matrix @ point + 3 * (rng.random(count) < 0.03))[:, None] + reach * [-1, 1]
    box = rng.choice([1.0, 5, np.inf], (n, 2), p=[0.5, 0.2, 0.3]) * [-1, 1]
    costs = rng.standard_normal((6, n)) * (rng.random((6, n)) < 0.7)
    units = np.where(np.isinf(box).any(axis=1), 1, 10 ** rng.uniform(-6, 6, n))
    found = maxima(matrix / units, limits, box * units[:, None], costs / units)

    rows, sides = np.vstack([-matrix, matrix]), np.append(-limits[:, 0], limits[:, 1])
    rows, sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
    for ours, cost in zip(found, costs, strict=True):
        theirs = linprog(-cost, rows, sides, bounds=box, options={"presolve": False})
        if theirs.status == 2:
            assert ours == -np.inf
            return
        expected = np.inf if theirs.status == 3 else -theirs.fun
        assert ours == pytest.approx(expected, abs=1e-4, rel=1e-5) and ours >= expected - 1e-7
