"""`zonotope`: guaranteed intervals for any pattern of samples, with no design.

It solves for a set centre + generators @ ω, with each |ω_i| <= 1, that holds the state, and keeps
the recent tests that cut it. It assumes a box around the noise. Other estimators lean on it for
whatever their own gains do not cover.

    estimator.py  the recursion under a supervisor
    recursion.py  samples and beliefs to arrays, and back
    effort.py     how much is kept
    maps.py       the constant matrices of a step
    step.py       the step itself, as pure functions of arrays
    bounds.py     each state's narrowest interval
    memory.py     what is carried to the next step
    reduction.py  fewer generators around the same set
    unsensed.py   the prediction with no sensor, which no bound may exceed
    uncertain/    noise whose size depends on the state
    design.py     the steady intervals
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import Option

FAMILY = Family(
    __name__,
    runtime="Zonotope",
    noise="box",
    options={"order": Option(20, "generators kept for each dynamic equation", within=(2, 1000))},
    robust=True,
)
