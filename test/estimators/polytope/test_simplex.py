"""The small linear programs against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from descest_ros.estimators.polytope.cells.simplex import load, maximum, program_for


@pytest.mark.parametrize("seed", range(60))
def test_each_bound_is_the_greatest_value(seed):
    """With thin slabs, open sides, units far apart, and empty sets."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 7), rng.integers(0, 14)
    matrix = rng.standard_normal((count, n)) * (rng.random((count, n)) < 0.7)
    point = rng.uniform(-1, 1, n)
    reach = rng.choice([1e-7, 0.2, 1, np.inf], (count, 2), p=[0.1, 0.4, 0.4, 0.1])
    limits = (matrix @ point + 3 * (rng.random(count) < 0.03))[:, None] + reach * [-1, 1]
    box = rng.choice([1.0, 5, np.inf], (n, 2), p=[0.5, 0.2, 0.3]) * [-1, 1]
    units = np.where(np.isinf(box).any(axis=1), 1, 10 ** rng.uniform(-6, 6, n))
    rows, sides = np.vstack([-matrix, matrix]), np.append(-limits[:, 0], limits[:, 1])
    rows, sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
    program, scaled = program_for(n, count), (matrix / units, limits)
    with np.errstate(all="ignore"):
        columns = load(program, *scaled, count, box * units[:, None])
        for cost in rng.standard_normal((6, n)) * (rng.random((6, n)) < 0.7):
            ours = maximum(program, columns, *scaled, box * units[:, None], cost / units)
            found = linprog(-cost, rows, sides, bounds=box, options={"presolve": False})
            if found.status == 2:
                assert ours == -np.inf
                return
            expected = np.inf if found.status == 3 else -found.fun
            assert ours == pytest.approx(expected, abs=1e-4, rel=1e-5) and ours >= expected - 1e-7
