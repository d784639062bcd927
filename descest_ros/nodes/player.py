"""`player_node`: plays a model's signals from any bag or CSV file, on the simulator's topics."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from descest_ros.errors import DataError
from descest_ros.nodes import parameters
from descest_ros.nodes.parameters import parameter
from descest_ros.nodes.sample_source import Row, SampleSource, SourceParameters
from descest_ros.recordings.recording import Recording
from descest_ros.streams.timing import SECOND, Timing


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
            lambda text: self.get_logger().warning(text),
        )
        self._source = SampleSource(
            self, settings, model, _rows(recording, len(model.inputs)), restamp=False
        )


def _rows(recording: Recording, inputs: int) -> Iterator[Row]:
    shift = None
    for block in recording.blocks():
        if shift is None:  # A zero stamp means none, so a table that starts at 0 is moved on.
            shift = SECOND - block[0].stamp if block[0].stamp <= 0 else 0
        for step, truth in zip(
            block, recording.truth(np.array([step.stamp for step in block])), strict=True
        ):
            yield (
                step.stamp + shift,
                truth,
                np.array(step.sample[:inputs]),
                np.array(step.sample[inputs:]),
            )
        recording.forget_truth(block)
