"""`zonotope`: guaranteed intervals for any pattern of samples, with no design.

It solves for a constrained zonotope that holds the state: a set centre + generators @ ω, with each
|ω_i| <= 1, whose ω also obeys an equality constraint for each of a few past samples. It assumes a
box around the noise. Other estimators rely on it for whatever their own gains do not cover.

    estimator.py  the recursion under a supervisor
    recursion.py  samples and beliefs to arrays, and back
    effort.py     how much is kept
    maps.py       the constant matrices of a step
    step.py       the step itself, as pure functions of arrays
    bounds.py     each state's narrowest interval, and the test of the data
    memory.py     the constrained zonotope, and how its constraints are kept few
    reduction.py  order reduction: fewer generators around the same set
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
