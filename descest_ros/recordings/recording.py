"""CSV files and bags as blocks of aligned steps, with the truth beside them, in bounded memory."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from descest_ros.errors import DataError
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.recordings.merging import Merger
from descest_ros.streams.alignment.aligner import Aligner
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.alignment.settling import Settling, TableSettling
from descest_ros.streams.timing import SECOND, Step, Timing

BLOCK = 2048


class Recording:
    """Runs one file, or several merged by time, through the same aligner as a live node."""

    def __init__(
        self,
        paths: Path | Sequence[Path],
        model: Model,
        timing: Timing,
        notify: Callable[[str], None],
    ) -> None:
        self._paths = [paths] if isinstance(paths, Path) else paths
        self._model, self._notify = model, notify
        self._irregular = timing.irregular
        self._ready: list[Step] = []
        self._references = [References(timing.period) for _ in model.states]
        self._files = Merger(self._paths, model, notify)
        self.progress = self._files.progress
        holds = [signal.hold for signal in self._files.signals[: len(model.inputs)]]
        rules = TableSettling if self._files.only_tables else Settling
        found = channels(model, holds, self._files.plain_columns)
        self.aligner = Aligner(timing, found, self._ready.append, notify, rules)

    def blocks(self) -> Iterator[list[Step]]:
        """The steps, a block at a time. The reader stays ahead, so their truth has been read."""
        present, steps = np.zeros(len(self._model.outputs)), 0
        for block in self._blocks():
            samples = np.array([step.sample for step in block])
            present += np.sum(~np.isnan(samples[:, len(self._model.inputs) :]), axis=0)
            steps += len(block)
            yield block
        shares = zip(self._model.outputs, present / steps, strict=True)
        rare = [(name, share) for name, share in shares if share < 0.9 and not self._irregular]
        if rare:
            others = f", and {len(rare) - 1} more outputs at under 90%" * (len(rare) > 1)
            self._notify(
                f"{rare[0][0]} has a sample at only {rare[0][1]:.0%} of the steps{others}; a "
                "design's half-widths assume one at each, unless it has the option every"
            )
        for reason, count in (+self.aligner.dropped).items():
            self._notify(f"{count} messages were dropped as {reason}")

    def _blocks(self) -> Iterator[list[Step]]:
        ready, any_step = self._ready, False
        push, references = self.aligner.push, self._references
        for received, source, stamp, values, is_truth in self._files.entries():
            if is_truth:
                for channel, value in values:
                    references[channel].add(stamp or received, value)
                continue
            push(source, stamp, received, values)
            while len(ready) >= BLOCK + BLOCK // 2:
                block, any_step = ready[:BLOCK], True
                del ready[:BLOCK]
                yield block
        if self._files.only_tables and not self._irregular:
            self._tell_of_fast_rows()
        self.aligner.flush()
        if not (ready or any_step):
            raise DataError(f"{', '.join(map(str, self._paths))} holds no samples")
        yield from (ready[start : start + BLOCK] for start in range(0, len(ready), BLOCK))

    def truth(self, stamps: Array) -> Array:
        """Each state's reference nearest to each stamp; NaN where none is within half a step."""
        return np.column_stack([references.at(stamps) for references in self._references])

    def forget_truth(self, block: list[Step]) -> None:
        """Let go of the references that only this block and earlier ones could use."""
        for references in self._references:
            references.forget(block[-1].stamp)

    def _tell_of_fast_rows(self) -> None:
        period = self._model.period
        for series in self.aligner.steps.series:
            gap = np.diff(series.stamps).mean() / SECOND if series.has_rhythm else math.inf
            if gap < 0.75 * period:  # The mean, since jitter lowers the usual gap.
                self._notify(
                    f"{series.channel.name} comes every {gap:.3g} s, faster than "
                    f"the period of {period:g} s; each step takes only its nearest sample"
                )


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
