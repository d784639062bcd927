"""Run a recording through one or more designs."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from descest_ros.estimators.compiled.kernel import INSTALL_NUMBA, KERNELS
from descest_ros.estimators.core.estimate import Track
from descest_ros.evaluation.scores import Score, beside
from descest_ros.evaluation.summary import Summary
from descest_ros.model.model import Model
from descest_ros.recordings.outputs import estimate_sink
from descest_ros.recordings.recording import Recording
from descest_ros.streams.losses import Losses
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import SECOND, Step, Timing
from descest_ros.synthesis.design import Design


def replay(
    model: Model,
    data: Path | Sequence[Path],
    designs: Sequence[Design],
    *,
    notify: Callable[[str], None],
    outputs: Sequence[Path] = (),
    summary: Summary | None = None,
    latency: float | None = None,
    max_gap: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Score]:
    """Score each design, write its estimates to its output, and feed the report's summary.

    Memory does not grow with the recording, except for a smoother, which needs all of it.
    """
    before = {name: kernel.seconds_in_python for name, kernel in KERNELS.items()}
    scores = [Score(design) for design in designs]
    losses = [Losses(design, notify) for design in designs]
    with ExitStack() as stack:
        sinks = [
            stack.enter_context(estimate_sink(*pair))
            for pair in zip(outputs, designs, strict=False)
        ]
        # An estimator in continuous time takes the stamps as they are, so it reads the data anew.
        for irregular in dict.fromkeys(design.irregular for design in designs):
            timing = Timing(model.period, latency, None, max_gap, irregular)
            recording = Recording(data, model, timing, notify)
            runners = {
                i: Runner(design)
                for i, design in enumerate(designs)
                if design.irregular == irregular
            }
            whole = any(design.options.get("mode") == "smooth" for design in designs)
            for block in _blocks(recording, whole):
                stamps = np.array([step.stamp for step in block])
                leads = {runner.design.lead for runner in runners.values()}
                truths = {
                    lead: recording.truth(stamps + round(lead * model.period * SECOND))
                    for lead in leads
                }
                for i, runner in runners.items():
                    for rows, track, seconds in _timed(runner, block):
                        truth = beside(track, truths[runner.design.lead][rows], model)
                        scores[i].add(track, truth, seconds)
                        losses[i].watch_all(block[rows], track)
                        if sinks:
                            sinks[i](stamps[rows], track, truth)
                        if summary:
                            summary.add(i, block[rows], track, truth)
                recording.forget_truth(block)
                progress(recording.progress())
    slow = [name for name, kernel in KERNELS.items() if kernel.seconds_in_python > before[name]]
    if slow:
        logging.getLogger("descest_ros").warning(
            "steps of %s ran uncompiled, so they took longer than they need; run `%s`",
            " and ".join(slow),
            "descest compile" if find_spec("numba") else INSTALL_NUMBA,
        )
    return scores


def _blocks(recording: Recording, whole: bool) -> Iterator[list[Step]]:
    if whole:
        yield [step for block in recording.blocks() for step in block]
    else:
        yield from recording.blocks()


def _timed(runner: Runner, block: list[Step]) -> Iterator[tuple[slice, Track, float]]:
    done, began = 0, _stepping_clock()
    for track in runner.run(block):
        yield slice(done, done + len(track)), track, _stepping_clock() - began
        done, began = done + len(track), _stepping_clock()


def _stepping_clock() -> float:
    """Seconds on a clock that stands still while a step is being compiled."""
    return time.perf_counter() - sum(kernel.seconds_compiling for kernel in KERNELS.values())
