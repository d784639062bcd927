"""A CSV or a bag as blocks of aligned steps, with the truth beside them, in bounded memory."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from descest_ros.errors import DataError, unknown
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.recordings.bag import Bag, is_bag
from descest_ros.recordings.sim_time import on_the_stamps_clock
from descest_ros.recordings.table import Table
from descest_ros.streams import routes
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.alignment.settling import Settling, TableSettling
from descest_ros.streams.routes import Route
from descest_ros.streams.timing import SECOND, Step, Timing

BLOCK = 2048


class Recording:
    """Runs a file through the same aligner as a live node."""

    def __init__(
        self,
        paths: Path | Sequence[Path],
        model: Model,
        timing: Timing,
        notify: Callable[[str], None],
    ) -> None:
        path, *others = [paths] if isinstance(paths, Path) else paths
        if others:
            raise DataError(f"cannot merge {others[0]} with {path}; give one file")
        self._path, self._model, self._notify = path, model, notify
        self._irregular = timing.irregular
        self._ready: list[Step] = []
        self._references = [References(timing.period) for _ in model.states]
        self.progress: Callable[[], float]
        if is_bag(path):
            bag = Bag(path)
            simulated = _is_simulated(bag, model)
            signals = routes.sample_signals(model, simulated)
            holds = [signal.hold for signal in signals[: len(model.inputs)]]
            self._feed = self._from_bag(bag, routes.routes(signals), simulated)
        else:
            given = [model.signals.get(name) for name in model.inputs]
            holds = [signal.hold if signal else None for signal in given]
            # A row has a cell for every input, so an empty one is lost, unless a topic holds it.
            self._feed = self._from_table(
                {i for i, signal in enumerate(given) if not signal or signal.hold == 0}
            )
        rules = Settling if is_bag(path) else TableSettling
        self.aligner = Aligner(timing, channels(model, holds), self._ready.append, notify, rules)

    def blocks(self) -> Iterator[list[Step]]:
        """The steps, a block at a time. The reader stays ahead, so their truth has been read."""
        present, steps = np.zeros(len(self._model.outputs)), 0
        for block in self._blocks():
            samples = np.array([step.sample for step in block])
            present += np.sum(~np.isnan(samples[:, len(self._model.inputs) :]), axis=0)
            steps += len(block)
            yield block
        for name, share in zip(self._model.outputs, present / steps, strict=True):
            if share < 0.9 and not self._irregular:
                self._notify(
                    f"{name} has a sample at only {share:.0%} of the steps; a design's steady "
                    "half-widths assume one at each, unless it has the option every"
                )
        for reason, count in (+self.aligner.dropped).items():
            self._notify(f"{count} messages were dropped as {reason}")

    def _blocks(self) -> Iterator[list[Step]]:
        ready, any_step = self._ready, False
        for _ in self._feed:
            while len(ready) >= BLOCK + BLOCK // 2:
                block, any_step = ready[:BLOCK], True
                del ready[:BLOCK]
                yield block
        self.aligner.flush()
        if not (ready or any_step):
            raise DataError(f"{self._path} holds no samples")
        yield from (ready[start : start + BLOCK] for start in range(0, len(ready), BLOCK))

    def truth(self, stamps: Array) -> Array:
        """Each state's reference nearest to each stamp; NaN where none is within half a step."""
        return np.column_stack([references.at(stamps) for references in self._references])

    def forget_truth(self, block: list[Step]) -> None:
        """Let go of the references that only this block and earlier ones could use."""
        for references in self._references:
            references.forget(block[-1].stamp)

    def _from_table(self, unheld: set[int]) -> Iterator[None]:
        model = self._model
        table = Table(
            self._path, model.inputs + model.outputs, [f"true_{name}" for name in model.states]
        )
        self.progress = lambda: table.position / max(table.size, 1)
        width, lost = len(model.inputs) + len(model.outputs), 0
        blank = [(i, math.nan) for i in range(len(model.inputs), width)]  # A step all the same.
        for stamp, received, cells in _with_times(table.rows()):
            values = list(enumerate(cells[:width]))
            if math.isnan(sum(cells[:width])):
                lost += any(math.isnan(cells[i]) for i in unheld)
                values = [(i, x) for i, x in values if x == x or i in unheld] or blank
            for references, value in zip(self._references, cells[width:], strict=True):
                references.add(stamp, value)
            self.aligner.push(self._path.name, stamp, received, values)
            yield
        if lost:
            self._notify(
                f"{lost} rows lack an input; it counts as unknown there, which widens the bounds"
            )
        for series in () if self._irregular else self.aligner.steps.series:
            gap = np.diff(series.stamps).mean() / SECOND if series.has_rhythm else math.inf
            if gap < 0.75 * model.period:  # The mean, since jitter lowers the usual gap.
                self._notify(
                    f"{series.channel.name} comes every {gap:.3g} s, faster than "
                    f"the period of {model.period:g} s; each step takes only its nearest sample"
                )

    def _from_bag(self, bag: Bag, samples: list[Route], simulated: bool) -> Iterator[None]:
        truths = routes.routes(routes.truth_signals(self._model, simulated))
        if simulated or not self._model.truth:
            truths = [
                route
                for route in truths
                if _find(bag, route.topic)
                and bag.types[_find(bag, route.topic) or ""] == routes.SAMPLE
            ]
        sample_routes, truth_routes = (
            [(_topic(bag, route), route) for route in group] for group in (samples, truths)
        )
        topics = {topic for topic, _ in sample_routes + truth_routes}
        total, done = sum(bag.counts[topic] for topic in topics), 0
        self.progress = lambda: done / max(total, 1)
        push = self.aligner.push
        for topic, received, message in on_the_stamps_clock(bag, topics, self._notify):
            for name, route in sample_routes:
                if name == topic:
                    stamp, values = route.read(message)
                    push(topic, stamp, received, values)
            for name, route in truth_routes:
                if name == topic:
                    stamp, values = route.read(message)
                    for channel, value in values:
                        self._references[channel].add(stamp or received, value)
            done += 1
            yield
        for topic, route in sample_routes + truth_routes:
            if errors := route.never_seen():
                raise errors[0]
            if not bag.counts[topic]:
                self._notify(f"{topic} has no messages")


