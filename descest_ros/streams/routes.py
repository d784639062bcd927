"""Which topic and field feeds which channel."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from descest_ros.errors import DataError, ModelError
from descest_ros.model.model import Model
from descest_ros.model.signals import Signal
from descest_ros.streams.derived import AXES, Origin, Triple
from descest_ros.streams.fields import Field, RosMessage, stamp_of
from descest_ros.streams.timing import Values

SAMPLE = "descest_ros/msg/Sample"

#: Values of one instant: the element of the message that they are stamped by ("" for the message
#: itself), that stamp in nanoseconds (0 without one), and the values.
Reading = tuple[str, int, Values]


class Route:
    """Turns one topic's messages into stamped values of numbered channels."""

    def __init__(
        self,
        topic: str,
        signals: Mapping[int, Signal],
        origin: Origin | None = None,
        *,
        sets_origin: bool = True,
    ) -> None:
        """`origin` is for the signals without a datum."""
        self.topic = topic
        self.signals = signals
        types = {signal.type for signal in signals.values() if signal.type}
        if len(types) > 1:
            raise ModelError(f"signals: {topic} is given several types: {', '.join(sorted(types))}")
        self.type = types.pop() if types else None
        self.origin, self._sets_origin = origin or Origin(), sets_origin
        self.notify: Callable[[str], None] = lambda text: None  # Whoever reads it may listen.
        self.warnings: list[str] = []  # Why the values may be wrong.
        self._fields = {
            channel: Field(signal.field, partial(self._locate, signal.datum), self._warn)
            for channel, signal in signals.items()
        }
        self._readers = [
            (channel, self._fields[channel], signal.scale, signal.offset)
            for channel, signal in signals.items()
        ]
        self._unseen = set(signals)
        self._last: RosMessage | None = None

    def read(self, message: RosMessage) -> list[Reading]:
        """The values that the message carries. The first reading is that of the message itself."""
        values: Values = []
        elements: dict[str, Reading] = {}
        for channel, field, scale, offset in self._readers:
            try:
                if (value := field.get(message)) is None:
                    continue
                # The sum first: it refuses text, which float() might accept.
                entry = channel, float(value + 0.0) * scale + offset
                if self._unseen:
                    if hasattr(value, "__len__"):
                        raise TypeError
                    self._unseen.discard(channel)
            except (AttributeError, TypeError):
                raise self._explain(channel, message) from None
            if field.stamp:
                element = field.element
                elements.setdefault(element, (element, field.stamp, []))[2].append(entry)
            else:
                values.append(entry)
        if self._unseen:
            self._last = message
        if not elements:
            stamp = stamp_of(message)
            # A TF message of other frames is no news, and must not count as one without a stamp.
            return [("", stamp, values)] if stamp or values else []
        others = list(elements.values())
        return [("", stamp_of(message) or (0 if values else others[0][1]), values), *others]

    def never_seen(self) -> tuple[list[DataError], list[str]]:
        """Why, for each signal that no message so far has carried: errors, and mere absences."""
        errors, absences = [], []
        for channel in sorted(self._unseen) if self._last is not None else ():
            why = self._explain(channel, self._last)  # type: ignore[arg-type]
            if self._fields[channel].may_stay_absent:
                absences.append(f"no sample of {why}")
            else:
                errors.append(why)
        return errors, absences

    def _explain(self, channel: int, message: RosMessage) -> DataError:
        return DataError(f"{self.topic}: {self._fields[channel].explain(message)}")

    def _warn(self, text: str) -> None:
        if (text := f"{self.topic}: {text}") not in self.warnings:
            self.warnings.append(text)
            self.notify(text)

    def _locate(self, datum: Triple | None, fix: Triple | None) -> Triple:
        if datum:
            return Origin(datum).locate(fix)
        if fix and self._sets_origin and self.origin.adopt(fix):
            where = ", ".join(map(repr, self.origin.datum or ()))
            self.notify(f"east, north and up count from the first fix of {self.topic}: [{where}]")
        return self.origin.locate(fix)


def source_name(topic: str, element: str) -> str:
    """The name by which the aligner knows a reading: each frame keeps a pace of its own."""
    return f"{topic} {element}" if element else topic


def described(model: Model, signals: Mapping[str, Signal], names: Sequence[str]) -> list[Signal]:
    """The entry of each name, with the model's datum; an empty one where there is none."""
    found = [signals.get(name, Signal()) for name in names]
    return [replace(signal, datum=signal.datum or model.datum) for signal in found]


def sample_signals(model: Model, simulated: bool) -> list[Signal]:
    """A signal for each input, then each output: the model's, or the simulator's topics."""
    names = model.inputs + model.outputs
    signals = described(model, model.signals, names)
    if simulated or not _has_topics(model.signals):
        played = _simulator("input", model.inputs) + _simulator("output", model.outputs)
        # What is said of a robot's topic does not hold for the simulator's.
        return [
            signal if own.topic else replace(signal, hold=own.hold or 0.0, slew=own.slew)
            for signal, own in zip(played, signals, strict=True)
        ]
    if absent := [name for name, signal in zip(names, signals, strict=True) if not signal.topic]:
        raise ModelError(f"signals: no topic and field for {', '.join(absent)}")
    return signals


def truth_signals(model: Model, simulated: bool) -> list[Signal]:
    """For each state its reference, which has no topic where there is none."""
    if simulated or not (_has_topics(model.signals) or _has_topics(model.truth)):
        return _simulator("truth", model.states)
    return described(model, model.truth, model.states)


def routes(signals: Sequence[Signal], beside: Sequence[Route] = ()) -> list[Route]:
    """One route a topic; a signal's channel is its place in the list.

    References share the origin of the samples that they stand `beside`, and never move it.
    """
    by_topic: dict[str, dict[int, Signal]] = {}
    for channel, signal in enumerate(signals):
        if signal.topic:
            by_topic.setdefault(signal.topic, {})[channel] = signal
    leaders = [route for route in beside if needs_origin([*route.signals.values()])]
    origin = leaders[0].origin if leaders else Origin()
    return [Route(*entry, origin, sets_origin=not leaders) for entry in by_topic.items()]


def needs_origin(signals: Sequence[Signal]) -> bool:
    """Whether any of them counts from the first fix."""
    return any(signal.field.rpartition(".")[2] in AXES and not signal.datum for signal in signals)


def _has_topics(signals: Mapping[str, Signal]) -> bool:
    return any(signal.topic for signal in signals.values())


def _simulator(topic: str, names: Sequence[str]) -> list[Signal]:
    # By index only where the name itself cannot stand in a path.
    keys = [name if name.isidentifier() else i for i, name in enumerate(names)]
    return [Signal(topic, f"value[{key}]", SAMPLE, hold=0.0) for key in keys]
