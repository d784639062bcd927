"""One trial of `descest calibrate`. `benchmarks/calibration.py` runs them at full size."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np

import descest_ros as de
from descest_ros.cli.main import main as descest
from descest_ros.evaluation.calibration.editor import ModelText
from descest_ros.model.file.reader import model_path
from descest_ros.model.ranges import wrapped
from descest_ros.simulation.run import Record

STEPS, FACTOR = 3000, 20.0
LIMITS = {True: 1.6, False: 2.5}  # Of the true model's width, with a truth and without.
#: Factors on a model's sizes that its outputs do not show, as a test proves, and the states whose
#: width they set. No fit without a truth is safe unless it covers this twin too. So those states
#: are judged apart, against the model that has the larger of each size.
TWINS = {
    "manipulator": (np.array([FACTOR, 1, FACTOR, 1, 1]), ["force1", "force2"]),
    "elastic_joint": (np.array([1, 9, 1, 0.97, 0.3]), ["external"]),
}


def command(*arguments: object) -> dict:
    with (
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        assert descest([*map(str, arguments), "--json"]) == 0, arguments
    return json.loads(text.getvalue())


def write_guess(name: str, factors: float | np.ndarray, path: Path) -> None:
    """The model with its sizes times these factors."""
    source = model_path(name)
    file = ModelText(source.read_text(encoding="utf-8"), source.parent)
    factors = np.resize(factors, len(file.sizes.each))
    path.write_text(file.rewritten(file.sizes.declared * factors, {}, [], path.parent), "utf-8")


def scaled(name: str, factors: np.ndarray, folder: Path) -> de.Model:
    write_guess(name, factors, folder / "scaled.yaml")
    return de.load_model(folder / "scaled.yaml")


def write_rows(lines: list[str], path: Path, *, truth: bool) -> None:
    """A CSV file's lines, with or without the columns of the truth."""
    kept = [truth or not name.startswith("true_") for name in lines[0].split(",")]
    rows = (np.array(line.split(","))[kept] for line in lines)
    path.write_text("".join(",".join(row) + "\n" for row in rows))


def judge(model: de.Model, record: Record) -> tuple[np.ndarray, int, int]:
    """The mean half-widths after the first steps, and the steps with a miss, and with an alarm."""
    track = de.design(model).run(record.inputs, record.outputs)
    with np.errstate(invalid="ignore"):  # An unbounded state has no middle, and cannot miss.
        middle, radius = (track.upper + track.lower) / 2, (track.upper - track.lower) / 2
    error = record.states - middle
    error = np.where(np.isin(model.states, model.angles), wrapped(error), error)
    misses = (np.abs(error) > radius + 1e-9).any(axis=1)
    return radius[20:].mean(axis=0), int(misses.sum()), int(np.sum(track.status != "ok"))


def trial(
    name: str, factors: float | np.ndarray, truth: bool, seed: int, folder: Path, steps: int = STEPS
) -> tuple[de.Model, dict]:
    """The model as calibrated on a simulated run, and what the command said."""
    guess, data, result = (folder / each for each in ("guess.yaml", "run.csv", "fitted.yaml"))
    write_guess(name, factors, guess)
    command("simulate", name, "--steps", steps, "--seed", seed, "-o", data)
    write_rows(data.read_text().splitlines(), data, truth=truth)
    said = command("calibrate", guess, data, "-o", result)
    return de.load_model(result), said
