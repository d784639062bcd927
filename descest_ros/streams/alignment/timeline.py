"""The course that believed stamps have taken, and whether another stamp continues it."""

from __future__ import annotations

from descest_ros.streams.timing import NEVER, SECOND, Limits, Message

#: A topic's least delay is remembered for one to two such stretches: through a stall and the burst
#: that ends it, but not long after a source has paused.
_MEMORY = 2 * SECOND
#: Stamps that lose no more than one part in so many may come from a slow clock, and no slow link.
_DRIFT = 1000


class Source:
    """One topic's course. A lead is a stamp less its receive time: greatest for the least delay."""

    __slots__ = ("gap", "last_gap", "lead", "newest", "old_lead", "record", "since", "stamped")

    def __init__(self, message: Message) -> None:
        self.newest, self.since = message.stamp, message.received
        self.lead = self.old_lead = message.stamp - message.received
        self.record = self.lead  # The greatest lead before `since`, less what drift explains.
        self.gap = self.last_gap = 0
        self.stamped = message.stamped

    def due_at(self, received: int) -> int:
        """The stamp of a message that comes then, with the least delay."""
        return received + max(self.lead, self.old_lead)

    def time_at(self, received: int) -> int:
        """The latest true stamp of a message that comes then."""
        return max(self.newest, self.due_at(received))

    def best_lead(self, received: int) -> int:
        """The lead of a message that comes then, if the link is as quick as it has ever been."""
        return max(self.record, self.lead) - max(received - self.since, 0) // _DRIFT


class Timeline:
    """Stamps that are all on one clock."""

    def __init__(self, first: Message, limits: Limits) -> None:
        self._limits = limits
        self.first = self.latest = first
        self.newest = first.stamp
        self.sources = {first.topic: Source(first)}

    def fits(self, message: Message, settled: int = NEVER) -> bool:
        """Whether the stamp continues the line. Steps before the stamp `settled` are closed."""
        limits, stamp = self._limits, message.stamp
        source = self.sources.get(message.topic)
        if not message.stamped and self.newest - stamp > limits.slack:
            return False  # The stamps run ahead of the receive clock.
        if source is None:
            return self.is_near(message) and not self._comes_from_the_future(message)
        ahead = stamp - source.newest
        if -limits.slack <= ahead <= limits.slack:
            return True
        if ahead < 0:  # Reordered, if its step still waits.
            return -ahead <= limits.latency and stamp >= settled
        # Time has passed, or the topic keeps its own pace, or other topics are already there.
        next_due = source.newest + min(source.gap, source.last_gap) * (1.5 - self.keeps_pace() / 2)
        return stamp - limits.slack <= max(source.time_at(message.received), next_due, self.newest)

    def is_near(self, message: Message) -> bool:
        """Whether the stamp could be on this clock at all."""
        elapsed = max(message.received - self.latest.received, 0)
        return -self._limits.jump <= message.stamp - self.newest <= self._limits.jump + elapsed

    def _comes_from_the_future(self, message: Message) -> bool:
        """That can be told where the stamps are on the clock of the receive times."""
        latest, limits = self.latest, self._limits
        return on_receive_clock(latest, limits) and (
            message.stamp > max(message.received, self.newest) + limits.slack
        )

    def add(self, message: Message) -> None:
        """Believe a stamp."""
        stamp, received = message.stamp, message.received
        self.latest = message
        if stamp > self.newest:
            self.newest = stamp
        source = self.sources.get(message.topic)
        if source is None:
            self.sources[message.topic] = Source(message)
            return
        source.stamped = message.stamped
        if stamp > source.newest:
            source.last_gap, source.gap, source.newest = source.gap, stamp - source.newest, stamp
        if not 0 <= received - source.since < _MEMORY:
            source.record = source.best_lead(received)
            source.old_lead, source.lead, source.since = source.lead, stamp - received, received
        elif stamp - received > source.lead:
            source.lead = stamp - received

    def continues(self, message: Message, doubts: list[Message]) -> bool:
        """Whether a message follows doubted ones that went back, and not this line.

        After a short step back, or a short loop, the stamps soon pass those that they left.
        """
        own = [doubt.stamp for doubt in doubts if doubt.topic == message.topic]
        if not self.keeps_pace():
            rising = len(own) > 1 and own[-2] < own[-1] < message.stamp
            return rising and message.stamp <= self.sources[message.topic].newest
        known = [doubt for doubt in doubts[-10:] if doubt.stamped and doubt.topic in self.sources]
        if not known or not (own or len(doubts) > 1):
            return False
        behind, theirs = (
            self.sources[each.topic].due_at(each.received) - each.stamp
            for each in (message, known[-1])
        )
        slack = self._limits.slack
        return behind > slack and abs(behind - theirs) <= min(slack, behind / 2)

    def advances(self, messages: list[Message]) -> list[int]:
        """For each known topic among them, how far its stamps get ahead of its best lead.

        That is about zero once a slow link has caught up, and no link can make it more.
        """
        found: dict[str, int] = {}
        for message in messages:
            if message.stamped and (source := self.sources.get(message.topic)):
                advance = message.stamp - message.received - source.best_lead(message.received)
                found[message.topic] = max(found.get(message.topic, advance), advance)
        return list(found.values())

    def recall_best_leads(self, received: int) -> None:
        """Expect every topic with its least delay again, for the link has caught up."""
        for source in self.sources.values():
            source.lead = source.record = source.best_lead(received)
            source.since = received

    def runs_fast(self) -> bool:
        """Whether more time has passed by the stamps than by the receive times."""
        return self.latest.stamp - self.first.stamp > self.latest.received - self.first.received

    def keeps_pace(self) -> bool:
        """Whether the stamps pass as the receive times do, unlike those of a bag played fast."""
        passed = self.latest.received - self.first.received
        return abs(self.latest.stamp - self.first.stamp - passed) <= passed / 5 + self._limits.slack


def on_receive_clock(message: Message, limits: Limits) -> bool:
    """Whether the message came when its stamp says that it should."""
    return -limits.slack <= message.received - message.stamp <= limits.slack + limits.latency
