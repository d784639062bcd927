"""Each twin in loops, as Numba compiles it, gives what its NumPy form gives."""

import inspect
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from descest_ros.estimators.compiled import algebra, kernel, loops

pytestmark = pytest.mark.skipif(not kernel.has_numba(), reason="only Numba runs the twins")

TWINS = sorted(
    name
    for name, value in vars(loops).items()
    if inspect.isfunction(value) and value.__module__ == loops.__name__
)
SPECIAL = (np.nan, np.inf, -np.inf, 0.0)


class Draw:
    """Random arrays, in which about one entry in ten is special if `spoiled`."""

    def __init__(self, seed, spoiled=False):
        self.rng, self.spoiled = np.random.default_rng(seed), spoiled

    def size(self, least=0, most=6):
        return int(self.rng.integers(least, most + 1))

    def array(self, *shape):
        values = self.rng.standard_normal(shape)
        if self.spoiled:
            special = self.rng.random(shape) < 0.1
            values[special] = self.rng.choice(SPECIAL, shape)[special]
        return values

    def matrix(self):
        """Some have rows long enough for a processor's widest loop, and a remainder."""
        return self.array(self.size(), self.size(most=self.rng.choice([3, 70])))

    def triangle(self, size):
        return np.tril(self.array(size, size)) + 5 * np.eye(size)


def for_place(draw):
    source, row, column = draw.matrix(), draw.size(), draw.size()
    rows, columns = source.shape
    return draw.array(row + rows + draw.size(), column + columns + draw.size()), row, column, source


def for_scaled_columns(draw):
    matrix, count = draw.array(draw.size(), draw.size(1)), draw.size()
    return matrix, draw.rng.integers(0, matrix.shape[1], count), draw.array(count)


def for_least_usable(draw):
    groups = draw.rng.integers(1, 5, draw.size(1))
    rows, columns, needed = groups.sum(), draw.size(1), draw.size()
    needs, present = draw.rng.random((needed, rows)) < 0.3, draw.rng.random(needed) < 0.7
    starts = np.cumsum(groups) - groups
    return draw.array(rows, columns), draw.array(columns), starts, needs, present


def for_less_product(draw):
    matrix, inner = draw.matrix(), draw.size()
    return matrix, draw.array(len(matrix), inner), draw.array(inner, matrix.shape[1])


def for_conditioned(draw):
    size = draw.size(1)
    return draw.triangle(size), draw.array(size), draw.size(most=size)


def for_orthonormal(draw):
    rows = draw.size(1)
    return draw.array(rows), draw.array(rows, rows + draw.size(2, 70))


def for_solve_each(draw):
    """Some matrices are singular but for the ridge."""
    unknowns, systems = draw.size(1), draw.size(1, 20)
    rows = draw.rng.standard_normal((unknowns, draw.size(1, 9)))
    weights = draw.rng.uniform(0.1, 10, (rows.shape[1], systems))
    return algebra.pair_products(rows) @ weights, draw.array(unknowns, systems), 1e-3


ARGUMENTS = {
    "place": for_place,
    "joined": lambda draw: (tuple(draw.array(draw.size()) for _ in range(3)),),
    "beside": lambda draw: (left := draw.matrix(), draw.array(len(left), draw.size())),
    "scaled_columns": for_scaled_columns,
    "extent": lambda draw: (draw.matrix(),),
    "column_extent": lambda draw: (draw.matrix(),),
    "lengths": lambda draw: (draw.matrix(),),
    "shares_of": lambda draw: (matrix := draw.matrix(), draw.array(len(matrix))),
    "largest_finite": lambda draw: (draw.matrix(),),
    "least_usable": for_least_usable,
    "less_product": for_less_product,
    "triangular": lambda draw: (draw.matrix(),),
    "inverse": lambda draw: (draw.triangle(draw.size(1)),),
    "conditioned": for_conditioned,
    "orthonormal": for_orthonormal,
    "weighted": lambda draw: (targets := draw.matrix(), abs(draw.array(*targets.shape)), 1e-3),
    "pair_products": lambda draw: (draw.matrix(),),
    "solve_each": for_solve_each,
}
#: How far a NaN spreads through these depends on the order of elimination, which LAPACK chooses.
FACTORISATIONS = ("conditioned", "inverse", "orthonormal", "solve_each", "triangular")


