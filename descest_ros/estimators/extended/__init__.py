"""`kalman` for a nonlinear model: the extended descriptor Kalman filter.

It takes the least-squares step of `kalman` on the model as linearised at its estimate. So its
bounds are no guarantee: they assume white Gaussian noise, and an error so small that the model is
linear over it. Where a constraint has to hold, or a state was unknown, it linearises again until
the estimate settles. Otherwise it is the textbook's filter.

    estimator.py  the step, with a gate for outliers
    instant.py    one instant's measurements and constraints, hidden ones included
    motion.py     from one instant to the next
    gaussian.py   a belief that may leave directions unknown, and what rows do to it
    design.py     the options that it cannot honour
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import CLASSIC, CONFIDENCE, Option, modes

FAMILY = Family(
    __name__,
    runtime="Extended",
    noise="gaussian",
    options={
        "classic": CLASSIC,
        "mode": modes("filter", "predict", "smooth"),
        "confidence": CONFIDENCE,
        "gate": Option(0.0, "probability inside the outlier gate; 0 for none", within=(0, 1)),
    },
    as_written=True,
)
