"""A compiled step is the step that NumPy runs, and Numba is neither needed nor loaded early."""

import inspect
import itertools
import subprocess
import sys

import numpy as np
import pytest
from support.hull import VEHICLE
from support.models import assert_inside, random_model, with_gaps

import descest_ros as de
from descest_ros.estimators.compiled import algebra, loops
from descest_ros.estimators.compiled.kernel import Kernel, compiling, fingerprint, tally
from descest_ros.estimators.zonotope import bounds, packing, reduction

RNG = np.random.default_rng(0)
WIDE, SQUARE = RNG.standard_normal((4, 9)), np.tril(RNG.standard_normal((4, 4))) + 3 * np.eye(4)
SINGLE = WIDE.astype(np.float32)
PRODUCTS = algebra.pair_products(np.linalg.qr(SINGLE.T)[0].T)
THERE = np.array([True, False, True, True])
ARGUMENTS = {
    "joined": ((WIDE[0], WIDE[1, :0], SQUARE[1]),),
    "all_within": (WIDE[0], np.append(WIDE[0, :-1], np.nan)),
    "less_product": (WIDE, SQUARE, 2 * WIDE),
    "single": (WIDE,),
    "single_over": (WIDE, WIDE[:, 0]),
    "weighed": (SINGLE, abs(SINGLE[::-1]), np.float32(1e-3)),
    "extent": (WIDE,),
    "shares": (SINGLE,),
    "lengths": (WIDE,),
    "beside": (WIDE, SQUARE),
    "pair_products": (SINGLE,),
    "solve_each": (PRODUCTS @ RNG.uniform(1, 100, (9, 11)), RNG.standard_normal((4, 11))),
    "conditioned": (SQUARE, WIDE[:, 0], 2),
    "least_usable": (WIDE.T, WIDE[:, 0], np.array([0, 1, 5]), WIDE > 0, THERE),
    "largest_finite": (np.where(WIDE > 1, np.inf, np.where(WIDE < -1, np.nan, WIDE)),),
    "inverse": (SQUARE,),
    "least_place": (WIDE,),
    "column_extent": (WIDE,),
    "columns_of": (WIDE, np.array([3, 0]), np.array([2.0, -1.0])),
}
TWINS = [name for name, value in vars(loops).items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", [name for name in TWINS if name != "NamedTuple"])
def test_each_twin_in_loops_does_what_numpy_does(name):
    results = []
    for module in (algebra, loops):
        function = getattr(module, name)
        if name == "place":
            function(found := WIDE.copy(), 1, 2, SQUARE[2:])
        elif name == "eliminate":
            function(found := WIDE.copy(), 1, 2)
            assert abs(found[:, 2]).max() < 1e-14
        elif name in ("weighed", "shares"):
            found = np.column_stack(function(*ARGUMENTS[name]))
        elif name == "orthonormal":
            found = np.column_stack(function(SQUARE[:, 0], WIDE))
        elif name == "triangular":  # Of rows that depend on each other, and so not unique.
            triangle = function(np.vstack([WIDE[:2], 0 * WIDE[0], WIDE]))
            found = np.hstack([triangle @ triangle.T, np.triu(triangle, 1)])
        else:
            found = function(*ARGUMENTS[name])
        results.append(np.hstack(found) if isinstance(found, tuple) else found)
    np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("module", "name"), [(reduction, "_FAVOUR"), (bounds, "_STRIDE")])
def test_the_cache_is_not_used_after_a_change_in_another_file(monkeypatch, module, name):
    before = fingerprint(packing.packed_step)
    assert fingerprint(packing.packed_step) == before
    monkeypatch.setattr(module, name, getattr(module, name) / np.float32(2))
    assert fingerprint(packing.packed_step) != before


@pytest.mark.parametrize("name", ["zonotope", "kalman"])
def test_a_step_packed_as_for_numba_is_the_same_step(monkeypatch, name):
    design = de.design(de.load_model("three_state"), name)
    record = de.simulate(design.model, 60, noise="uniform")
    u, y = record.inputs, with_gaps(record.outputs, 0.4)
    expected, turns = design.run(u, y), itertools.cycle([False, False, True])
    monkeypatch.setattr(Kernel, "stays_in_numpy", lambda _: next(turns))
    found = design.run(u, y)
    for field in ("state", "lower", "upper", "statistic"):
        np.testing.assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-9)


