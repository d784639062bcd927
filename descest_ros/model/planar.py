"""Which of a model's states are a pose in the plane, judged by their names."""

from __future__ import annotations

from typing import NamedTuple

from descest_ros.model.model import Model

_POSITIONS = (("x", "y"), ("east", "north"))
_HEADINGS = ("yaw", "heading", "theta")


class Pose(NamedTuple):
    """Names of states, as the model spells them."""

    x: str
    y: str
    heading: str | None


def pose_of(model: Model) -> Pose | None:
    """The states called x and y, or east and north, in any letter case; None if there are none.

    The heading is the state in `angles` called yaw, heading or theta, else the only state in
    `angles`. Names prove little: the x and y of a model that is no robot span a phase plane.
    """
    # Where both x and X are states, the one in lower case is meant.
    spelt = {name.lower(): name for name in sorted(model.states, key=str.islower)}
    for x, y in _POSITIONS:
        if x in spelt and y in spelt:
            position = spelt[x], spelt[y]
            angles = [s for s in model.states if s in model.angles and s not in position]
            named = [s for heading in _HEADINGS for s in angles if s.lower() == heading]
            headings = named or (angles if len(angles) == 1 else [])
            return Pose(*position, headings[0] if headings else None)
    return None
