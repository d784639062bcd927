"""`minimax`: the filter, predictor and smoother of Zhuk.

It solves for the ellipsoid of states that noise of bounded energy allows.
It assumes a bound on that energy, in total or for each step.

    estimator.py  the three modes
    recursion.py  the shared step, with the energy that is used and left
    guard.py      the zonotopic filter beside it, where one discount cannot suit all states
    design.py     the discount, and whether that guard is needed
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import CLASSIC, DISCOUNT, modes

FAMILY = Family(
    __name__,
    runtime="Minimax",
    noise="energy",
    options={
        "classic": CLASSIC,
        "mode": modes("filter", "predict", "smooth"),
        "discount": DISCOUNT,
    },
)
