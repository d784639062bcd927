"""`minimax-observer`: the continuous-time observers of Zhuk and Petreczky.

It solves for the worst error of each function of the state that the outputs can bound, with no
sampling and no regularity. It assumes a bound on the noise's energy, of which the error of holding
an output between its samples is a part.

    estimator.py  samples, held from one stamp to the next
    system.py     the ordinary system that it runs on
    recursion.py  one stretch of time: the budget, the gains, and what is reported
    flow.py       such a stretch as one exact discrete step
    gain.py       the gains
    belief.py     what it knows, and how a stretch changes that
    sum.py        its error as a sum of ellipsoids
    design.py     the steady error, and the discount
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import CLASSIC, DISCOUNT, Option

FAMILY = Family(
    __name__,
    runtime="Observer",
    noise="energy",
    options={
        "classic": CLASSIC,
        "horizon": Option(
            "infinite",
            "infinite: a fixed gain where that costs little",
            choices=("infinite", "finite"),
        ),
        "functions": Option((), "more to estimate, as in 'gap = x1 - 0.5 x2'"),
        "discount": DISCOUNT,
    },
)
