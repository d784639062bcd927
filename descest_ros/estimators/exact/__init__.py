"""`exact`: the interval hull of the states that the data allow, as a yardstick.

It solves two linear programs for each state at every step, over a window.
It assumes a box around the noise.

    estimator.py  the programs, from the zonotopic filter's set at the window's start
    design.py     how long the window is
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import WINDOW

FAMILY = Family(
    __name__,
    runtime="Exact",
    noise="box",
    options={"window": WINDOW},
    costly=("window",),
)
