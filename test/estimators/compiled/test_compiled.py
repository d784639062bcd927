"""A compiled step is the step that Python runs, and Numba is not needed."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from support.compiled import uncompiled
from support.hull import VEHICLE
from support.models import assert_inside, random_model, with_gaps

import descest_ros as de
from descest_ros.estimators.compiled import cache, kernel
from descest_ros.estimators.compiled.arrays import IntVector, Vector
from descest_ros.estimators.compiled.kernel import Kernel, fingerprint
from descest_ros.estimators.polytope import merging, step
from descest_ros.estimators.polytope.enclosure import backward, intervals

pytest.importorskip("numba")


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
def test_python_gives_what_machine_code_gives(name, model):
    design = de.design(model, name, **{"interval": {"certificates": 2}}.get(name, {}))
    record = de.simulate(model, 150, noise="gaussian" if name == "kalman" else "vertex")
    u, y = record.inputs, with_gaps(record.outputs, 0.2)
    estimator = design.start()
    assert estimator.kernels and all(each.is_compiled for each in estimator.kernels)
    found = estimator.run(u, y)
    with uncompiled():
        expected = design.run(u, y)
    if name == "kalman":
        np.testing.assert_allclose(found.upper, expected.upper, rtol=1e-9)
        np.testing.assert_allclose(found.shape, expected.shape, atol=1e-9)
    else:
        assert_inside(found, record.states)
        ours, theirs = (each.upper[20:] - each.lower[20:] for each in (found, expected))
        np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), rtol=0.01)


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (merging, "_SLIVER", 0.5),
        (intervals, "ROW_ROUNDING", 0.0),
        (backward, "EMPTY", intervals.Interval(1.0, 0.0)),
        (backward, "absolute", intervals.middle),
    ],
)
def test_the_cache_is_not_used_after_a_change_in_another_file(monkeypatch, module, name, value):
    assert step.KERNEL.cached()
    monkeypatch.setattr(module, name, value)
    assert step.KERNEL.cached() is None


def test_nor_after_a_change_to_the_fields_of_an_argument():
    def total_of(*fields):
        def total(pair: NamedTuple("Pair", fields)):
            return pair.a.sum()

        return fingerprint(total)

    a, b = ("a", Vector), ("b", Vector)
    assert total_of(a, b) == total_of(a, b)
    assert len({total_of(a, b), total_of(b, a), total_of(a, ("b", IntVector))}) == 3


@pytest.fixture
def scratch_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(kernel, "KERNELS", {})


def first_entry(values: Vector):
    return values[0]


def beyond_numba(values: Vector):
    return np.einsum("i->", values)


def test_a_kernel_never_compiles_a_second_signature(scratch_cache):
    first = Kernel("first", first_entry)
    assert not first.load() and first.compile() and first.run(np.ones(3)) == 1
    with pytest.raises(TypeError):
        first.run(np.ones(6)[::2])


def test_a_step_that_numba_cannot_compile_runs_in_python(scratch_cache, caplog):
    beyond = Kernel("beyond", beyond_numba)
    assert not beyond.compile() and not beyond.compile() and beyond.run(np.ones(3)) == 3
    assert caplog.text.count("cannot compile the step of beyond") == 1


def test_without_numba_all_runs_and_the_user_is_told_once():
    code = """
import sys, logging, numpy as np
sys.modules["numba"] = None
import descest_ros as de
from descest_ros.cli.main import main
for name in ("zonotope", "kalman", "polytope"):
    estimator = de.design(de.load_model("husky"), name).start()
    assert estimator.compile() is False
    assert estimator.step(None, [0, np.nan]).status == "ok"
print("and then", file=sys.stderr)
assert main(["compile"]) == 2
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [part.count("pip install numba") for part in done.stderr.split("and then")] == [1, 1]
