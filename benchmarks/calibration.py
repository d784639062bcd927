"""`descest calibrate` from guesses that are far off, and on half of the Woods recording.

Name models, or `woods-recording`, to run only those.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
from support.calibration import (
    FACTOR,
    LIMITS,
    TWINS,
    command,
    judge,
    scaled,
    trial,
    write_guess,
    write_rows,
)

import descest_ros as de
from descest_ros.simulation.run import Record

WOODS = Path(__file__).parents[2] / "shared/data/recordings/woods/drive.csv"
MODELS = ("three_state", "elastic_joint", "manipulator", "rover", "woods", "arm")
FRESH_STEPS = 400
GUESSES = FACTOR, 1 / FACTOR, np.array([FACTOR, 1 / FACTOR])  # One for each seed, in turn.
ROW = "{:14}" + "{:>9}" * 7


def simulated(name: str, seeds: int, folder: Path) -> bool:
    true, good = de.load_model(name), True
    fresh = [de.simulate(true, FRESH_STEPS, seed=100 + seed) for seed in range(seeds)]
    widths = np.array([judge(true, record)[0] for record in fresh])
    wide = widths.min(axis=0) > 1e-6  # A state that a constraint fixes has no width to compare.
    for truth in (True, False):
        results, seconds = [], 0.0
        for seed, record in enumerate(fresh):
            began = time.process_time()
            fitted = trial(name, GUESSES[seed % len(GUESSES)], truth, seed, folder)[0]
            seconds = max(seconds, time.process_time() - began)
            results.append(judge(fitted, record))
        found, misses, alarms = map(np.array, zip(*results, strict=True))
        twin, hidden = TWINS[name] if name in TWINS and not truth else (None, [])
        apart = np.isin(true.states, hidden)
        ratios = found[:, wide & ~apart] / widths[:, wide & ~apart]
        met = ratios.max() <= LIMITS[truth] and not misses.any() and not alarms.any()
        figures = np.median(ratios), ratios.max(), LIMITS[truth], seconds
        cells = name, "with" if truth else "without", misses.sum(), alarms.sum()
        print(ROW.format(*cells, *(f"{x:.2f}" for x in figures)), _verdict(met), flush=True)
        good &= met
        if twin is not None:
            both = judge(scaled(name, np.maximum(twin, 1), folder), fresh[0])[0]
            over_true = np.max(found[:, apart] / widths[:, apart])
            over_both = np.max(found[:, apart] / both[apart])
            good &= (met := over_both <= LIMITS[truth])
            print(
                f"  apart, {' and '.join(hidden)}: {over_true:.2f} times the true model's, and "
                f"{over_both:.2f} times what also covers its twin {_verdict(met)}"
            )
    return good


def _verdict(met: bool) -> str:
    return " met" if met else " MISSED"


def recorded(folder: Path) -> bool:
    """Calibrate on the first half of Woods, and run the second."""
    header, *lines = WOODS.read_text().splitlines()
    model, half, good = de.load_model("woods"), len(lines) // 2, True
    table = np.genfromtxt([header, *lines[half:]], delimiter=",", names=True)
    names = model.inputs, model.outputs, [f"true_{name}" for name in model.states]
    record = Record(table["time"], *(np.column_stack([table[n] for n in each]) for each in names))

    def tell(label: str, model: de.Model) -> None:
        widths, misses, alarms = judge(model.replace(initial=None), record)
        print(f"  {label}: ± {widths.round(3)}, {misses} misses, {alarms} steps not ok", flush=True)

    print(f"woods: fitted on {half} steps, and run on the other {len(record.time)}")
    tell("the bundled bounds", model)
    for truth in (True, False):
        write_guess("woods", FACTOR, folder / "guess.yaml")
        write_rows([header, *lines[:half]], folder / "half.csv", truth=truth)
        began = time.process_time()
        said = command(
            "calibrate", folder / "guess.yaml", folder / "half.csv", "-o", folder / "w.yaml"
        )
        good &= (seconds := time.process_time() - began) < 60
        sizes = ", ".join(f"{size['name']} {size['fitted']:g}" for size in said["sizes"])
        print(f"{'with' if truth else 'without'} a truth, in {seconds:.0f} s: {sizes}")
        tell("the second half", de.load_model(folder / "w.yaml"))
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*MODELS, "woods-recording"])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    logging.getLogger("descest_ros").disabled = True
    print("widths are over the true model's, for the median state and the worst")
    print(ROW.format(*"model truth misses alarms median worst limit seconds".split()))
    with tempfile.TemporaryDirectory() as folder:
        met = [
            recorded(Path(folder))
            if part == "woods-recording"
            else simulated(part, args.seeds, Path(folder))
            for part in args.parts
        ]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
