"""RViz markers for an estimate, as plain dictionaries of visualization_msgs/Marker fields."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from descest_ros.errors import DataError, unknown
from descest_ros.estimators.core.estimate import COVARIANCE, INCONSISTENT, OK, Estimate
from descest_ros.messages import pieces
from descest_ros.model.linalg import Array
from descest_ros.model.planar import Pose
from descest_ros.streams.timing import SECOND

CUBE, SPHERE, LINE_STRIP, TEXT, TRIANGLES = 1, 2, 4, 9, 11
ADD, DELETE = 0, 2
GREEN, BLUE, AMBER, RED, WHITE = (
    (0.2, 0.8, 0.4),
    (0.3, 0.6, 1.0),
    (1.0, 0.7, 0.1),
    (1.0, 0.2, 0.2),
    (1.0, 1.0, 1.0),
)
#: RViz keeps floats, and refuses what does not fit one.
_LARGEST = 1e9
#: Around a robot, the label, the trail and the truth are sized as for a bound of so many metres.
_AROUND_A_ROBOT = 2.0

Fields = dict[str, Any]


def header(stamp: int, frame: str) -> Fields:
    """A std_msgs/Header."""
    return {"stamp": {"sec": stamp // SECOND, "nanosec": stamp % SECOND}, "frame_id": frame}


class Scene:
    """Draws one to three states along x, y and z: the bound, the trail, the truth and a label.

    Of two states it also draws the pieces, and if they are a `pose`'s position, their headings.
    """

    def __init__(
        self,
        states: Sequence[str],
        shown: Sequence[str],
        *,
        frame: str,
        trail: int,
        confidence: float,
        pose: Pose | None = None,
    ) -> None:
        position = [pose.x, pose.y] if pose else None
        self._names = list(shown or position or states[:3])
        for name in self._names:
            if name not in states:
                raise DataError(f"markers.states: {unknown('state', name, states)}")
        if len(self._names) > 3 or len(set(self._names)) < len(self._names):
            raise DataError(
                f"markers.states: expected one to three distinct states, found {self._names}"
            )
        self._index = [states.index(name) for name in self._names]
        self._labels = list(zip("xyz", self._names, self._index, strict=False))
        self._heading = None
        if pose and pose.heading and self._names == position:
            self._heading = states.index(pose.heading)
            self._labels.append(("yaw", pose.heading, self._heading))
        self._frame, self._spread = frame, chdtri(len(self._index), 1 - confidence)
        self._trail: deque[Fields] = deque(maxlen=trail)

    def draw(self, stamp: int, estimate: Estimate, truth: Array | None) -> list[Fields]:
        """The same markers every time; one with nothing to show is a deletion."""
        centre = self._point(estimate.state)
        self._trail.append(_xyz(centre))
        bound = self._bound(estimate, centre)
        extent = 1.0 if bound is None else max(bound["scale"].values())
        dot = 0.04 * extent
        if self._heading is not None:
            extent, dot = _AROUND_A_ROBOT, 0.015 * _AROUND_A_ROBOT
        colour = {OK: GREEN if estimate.guaranteed else BLUE, INCONSISTENT: RED}.get(
            estimate.status, AMBER
        )
        named = ["but for"] * bool(estimate.conflicts and estimate.status == OK)
        lines = [" ".join([f"{estimate.kind}:", estimate.status, *named, *estimate.conflicts])] + [
            f"{axis}: {name} = {estimate.state[i]:.4g} [{estimate.lower[i]:.4g}, "
            f"{estimate.upper[i]:.4g}]"
            for axis, name, i in self._labels
        ]
        text = _body(
            TEXT, centre + np.array([0, 0, 0.8 * extent]), [0.03 * extent, 0, 0.07 * extent]
        )
        trail = _body(LINE_STRIP, np.zeros(3), [0.005 * extent, 0, 0])
        known = truth is not None and np.isfinite(truth[self._index]).all()
        in_the_plane = self._plane(estimate, centre, extent) if len(self._index) == 2 else {}
        parts = {
            "bound": (bound, colour, 0.1 if in_the_plane.get("pieces") else 0.35),
            "trail": (
                {**trail, "points": list(self._trail)} if len(self._trail) > 1 else None,
                colour,
                1.0,
            ),
            "truth": (
                _body(SPHERE, self._point(truth), [dot] * 3) if known else None,
                WHITE,
                1.0,
            ),
            "label": ({**text, "text": "\n".join(lines)}, colour, 1.0),
        }
        for name, body in in_the_plane.items():
            parts[name] = (body, colour, 0.4) if name == "pieces" else (body, WHITE, 0.25)
        return [
            {
                "header": header(stamp, self._frame),
                "ns": name,
                "action": DELETE if body is None else ADD,
                "color": dict(zip("rgba", (*tint, alpha), strict=True)),
                **(body or {}),
            }
            for name, (body, tint, alpha) in parts.items()
        ]

    def _plane(self, estimate: Estimate, centre: Array, extent: float) -> dict[str, Fields | None]:
        """Each layer has a height of its own, so that they do not flicker."""
        bounds = np.column_stack([estimate.lower, estimate.upper])
        boxes = bounds[None] if estimate.pieces is None else estimate.pieces
        positions = pieces.closed(boxes[:, self._index], centre[:2])
        layers: dict[str, Fields | None] = {"pieces": None}
        if estimate.pieces is not None:
            layers["pieces"] = _triangles(pieces.rectangles(positions), 0.003 * extent)
        if self._heading is not None:
            fans = pieces.fans(positions, boxes[:, self._heading])
            layers["headings"] = _triangles(fans, 0.002 * extent)
        return layers

    def _point(self, state: Any) -> Array:
        return np.pad(np.clip(state[self._index], -_LARGEST, _LARGEST), (0, 3 - len(self._index)))

    def _bound(self, estimate: Estimate, centre: Array) -> Fields | None:
        widths = (estimate.upper - estimate.lower)[self._index]
        if not np.all(widths < _LARGEST):
            return None
        k, shape = len(self._index), estimate.shape
        # A block of the shape is the ellipsoid's shadow; a block of its inverse would be a slice.
        block = None if shape is None else shape[np.ix_(self._index, self._index)]
        if block is None or not np.isfinite(block).all():
            middle = self._point(
                np.nan_to_num(estimate.lower) / 2 + np.nan_to_num(estimate.upper) / 2
            )
            return _body(CUBE, middle, _floored(np.pad(widths, (0, 3 - k))))
        levels, axes = np.linalg.eigh(
            block * (self._spread if estimate.kind == COVARIANCE else 1.0)
        )
        frame = np.eye(3)
        frame[:k, :k] = axes
        if np.linalg.det(frame) < 0:  # A reflection has no quaternion.
            frame[:, 0] *= -1
        diameters = np.pad(2 * np.sqrt(np.abs(levels)), (0, 3 - k))
        return _body(SPHERE, centre, _floored(diameters), Rotation.from_matrix(frame).as_quat())


def _floored(sizes: Array) -> Array:
    """RViz draws nothing that has a side of zero."""
    return np.maximum(sizes, max(0.002 * sizes.max(), 1e-6))


def _triangles(corners: Array, height: float) -> Fields:
    """RViz scales the points of such a marker, so its scale is 1."""
    points = [{"x": x, "y": y} for x, y in np.clip(corners, -_LARGEST, _LARGEST).tolist()]
    return {**_body(TRIANGLES, np.array([0, 0, height]), (1, 1, 1)), "points": points}


def _xyz(values: Any) -> Fields:
    return dict(zip("xyzw", map(float, values), strict=False))


def _body(kind: int, position: Array, scale: Any, orientation: Any = (0, 0, 0, 1)) -> Fields:
    pose = {"position": _xyz(position), "orientation": _xyz(orientation)}
    return {"type": kind, "pose": pose, "scale": _xyz(scale)}
