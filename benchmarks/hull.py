"""`zonotope` beside the exact hull of the whole record, on zero data with 30% of it lost."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from support import forms
from support.hull import VEHICLE, exact_half_widths, half_widths_at_rest
from support.models import KINDS, random_model, with_gaps
from support.structured import structured_plant
from support.verdict import FLOOR_OF_MOTION

import descest_ros as de
from benchmarks.timing import Line
from descest_ros.model.linalg import Array

LOST, NEAR = 0.3, 1.25
DENSE, STRUCTURED = 70, 69  # The first of the sweep's models: each kind and layout several times.


def gappy(model: de.Model, steps: int, seed: int = 0) -> Array:
    return with_gaps(np.zeros((steps, len(model.outputs))), LOST, seed)


def worst(
    model: de.Model,
    outputs: Array,
    at: Sequence[int],
    states: Sequence[int] | None = None,
    floor: Array | float = 0.0,
) -> float:
    """The largest ratio, over these steps and the states that the hull bounds."""
    chosen = list(states or range(len(model.states)))
    ours = half_widths_at_rest(model, outputs)[np.ix_(at, chosen)]
    exact = np.array([exact_half_widths(model, outputs[: k + 1], chosen) for k in at]) + floor
    return float(np.max((ours / exact)[~np.isnan(exact)], initial=1.0))


def named() -> Iterator[tuple[str, float]]:
    three, husky, imu = map(de.load_model, ("three_state", "husky", "imu_optical"))
    yield "three_state", worst(three, gappy(three, 100), range(100))
    # A step without either sensor would leave the heading unbounded, and so untested.
    outputs = gappy(husky, 600)
    outputs[np.isnan(outputs).all(axis=1), 0] = 0.0
    yield "husky", worst(husky, outputs, range(9, 600, 59))
    outputs, one_axis = gappy(imu, 1500), (0, 3, 6)
    yield "imu_optical", worst(imu, outputs, range(99, 1500, 200), one_axis)
    outputs[np.arange(1500) % 57 > 0] = np.nan
    yield "imu_optical, a fix at 5 Hz", worst(imu, outputs, range(99, 1500, 200), one_axis)
    yield "position, speed and bias", worst(VEHICLE, gappy(VEHICLE, 1500), range(99, 1500, 100))


def dense(seed: int) -> float:
    model = random_model(seed, KINDS[seed % len(KINDS)], block="box")
    return worst(model, gappy(model, 60, seed), range(9, 60, 10))


def structured(seed: int) -> float:
    plant = structured_plant(seed)
    model = forms.model(plant, forms.noise(forms.FORMS["zonotope"], plant, None))
    floor = FLOOR_OF_MOTION * plant.units
    return worst(model, gappy(model, 200, seed), (40, 99, 199), floor=floor)


def chain_40() -> de.Model:
    """20 unit masses between two walls, lightly damped, with every fifth position measured.

    A spring and a damper join each mass to the next, and an unknown force pushes each.
    """
    masses, stiffness, damping, friction = 20, 100.0, 0.5, 0.1
    each = np.eye(masses)
    stretch = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * each
    of_positions = np.vstack([np.zeros((masses, masses)), stiffness * stretch])
    of_speeds = np.vstack([each, damping * stretch - friction * each])
    return de.Model(
        time="continuous",
        period=0.01,
        A=np.hstack([of_positions, of_speeds]),
        C=np.eye(masses, 2 * masses)[::5],
        box={
            "process": [0] * masses + [0.1] * masses,
            "measurement": [1e-3] * 4,
            "initial": [0.01] * (2 * masses),
        },
    )


def lines() -> Iterator[Line]:
    logging.getLogger("descest_ros").setLevel(logging.ERROR)
    for name, ratio in named():
        yield Line(f"zonotope / exact hull, {name}", ratio, 1, "", NEAR)
    for kind, count in ((dense, DENSE), (structured, STRUCTURED)):
        ratios = np.sort([kind(seed) for seed in range(count)])
        work = f"the same, 9 in 10 of {count} {kind.__name__} (worst {ratios[-1]:.2f})"
        yield Line(work, ratios[int(np.ceil(0.9 * count)) - 1], 1, "", NEAR)
    chain = chain_40()
    ours = half_widths_at_rest(chain, np.zeros((1500, len(chain.outputs))))[1000:].max(axis=0)
    theirs = de.design(chain, "ellipsoid").half_widths
    i = np.argmax(ours / theirs)
    yield Line("chain_40, zonotope / ellipsoid, the worst state", ours[i], theirs[i], "", 2)