def in_a_process(code):
    prelude = "import sys, logging, numpy as np, descest_ros as de; logging.basicConfig()\n"
    done = subprocess.run([sys.executable, "-c", prelude + code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_short_record_does_not_load_numba():
    in_a_process(
        "de.design(de.load_model('husky'), 'zonotope').run(None, np.zeros((100, 2)))\n"
        "assert 'numba' not in sys.modules"
    )


def test_a_replay_loads_numba_only_for_an_estimator_with_a_compiled_step(tmp_path):
    pytest.importorskip("numba")
    in_a_process(
        "from descest_ros.cli.main import main\n"
        f"data = {str(tmp_path / 'run.csv')!r}\n"
        "assert not main(['simulate', 'three_state', '--steps', '10', '-o', data])\n"
        "for name, loads in (('minimax', False), ('kalman', True)):\n"
        "    assert not main(['replay', 'three_state', data, '-e', name, '--classic'])\n"
        "    assert ('numba' in sys.modules) == loads, name"
    )


def test_without_numba_all_runs_and_the_user_is_told_once():
    done = in_a_process(
        "sys.modules['numba'] = None\n"
        "for name in ('zonotope', 'kalman'):\n"
        "    estimator = de.design(de.load_model('husky'), name).start()\n"
        "    assert not estimator.compile()\n"
        "    assert estimator.step(None, [0, np.nan]).status == 'ok'"
    )
    assert done.stderr.count("pip install numba") == 1


@pytest.fixture
def kernels():
    """All of them, in NumPy."""
    pytest.importorskip("numba")
    for name in ("zonotope", "kalman", "interval", "ellipsoid"):
        __import__(f"descest_ros.estimators.{name}.estimator")
    return [
        value
        for name, module in sys.modules.items()
        if name.startswith("descest_ros.estimators.")
        for value in vars(module).values()
        if isinstance(value, Kernel)
    ]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("zonotope", VEHICLE),
        ("zonotope", de.load_model("husky")),
        ("zonotope", VEHICLE.replace(uncertainty={"Mf": [0, 1, 0], "Nf": [0, 1e-3, 0]})),
        ("zonotope", random_model(1, "exact_sensor", block="box")),
        ("zonotope", random_model(2, "no_prior", block="box")),
        ("kalman", random_model(3, "singular")),
        ("interval", de.load_model("three_state")),
        ("ellipsoid", de.load_model("three_state")),
    ],
)
def test_compiling_midway_gives_what_numpy_gives_and_compiles_only_once(kernels, name, model):
    design = de.design(model, name, **{"interval": {"certificates": 2}}.get(name, {}))
    record = de.simulate(model, 150, noise="gaussian" if name == "kalman" else "vertex")
    u, y = record.inputs, with_gaps(record.outputs, 0.2)
    expected, estimator = design.run(u, y), design.start()
    estimator.run(None if u is None else u[:20], y[:20])
    assert estimator.compile()
    work = tally.work
    found = estimator.run(None if u is None else u[20:], y[20:])
    assert tally.work == work
    assert all(len(k.run.signatures) == 1 for k in kernels if hasattr(k.run, "signatures"))
    # Rounding may tip a choice of what to keep, and the two then part by a few per cent.
    np.testing.assert_allclose(found.upper[:5], expected.upper[20:25], rtol=1e-4, atol=1e-6)
    if name == "kalman":
        np.testing.assert_allclose(found.upper, expected.upper[20:], rtol=1e-9)
        np.testing.assert_allclose(found.shape, expected.shape[20:], atol=1e-9)
    else:
        assert_inside(found, record.states[20:])
        ours, theirs = (t.upper[-130:] - t.lower[-130:] for t in (found, expected))
        np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), rtol=0.1)


def test_a_long_record_is_compiled_on_its_way(kernels, monkeypatch):
    KERNEL = packing.KERNEL
    monkeypatch.setattr(KERNEL, "worth", 50)
    estimator = de.design(de.load_model("husky"), "zonotope").start()
    estimator.run(None, np.zeros((40, 2)))
    assert not hasattr(KERNEL.run, "signatures")
    estimator.run(None, np.zeros((40, 2)))
    assert hasattr(KERNEL.run, "signatures")


def beyond_numba(values):
    return np.einsum("i->", values)


def test_a_step_that_numba_cannot_compile_runs_in_numpy(caplog):
    pytest.importorskip("numba")
    kernel = Kernel(beyond_numba, worth=1)
    with compiling():
        assert [kernel.run(np.ones(3)) for _ in range(2)] == [3, 3]
    assert caplog.text.count("so it runs in NumPy") == 1
