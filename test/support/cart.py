"""A cart with sensors at 200, 30 and 10 Hz, and the mess that a robot makes of their messages."""

import numpy as np

import descest_ros as de

PERIOD, START = 0.005, 1000 * 10**9
JITTER = 0.001
#: Output: (topic, rate, noise half-width). The box is wider: a sample is up to half a step off.
SENSORS = {
    "speed": ("wheel", 200, 0.02),
    "near": ("camera", 30, 0.01),
    "far": ("beacon", 10, 0.005),
}

MODEL = de.Model(
    period=PERIOD,
    states=["position", "velocity"],
    outputs=list(SENSORS),
    A=[[1, PERIOD], [0, 1]],
    C=[[0, 1], [1, 0], [1, 0]],
    box={
        "process": [PERIOD**2 / 2, PERIOD],
        "measurement": [0.0225, 0.0125, 0.0075],
        "initial": [1, 2],
    },
    signals={name: {"topic": topic, "field": "point.x"} for name, (topic, _, _) in SENSORS.items()},
)


def truth(stamps):
    """Speed and acceleration both reach 1, the model's limit."""
    time = (np.asarray(stamps) - START) / 1e9
    return np.column_stack([np.sin(time), np.cos(time)])


def messages(seconds, *, outage=(0, 0), seed=0):
    """(arrival in seconds, output, stamp, value) as they arrive: jitter, 5% loss, reordering."""
    rng, found = np.random.default_rng(seed), []
    for output, (_, rate, noise) in enumerate(SENSORS.values()):
        times = np.arange(0, seconds, 1 / rate)
        times = times + rng.uniform(-JITTER, JITTER, len(times)) * (times > 0)
        keep = (rng.random(len(times)) > 0.05) & ((times < outage[0]) | (times >= outage[1]))
        times = times[keep]
        stamps = START + np.round(times * 1e9).astype(int)
        values = truth(stamps) @ MODEL.C[output] + noise * rng.choice([-1, 1], len(times))
        arrivals = times + rng.uniform(0, 0.03, len(times)) * (times > 0.1)
        found += zip(
            arrivals.tolist(), [output] * len(times), stamps.tolist(), values.tolist(), strict=True
        )
    return sorted(found)
