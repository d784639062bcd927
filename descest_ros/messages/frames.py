"""The transform that an estimate gives, by REP 105: map → odom → base_link.

A frame has one parent. So an estimate in `map` is sent as the correction map → odom, such that with
the robot's own odom → base_link of the same instant it gives the estimate. The correction is in the
plane: height, roll and pitch stay the odometry's.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from descest_ros.messages.poses import Planar, frame_name, yaw_of
from descest_ros.streams.fields import RosMessage
from descest_ros.streams.timing import NEVER, SECOND

#: Transforms are kept for so long, as tf2 keeps them, beside the time that an estimate may take.
_KEPT = 10 * SECOND
#: A transform further behind its frame's newest means that the clock has gone back.
_REORDERED = SECOND


class Link(NamedTuple):
    """Where a frame is in its parent."""

    stamp: int
    position: tuple[float, ...]
    quaternion: tuple[float, ...]


class Tree:
    """The recent transforms of /tf and /tf_static. Times are in nanoseconds."""

    def __init__(self, lag: int, longest_gap: int) -> None:
        """Lookups go back by `lag`. Nothing is interpolated across more than `longest_gap`."""
        self._kept, self._longest_gap = _KEPT + lag, longest_gap
        self._parents: dict[str, str] = {}
        self._links: dict[str, list[Link]] = {}  # By child, in order of time.
        self._static: set[str] = set()

    def add(self, message: RosMessage, *, static: bool = False) -> None:
        """Take a geometry_msgs/TransformStamped, unless tf2 would refuse its numbers."""
        child, parent = frame_name(message.child_frame_id), frame_name(message.header.frame_id)
        time, t, q = message.header.stamp, message.transform.translation, message.transform.rotation
        link = Link(time.sec * SECOND + time.nanosec, (t.x, t.y, t.z), (q.x, q.y, q.z, q.w))
        if not (math.isfinite(sum(link.position)) and abs(math.hypot(*link.quaternion) - 1) < 0.01):
            return
        links = self._links.setdefault(child, [])
        changed = static or child in self._static or self._parents.get(child) != parent
        if changed or link.stamp < links[-1].stamp - _REORDERED:
            links.clear()
            self._parents[child] = parent
            (self._static.add if static else self._static.discard)(child)
        links.insert(bisect_left(links, (link.stamp,)), link)
        if link.stamp - links[0].stamp > 2 * self._kept:
            del links[: bisect_left(links, (link.stamp - self._kept,))]

    def newest(self, top: str, frame: str) -> float | None:
        """The last instant of `frame` in `top`: inf if it is static, None if it is not below it."""
        if (chain := self._chain(top, frame)) is None:
            return None
        moving = (self._links[each][-1].stamp for each in chain if each not in self._static)
        return min(moving, default=math.inf)

    def pose(self, top: str, frame: str, stamp: int) -> Planar | None:
        """Where `frame` is in `top` then, as seen from above; None if that is not known."""
        if (chain := self._chain(top, frame)) is None:
            return None
        position, rotation = np.zeros(3), Rotation.identity()
        for each in chain:
            if (link := self._at(each, stamp)) is None:
                return None
            turn = Rotation.from_quat(link.quaternion)
            position, rotation = link.position + turn.apply(position), turn * rotation
        return position[0].item(), position[1].item(), yaw_of(*rotation.as_quat().tolist())

    def _chain(self, top: str, frame: str) -> list[str] | None:
        """The frames from `frame` up to just below `top`."""
        chain: list[str] = []
        while frame != top:
            if frame not in self._parents or frame in chain:
                return None
            chain.append(frame)
            frame = self._parents[frame]
        return chain

    def _at(self, frame: str, stamp: int) -> Link | None:
        links = self._links[frame]
        if frame in self._static:
            return links[0]
        place = bisect_left(links, (stamp,))
        if place < len(links) and links[place].stamp == stamp:
            return links[place]
        if not 0 < place < len(links):
            return None
        before, after = links[place - 1 : place + 1]
        if after.stamp - before.stamp > self._longest_gap:
            return None
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        first, last = (Rotation.from_quat(each.quaternion) for each in (before, after))
        rotation = first * Rotation.from_rotvec(share * (first.inv() * last).as_rotvec())
        position = (1 - share) * np.array(before.position) + share * np.array(after.position)
        return Link(stamp, tuple(position), tuple(rotation.as_quat()))


class Correction:
    """Finds map → odom at the stamps of the estimates, and gives it with those of the odometry.

    An estimate is settled some time after its instant, while the correction changes slowly. With
    the odometry's stamps, map → base_link can be looked up as soon as odom → base_link can.
    """

    def __init__(self, odom: str, base: str, lag: int, timeout: int) -> None:
        """An estimate comes within `lag`. An odometry that is `timeout` old is stale."""
        self._odom, self._base, self._timeout = odom, base, timeout
        self._lifetime = lag + timeout  # After its estimate's stamp, of a correction.
        self.tree = Tree(self._lifetime, timeout)
        self._waiting: deque[tuple[int, Planar]] = deque(maxlen=10_000)  # For their odometry.
        self._found: tuple[int, Planar] | None = None
        # Stamps: the last one given, the last estimate's, and the first of this run of poses.
        self._given = self._latest = self._since = NEVER

    def estimate(self, stamp: int, pose: Planar | None) -> None:
        """Take the next estimate. With None, nothing more is given until there is a pose."""
        if stamp < self._latest:
            self._given = NEVER
        if stamp < self._latest or pose is None:
            self._waiting.clear()
            self._found, self._since = None, NEVER
        self._latest = stamp
        if pose is not None:
            self._waiting.append((stamp, pose))
            self._since = stamp if self._since == NEVER else self._since

    def next(self) -> tuple[int, Planar] | None:
        """A stamp and map → odom, if the odometry has come to a stamp that had none."""
        newest = self.tree.newest(self._odom, self._base)
        if newest is None:
            return None
        stamp = self._latest if newest == math.inf else int(newest)
        if stamp <= self._given:
            return None
        reached = None
        while self._waiting and self._waiting[0][0] <= stamp:
            reached = self._waiting.popleft()
        if reached and (odometry := self.tree.pose(self._odom, self._base, reached[0])):
            self._found = reached[0], _less(reached[1], odometry)
        if self._found is None or stamp - self._found[0] > self._lifetime:
            return None
        self._given = stamp
        return stamp, self._found[1]

    def problem(self) -> str:
        """Why the odometry is of no use; empty if it is."""
        newest, link = self.tree.newest(self._odom, self._base), f"{self._odom} -> {self._base}"
        if newest is None:
            return (
                f"there is no {link} on /tf; for a robot without odometry, set `odom_frame_id` to "
                "the `frame_id`"
            )
        served = self._found[0] if self._found else self._since
        if served == NEVER or self._latest - served <= 2 * self._timeout:
            return ""
        if newest < self._latest:
            return f"{link} on /tf is stale, or on a clock behind the estimates'"
        return f"{link} on /tf has gaps above `timeout`, or is on a clock ahead of the estimates'"


def _less(pose: Planar, odometry: Planar) -> Planar:
    """The transform that, followed by `odometry`, is `pose`."""
    yaw = math.remainder(pose[2] - odometry[2], math.tau)
    cos, sin, (x, y, _) = math.cos(yaw), math.sin(yaw), odometry
    return pose[0] - cos * x + sin * y, pose[1] - sin * x - cos * y, yaw
