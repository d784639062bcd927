"""Steps with samples missing against filterpy, and `zonotope` against the first release's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import descest_ros as de
from benchmarks import ROOT
from benchmarks.steps import STEPS, against_filterpy, plant
from benchmarks.timing import Line, best

FIRST_RELEASE = "0bf02a0"
LIMITS = {"kalman": 0.5, "zonotope": 2, "interval": 2.5, "ellipsoid": 2.5}
#: Prints the least seconds a step on 30 states, with whichever package its folder holds.
_LARGE = """
import time, descest_ros as de
from benchmarks.steps import plant
model = plant(30, 15)
estimator, outputs = de.design(model, "zonotope").start(), de.simulate(model, 400).outputs
getattr(estimator, "compile", bool)()
times = []
for part in outputs.reshape(8, 50, 15):
    began = time.perf_counter()
    for y in part:
        estimator.step(None, y)
    times.append((time.perf_counter() - began) / 50)
print(min(times[1:]))
"""


def python(folder: Path, *arguments: object) -> str:
    """Run with the package of this folder."""
    command, environment = [sys.executable, *map(str, arguments)], {"PYTHONPATH": str(folder)}
    return subprocess.check_output(
        command, cwd=folder, env={**os.environ, **environment}, stderr=subprocess.DEVNULL, text=True
    )


def against_the_first_release() -> Iterator[Line]:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"skipped two lines: git has no commit {FIRST_RELEASE}", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as name:
        old, data = Path(name), Path(name) / "ten.csv"
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=old, check=True)
        times = [[float(python(each, "-c", _LARGE)) for each in (ROOT, old)] for _ in range(3)]
        yield Line("zonotope step, 30 states / first release", *1e6 * np.min(times, 0), "µs", 0.2)
        python(old, "-m", "descest_ros", "simulate", "three_state", "--steps", 10, "-o", data)
        replay = "-m", "descest_ros", "replay", "three_state", data, "-e", "zonotope"
        ours, theirs = best(lambda: python(ROOT, *replay), lambda: python(old, *replay), rounds=3)
        yield Line("replay of ten rows / first release's, plus 1 s", ours, theirs + 1, "s", 1)


def lines() -> Iterator[Line]:
    model = plant(6, 3)
    record = de.simulate(model, STEPS)
    y = np.where(np.random.default_rng(0).random((STEPS, 3)) < 0.2, np.nan, record.outputs)
    for name, limit in LIMITS.items():
        design = de.design(model, name)
        design.start().compile()
        track = design.run(None, y)
        inside = (track.lower <= record.states) & (record.states <= track.upper)
        assert inside.mean() > 0.98 if name == "kalman" else inside.all()
        work = f"{name} step, compiled, a fifth missing / filterpy"
        yield against_filterpy(work, design, model, (None, y), limit)
    yield from against_the_first_release()
