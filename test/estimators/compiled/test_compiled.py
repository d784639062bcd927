"""A compiled step is the step that NumPy runs, and Numba is neither needed nor loaded early."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from support.hull import VEHICLE
from support.models import assert_inside, random_model, with_gaps

import descest_ros as de
from descest_ros.estimators.compiled import algebra, loops
from descest_ros.estimators.compiled.kernel import Kernel, compiling, fingerprint, tally
from descest_ros.estimators.zonotope import reduction, step

RNG = np.random.default_rng(0)
WIDE, SQUARE = RNG.standard_normal((4, 9)), np.tril(RNG.standard_normal((4, 4))) + 3 * np.eye(4)
PRODUCTS = algebra.pair_products(np.linalg.qr(WIDE.T)[0].T)
ARGUMENTS = {
    "padded": (WIDE, 5, 11),
    "extent": (WIDE,),
    "lengths": (WIDE,),
    "beside": (WIDE, SQUARE),
    "weights_for": (abs(WIDE), 1e-3),
    "pair_products": (WIDE,),
    "solve_each": (PRODUCTS @ RNG.uniform(50, 100, (9, 3)), RNG.standard_normal((4, 3))),
    "conditioned": (SQUARE, WIDE[:, 0], 2),
    "least_of_groups": (WIDE[0], np.array([0, 1, 5])),
    "largest": (WIDE,),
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
        if name == "overwrite":
            function(found := WIDE.copy(), 1, 2 * WIDE[2:])
        elif name == "orthonormal":
            found = np.column_stack(function(SQUARE[:, 0], WIDE))
        elif name == "triangular":  # Of rows that depend on each other, and so not unique.
            triangle = function(np.vstack([WIDE[:2], 0 * WIDE[0], WIDE]))
            found = np.hstack([triangle @ triangle.T, np.triu(triangle, 1)])
        else:
            found = function(*ARGUMENTS[name])
        results.append(np.hstack(found) if isinstance(found, tuple) else found)
    np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-6)


def test_the_cache_is_not_used_after_a_change_in_another_file(monkeypatch):
    before = fingerprint(step.step)
    assert fingerprint(step.step) == before
    monkeypatch.setattr(reduction, "_FAVOUR", 2.0)
    assert fingerprint(step.step) != before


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
    from descest_ros.estimators.zonotope.recursion import KERNEL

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
