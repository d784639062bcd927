"""`descest calibrate`."""

from __future__ import annotations

import argparse
import logging
import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.cli import shared
from descest_ros.errors import DataError
from descest_ros.evaluation.calibration import timing, wording
from descest_ros.evaluation.calibration.editor import ModelText, number
from descest_ros.evaluation.calibration.fitting import Calibration, calibrate
from descest_ros.evaluation.calibration.plants import Data
from descest_ros.files import atomic, read_text
from descest_ros.model.file.reader import MAX_BYTES, load_model, model_path
from descest_ros.model.model import Model
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import Timing

#: The share of the steps, at the end, on which the sizes are checked.
HELD_BACK = 0.25
#: Fewer steps say next to nothing. More are not read, since all are kept in memory.
MIN_STEPS, MAX_STEPS = 20, 200_000
#: The share of the progress bar that reading takes.
_READING = 0.1


def run(args: argparse.Namespace) -> shared.Outcome:
    """Fit the model's noise sizes, and write it again with them."""
    load_model(args.model)  # Its errors name the file.
    source = model_path(args.model)
    if absent := [path for path in args.data if not path.exists()]:
        raise DataError(f"cannot read {absent[0]}: no such file or folder")
    shared.check_outputs([args.output], args.data)
    file = ModelText(read_text(source, max_bytes=MAX_BYTES), source.parent)
    model, notices = file.model, list[str]()

    def notify(text: str) -> None:
        if len(notices) < 200 and text not in notices:
            notices.append(text)
            logging.getLogger("descest_ros").warning("%s", text)

    times = Timing(model.period, args.latency, None, args.max_gap, False)
    with shared.progress_bar("calibrate") as progress:
        runs = _read(Recording(args.data, model, times, notify), model, notify, progress)
        found = calibrate(
            model, file.sizes, runs, held_back=HELD_BACK,
            progress=lambda share: progress(_READING + (1 - _READING) * share),
        )  # fmt: skip
        timed = Recording(args.data, timing.probing(model), times, lambda text: None)
        slews = timing.slews(model, timed, found)
    promises = wording.new_promises(model, found)
    _write(
        args.output,
        file.rewritten(found.fitted, found.offsets, promises, args.output.parent),
        source,
    )

    count = sum(len(each.truth) for each in runs)
    notes = [*wording.findings(model, found), *_timing(model, slews), *_left_alone(model)]
    notes += [_check(found, round(HELD_BACK * count)), wording.NO_PROOF]
    result = {
        "steps": count,
        "sizes": [_entry(found, j) for j in range(len(found.fitted))],
        "alike": [[found.sizes.each[j].name for j in group] for group in found.alike],
        "outliers": [promise.to_dict() for promise in promises],
        "offsets": {found.sizes.each[j].name: offset for j, offset in found.offsets.items()},
        "slews": {name: slew.rate for name, slew in slews.items()},
        "check_passed": not np.any(found.needed > 1) and not found.broken,
        "notes": notes,
        "notices": notices,
        "output": str(args.output),
    }
    paragraphs = (
        f"{count} steps\n{shared.table(wording.table(model, found))}",
        *("\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in texts)
          for texts in (wording.legend(found), notes)),
    )  # fmt: skip
    return result, "\n\n".join(paragraphs) + f"\nwrote {args.output}"


def _read(
    recording: Recording,
    model: Model,
    notify: Callable[[str], None],
    progress: Callable[[float], None],
) -> list[Data]:
    """Each unbroken run."""
    blocks, cuts, count = [], [], 0
    for block in recording.blocks():
        truth = recording.truth(np.array([step.stamp for step in block]))
        blocks.append(np.hstack([np.array([step.sample for step in block]), truth]))
        cuts += [k for k, step in enumerate(block, count) if k and step.restart]
        count += len(block)
        recording.forget_truth(block)
        progress(_READING * recording.progress())
        if count >= MAX_STEPS:
            notify(f"only the first {count} steps are used")
            break
    if count < MIN_STEPS:
        raise DataError(f"the recording has {count} steps, and calibrating takes {MIN_STEPS}")
    return [Data.of(model, rows) for rows in np.split(np.vstack(blocks), cuts)]


def _write(path: Path, text: str, source: Path) -> None:
    """In UTF-8, with the line ends that the source has."""
    ends = "\r\n" if b"\r" in source.read_bytes() else "\n"
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline=ends)


def _entry(found: Calibration, j: int) -> dict[str, Any]:
    size, figures = (
        found.sizes.each[j],
        {"deviation": found.deviations[j], "needed": found.needed[j]},
    )
    return {
        "name": size.name,
        "declared": size.declared,
        "fitted": float(number(found.fitted[j], up=True)),
        "rests_on": found.grounds[j],
        **{key: float(value) if math.isfinite(value) else None for key, value in figures.items()},
    }


def _timing(model: Model, slews: dict[str, timing.Slew]) -> list[str]:
    return [
        f"Samples of {name} are up to {age:.2g} s off their steps. The sizes cover that as far as "
        "it shows here. To bring it inside the guarantee, give the signal "
        f"`slew: {number(rate, up=True)}`."
        for name, (rate, age) in slews.items()
    ]


def _left_alone(model: Model) -> list[str]:
    blocks = ["gaussian"] * bool(model.gaussian and model.is_bounded) + ["energy"] * bool(
        model.energy
    )
    return [f"The {block} block is left as it was." for block in blocks]


def _check(found: Calibration, steps: int) -> str:
    start = f"Check on the last {steps} steps, which were not fitted:"
    if np.isnan(found.needed).all():
        return f"{start} they hold nothing to check."
    names = [
        f"{size.name} ({found.needed[j]:.0%})"
        for j, size in enumerate(found.sizes.each)
        if found.needed[j] > 1
    ]
    if not names:
        return f"{start} passed, with at most {np.nanmax(found.needed):.0%} of any size."
    return (
        f"{start} failed. They need more of {', '.join(names)}. The sizes above cover them too, "
        "but expect more from a longer recording."
    )
