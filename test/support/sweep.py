"""One trial of the guarantee sweep. `benchmarks/sweep.py` runs hundreds of them."""

from typing import NamedTuple

import numpy as np

import descest_ros as de
from support.models import KINDS, random_model, with_gaps

GUARANTEED = (
    "ellipsoid",
    "interval",
    "zonotope",
    "exact",
    "polytope",
    "minimax",
    "minimax-observer",
)


class Outcome(NamedTuple):
    outside: int  # Steps with the truth outside its bounds.
    alarms: int
    bounded: float  # The share of bounds that are finite.


def trial(seed, name, steps):
    """A random model under vertex noise. A tenth of the samples is lost, none in the last third."""
    model = random_model(seed, KINDS[seed % len(KINDS)], block="box")
    if name == "minimax-observer":
        model = model.replace(time="continuous", period=0.02, A=model.A - model.E)
    record = de.simulate(model, steps, seed=seed, noise="vertex")
    if name == "minimax-observer":  # Its measurement noise includes the error of holding an output.
        moves = np.abs(np.diff(record.states @ model.C.T, axis=0)).max(axis=0)
        measurement = np.abs(model.box.measurement).sum(axis=1) + 2 * moves
        model = model.replace(box={**model.box.keys, "measurement": measurement, "shared": False})
    y = record.outputs.copy()
    y[: 2 * steps // 3] = with_gaps(y[: 2 * steps // 3], 0.15, seed)
    options = {"interval": {"certificates": 4}, "exact": {"window": 12}}.get(name, {})
    track = de.design(model, name, **options).run(record.inputs, y)
    inside = np.all((track.lower <= record.states) & (record.states <= track.upper), axis=1)
    return Outcome(
        int(np.sum(~inside)), int(np.sum(track.status != "ok")), np.isfinite(track.upper).mean()
    )
