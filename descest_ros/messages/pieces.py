"""The possible positions and headings of an estimate, as triangles in the plane.

Each function takes boxes as pieces x states x (lower, upper), and gives three corners a triangle.
"""

from __future__ import annotations

import math

import numpy as np

from descest_ros.model.linalg import Array

#: A side without an end is drawn so far beyond what is known: off the screen, as a rule.
_FAR = 100.0
#: The length of a fan of headings, in metres: about that of a robot.
_FAN = 0.5
#: A fan is no thinner than this angle, so that it shows, and its rim has a corner every so often.
_THINNEST, _WEDGE = 0.02, math.pi / 12


def closed(boxes: Array, centre: Array) -> Array:
    """The boxes, with an end in place of each that is infinite."""
    ends = np.where(np.isfinite(boxes), boxes, centre[:, None])
    far = np.stack([ends.min(axis=2) - _FAR, ends.max(axis=2) + _FAR], axis=2)
    return np.where(np.isfinite(boxes), boxes, far)


def rectangles(positions: Array) -> Array:
    """Each box of x and y, filled."""
    x, y = positions[:, 0, [0, 1, 1, 0, 1, 0]], positions[:, 1, [0, 0, 1, 0, 1, 1]]
    return np.column_stack([x.ravel(), y.ravel()])


def fans(positions: Array, headings: Array) -> Array:
    """From the middle of each box of x and y, the sector of its headings."""
    corners = []
    for middle, (low, high) in zip(positions.mean(axis=2), headings.tolist(), strict=True):
        width = min(max(high - low, _THINNEST), math.tau)
        start = (low + high - width) / 2 if width < math.tau else 0.0
        angles = start + np.linspace(0, width, math.ceil(width / _WEDGE) + 1)
        rim = middle + _FAN * np.column_stack([np.cos(angles), np.sin(angles)])
        corners.append(np.stack(np.broadcast_arrays(middle, rim[:-1], rim[1:]), axis=1))
    return np.concatenate(corners).reshape(-1, 2)
