"""Which stamps to believe.

A stamp that continues the time line is believed at once. Any other is doubted, and kept aside until
one of two things happens:

- The line goes on without it. It is then refused.
- The doubted stamps prove to be a line of their own, on which every topic has gone on for a while.
  None of them is then lost. If they come with the delay that the old line had at its best, a slow
  link has caught up, and the old line goes on. Otherwise the clock itself has moved.

At the start there is no line, so every stamp is doubted unless it agrees with its receive time.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import takewhile
from typing import Protocol

from descest_ros.streams.alignment.timeline import Timeline, on_receive_clock
from descest_ros.streams.timing import MAX_PENDING, NEVER, SECOND, Limits, Message

#: A new line needs so many messages, over so long. A driver's glitch is over sooner.
ENOUGH, A_WHILE = 10, SECOND // 2
#: The most lines that are tried for one set of doubted stamps.
_CANDIDATES = 5


class Verdicts(Protocol):
    """Who is told what becomes of each message."""

    def begin(self, stamp: int) -> None:
        """The data begin at about this stamp, with a message that cannot be believed."""

    def believe(self, message: Message) -> None:
        """The stamp is right."""

    def doubt(self, message: Message, latest: int) -> None:
        """The stamp is kept aside. If it is wrong, the true one is no later than `latest`."""

    def refuse(self, message: Message, line: Timeline | None) -> None:
        """The stamp is wrong, or far too late."""

    def jump(self, old: Timeline, stamp: int) -> None:
        """The stamps that follow begin at this one, and do not continue the old line."""


class Clock:
    """Takes messages as they come, and passes on those that it believes."""

    def __init__(self, limits: Limits, verdicts: Verdicts) -> None:
        self._limits, self._verdicts = limits, verdicts
        self.line: Timeline | None = None
        self.settled = NEVER  # The steps before this stamp are closed.
        self._doubts: list[Message] = []
        self._answered = 0  # So many of them came before the last message that was believed.
        self._next_try = ENOUGH
        self._strangers: Counter[str] = Counter()  # Refusals of topics that were never believed.

    def take(self, message: Message) -> None:
        """Believe a message, or doubt it."""
        line = self.line
        if line is not None and line.fits(message, self.settled) and not self._doubts:
            self._believe(line, message)
        elif line is not None and self._belongs(line, message):
            self._answer(message)
            self._believe(line, message)
        else:
            self._doubt(message)

    def tick(self, now: int) -> None:
        """Start on stamps of another clock, if no better ones have come."""
        patience = max(A_WHILE, 4 * self._limits.period)
        if self.line is None and self._doubts and now - self._doubts[0].received >= patience:
            self._move(self._best_line())

    def flush(self) -> None:
        """No more will come: decide on every doubt."""
        while self._doubts:
            members = self._best_line()
            if (
                self.line is None
                or self._convinces(members, final=True)
                or self._is_gap(self.line, members)
            ):
                self._move(members)
            else:
                self._refuse(self._doubts)

    def _belongs(self, line: Timeline, message: Message) -> bool:
        source = line.sources.get(message.topic)
        if source is None:  # One that is always a little ahead has a clock that is off by so much.
            insists = self._strangers[message.topic] >= ENOUGH and line.is_near(message)
            return insists or line.fits(message)
        if self._doubts and message.stamped and line.continues(message, self._doubts):
            return False
        return line.fits(message, self.settled)

    def _answer(self, believed: Message) -> None:
        """Refuse the doubts that a message on the old line speaks against.

        A recent doubt may be the first of a jump, with older messages still on their way. And a
        receive time says nothing of the clock that others are stamped by.
        """
        self._refuse(
            [
                doubt
                for doubt in self._doubts
                if doubt.topic == believed.topic
                or (believed.stamped and believed.received - doubt.received > A_WHILE)
            ]
        )
        if believed.stamped:
            self._answered = len(self._doubts)

    def _believe(self, line: Timeline, message: Message) -> None:
        if message.stamp - line.newest > self._limits.max_gap:
            self._verdicts.jump(line, message.stamp)
            self.line = Timeline(message, self._limits)
        else:
            line.add(message)
        self._verdicts.believe(message)

    def _doubt(self, message: Message) -> None:
        line, doubts = self.line, self._doubts
        doubts.append(message)
        if line is None and on_receive_clock(message, self._limits):
            members = self._best_line()
            self._move(members if members[-1] is message else [message])
            return
        if line is not None and (source := line.sources.get(message.topic)):
            self._verdicts.doubt(message, source.time_at(message.received))
        if len(doubts) >= self._next_try:
            self._next_try = len(doubts) + len(doubts) // 10 + 1  # Trying is costly.
            members = self._best_line()
            if self._convinces(members):
                self._move(members)
                return
        if len(doubts) >= MAX_PENDING:
            self._refuse(doubts[: MAX_PENDING // 2])
        self.tick(message.received)

    def _best_line(self) -> list[Message]:
        """The doubted messages on the line that explains them best, with its first in front."""
        best: list[Message] = []
        untried, best_score = self._doubts, -math.inf
        for _ in range(_CANDIDATES):
            first = untried[0]
            line, members = Timeline(first, self._limits), [first]
            others = _without(self._doubts, [first, *self._overruled_by(first)])
            for message in others:
                if line.fits(message):
                    line.add(message)
                    members.append(message)
            # What came after a line began, and does not fit it, speaks against it.
            against = sum(each.received >= first.received for each in _without(others, members))
            if (score := len(members) - 2 * against) >= best_score:
                best, best_score = members, score
            if not (untried := _without(untried, members)):
                break
        return best

    def _overruled_by(self, first: Message) -> list[Message]:
        """The doubts that came before the first of a line, on its topic, and claim to be later."""
        earlier = takewhile(lambda each: each is not first, self._doubts)
        return [each for each in earlier if each.topic == first.topic and each.stamp > first.stamp]

    def _convinces(self, members: list[Message], *, final: bool = False) -> bool:
        """Whether these have lasted, and every topic that they lack should have spoken by now."""
        members = _without(members, self._doubts[: self._answered])
        if len(members) < ENOUGH:
            return False
        first, last = members[0], members[-1]
        lasted = last.received - first.received
        if self.line is None or not self.line.keeps_pace():
            lasted = max(lasted, last.stamp - first.stamp)
        if lasted < A_WHILE or self.line is None:
            return lasted >= A_WHILE
        stamped = {topic: each for topic, each in self.line.sources.items() if each.stamped}
        if stamped and not any(message.stamped for message in members):
            return False
        topics = {message.topic for message in members}
        others = (source for topic, source in stamped.items() if topic not in topics)
        longest = max((max(each.gap, each.last_gap) or SECOND for each in others), default=0)
        return final or lasted >= min(2 * longest, self._limits.max_gap)

    def _is_gap(self, line: Timeline, members: list[Message]) -> bool:
        """Whether stamps that leap ahead are only an outage, so that the time between did pass.

        So it is when a slow link has caught up, and in data that come at their own pace. But if
        the stamps had kept pace with the receive times, the clock may as well have been set; and it
        must have been, if slow stamps suddenly lead by more than they ever did.
        """
        if not 0 < members[0].stamp - line.newest <= self._limits.max_gap:
            return False
        if self._has_caught_up(line, members):
            return True
        if line.keeps_pace():
            return False
        return line.runs_fast() or max(line.advances(members), default=0) <= self._limits.slack

    def _has_caught_up(self, line: Timeline, members: list[Message]) -> bool:
        """Whether these stamps are ahead of the line, and come with its least delay of old."""
        advances = line.advances(members)
        if not advances or members[0].stamp <= line.newest:
            return False
        return all(abs(advance) <= self._limits.slack for advance in advances)

    def _catch_up(self, line: Timeline, first: Message) -> None:
        """Believe the stamps by which a slow link came back to the line that begins at `first`."""
        line.recall_best_leads(self._doubts[0].received)
        believed, max_gap = [], self._limits.max_gap
        for message in takewhile(lambda each: each is not first, self._doubts):
            bridged = message.stamp < first.stamp and message.stamp - line.newest <= max_gap
            if bridged and line.fits(message, self.settled):
                self._believe(line, message)
                believed.append(message)
        self._doubts = _without(self._doubts, believed)

    def _move(self, members: list[Message]) -> None:
        """Go on from the first of these doubted messages, and judge the others again."""
        first = members[0]
        if self.line is not None and self._has_caught_up(self.line, members):
            self._catch_up(self.line, first)
        overruled, oldest = self._overruled_by(first), self._doubts[0]
        if self.line is None and oldest is not first:
            if overruled[:1] == [oldest] or not Timeline(first, self._limits).fits(oldest):
                self._verdicts.begin(first.stamp - (first.received - oldest.received))
        others = _without(self._doubts, [first, *overruled])
        self._doubts, self._answered, self._next_try = [], 0, ENOUGH
        if self.line is not None and self._is_gap(self.line, members):
            self.line.add(first)
        else:
            if self.line is not None:
                self._verdicts.jump(self.line, first.stamp)
            self.line = Timeline(first, self._limits)
        self._verdicts.believe(first)
        self._refuse(overruled)
        for message in others:
            self.take(message)

    def _refuse(self, messages: list[Message]) -> None:
        if messages:
            self._doubts = _without(self._doubts, messages)
            self._answered, self._next_try = 0, max(len(self._doubts), ENOUGH)
        for message in messages:
            self._strangers[message.topic] += bool(self.line and self.line.is_near(message))
            self._verdicts.refuse(message, self.line)


def _without(messages: list[Message], left_out: list[Message]) -> list[Message]:
    ids = set(map(id, left_out))
    return [message for message in messages if id(message) not in ids]
