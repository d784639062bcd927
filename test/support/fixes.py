"""A receiver at 25 Hz that stands at x = 0, reads 0.5 m, and has no fix at exactly 1 s."""

import math

import descest_ros as de
from support.recordings import stamped

KEYS = {
    "period": 0.1,
    "states": ["x"],
    "inputs": ["var"],
    "disturbances": {"n": 3},
    "equations": ["next(x) = x +- 1"],
    "measurements": {"east": "x + sqrt(var) * n"},
    "datum": [0.0, 0.0, 0.0],
}
SIGNALS = {
    "east": {"topic": "fix", "field": "east"},
    "var": {"topic": "fix", "field": "position_covariance[0]"},
}
MODEL = de.Model(**KEYS, signals=SIGNALS)
LONGITUDE = math.degrees(0.5 / 6378137)


def messages():
    """The tick and the fields of each NavSatFix. Without a fix, the variance is left at zero."""
    for k in range(50):
        status, variance = (-1, 0.0) if k == 25 else (0, 0.25)
        fields = {"status": {"status": status}, "position_covariance": [variance] + [0.0] * 8}
        header = stamped(0)["header"]
        header["stamp"] = {"sec": header["stamp"]["sec"] + k // 25, "nanosec": k % 25 * 40_000_000}
        yield 0.4 * k, {"header": header, "longitude": LONGITUDE, **fields}
