"""The widths are the same with Numba and without: rounding tips no choice of what to keep."""

import numpy as np
import pytest
from support import forms
from support.compiled import uncompiled
from support.models import with_gaps
from support.verdict import Case

from descest_ros.estimators.compiled import kernel
from descest_ros.estimators.zonotope.reduction import reduce


# These plants have like generators, parallel ones or a flat set, or make a search unstable.
@pytest.mark.skipif(not kernel.has_numba(), reason="nothing is compiled")
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        *(("zonotope", seed) for seed in (14, 22, 23, 27, 41, 66, 68)),
        ("interval:short", 11),
        ("ellipsoid", 27),
    ],
)
def test_each_width_at_each_step_is_within_one_per_cent(name, seed):
    case = Case(seed)
    design, record = case.design(name), case.records["limit"]
    inputs = record.inputs[: forms.STEPS] if record.inputs.size else None
    outputs = with_gaps(record.outputs[: forms.STEPS], 0.2, seed)
    in_machine_code = design.run(inputs, outputs)
    with uncompiled():
        in_python = design.run(inputs, outputs)
    widths = [track.upper - track.lower + case.floor for track in (in_machine_code, in_python)]
    np.testing.assert_allclose(*widths, rtol=0.01)


def test_the_last_digits_do_not_decide_between_equal_generators():
    rng = np.random.default_rng(0)
    angles = np.arange(24) * np.pi / 24
    circle, favoured = np.array([np.cos(angles), np.sin(angles)]), np.zeros(24, bool)
    expected = reduce(circle, 10, 0.0, favoured)
    for _ in range(10):
        found = reduce(circle + 1e-14 * rng.standard_normal(circle.shape), 10, 0.0, favoured)
        np.testing.assert_array_equal(found.kept, expected.kept)
        np.testing.assert_allclose(found.generators, expected.generators, atol=1e-9)
