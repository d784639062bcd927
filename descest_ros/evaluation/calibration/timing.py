"""The signals whose samples lie off their steps, and how fast the data show them to change."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from descest_ros.evaluation.calibration.fitting import Calibration
from descest_ros.model.model import Model
from descest_ros.model.ranges import wrapped
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import SECOND

#: An age below this share of the period is no timing error worth the name.
_OFF_STEP = 0.02
#: Nor is one that moves a sample by less than this share of its bound.
_MATTERS = 0.1
#: Between two samples a signal may well be faster than from one to the other.
_ROOM = 1.5
#: So many of a recording's first blocks of steps are looked at.
_BLOCKS = 10


class Slew(NamedTuple):
    """A proposal."""

    rate: float
    age: float  # The most seconds between a sample and a step that takes it.


def probing(model: Model) -> Model:
    """The model with a slew on every signal that nothing can outrun, so that steps have ages."""
    given = {name: signal.to_dict() for name, signal in model.signals.items()}
    names = model.inputs + model.outputs
    return model.replace(signals={name: {**given.get(name, {}), "slew": 1e30} for name in names})


def slews(model: Model, timed: Recording, found: Calibration) -> dict[str, Slew]:
    """From a recording of the `probing` model, for the signals that have no slew yet."""
    steps = [step for block in islice(timed.blocks(), _BLOCKS) for step in block]
    # An input without a stamp is a command, which really is held.
    commands = {
        s.channel.name for s in timed.aligner.steps.series if s.channel.is_input and not s.stamped
    }
    bounds, jumps = dict.fromkeys(model.inputs + model.outputs, 0.0), {}
    for j, size in enumerate(found.sizes.each):
        for name in (model.outputs[i] for i in size.outputs):
            bounds[name] = found.fitted[j]
            jumps[name] = found.outliers[j].least / 2 if j in found.outliers else np.inf
    samples, ages = np.array([s.sample for s in steps]), np.array([s.ages for s in steps])
    times = np.array([step.stamp - steps[0].stamp for step in steps]) / SECOND
    runs, proposed = np.cumsum([bool(step.restart) for step in steps]), {}
    for i, (name, bound) in enumerate(bounds.items()):
        known = ~np.isnan(samples[:, i])
        age = float(np.abs(ages[known, i]).max(initial=0.0))
        if name in model.slews or name in commands or age < _OFF_STEP * model.period:
            continue
        values, taken, run, rate = samples[known, i], (times - ages[:, i])[known], runs[known], 0.0
        for lag in (1, 2, 4, 8, 16, 32):  # Noise hides a change over few steps.
            changes, gaps = values[lag:] - values[:-lag], taken[lag:] - taken[:-lag]
            changes = np.abs(wrapped(changes) if name in model.angles else changes)
            fair = (run[lag:] == run[:-lag]) & (changes < jumps.get(name, np.inf))
            rates = (changes - bound) / np.maximum(gaps, model.period / 2)
            rate = max(rate, _ROOM * rates[fair].max(initial=0.0))
        if rate * age > _MATTERS * bound:
            proposed[name] = Slew(rate, age)
    return proposed
