"""Which topic and field feeds which channel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from descest_ros.errors import DataError, ModelError
from descest_ros.model.model import Model
from descest_ros.model.signals import Signal
from descest_ros.streams import fields
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.timing import SECOND, Values

SAMPLE = "descest_ros/msg/Sample"


class Route:
    """Turns one topic's messages into stamped values of numbered channels."""

    def __init__(self, topic: str, signals: Mapping[int, Signal]) -> None:
        self.topic = topic
        self.signals = signals
        types = {signal.type for signal in signals.values() if signal.type}
        if len(types) > 1:
            raise ModelError(f"signals: {topic} is given several types: {', '.join(sorted(types))}")
        self.type = types.pop() if types else None
        self._readers = [
            (channel, fields.getter(signal.field), signal.scale, signal.offset)
            for channel, signal in signals.items()
        ]
        self._unseen = set(signals)
        self._last: RosMessage | None = None

    def read(self, message: RosMessage) -> tuple[int, Values]:
        """The header's stamp in nanoseconds, 0 without one, and the values the message carries."""
        values = []
        for channel, get, scale, offset in self._readers:
            try:
                value = get(message)
                if value is not None:
                    # The product first: it refuses text, which float() might accept.
                    values.append((channel, float(value + 0.0) * scale + offset))
                    if self._unseen and hasattr(value, "__len__"):
                        raise TypeError
            except (AttributeError, TypeError):
                raise self._explain(channel, message) from None
        if self._unseen:
            self._unseen.difference_update(channel for channel, _ in values)
            self._last = message
        return stamp_of(message), values

    def never_seen(self) -> list[DataError]:
        """Why, for each signal that none of the messages so far has carried."""
        return (
            []
            if self._last is None
            else [self._explain(c, self._last) for c in sorted(self._unseen)]
        )

    def _explain(self, channel: int, message: RosMessage) -> DataError:
        return DataError(f"{self.topic}: {fields.explain(self.signals[channel].field, message)}")


def stamp_of(message: RosMessage) -> int:
    """The header's stamp in nanoseconds; 0 without one."""
    try:
        stamp = message.header.stamp
    except AttributeError:
        return 0
    return stamp.sec * SECOND + stamp.nanosec


def sample_signals(model: Model, simulated: bool) -> list[Signal]:
    """A signal for each input, then each output: the model's, or the simulator's topics."""
    if simulated or not model.signals:
        return _simulator("input", model.inputs) + _simulator("output", model.outputs)
    names = model.inputs + model.outputs
    if absent := [name for name in names if name not in model.signals]:
        raise ModelError(f"signals: no topic and field for {', '.join(absent)}")
    return [model.signals[name] for name in names]


def truth_signals(model: Model, simulated: bool) -> list[Signal | None]:
    """For each state its reference, where there is one."""
    if simulated or not (model.signals or model.truth):
        return list(_simulator("truth", model.states))
    return [model.truth.get(name) for name in model.states]


def routes(signals: Sequence[Signal | None]) -> list[Route]:
    """One route a topic; a signal's channel is its place in the list."""
    by_topic: dict[str, dict[int, Signal]] = {}
    for channel, signal in enumerate(signals):
        if signal is not None:
            by_topic.setdefault(signal.topic, {})[channel] = signal
    return [Route(topic, entries) for topic, entries in by_topic.items()]


def _simulator(topic: str, names: Sequence[str]) -> list[Signal]:
    # By index only where the name itself cannot stand in a path.
    keys = [name if name.isidentifier() else i for i, name in enumerate(names)]
    return [Signal(topic, f"value[{key}]", SAMPLE, hold=0.0) for key in keys]
