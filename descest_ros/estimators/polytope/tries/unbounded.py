"""A second try at a step that left a state without a bound.

In ω' = -0.1 ω, an unknown ω has an unknown rate, and intervals get no further, though an encoder
may show its mean. From any finite range they do. So take what nothing bounds to be within ±FAR, as
the guarantee assumes anyway, and see what comes back far narrower.
"""

from __future__ import annotations

import numpy as np

from descest_ros.estimators.polytope.enclosure.intervals import EVERYTHING, FAR, HIGH, LOW
from descest_ros.estimators.polytope.step import Outcome, Polytopes
from descest_ros.model.linalg import Array

#: A state that comes back wider than this has gained nothing but the assumption.
_STILL_UNKNOWN = FAR / 10


def count(belief: Polytopes) -> int:
    """How many states have no bound."""
    box = belief.hull[: belief.directions.shape[1]]
    return int(np.isinf(box).any(axis=1).sum())


def confined(belief: Polytopes) -> Polytopes:
    """The belief with each open end of a state at ±FAR, or that far beyond its other end."""
    n, pieces, hull = belief.directions.shape[1], belief.pieces.copy(), belief.hull.copy()
    for box in (pieces[:, :n], hull[:n]):
        other_end = np.where(np.isinf(box), 0.0, np.abs(box))[..., ::-1]
        np.copyto(box, np.copysign(FAR + other_end, box), where=np.isinf(box))
    return belief._replace(pieces=pieces, hull=hull)


def better(first: Outcome, second: Outcome, means: list[int]) -> Outcome:
    """What two tries prove, of which the second is from a confined belief. Both may be changed."""
    if len(second.boxes) == 0:
        return first
    is_unknown = second.bounds[:, HIGH] - second.bounds[:, LOW] > _STILL_UNKNOWN
    rests_on_far = second.belief.directions[:, is_unknown].any(axis=1)
    second.belief.pieces[:, rests_on_far] = second.belief.hull[rests_on_far] = EVERYTHING
    second.boxes[:, is_unknown] = second.bounds[is_unknown] = EVERYTHING

    across_the_unknown = first.belief.hull[first.belief.directions[:, is_unknown].any(axis=1)]
    if not np.isfinite(across_the_unknown).any():
        return second if count(second.belief) < count(first.belief) else first
    # Later samples will need those faces of the first try, so it only takes over the new bounds.
    is_new = np.isinf(first.bounds).any(axis=1) & ~is_unknown
    first.belief.gaussian.mean[is_new] = second.belief.gaussian.mean[is_new]
    first.point[is_new] = second.point[is_new]
    return cut(first, np.where(is_new[:, None], second.bounds, EVERYTHING), means)


def cut(outcome: Outcome, box: Array, means: list[int]) -> Outcome:
    """The outcome within a box (n, 2) that holds the state too. Pieces outside it are dropped.

    The box has the states `means` over the whole step. A piece may have them over its last part.
    """
    belief, n = outcome.belief, len(box)
    pieces, hull, boxes = belief.pieces.copy(), belief.hull.copy(), outcome.boxes.copy()
    bounds = outcome.bounds.copy()
    of_pieces = box.copy()
    of_pieces[means] = EVERYTHING
    for own, to in ((pieces[:, :n], of_pieces), (hull[:n], of_pieces), (boxes, box), (bounds, box)):
        own[..., LOW] = np.maximum(own[..., LOW], to[:, LOW])
        own[..., HIGH] = np.minimum(own[..., HIGH], to[:, HIGH])
    is_left, is_box_left = (
        (each[..., LOW] <= each[..., HIGH]).all(axis=1) for each in (pieces, boxes)
    )
    belief = belief._replace(
        pieces=pieces[is_left], countdowns=belief.countdowns[is_left], hull=hull
    )
    point = np.clip(outcome.point, bounds[:, LOW], bounds[:, HIGH])
    return Outcome(belief, point, bounds, boxes[is_box_left & is_left.any()], outcome.report)
