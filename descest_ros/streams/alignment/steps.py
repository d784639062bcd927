"""The steps of one unbroken time line: those still open, and the settling of the oldest."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from descest_ros.streams.alignment.grid import Grid, Stamps
from descest_ros.streams.alignment.series import HELD_GAPS, Series, Window
from descest_ros.streams.alignment.settling import TAKE, WAIT, Settling
from descest_ros.streams.alignment.slewing import Slewing
from descest_ros.streams.notices import Notices
from descest_ros.streams.timing import MAX_PENDING, NEVER, Channel, Message, Step, Timing, when

#: Old samples are let go after so many messages.
_TIDY = 256
_CLASH = "has two samples that cannot both be true"
_TOO_FAST = "has changed by more than its `slew` and its noise allow"


class Steps:
    """Takes believed messages, and gives each settled step to `emit`."""

    def __init__(
        self,
        timing: Timing,
        channels: Sequence[Channel],
        rules: type[Settling],
        emit: Callable[[Step], None],
        notices: Notices,
        restart: str | None,
    ) -> None:
        """`restart` goes on the first step."""
        self._limits, self._emit, self._notices = timing.limits(), emit, notices
        self.series = [
            Series(each, self._limits.period) if each.slew is None else Slewing(each, self._limits)
            for each in channels
        ]
        self._slewing = {i: each for i, each in enumerate(self.series) if isinstance(each, Slewing)}
        self._qualified = [i for i, each in enumerate(channels) if each.qualifiers]
        # A missing input costs more than missing outputs do, so it outweighs them all in a rank.
        self._weights = [(each.group, len(channels) if each.is_input else 1) for each in channels]
        self.settling = rules(self.series, self._limits)
        self._layout = Stamps if timing.irregular else Grid
        self._grid: Grid | Stamps | None = None
        self._last: Window | None = None  # The newest settled step,
        self._next: Window | None = None  # and the oldest open one.
        self._taken = [math.nan] * len(channels)  # What the former took.
        self._conflicts: dict[str, tuple[int, int]] = {}  # By channel, from which stamp to which.
        self._restart, self._untidy = restart, 0
        self.begins = -NEVER  # The first step is no later than this stamp.
        self.settled = NEVER  # The steps before this stamp are closed.
        self.oldest_news = -NEVER  # The least stamp filed since someone last set this.

    def add(self, message: Message) -> bool:
        """File a message. False if a step that is settled would have taken one of its values."""
        settling, stamp, in_time = self.settling, message.stamp, True
        settling.hear(message)
        ranks = self._ranks(message)
        for channel, value in message.values:
            series = self.series[channel]
            if stamp < self.settled:
                in_time &= self._is_surplus(series, message)
                self.check_held(series, stamp, value)
            if not (message.stamped or settling.calm):  # A stall hides when it was sent.
                series.suspect(stamp - 1, value)
            if channel in self._slewing:
                value = self._check_slew(self._slewing[channel], message, value)
            if not series.add(
                message, value, settling.listened, ranks.get(series.channel.group, 0)
            ):
                self._conflict(series, stamp, _CLASH)
        if stamp < self.oldest_news:
            self.oldest_news = stamp
        if self._layout is Stamps:
            self._next = None
        self._untidy += 1
        if self._untidy == _TIDY:
            self._tidy()
        return in_time

    def _ranks(self, message: Message) -> dict[str, int]:
        """For each group of channels, the weighted count of the message's numbers."""
        ranks: dict[str, int] = {}
        for channel, value in message.values:
            if math.isfinite(value):
                group, weight = self._weights[channel]
                ranks[group] = ranks.get(group, 0) + weight
        return ranks

    def _check_slew(self, series: Slewing, message: Message, value: float) -> float:
        """The value to file: NaN if its age cannot be known."""
        name, stamp = series.channel.name, message.stamp
        if not (message.stamped or self.settling.calm):
            text = f"at {when(stamp)} a sample of {name} is dropped: it has no stamp, and a stall"
            self._notices.tell(("ageless", name), stamp, f"{text} hides how old it is")
            return math.nan
        if (other := series.outruns(stamp, value)) is not None:
            self._conflict(series, max(stamp, other), _TOO_FAST, since=min(stamp, other))
        return value

    def _is_surplus(self, series: Series, message: Message) -> bool:
        """Whether a settled step loses nothing by this message."""
        assert self._grid is not None
        if series.channel.is_input and not message.stamped:
            return True
        return series.own(self._grid.of(message.stamp)) is not None

    def check_refused(self, series: Series, stamp: int, value: float) -> None:
        """A sample that is too late to use may still show that one that was used is wrong."""
        if series.clashes(stamp, value):
            self._conflict(series, stamp, _CLASH)
        self.check_held(series, stamp, value)

    def check_held(self, series: Series, stamp: int, value: float) -> None:
        """Give up the guarantee, if a settled step held an input that had changed by then."""
        if series.disproves(stamp, value):
            text = "changed, but the news came after steps had held its old value (see `latency`)"
            self._conflict(series, stamp, text)

    def _conflict(self, series: Series, stamp: int, text: str, since: int | None = None) -> None:
        """Put the open steps from `since` to `stamp` in conflict; with none, the next step."""
        name = series.channel.name
        stamps = (stamp, stamp if since is None else since, *self._conflicts.get(name, ()))
        self._conflicts[name] = min(stamps), max(stamps)
        self._notices.tell((text, name), stamp, f"at {when(stamp)} {name} {text}")

    def _tidy(self) -> None:
        self._untidy = 0
        while True:
            for series in self.series:
                series.forget(self.settled, self._limits.jump)
            longest = max(len(self.settling.marks), *(len(each.stamps) for each in self.series))
            if longest < MAX_PENDING:
                return
            self.flush(until=self._oldest().end + _TIDY * self._limits.period)
            while self.settling.marks and self.settling.marks[0][0] < self.settled:
                self.settling.marks.popleft()

    def settle(self) -> None:
        """Emit every step that need wait no longer."""
        settling = self.settling
        if self._grid is None and (settling.newest == NEVER or not settling.may_open()):
            return
        while (window := self._next or self._oldest()).start <= settling.newest:
            if settling.awaits_a_sample(window):
                return
            sample, held, waiting = self._gather(window, settling.newest, oldest=True)
            if waiting:
                return
            self._close(window, sample, held)

    def flush(self, until: float = math.inf, *, final: bool = False) -> None:
        """Emit every step that holds data. Unless it is `final`, overdue inputs may yet come."""
        settling = self.settling
        while settling.newest != NEVER and (
            (window := self._oldest()).start <= min(settling.newest, until)
        ):
            sample, held, waiting = self._gather(window, settling.newest, oldest=True)
            for channel in waiting:
                series = self.series[channel]
                if settling.needs_news(series, window) and not (final and series.has_rhythm):
                    sample[channel] = math.nan
                    held.remove(channel)
            self._close(window, sample, held)

    @property
    def waits(self) -> bool:
        """Whether a step that the stream has reached is still open."""
        return self.settling.newest >= self.settled

    def window_of(self, stamp: int) -> Window | None:
        """The step that a stamp belongs to, once the steps are laid out."""
        return self._grid.of(stamp) if self._grid else None

    def unsettled(self, after: int, horizon: int) -> list[Step]:
        """The open steps after a stamp, up to that of the stamp `horizon`, as they stand now."""
        steps: list[Step] = []
        if self._grid is None:
            return steps
        window, restart = self._oldest(), self._restart
        if window.instant <= after:
            window, restart = self._grid.after(self._grid.of(after)), None
        while window.start <= horizon:
            sample, held, waiting = self._gather(window, horizon, oldest=False)
            for channel in self._mismatches(window, sample):
                sample[channel] = math.nan
            step = Step(window.instant, sample, restart, (*self._conflicts,), (*waiting,))
            steps.append(self._with_ages(step, window, held) if self._slewing else step)
            window, restart = self._grid.after(window), None
        return steps

    def _oldest(self) -> Window:
        if self._grid is None:
            self._grid = self._layout(self.series, self._limits.period, self.begins)
        if self._next is None:
            self._next = self._grid.after(self._last) if self._last else self._grid.first()
        return self._next

    def _gather(
        self, window: Window, horizon: int, *, oldest: bool
    ) -> tuple[list[float], list[int], list[int]]:
        """A step's [u; y], the channels that are held, and those of them that may yet change."""
        sample, held, waiting = [], [], []
        for channel, series in enumerate(self.series):
            if (own := series.own(window)) is not None:
                sample.append(own)
                continue
            if not math.isnan(value := series.held(window)):
                waited = oldest and self.settling.has_waited(window)
                verdict = self.settling.judge_held(series, window, waited, horizon)
                if verdict in (TAKE, WAIT):
                    held.append(channel)
                    waiting += [channel] * (verdict == WAIT)
                else:
                    value = math.nan
            sample.append(value)
        return sample, held, waiting

    def _mismatches(self, window: Window, sample: list[float]) -> dict[int, int]:
        """The channels whose message gave a qualifier another value than the step's, and which.

        That happens only where messages carry different fields, or a `slew` passes over a NaN. A
        qualifier that the step lacks could be anything, so it fits every message.
        """
        found = {}
        for channel in self._qualified:
            if math.isnan(sample[channel]):
                continue
            series = self.series[channel]
            for other, value in series.message_of(window).values:
                if other not in series.channel.qualifiers or math.isnan(sample[other]):
                    continue
                covered = other in self._slewing and not math.isfinite(value)
                if value != sample[other] and not covered:
                    found[channel] = other
        return found

    def _close(self, window: Window, sample: list[float], held: list[int]) -> None:
        mismatches = self._mismatches(window, sample)
        for channel, qualifier in mismatches.items():
            sample[channel] = math.nan
            self._tell_of_a_mismatch(channel, qualifier, window)
        for channel, series in enumerate(self.series):
            if not series.channel.is_input:
                break
            if channel in mismatches:
                continue
            if channel in held:
                series.lend(window, sample[channel])
            elif math.isnan(sample[channel]) and not math.isnan(self._taken[channel]):
                self._tell_of_the_hold(series, window)
        conflicts: tuple[str, ...] = ()
        if self._conflicts:
            spans = self._conflicts.items()
            conflicts = tuple(name for name, (since, _) in spans if since < window.end)
            self._conflicts = {name: span for name, span in spans if span[1] >= window.end}
        restart, self._restart, self._taken = self._restart, None, sample
        self._last, self._next, self.settled = window, None, window.end
        step = Step(window.instant, sample, restart, conflicts)
        self._emit(self._with_ages(step, window, held) if self._slewing else step)

    def _with_ages(self, step: Step, window: Window, held: list[int]) -> Step:
        ages = [0.0] * len(self.series)
        for channel, series in self._slewing.items():
            if not math.isnan(step.sample[channel]):
                ages[channel] = series.age(window)
        overdue = (i for i in held if i in self._slewing and self._slewing[i].is_overdue(window))
        return step._replace(ages=(*ages,), overdue=(*overdue,))

    def _tell_of_a_mismatch(self, channel: int, qualifier: int, window: Window) -> None:
        name, other = self.series[channel].channel.name, self.series[qualifier].channel.name
        self._notices.tell(
            ("mismatch", name),
            window.instant,
            f"at {when(window.instant)} {name} is missing: its meaning depends on {other}, and its "
            f"sample came without the value of {other} that the step has",
        )

    def _tell_of_the_hold(self, series: Series, window: Window) -> None:
        if series.channel.hold == 0 or series.own(window) is not None:
            return
        name, hold = series.channel.name, series.channel.hold
        limit = f"{HELD_GAPS} of its usual gaps" if hold is None else f"{hold:g} s"
        why = f"it stays in force for at most {limit} (see `hold`)"
        if not math.isnan(series.held(window)):
            why = "the next is overdue, and may have changed it (see `hold`)"
        elif series.hold() == math.inf or series.is_suspect(window):
            why = "a sample that was lost, or has no time to believe, may have changed it"
        self._notices.tell(
            ("hold", name),
            window.instant,
            f"from {when(window.instant)} the input {name} is missing: its last sample is of "
            f"{when(series.around(window.instant)[1])}, and {why}",
        )
