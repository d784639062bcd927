"""`ellipsoid`: the set-membership observer of Merhy et al.

It solves offline for the fixed gain whose error stays in the least ellipsoid.
It assumes a box around the noise, rank [E; C] = n, and detectability.

    estimator.py    the fixed gain, and the zonotopic filter for what its proof does not cover
    enclosure.py    that filter's set as an ellipsoid
    gain.py         the fixed gain as one matrix
    intervals.py    each state's own interval under that gain
    certificate.py  the proof of the bound, from the stored numbers alone
    design.py       the problem, and why it may have no solution
    riccati.py      its solution by a Riccati iteration
    lmi.py          its solution as an LMI; the only user of cvxpy
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import CLASSIC, Option

FAMILY = Family(
    __name__,
    runtime="Ellipsoid",
    noise="box",
    options={
        "classic": CLASSIC,
        "objective": Option("volume", "what to minimise", choices=("volume", "trace")),
        "drifting": Option((), "states that no sensor sees, which get a growing bound"),
    },
    costly=("classic",),
)
