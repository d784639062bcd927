"""All that a report shows of a replay, gathered in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from descest_ros.estimators.core.estimate import (
    COVARIANCE,
    INCONSISTENT,
    OK,
    RECOVERING,
    REJECTED,
    Track,
)
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.events import FAULT, GATED, LOST, MISSED, OUTLIER, Events
from descest_ros.evaluation.suggestions import Suggestions
from descest_ros.model.linalg import Array
from descest_ros.model.ranges import TURN
from descest_ros.streams.timing import SECOND, Step
from descest_ros.synthesis.design import Design

#: What a step is shown as, from the mildest to the worst. A stretch is shown as its worst step.
CONDITIONS = ("ok", "outlier", "unbounded", "rejected", "recovering", "inconsistent", "missed")
#: The first columns of `History.curves`. `condition` is a place in CONDITIONS.
OVERALL = ("time", "statistic", "condition", "fault")
#: The columns that follow, for each state. The last three are measured from the truth.
SERIES = ("state", "lower", "upper", "width", "truth", "error", "below", "above")
#: Marks on the raw samples, for each design.
MAX_MARKS = 5000
#: Bounds this far apart allow any angle: a turn, less what rounding takes off.
_ANY_ANGLE = TURN - 1e-9


class Mark(NamedTuple):
    """A sample that an estimate named in its `conflicts`."""

    signal: int  # Its place in [u; y].
    time: float
    value: float
    fault: bool  # Otherwise it was set aside, as an outlier or by the gate.


class History:
    """One design's curves, events and widths."""

    def __init__(self, design: Design) -> None:
        self.design, model, n = design, design.model, len(design.states)
        self.curves = Envelope(len(OVERALL) + len(SERIES) * n)
        self.events = Events()
        self.marks: list[Mark] = []
        self.unmarked = 0
        # For each state, over the steps without a fault at which it has a bound.
        self.bounded_steps, self.width_sum, self.widest = np.zeros((3, n))
        self.trusted_steps = 0  # Without a fault.
        self.complete_steps = 0  # Of those, with a bound for every state.
        self._signals = {name: i for i, name in enumerate(model.inputs + model.outputs)}
        self._is_angle = np.isin(design.states, model.angles)
        self._last_angles = np.zeros(self._is_angle.sum())
        self._had_bound = np.zeros(n, dtype=bool)

    def add(self, time: Array, samples: Array, track: Track, truth: Array) -> None:
        """Take consecutive steps, with the times of their samples."""
        any_angle = self._is_angle & (track.upper - track.lower >= _ANY_ANGLE)
        lower = np.where(any_angle, -np.inf, track.lower)
        upper = np.where(any_angle, np.inf, track.upper)
        width = (upper - lower) / 2
        bounded, ok = np.isfinite(width), track.status == OK
        fault = (track.status == INCONSISTENT) | (track.status == RECOVERING)
        named = np.array([bool(names) for names in track.conflicts])
        outside = ((truth < lower) | (truth > upper)) & ok[:, None] & (track.kind != COVARIANCE)
        self._mark(time, samples, track.conflicts, named, fault)
        self._count(width[~fault])

        time = time + self.design.lead * self.design.model.period
        had_bound = np.logical_or.accumulate(bounded) | self._had_bound
        self._had_bound = had_bound[-1]
        lost = had_bound & ~bounded & ~fault[:, None]
        # A fault and its recovery are one event, however often the fault returns in between.
        rejected = track.status == REJECTED
        for kind, happens in ((FAULT, fault), (GATED, rejected), (OUTLIER, ok & named)):
            self.events.add(kind, time, happens, track.conflicts.__getitem__)
        self._add_state_events(MISSED, time, outside)
        self._add_state_events(LOST, time, lost)

        conditions = {
            "outlier": ok & named,
            "unbounded": ~bounded.all(axis=1),
            "rejected": rejected,
            "recovering": track.status == RECOVERING,
            "inconsistent": track.status == INCONSISTENT,
            "missed": outside.any(axis=1),
        }
        worst = np.max([CONDITIONS.index(key) * at for key, at in conditions.items()], axis=0)
        turns = self._turns(track.state)
        series = {
            "state": track.state + turns,
            "lower": lower + turns,
            "upper": upper + turns,
            "width": width,
            "truth": truth + turns,
            "error": track.state - truth,
            "below": lower - truth,
            "above": upper - truth,
        }
        per_state = np.stack([series[key] for key in SERIES], axis=2).reshape(len(track), -1)
        self.curves.add(np.column_stack([time, track.statistic, worst, fault, per_state]))

    def _turns(self, state: Array) -> Array:
        """What makes the angles continuous, so that a stretch across ±π has narrow extremes."""
        angles = np.nan_to_num(state[:, self._is_angle])
        continuous = np.unwrap(np.vstack([self._last_angles, angles]), axis=0)[1:]
        self._last_angles = continuous[-1]
        turns = np.zeros_like(state)
        turns[:, self._is_angle] = continuous - angles
        return turns

    def _count(self, width: Array) -> None:
        bounded = np.isfinite(width)
        width = np.where(bounded, width, 0.0)
        self.trusted_steps += len(width)
        self.complete_steps += int(bounded.all(axis=1).sum())
        self.bounded_steps += bounded.sum(axis=0)
        self.width_sum += width.sum(axis=0)
        self.widest = np.maximum(self.widest, width.max(axis=0, initial=0.0))

    def _add_state_events(self, kind: str, time: Array, concerned: Array) -> None:
        states, happens = self.design.states, np.asarray(concerned.any(axis=1))
        self.events.add(kind, time, happens, lambda k: compress(states, concerned[k]))

    def _mark(
        self, time: Array, samples: Array, conflicts: Array, named: Array, fault: Array
    ) -> None:
        for k in np.flatnonzero(named).tolist():
            for i in (self._signals[name] for name in conflicts[k] if name in self._signals):
                if len(self.marks) == MAX_MARKS:
                    self.unmarked += 1
                elif np.isfinite(samples[k, i]):
                    self.marks.append(Mark(i, float(time[k]), float(samples[k, i]), bool(fault[k])))


class Summary:
    """A history for each design, and the raw samples as the first design took them."""

    def __init__(self, designs: Sequence[Design]) -> None:
        self.model = model = designs[0].model
        self.histories = [History(design) for design in designs]
        self.samples = Envelope(1 + len(model.inputs + model.outputs))  # The time, then [u; y].
        self.suggestions = Suggestions(designs[0])
        self.origin: int | None = None  # The stamp from which times count.
        self.duration = 0.0
        self._clock = [(0, 0)] * len(designs)  # The last stamp, and what is added after a loop.

    def add(self, index: int, steps: list[Step], track: Track, truth: Array) -> None:
        """Take consecutive steps of one design."""
        stamps = np.array([step.stamp for step in steps])
        self.origin = int(stamps[0]) if self.origin is None else self.origin
        last, shift = self._clock[index]
        if steps[0].restart and stamps[0] <= last:  # Draw a loop after the run before it.
            shift += last - int(stamps[0])
        self._clock[index] = int(stamps[-1]), shift
        time = (stamps + shift - self.origin) / SECOND
        self.duration = max(self.duration, float(time[-1]))
        samples = np.array([step.sample for step in steps])
        self.histories[index].add(time, samples, track, truth)
        if index == 0:
            self.samples.add(np.column_stack([time, samples]))
            self.suggestions.add(time, steps, track, truth)