@cache
def compiled(name):
    function = getattr(algebra, name)
    return kernel.as_compiled(lambda *arguments: function(*arguments))


def results(name, function, arguments):
    """All that the function gives, as a list of arrays."""
    given = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
    with np.errstate(all="ignore"):
        found = function(*given)
    if name == "place":
        return [given[0]]
    for before, after in zip(arguments, given, strict=True):
        np.testing.assert_equal(after, before)
    return [np.asarray(part) for part in found] if isinstance(found, tuple) else [found]


def both(name, arguments):
    return [results(name, form, arguments) for form in (compiled(name), getattr(algebra, name))]


def assert_alike(name, arguments):
    for in_loops, in_numpy in zip(*both(name, arguments), strict=True):
        assert (in_loops.shape, in_loops.dtype) == (in_numpy.shape, in_numpy.dtype)
        if name == "triangular":  # Only its square is unique.
            assert not np.triu(in_loops, 1).any() and not np.triu(in_numpy, 1).any()
            in_loops, in_numpy = in_loops @ in_loops.T, in_numpy @ in_numpy.T
        np.testing.assert_allclose(in_loops, in_numpy, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("name", TWINS)
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_a_twin_gives_what_numpy_gives(name, seed):
    assert_alike(name, ARGUMENTS[name](Draw(seed)))


@pytest.mark.parametrize("name", [name for name in TWINS if name not in FACTORISATIONS])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_a_twin_has_each_nan_and_infinity_where_numpy_has_it(name, seed):
    assert_alike(name, ARGUMENTS[name](Draw(seed, spoiled=True)))


@pytest.mark.parametrize("name", FACTORISATIONS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_a_factorisation_is_finite_in_both_forms_or_in_neither(name, seed):
    arguments = ARGUMENTS[name](Draw(seed, spoiled=True))
    in_loops, in_numpy = (
        all(np.isfinite(part).all() for part in parts) for parts in both(name, arguments)
    )
    assert in_loops == in_numpy
    if in_loops:
        assert_alike(name, arguments)


@given(seed=st.integers(0, 2**32), nearness=st.integers(0, 12))
def test_nearly_dependent_rows_of_any_size_are_factored_to_their_last_digits(seed, nearness):
    draw = Draw(seed)
    rows = draw.array(4, 30)
    rows[2] = rows[0] - rows[1] + 10.0**-nearness * rows[2]
    sizes = 10.0 ** draw.rng.uniform(-100, 100, (4, 1))
    for _, generators, basis in both("orthonormal", (np.zeros(4), sizes * rows)):
        np.testing.assert_allclose(basis @ generators / sizes, rows, rtol=0, atol=1e-13)
    for (triangle,) in both("triangular", (sizes * rows,)):
        square = (triangle / sizes) @ (triangle / sizes).T
        np.testing.assert_allclose(square, rows @ rows.T, rtol=0, atol=1e-12)


@pytest.mark.parametrize("place", range(3))
def test_a_nan_narrows_no_bound(place):
    values = np.insert([2.0, 3.0], place, np.nan)
    matrix = np.append(values, np.nan).reshape(4, 1)
    arguments = matrix, np.ones(1), np.array([0, 3]), np.zeros((0, 4), bool), np.zeros(0, bool)
    for least, all_usable in both("least_usable", arguments):
        assert least.tolist() == [2, np.inf] and not all_usable
    for (within,) in both("all_within", (values, np.full(3, np.inf))):
        assert not within