class References:
    """One state's reference values, around the steps in hand."""

    def __init__(self, period: float) -> None:
        self._half = period * SECOND / 2
        self._entries: deque[tuple[int, float]] = deque(maxlen=1_000_000)

    def add(self, stamp: int, value: float) -> None:
        """Keep a value, if it is one."""
        if math.isfinite(value):
            self._entries.append((stamp, value))

    def at(self, stamps: Array) -> Array:
        """The value nearest to each stamp."""
        if not self._entries:
            return np.full(len(stamps), np.nan)
        times, values = map(np.array, zip(*sorted(self._entries), strict=True))
        right = np.minimum(np.searchsorted(times, stamps), len(times) - 1)
        left = np.maximum(right - 1, 0)
        nearest = np.where(abs(times[left] - stamps) <= abs(times[right] - stamps), left, right)
        return np.where(abs(times[nearest] - stamps) < self._half, values[nearest], np.nan)

    def forget(self, stamp: int) -> None:
        """Drop the oldest values, up to this stamp."""
        while self._entries and self._entries[0][0] <= stamp:
            self._entries.popleft()


def _with_times(rows: Iterator[list[float]]) -> Iterator[tuple[int, int, list[float]]]:
    """Each row's stamp, a receive time, and its other cells.

    A row counts as received at its stamp, unless it leaps ahead of both its neighbours.
    """
    before = math.inf
    for row, following in pairwise(chain(rows, [[math.inf]])):
        stamp, leaps = round(row[0] * SECOND), before <= following[0] < row[0]
        yield stamp, round(following[0] * SECOND) if leaps and stamp else stamp, row[1:]
        before = row[0]


def _find(bag: Bag, topic: str) -> str | None:
    """The bag's name for a topic; a relative one may stand in one namespace."""
    for name in (topic, "/" + topic.lstrip("/"), topic.lstrip("/")):
        if name in bag.types:
            return name
    matches = [name for name in bag.types if name.endswith("/" + topic)]
    return matches[0] if len(matches) == 1 else None


def _topic(bag: Bag, route: Route) -> str:
    topic = _find(bag, route.topic)
    if topic is None:
        hint = "; the model has no `signals` block to name others" * (route.type == routes.SAMPLE)
        raise DataError(f"{bag.path}: {unknown('topic', route.topic, sorted(bag.types))}{hint}")
    if route.type not in (None, bag.types[topic]):
        raise DataError(f"{bag.path}: {topic} has the type {bag.types[topic]}, not {route.type}")
    return topic


def _is_simulated(bag: Bag, model: Model) -> bool:
    """Whether the bag is the simulator's, in place of the robot's that `signals` describes."""
    own = any(_find(bag, signal.topic) for signal in model.signals.values())
    return not own and bag.types.get(_find(bag, "output") or "") == routes.SAMPLE
