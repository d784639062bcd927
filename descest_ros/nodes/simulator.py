"""`simulator_node`: publishes a model's input, output and truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

from descest_ros.nodes import parameters
from descest_ros.nodes.parameters import parameter
from descest_ros.nodes.sample_source import Row, SampleSource, SourceParameters
from descest_ros.simulation.run import Simulation
from descest_ros.simulation.sources import KINDS
from descest_ros.streams.timing import SECOND


@dataclass(frozen=True)
class SimulatorParameters(SourceParameters):
    """The arguments of `simulate`."""

    noise: str = parameter(
        "", "uniform, gaussian or vertex; empty for the model's own kind", choices=KINDS
    )
    seed: int = parameter(0, "of the noise", within=(0, 2**53))
    steps: int = parameter(0, "how many to publish; 0 for no end", within=(0, math.inf))
    delta: str = parameter("", "the model's uncertainty: -1 to 1, fixed or varying")
    faults: tuple[str, ...] = parameter(
        (), "such as y1:bias=1.5@40, y1:stuck@40-80 or y1:dropout@40-80"
    )


class SimulatorNode(parameters.SeesEveryParameter):
    """Stamps are one period apart, whatever the speed."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        parameters.declare(self, SimulatorParameters)
        settings = parameters.read(self, SimulatorParameters)
        model = parameters.read_model(self, settings.model)
        simulation = Simulation(
            model,
            seed=settings.seed,
            noise=settings.noise or None,
            delta=settings.delta or None,
            faults=settings.faults,
        )
        steps = (
            step
            for chunk in simulation.chunks(settings.steps or None)
            for step in zip(*chunk, strict=True)
        )
        rows = (Row(round(k * model.period * SECOND), x, u, y) for k, (u, y, x) in enumerate(steps))
        self._source = SampleSource(self, settings, model, rows, restamp=True)
