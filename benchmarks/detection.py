"""How soon, and from what size on, a sensor's bias is flagged on `three_state`."""

from __future__ import annotations

import numpy as np

import descest_ros as de
from descest_ros.cli.shared import table

RUNS, ONSET, PATIENCE = 20, 30, 20
MODEL = de.load_model("three_state")
SIZES = (3, 2.5, 2, 1.5, 1, 0.75, 0.5)  # In widths of the sensor's bound.


def delay(design: de.Design, output: int, size: float, seed: int) -> float:
    """Steps from the onset to the alarm; inf if there is none in time."""
    bias = size * 2 * np.abs(MODEL.noise("box").measurement[output]).sum()
    fault = f"{MODEL.outputs[output]}:bias={bias}@{ONSET}"
    record, estimator = (
        de.simulate(MODEL, ONSET + PATIENCE, seed=seed, faults=[fault]),
        design.start(),
    )
    assert record.inputs is not None
    for k, (u, y) in enumerate(zip(record.inputs, record.outputs, strict=True)):
        if estimator.step(u, y).status == "inconsistent":
            assert k >= ONSET, "a false alarm"
            return k - ONSET
    return np.inf


def main() -> None:
    rows = [["estimator", "sensor", "mean delay at 3 widths", "longest", "smallest always caught"]]
    for name in ("exact", "interval", "zonotope", "ellipsoid", "minimax"):
        design = de.design(MODEL, name)
        for output, sensor in enumerate(MODEL.outputs):
            delays, smallest = [delay(design, output, 3, seed) for seed in range(RUNS)], "none"
            for size in SIZES:
                if not all(delay(design, output, size, seed) < np.inf for seed in range(RUNS)):
                    break
                smallest = f"{size:g} widths"
            rows.append([name, sensor, f"{np.mean(delays):.2f}", f"{max(delays):g}", smallest])
    print(table(rows))


if __name__ == "__main__":
    main()
