"""`player_node`: plays a model's signals from any bag or CSV file, on the simulator's topics."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from descest_ros.errors import DataError
from descest_ros.model.model import Model
from descest_ros.nodes import parameters
from descest_ros.nodes.parameters import parameter
from descest_ros.nodes.sample_source import Row, SampleSource, SourceParameters
from descest_ros.recordings.recording import Recording
from descest_ros.streams.notices import Notices
from descest_ros.streams.timing import SECOND, Step, Timing


@dataclass(frozen=True)
class PlayerParameters(SourceParameters):
    """What to play."""

    bag: str = parameter("", "bags, CSV files and .msg files, with commas between them")


class PlayerNode(parameters.SeesEveryParameter):
    """It needs none of the bag's types installed, and publishes nothing that a robot obeys."""

    def __init__(self) -> None:
        super().__init__("player_node")
        parameters.declare(self, PlayerParameters)
        settings = parameters.read(self, PlayerParameters)
        model = parameters.read_model(self, settings.model)
        if not settings.bag:
            raise DataError("no recording: set the parameter `bag`")
        names = [settings.bag] if os.path.exists(settings.bag) else settings.bag.split(",")
        recording = Recording(
            [Path(name.strip()) for name in names if name.strip()],
            model,
            Timing(model.period),
            self._warn,
        )
        self._source = SampleSource(
            self, settings, model, _rows(recording, model, self._warn), restamp=False
        )

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)


def _rows(recording: Recording, model: Model, warn: Callable[[str], None]) -> Iterator[Row]:
    shift, inputs, aged = None, len(model.inputs), _AgedSamples(recording, warn)
    for block in recording.blocks():
        if shift is None:  # A zero stamp means none, so a table that starts at 0 is moved on.
            shift = SECOND - block[0].stamp if block[0].stamp <= 0 else 0
        for step, truth in zip(
            block, recording.truth(np.array([step.stamp for step in block])), strict=True
        ):
            sample = np.array(step.sample)
            sample[np.flatnonzero(step.ages)] = np.nan
            aside = [(stamp + shift, name, value) for stamp, name, value in aged.new_in(step)]
            yield Row(step.stamp + shift, truth, sample[:inputs], sample[inputs:], aside)
        recording.forget_truth(block)


class _AgedSamples:
    """A `slew` widens a sample by its age, so such a sample must keep its own stamp."""

    def __init__(self, recording: Recording, warn: Callable[[str], None]) -> None:
        self._aligner, self._notices = recording.aligner, Notices(warn)
        self._played: dict[int, int] = {}  # The stamp of each channel's last sample.

    def new_in(self, step: Step) -> Iterator[tuple[int, str, float]]:
        """The stamp, name and value of each that no earlier step has had."""
        for channel, age in enumerate(step.ages):
            series, value = self._aligner.steps.series[channel], step.sample[channel]
            name, stamp = series.channel.name, step.stamp - round(age * SECOND)
            if math.isnan(value) or stamp == self._played.get(channel):
                continue
            self._played[channel] = stamp
            if age and series.stamped:
                yield stamp, name, value
            elif age:
                self._notices.once(
                    f"{name} is left out: it has a `slew` but no stamp, so its age cannot be "
                    "played; use `ros2 bag play` or `descest replay`"
                )
