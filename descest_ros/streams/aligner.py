"""From stamped messages, in the order they came, to steps. A live node and a replay share it.

Steps come from the stamps, never from a timer. The receive time only says how long a step has
waited, and whether a stamp is believable.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from descest_ros.streams.grid import Grid
from descest_ros.streams.routes import Values
from descest_ros.streams.timing import LOOPED, LOST, SECOND, Step, Timing

#: No queue grows beyond this; a step is then closed without waiting.
MAX_PENDING = 20_000


@dataclass(slots=True)
class _Message:
    topic: str
    stamp: int
    received: int
    values: Values


class Aligner:
    """Push messages in; each finished step goes to `emit`, and anything unusual to `notify`."""

    def __init__(
        self,
        timing: Timing,
        holds: Sequence[float | None],
        outputs: int,
        emit: Callable[[Step], None],
        notify: Callable[[str], None],
    ) -> None:
        self._timing, self._holds, self._channels = timing, holds, len(holds) + outputs
        self._emit, self._notify = emit, notify
        self._latency, self._timeout, self._max_gap = timing.nanoseconds()
        self._jump = max(round(max(1.0, 10 * timing.period) * SECOND), 2 * self._latency)
        self.counts: Counter[str] = Counter()  # Of messages, by topic.
        self.dropped: Counter[str] = Counter()  # Of messages, by reason: late, or off the clock.
        self.last_received: dict[str, int] = {}
        self._said: set[tuple[str, str]] = set()
        self._trusted: dict[str, int] = {}  # When each topic last gave a believable stamp.
        self._doubts: deque[tuple[str, _Message]] = deque(maxlen=1000)
        self._first_stamp: int | None = None
        self._surplus = 0
        self._grid: Grid | None = None
        self._begin(None)

    @property
    def surplus(self) -> int:
        """Samples left out because another of their channel was nearer to the step."""
        return self._surplus + (0 if self._grid is None else self._grid.surplus)

    def push(self, topic: str, stamp: int, received: int, values: Values) -> None:
        """Take one message. A stamp of 0 stands for none."""
        self.counts[topic] += 1
        self.last_received[topic] = received
        if not stamp and received:
            self._once("unstamped", topic, f"{topic} has no stamp; its receive time is used")
            stamp = received
        if values:
            self._take(_Message(topic, stamp, received, values))

    def tick(self, now: int) -> None:
        """Let steps that have waited long enough go on, by the clock of the receive times."""
        if self._latest is None:
            return
        silence = now - self._latest.received
        if silence < self._timeout:
            self._advance(now)
            return
        self._open()
        self._close_until(
            self._newest if silence < self._timeout + self._jump else self._latest.stamp
        )
        self._close_until(
            self._latest.stamp + min(silence - self._timeout, self._max_gap), bridge=True
        )

    def flush(self) -> None:
        """Close every step that holds data."""
        if self._latest is not None:
            grid = self._open()
            while len(grid):
                self._close(grid)

    def _begin(self, restart: str | None) -> None:
        self._surplus, self._grid, self._restart = self.surplus, None, restart
        self._waiting: list[_Message] = []  # Before the grid's origin is known.
        self._marks: deque[_Message] = deque(maxlen=MAX_PENDING)
        self._latest: _Message | None = None
        self._newest = self._second = self._settled = -(2**70)

    def _take(self, message: _Message) -> None:
        stamp, latest = message.stamp, self._latest
        if latest is not None:
            lead = stamp - self._newest
            if lead > self._jump + max(message.received - latest.received, 0) or lead < -self._jump:
                self._doubt("off the clock", message)
                return
            if lead > self._max_gap:
                self._start_again(stamp)
        if self._grid is None:
            self._waiting.append(message)
        elif not self._grid.place(stamp, message.values):
            self._doubt("late", message)
            return
        if stamp > self._newest:
            self._newest, self._second = stamp, self._newest
            self._marks.append(message)
        elif stamp > self._second:
            self._second = stamp
        self._latest, self._trusted[message.topic] = message, message.received
        self._doubts.clear()
        self._advance(message.received)

    def _advance(self, now: int) -> None:
        """Close the steps that are complete, and those that have waited out the latency."""
        marks = self._marks
        while marks and (marks[0].received <= now - self._latency or len(marks) == MAX_PENDING):
            self._settled = marks.popleft().stamp
        # Stamps and receive times must both have moved on, so that neither a burst of messages
        # nor one wild stamp closes a step early.
        horizon = self._second - self._latency
        grid = self._grid
        if grid is None:
            seen = {channel for message in self._waiting[-100:] for channel, _ in message.values}
            if len(seen) < self._channels and min(horizon, self._settled) < self._waiting[0].stamp:
                if len(self._waiting) < MAX_PENDING:
                    return
            grid = self._open()
        limit = min(horizon - grid.half, self._settled + grid.half)
        while grid.ready(limit, MAX_PENDING):
            self._close(grid)

    def _open(self) -> Grid:
        """The grid: in phase with the first output, and beginning at the first sample."""
        if self._grid is None:
            waiting, inputs = (
                sorted(self._waiting, key=lambda message: message.stamp),
                len(self._holds),
            )
            origin = waiting[0].stamp
            phase = next(
                (m.stamp for m in waiting if any(c >= inputs for c, _ in m.values)), origin
            )
            if not self._timing.irregular:
                period = self._timing.period * SECOND
                origin = phase - round(int((phase - origin) / period + 0.5 - 1e-9) * period)
            self._grid = Grid(self._timing, self._holds, self._channels, origin)
            for message in waiting:
                self._grid.place(message.stamp, message.values)
            self._waiting = []
            self._first_stamp = origin if self._first_stamp is None else self._first_stamp
        return self._grid

    def _close(self, grid: Grid) -> None:
        restart, self._restart = self._restart, None
        self._emit(grid.close(restart))

    def _close_until(self, stamp: int, *, bridge: bool = False) -> None:
        grid = self._open()
        while (bridge or len(grid)) and grid.instant <= stamp + grid.half * (not bridge):
            self._close(grid)

    def _doubt(self, reason: str, message: _Message) -> None:
        """Drop a message, unless it and those before it show that the clock itself has moved."""
        assert self._latest is not None
        doubts = self._doubts
        if doubts:
            elapsed = max(message.received - doubts[-1][1].received, 0)
            if abs(message.stamp - doubts[-1][1].stamp) > self._jump + elapsed:
                if message.topic in self._trusted:
                    doubts.clear()
                else:  # A topic on a clock of its own says nothing about the others.
                    doubts = deque()
        doubts.append((reason, message))
        self.dropped[reason] += 1
        topics = {entry.topic for _, entry in doubts}
        active = {t for t, at in self._trusted.items() if abs(message.received - at) < self._jump}
        enough = len(doubts) >= (10 if reason == "late" else 3)
        if enough and topics >= active and topics & self._trusted.keys():
            held = list(doubts)
            doubts.clear()
            self.dropped.subtract(why for why, _ in held)
            earliest = min(entry.stamp for _, entry in held)
            if 0 < earliest - self._newest <= self._max_gap:
                self._newest = earliest
            else:
                self._start_again(earliest)
            for _, entry in held:
                self._take(entry)
        elif reason == "late":
            behind = (self._newest - message.stamp) / SECOND
            text = (
                f"{message.topic} came {behind:.3f} s behind the newest stamp, after its step had "
                "closed; such messages are dropped (see `latency`)"
            )
            self._once(reason, message.topic, text)
        elif message.topic not in self._trusted or len(doubts) == 1:
            text = (
                f"{message.topic} is stamped {message.stamp / SECOND:.3f} s while "
                f"{self._latest.topic} is at {self._newest / SECOND:.3f} s; "
                "messages on another clock are refused, unless all topics move to it"
            )
            self._once(reason, message.topic, text)

    def _start_again(self, stamp: int) -> None:
        self.flush()
        change = (stamp - self._newest) / SECOND
        assert self._first_stamp is not None
        looped = change < 0 and abs(stamp - self._first_stamp) <= self._timing.period * SECOND / 2
        if change > 0:
            what = f"a gap of {change:.3f} s is too long to bridge"
        else:
            what = f"time jumped back by {-change:.3f} s"
        self._notify(
            f"{what}; the estimator is reset to {'its initial' if looped else 'an unknown'} state"
        )
        self._begin(LOOPED if looped else LOST)

    def _once(self, what: str, topic: str, text: str) -> None:
        if (what, topic) not in self._said:
            self._said.add((what, topic))
            self._notify(text)
