"""Fields that a message implies: a quaternion's angles, and a satellite fix in metres."""

from __future__ import annotations

import math
from typing import Any

ANGLES = ("roll", "pitch", "yaw")
AXES = ("east", "north", "up")
QUATERNION = ("x", "y", "z", "w")
FIX = ("latitude", "longitude", "altitude")
#: What an Imu may mark as not measured.
IMU = ("orientation", "angular_velocity", "linear_acceleration")

#: The ellipsoid of WGS 84: the equator's radius in metres, and the squared eccentricity.
_RADIUS = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_2 = _FLATTENING * (2 - _FLATTENING)

Triple = tuple[float, float, float]
_NOTHING = (math.nan, math.nan, math.nan)


def angles(x: float, y: float, z: float, w: float) -> Triple:
    """Roll, pitch and yaw about the fixed axes x, y and z, as in ROS. The length does not matter.

    They come from the sum and the difference of yaw and roll, which keeps the rotation right when
    the pitch is a right angle.
    """
    if not 0 < math.hypot(x, y, z, w) < math.inf:  # Drivers leave an unknown orientation at zero.
        return _NOTHING
    half_sum, half_difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    return (
        math.remainder(half_sum - half_difference, math.tau),
        2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2,
        math.remainder(half_sum + half_difference, math.tau),
    )


class Origin:
    """Where east, north and up count from: a datum, or else the first fix that may set it."""

    def __init__(self, datum: Triple | None = None) -> None:
        self.datum = datum

    def adopt(self, fix: Triple) -> bool:
        """Take from a fix what is not known yet; whether there was any such thing."""
        if self.datum is None:
            self.datum = fix
        elif math.isnan(self.datum[2]) and not math.isnan(fix[2]):
            self.datum = (*self.datum[:2], fix[2])  # It moves neither east nor north.
        else:
            return False
        return True

    def locate(self, fix: Triple | None) -> Triple:
        """Metres east, north and up, in the plane that touches the ellipsoid at the datum."""
        if fix is None or self.datum is None:
            return _NOTHING
        # A fix without an altitude is taken at the datum's.
        base = 0.0 if math.isnan(self.datum[2]) else self.datum[2]
        here = _earth_centred(*fix[:2], base if math.isnan(fix[2]) else fix[2])
        x, y, z = (a - b for a, b in zip(here, _earth_centred(*self.datum[:2], base), strict=True))
        latitude, longitude = map(math.radians, self.datum[:2])
        outward = math.cos(longitude) * x + math.sin(longitude) * y  # From the earth's axis.
        up = math.cos(latitude) * outward + math.sin(latitude) * z
        return (
            math.cos(longitude) * y - math.sin(longitude) * x,
            math.cos(latitude) * z - math.sin(latitude) * outward,
            math.nan if math.isnan(fix[2] + self.datum[2]) else up,
        )


def fix_of(part: Any) -> Triple | None:
    """The latitude, longitude and altitude of a NavSatFix; None if the receiver has no fix."""
    status = getattr(getattr(part, "status", None), "status", None)
    latitude, longitude, altitude = (
        math.nan if value is None else float(value + 0.0)
        for value in (part.latitude, part.longitude, getattr(part, "altitude", None))
    )
    if (status or 0) < 0 or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    return latitude, longitude, altitude if math.isfinite(altitude) else math.nan


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Triple:
    latitude, longitude = math.radians(latitude), math.radians(longitude)
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_2 * math.sin(latitude) ** 2)
    from_axis = (normal + altitude) * math.cos(latitude)
    return (
        from_axis * math.cos(longitude),
        from_axis * math.sin(longitude),
        (normal * (1 - _ECCENTRICITY_2) + altitude) * math.sin(latitude),
    )
