"""A model's signals from bags."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from descest_ros.errors import DataError, unknown
from descest_ros.model.model import Model
from descest_ros.recordings.bag import Bags
from descest_ros.recordings.sim_time import on_the_stamps_clock
from descest_ros.recordings.sources import Entry, tell_what_never_came
from descest_ros.streams.routes import SAMPLE, Route, source_name


class BagSource:
    """The bags of a recording, as one."""

    def __init__(self, bags: Bags, notify: Callable[[str], None]) -> None:
        self.bags, self._notify = bags, notify
        self._done, self._total = 0, 1

    def find(self, topic: str) -> str | None:
        """The bags' name for a topic; a relative one may stand in one namespace."""
        for name in (topic, "/" + topic.lstrip("/"), topic.lstrip("/")):
            if name in self.bags.types:
                return name
        matches = [name for name in self.bags.types if name.endswith("/" + topic)]
        return matches[0] if len(matches) == 1 else None

    def has_samples(self, topic: str) -> bool:
        """Whether there is such a topic of the simulator's type."""
        return self.bags.types.get(self.find(topic) or "") == SAMPLE

    def is_simulated(self, model: Model) -> bool:
        """Whether they are the simulator's, in place of the robot's that `signals` describes."""
        own = any(signal.topic and self.find(signal.topic) for signal in model.signals.values())
        return not own and self.has_samples("output")

    def missing(self, topic: str, hint: str = "") -> DataError:
        """The error for a topic that they lack."""
        return DataError(f"{self.bags}: {unknown('topic', topic, sorted(self.bags.types))}{hint}")

    def progress(self) -> float:
        """The share of the messages that has been read."""
        return self._done / self._total

    def entries(self, routes: Sequence[tuple[Route, bool]]) -> Iterator[Entry]:
        """What the routes read. Each says whether it is for the truth."""
        by_topic: dict[str, list[tuple[Route, bool]]] = {}
        for route, truth in routes:
            by_topic.setdefault(self._topic(route), []).append((route, truth))
        self._total = max(sum(self.bags.counts[topic] for topic in by_topic), 1)
        for topic, received, message in on_the_stamps_clock(self.bags, by_topic, self._notify):
            self._done += 1
            for route, truth in by_topic[topic]:
                for element, stamp, values in route.read(message):
                    source = source_name(topic, element) if element else topic
                    yield received, source, stamp, values, truth
        for topic, readers in by_topic.items():
            for route, _ in readers:
                tell_what_never_came(route, self._notify)
            if not self.bags.counts[topic]:
                self._notify(f"{topic} has no messages")

    def _topic(self, route: Route) -> str:
        topic = self.find(route.topic) or ""
        if route.type not in (None, found := self.bags.types[topic]):
            raise DataError(f"{self.bags}: {topic} has the type {found}, not {route.type}")
        return topic
