"""All that a report shows of a replay, gathered in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from descest_ros.errors import DescestError
from descest_ros.estimators.core.estimate import COVARIANCE, INCONSISTENT, OK, RECOVERING, Track
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.residuals import Residuals
from descest_ros.model.linalg import Array
from descest_ros.streams.timing import SECOND, Step
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.system import system_for

MAX_EVENTS = 200
FAULT = "inconsistent, or recovering from that"
MISSED = "ok, but the truth is outside its bounds"
#: The series kept for each state. The last three are measured from the truth.
SERIES = ("state", "lower", "upper", "truth", "error", "below", "above")


@dataclass
class Event:
    """A run of steps with a fault, with the gate at work, or with a guarantee that missed."""

    estimator: str
    start: float
    stop: float
    steps: int
    status: str
    conflicts: set[str]


class Summary:
    """Envelopes and events for each design, and the residuals of the first."""

    def __init__(self, designs: Sequence[Design]) -> None:
        self.designs = designs
        # Columns: time, statistic, whether the status is not ok, then SERIES for each state.
        self.curves = [Envelope(3 + len(SERIES) * len(design.states)) for design in designs]
        self.innovations = Envelope(1 + len(designs[0].model.outputs))
        self.events: list[Event] = []
        self.unlisted = 0
        self.origin: int | None = None
        self._open: list[Event | None] = [None] * len(designs)
        self._clock = [(0, 0)] * len(designs)  # The last stamp, and what is added after a loop.
        self._lagged = np.full((1, len(designs[0].model.states)), np.nan)
        self._lagged_truth = self._lagged
        self.residuals: Residuals | None
        try:
            first, model = designs[0], designs[0].model
            system = first.system
            if first.irregular or model.limits:
                name = "kalman" if first.irregular else first.estimator
                system = system_for(model.replace(limits=None), name, {}).model
            self.residuals = Residuals(system, model.angles)
        except DescestError:  # A continuous model that cannot be sampled has no one-step residual.
            self.residuals = None

    def add(self, index: int, steps: list[Step], track: Track, truth: Array) -> None:
        """Take consecutive steps of one design."""
        stamps = np.array([step.stamp for step in steps])
        self.origin = int(stamps[0]) if self.origin is None else self.origin
        last, shift = self._clock[index]
        if steps[0].restart and stamps[0] <= last:  # Draw a loop after the run before it.
            shift += last - int(stamps[0])
        self._clock[index] = int(stamps[-1]), shift
        design = self.designs[index]
        time = (stamps + shift - self.origin) / SECOND + design.lead * design.model.period
        state = np.where(np.isfinite(track.upper), track.state, np.nan)
        series = [
            track.state,
            track.lower,
            track.upper,
            truth,
            state - truth,
            track.lower - truth,
            track.upper - truth,
        ]
        flagged = track.status != OK
        per_state = np.stack(series, axis=2).reshape(len(track), -1)
        self.curves[index].add(np.column_stack([time, track.statistic, flagged, per_state]))
        missed = np.any((truth < track.lower) | (truth > track.upper), axis=1)
        # A fault and its recovery are one event, however often the fault returns in between.
        labels = np.where(np.isin(track.status, (INCONSISTENT, RECOVERING)), FAULT, track.status)
        labels[missed & ~flagged & (track.kind != COVARIANCE)] = MISSED
        self._note_events(index, time, labels, track.conflicts)
        if index == 0 and self.residuals:
            n = len(design.model.states)
            state, truth = state[:, :n], truth[:, :n]
            if design.lead:  # A prediction belongs to the next row.
                state, truth = (
                    np.vstack([self._lagged, state]),
                    np.vstack([self._lagged_truth, truth]),
                )
                self._lagged, self._lagged_truth, state, truth = (
                    state[-1:],
                    truth[-1:],
                    state[:-1],
                    truth[:-1],
                )
            if steps[0].restart:
                self.residuals.break_off()
            samples = np.array([step.sample for step in steps])
            self.innovations.add(np.column_stack([time, self.residuals.add(samples, state, truth)]))

    def _note_events(self, index: int, time: Array, labels: Array, conflicts: Array) -> None:
        previous = -1
        for k in np.flatnonzero(labels != OK).tolist():
            event = self._open[index]
            if event is None or k != previous + 1 or event.status != labels[k]:
                event = Event(self.designs[index].estimator, time[k], time[k], 0, labels[k], set())
                self._open[index] = event
                if len(self.events) < MAX_EVENTS:
                    self.events.append(event)
                else:
                    self.unlisted += 1
            event.stop, event.steps, previous = time[k], event.steps + 1, k
            event.conflicts.update(conflicts[k])
        if previous != len(labels) - 1:
            self._open[index] = None
