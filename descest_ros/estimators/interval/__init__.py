"""`interval`: the least worst-case interval of each state, in microseconds.

It solves linear programs offline, for certificates: weights on a window of samples that bound a
state whatever the noise does. It assumes a box around the noise.

    estimator.py  the window of samples, and the zonotopic filter for what it lacks
    bank.py       the certificates, checked and stacked as one matrix
    reading.py    what they say of a window with gaps
    design.py     the certificates of every phase of a pattern of samples
    length.py     how long the window must be
    programs.py   the linear programs for one length
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import WINDOW, Option

FAMILY = Family(
    __name__,
    runtime="Interval",
    noise="box",
    options={
        "window": WINDOW,
        "certificates": Option(0, "for each state; 0 to have it chosen", within=(0, 1000)),
        "every": Option((), "outputs that come periodically, as in y2=3 or y2=3@1"),
    },
    costly=("window", "certificates", "every"),
)
