"""The report's innovations and suggested noise."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from descest_ros.errors import DescestError
from descest_ros.estimators.core.estimate import Track
from descest_ros.evaluation.calibration.sizes import sizes_of
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.innovations import Innovations
from descest_ros.model.linalg import Array
from descest_ros.streams.timing import Step
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.system import system_for

#: The noise is fitted on at most so many excerpts, of so many steps each, spread over the run. That
#: bounds the memory, and keeps the fit to a few seconds.
_EXCERPTS, _LENGTH = 6, 500
#: A large model's are shorter: the work is the steps, times the signals, times the sizes.
_WORK, _SHORTEST = 100_000, 20
#: A step that must be integrated is about this many times the work. Such a model gets one excerpt,
#: from the start, since its filter might not find the path within a short one from the middle.
_INTEGRATED = 8


class Suggestions:
    """Gathers what they need of one design's steps."""

    def __init__(self, design: Design) -> None:
        model = self._model = design.model
        self._lead, self._predictor = design.lead, _predictor(design)
        self.innovations = self._predictor and Envelope(1 + len(model.outputs))  # The time first.
        self._lagged = np.full((1, len(model.states)), np.nan)
        signals, sizes = len(model.states + model.inputs + model.outputs), 1
        with suppress(DescestError):  # `section` tells of it.
            sizes = len(sizes_of(model).each)
        integrated = model.nonlinear and model.time == "continuous"
        work, self._most = (_WORK // _INTEGRATED, 1) if integrated else (_WORK, _EXCERPTS)
        self._length = min(_LENGTH, max(work // (signals * sizes), _SHORTEST))
        #: By number: rows of whether time jumps, the samples, and the truth.
        self._excerpts: dict[int, list[Array]] = {}
        self._seen, self._every = 0, 1
        self._late_truth = self._lagged

    def add(self, time: Array, steps: list[Step], track: Track, truth: Array) -> None:
        """Take consecutive steps."""
        n, samples = len(self._model.states), np.array([step.sample for step in steps])
        state, truth = np.where(np.isfinite(track.upper), track.state, np.nan)[:, :n], truth[:, :n]
        if self._lead:  # A prediction, and its truth, belong to the next row.
            state, self._lagged = np.vstack([self._lagged, state[:-1]]), state[-1:]
            truth, self._late_truth = np.vstack([self._late_truth, truth[:-1]]), truth[-1:]
        if self._predictor and self.innovations:
            if steps[0].restart:
                self._predictor.break_off()
            self.innovations.add(np.column_stack([time, self._predictor.add(samples, state)]))
        rows = np.column_stack([[bool(step.restart) for step in steps], samples, truth])
        numbers = (self._seen + np.arange(len(rows))) // self._length
        self._seen += len(rows)
        for number in np.unique(numbers).tolist():
            while number >= self._most * self._every:
                self._every *= 2
            self._excerpts.setdefault(number, []).append(rows[numbers == number])
        self._excerpts = {k: each for k, each in self._excerpts.items() if k % self._every == 0}

    def section(self) -> tuple[list[list[str]], list[str]]:
        """A table with its header first, and what to know of it. Without a fit, only why."""
        # Only a report needs these, and the solvers that they load.
        from descest_ros.evaluation.calibration import wording
        from descest_ros.evaluation.calibration.fitting import calibrate
        from descest_ros.evaluation.calibration.plants import Data

        model, runs = self._model, []
        joined = (
            [[*self._excerpts.values()]]
            if self._every == 1
            else [[e] for e in self._excerpts.values()]
        )
        try:
            for excerpts in joined:
                rows = np.vstack([part for excerpt in excerpts for part in excerpt])
                parts = np.split(rows[:, 1:], np.flatnonzero(rows[1:, 0]) + 1)
                runs += [Data.of(model, part) for part in parts]
            found = calibrate(model, sizes_of(model), runs)
        except DescestError as error:
            return [], [f"None: {error}."]
        used = sum(len(run.truth) for run in runs)
        return wording.table(model, found), [
            *wording.legend(found),
            *wording.findings(model, found),
            wording.NO_PROOF,
            f"They are from {used} of the {self._seen} steps. `descest calibrate` takes them all, "
            "checks the sizes on a part that it did not fit, and writes them into the model.",
        ]


def _predictor(design: Design) -> Innovations | None:
    """None for a model without matrices, or a continuous one that cannot be sampled."""
    model, system = design.model, design.system
    if model.nonlinear:
        return None
    try:
        if system is model or design.irregular or model.limits:
            system = system_for(model.replace(limits=None, uncertainty=None), "kalman", {}).model
        return Innovations(system, model.angles)
    except DescestError:
        return None
