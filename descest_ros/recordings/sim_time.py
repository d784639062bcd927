"""A bag's messages with the receive times that a node with `use_sim_time` would give them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import closing

from descest_ros.recordings.bag import Bags
from descest_ros.streams.fields import RosMessage, stamp_of
from descest_ros.streams.timing import SECOND

CLOCK, CLOCK_TYPE = "/clock", "rosgraph_msgs/msg/Clock"


def on_the_stamps_clock(
    bag: Bags, topics: Collection[str], notify: Callable[[str], None]
) -> Iterator[tuple[str, int, RosMessage]]:
    """`bag.messages`, with the time of /clock as the receive time if the stamps follow that."""
    now = _first_sim_time(bag, topics) if bag.types.get(CLOCK) == CLOCK_TYPE else None
    if now is None:
        return bag.messages(topics, notify)
    return _by_the_clock(bag.messages({CLOCK, *topics}, notify), now)


def _by_the_clock(
    messages: Iterator[tuple[str, int, RosMessage]], now: int
) -> Iterator[tuple[str, int, RosMessage]]:
    for topic, _, message in messages:
        if topic == CLOCK:
            now = _time(message)
        else:
            yield topic, now, message


def _first_sim_time(bag: Bags, topics: Collection[str]) -> int | None:
    """The first time on /clock; None if the first stamp is nearer to its own receive time."""
    first, stamp, received = None, 0, 0
    with closing(bag.messages({CLOCK, *topics}, lambda _: None)) as messages:
        for topic, at, message in messages:
            if topic == CLOCK:
                first = _time(message) if first is None else first
            elif not stamp:
                stamp, received = _any_stamp(message), at
            if first is not None and stamp:
                return first if abs(stamp - first) < abs(stamp - received) else None
    return first


def _any_stamp(message: RosMessage) -> int:
    """The message's own, or that of its first transform."""
    return stamp_of(next(iter(getattr(message, "transforms", ())), message)) or stamp_of(message)


def _time(message: RosMessage) -> int:
    return message.clock.sec * SECOND + message.clock.nanosec
