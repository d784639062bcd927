"""What time alignment takes and gives: its settings, channels, messages and steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from descest_ros.errors import DataError

SECOND = 1_000_000_000
#: A stamp before all others.
NEVER = -(2**70)
#: No queue grows beyond this; a step is then settled without waiting.
MAX_PENDING = 20_000

#: Why an estimator starts again: the data are back at their beginning, or somewhere unknown.
LOOPED, LOST = "looped", "lost"

#: The number of a channel, and its value.
Values = list[tuple[int, float]]


class Channel(NamedTuple):
    """One entry of [u; y]."""

    name: str
    is_input: bool = False
    hold: float | None = 0.0  # Seconds that a value stays in force. None: the default rule.
    tolerance: float = math.inf  # Two true samples of one instant differ by no more.
    slew: float | None = None  # The most that the true value changes in a second.
    is_angle: bool = False
    group: str = ""  # A step takes the channels of one group from one message, if it has them.
    qualifiers: frozenset[int] = frozenset()  # Inputs that say how to read a sample of this one.

    def difference(self, value: float, other: float) -> float:
        """The first less the second; of an angle, by the shorter way round."""
        return (value - other + math.pi) % math.tau - math.pi if self.is_angle else value - other


@dataclass(slots=True)
class Message:
    """Values of one instant, as they came. Times are in nanoseconds."""

    topic: str
    stamp: int
    received: int
    values: Values
    stamped: bool = True  # If not, `stamp` is the receive time.


class Step(NamedTuple):
    """One aligned instant."""

    stamp: int  # Nanoseconds.
    sample: list[float]  # [u; y], NaN where missing.
    restart: str | None = None
    conflicts: tuple[str, ...] = ()  # Channels whose own samples disprove the guarantee.
    assumed: tuple[int, ...] = ()  # Not yet settled: held inputs that a message could still change.
    #: Where a signal has a `slew`: for each of [u; y], the seconds from its sample to the step.
    ages: tuple[float, ...] = ()
    overdue: tuple[int, ...] = ()  # Inputs that nothing but their slew keeps in force.


class Limits(NamedTuple):
    """`Timing` in nanoseconds, with its defaults filled in."""

    period: float
    latency: int
    timeout: int
    max_gap: int
    slack: int  # How far a stamp may stray from its topic's course, and still be believed.
    jump: int  # How far apart two topics may be, and still count as on one clock.


@dataclass(frozen=True)
class Timing:
    """The step's length and the limits on waiting, in seconds. None picks a default."""

    period: float
    latency: float | None = None  # How long a step waits for a late message.
    timeout: float | None = None  # Silence after which the current estimate is a prediction.
    max_gap: float | None = None  # The longest silence that is bridged.
    irregular: bool = False  # Every stamp is a step, in place of a grid.

    def __post_init__(self) -> None:
        for name in ("latency", "timeout", "max_gap"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise DataError(f"{name}: expected seconds, 0 or more, found {value}")

    def limits(self) -> Limits:
        """What the aligner works with."""
        slack = max(0.1, 2 * self.period)
        latency = slack if self.latency is None else self.latency
        timeout = max(0.5, 3 * self.period) if self.timeout is None else self.timeout
        gap = self.max_gap
        if gap is None:
            gap = min(max(10.0, 100 * self.period), 100_000 * self.period)
        jump = max(1.0, 10 * self.period, 2 * latency)
        times = (round(seconds * SECOND) for seconds in (latency, timeout, gap, slack, jump))
        return Limits(self.period * SECOND, *times)


def when(stamp: float) -> str:
    """A stamp, or a stretch of time, for a person."""
    return f"{stamp / SECOND:.3f} s"
