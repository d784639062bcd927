"""Width, coverage and time a step of the estimators on `three_state`, with a picture."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from support.models import with_gaps

import descest_ros as de
from descest_ros.cli.shared import table
from descest_ros.evaluation.scores import percent
from descest_ros.model.linalg import Array

STEPS, SETTLED, LOST = 600, 100, 0.2
ESTIMATORS = (
    "exact",
    "interval",
    "zonotope",
    "ellipsoid",
    "ellipsoid --classic",
    "minimax",
    "kalman",
    "robust-kalman",
)
DRAWN = {"ellipsoid --classic": "#dcdcdc", "ellipsoid": "#a9c8e8", "interval": "#f0963c"}


def timed(design: de.Design, inputs: Array, outputs: Array) -> tuple[list[de.Estimate], float]:
    """Every estimate, and the median seconds of a settled step, compiled if Numba is there."""
    estimator, estimates, seconds = design.start(), [], []
    estimator.compile()
    for u, y in zip(inputs, outputs, strict=True):
        began = time.perf_counter()
        estimates.append(estimator.step(u, y))
        seconds.append(time.perf_counter() - began)
    return estimates, float(np.median(seconds[SETTLED:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="write the picture")
    output, model = parser.parse_args().output, de.load_model("three_state")
    record = de.simulate(model, STEPS, noise="vertex")
    assert record.inputs is not None
    gappy = with_gaps(record.outputs, LOST)
    rows, tracks = [["estimator", "± x1", "± x2", "± x3", "coverage", "µs a step", "with gaps"]], {}
    for name in ESTIMATORS:
        design = de.design(model, name.split()[0], classic="classic" in name)
        estimates, seconds = timed(design, record.inputs, record.outputs)
        tracks[name] = track = de.Track.of(estimates, design.kind, 3)
        widths = (track.upper - track.lower)[SETTLED:].mean(axis=0) / 2
        coverage = np.mean((track.lower <= record.states) & (record.states <= track.upper))
        rows.append(
            [
                name,
                *(f"{width:.3f}" for width in widths),
                percent(coverage),
                f"{1e6 * seconds:.0f}",
                f"{1e6 * timed(design, record.inputs, gappy)[1]:.0f}",
            ]
        )
    print(table(rows))
    if output:
        figure, shown = Figure(figsize=(9, 3.2), layout="constrained"), slice(0, 70)
        axes, seconds_axis = figure.subplots(), record.time[shown]
        for name, colour in DRAWN.items():
            bounds = tracks[name].lower[shown, 1], tracks[name].upper[shown, 1]
            axes.fill_between(seconds_axis, *bounds, color=colour, linewidth=0, label=name)
        axes.plot(seconds_axis, record.states[shown, 1], "k", linewidth=0.9, label="truth")
        axes.set(xlabel="time (s)", ylabel="x2", xlim=(0, seconds_axis[-1]))
        axes.legend(ncols=4, frameon=False, loc="upper left")
        figure.savefig(output, dpi=100)


if __name__ == "__main__":
    main()
