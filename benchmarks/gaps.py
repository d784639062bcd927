"""Steps with samples missing against filterpy, and against the first release's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import descest_ros as de
from benchmarks import ROOT
from benchmarks.steps import STEPS, against_filterpy, plant
from benchmarks.timing import Line, best
from descest_ros.model.linalg import Array

FIRST_RELEASE = "0bf02a0"
LIMITS = {"kalman": 0.5, "zonotope": 3, "interval": 3, "ellipsoid": 3}
#: For each line that it reads, prints the processor's seconds for a step of `zonotope` with 30
#: states, in each of several parts of a record. It runs with whichever package its folder holds.
_TIMER = """
import sys, time
import descest_ros as de
from benchmarks.steps import plant

model = plant(30, 15)
design, outputs = de.design(model, "zonotope"), de.simulate(model, 600).outputs
for _ in sys.stdin:
    estimator, times = design.start(), []
    for start in range(0, 600, 100):
        began = time.process_time()
        for y in outputs[start : start + 100]:
            estimator.step(None, y)
        times.append((time.process_time() - began) / 100)
    print(*times[1:], flush=True)
"""


def python(folder: Path, *arguments: object) -> subprocess.Popen[str]:
    """Started with the package of this folder."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )


def descest(folder: Path, *arguments: object) -> None:
    process = python(folder, "-m", "descest_ros", *arguments)
    process.communicate()
    assert process.returncode == 0, arguments


def in_turns(old: Path) -> Array:
    """Our µs a step and the first release's. Each part counts at its quickest."""

    def timed(timer: subprocess.Popen[str]) -> list[float]:
        assert timer.stdin and timer.stdout
        print(file=timer.stdin, flush=True)
        return [float(seconds) for seconds in timer.stdout.readline().split()]

    with python(ROOT, "-c", _TIMER) as ours, python(old, "-c", _TIMER) as theirs:
        rounds = [[timed(ours), timed(theirs)] for _ in range(7)]
    return 1e6 * np.min(rounds, axis=0).mean(axis=1)


def against_the_first_release() -> Iterator[Line]:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"skipped some lines: git has no commit {FIRST_RELEASE}", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as name:
        old, data = Path(name), Path(name) / "ten.csv"
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=old, check=True)
        yield Line("zonotope step, 30 states / first release", *in_turns(old), "µs", 0.2)
        descest(old, "simulate", "three_state", "--steps", 10, "-o", data)
        for estimator in ("zonotope", "ellipsoid"):
            replay = "replay", "three_state", data, "-e", estimator
            ours, theirs = best(
                *(partial(descest, each, *replay) for each in (ROOT, old)), rounds=5
            )
            work = f"replay of ten rows, {estimator} / first release's, plus 1 s"
            yield Line(work, ours, theirs + 1, "s", 1)


def lines() -> Iterator[Line]:
    descest(ROOT, "compile")
    model = plant(6, 3)
    record = de.simulate(model, STEPS)
    y = np.where(np.random.default_rng(0).random((STEPS, 3)) < 0.2, np.nan, record.outputs)
    for name, limit in LIMITS.items():
        design = de.design(model, name)
        track = design.run(None, y)
        inside = (track.lower <= record.states) & (record.states <= track.upper)
        assert inside.mean() > 0.98 if name == "kalman" else inside.all()
        work = f"{name} step, compiled, a fifth missing / filterpy"
        yield against_filterpy(work, design, model, (None, y), limit)
    yield from against_the_first_release()
