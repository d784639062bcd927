"""A second try at a step that left a state without a bound.

In ω' = -0.1 ω, an unknown ω has an unknown rate, and intervals get no further, though an encoder
may show its mean. From any finite range they do. So take what nothing bounds to be within ±FAR, as
the guarantee assumes anyway, and see what comes back far narrower.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.polytope.enclosure.intervals import FAR
from descest_ros.estimators.polytope.step import Outcome, Union

#: A state that comes back wider than this has gained nothing but the assumption.
_STILL_UNKNOWN = FAR / 10
_ANY = (-np.inf, np.inf)


def count(belief: Union) -> int:
    """Of the states without a bound."""
    return int(np.isinf(belief.hull[: belief.directions.shape[1]]).any(axis=1).sum())


def confined(belief: Union) -> Union:
    """With each open end at ±FAR, or that far from its other end."""
    n, pieces, hull = belief.directions.shape[1], belief.pieces.copy(), belief.hull.copy()
    for box in (pieces[:, :n], hull[:n]):
        reach = FAR + np.where(np.isinf(box), 0.0, np.abs(box))[..., ::-1]
        np.copyto(box, np.copysign(reach, box), where=np.isinf(box))
    return belief._replace(pieces=pieces, hull=hull)


def better(first: Outcome, second: Outcome) -> Outcome:
    """What two tries prove. The second is from a confined belief. Both may be changed."""
    if not len(second.boxes):
        return first
    belief, (_, lower, upper) = second.belief, second.estimate
    wide = upper - lower > _STILL_UNKNOWN
    faces = belief.directions[:, wide].any(axis=1)
    belief.pieces[:, faces] = belief.hull[faces] = second.boxes[:, wide] = _ANY
    lower[wide], upper[wide] = _ANY
    own = first.belief
    if not np.isfinite(own.hull[own.directions[:, wide].any(axis=1)]).any():
        return second if count(belief) < count(own) else first
    # The first has faces across states that are still unbounded, which later samples will need.
    for i in np.flatnonzero(np.isinf(first.estimate).any(axis=0) & ~wide):
        own.pieces[:, i] = own.hull[i] = first.boxes[:, i] = belief.hull[i]
        first.estimate[:, i], own.guide.mean[i] = second.estimate[:, i], belief.guide.mean[i]
    return first
