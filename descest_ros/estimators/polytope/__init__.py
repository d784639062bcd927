"""`polytope`: guaranteed intervals for any equations, and through outliers and timing errors.

It solves for a union of a few convex pieces, of which one holds the state. A step writes the
equations as linear inequalities with a proven remainder, and bounds the new state along a few
directions by linear programs. It splits a piece where the remainder is large, or by whether a
sample is an outlier; drops what the data prove empty; and merges the rest. It assumes a bound on
each noise.

    estimator.py   the recursion under a supervisor
    recursion.py   priors and samples to arrays, and back
    step.py        the order of a step's parts, as pure functions
    stages/        the model as variables, operations and rows
    enclosure/     what each operation does to intervals
    cells/         the pieces taken through those rows
    filter.py      the point estimate, by a square-root information filter
    directions.py  the directions along which the next pieces are bounded
    merging.py     fewer pieces, and their angles on one branch
    outliers.py    what the promises allow each piece
    hypotheses.py  a piece with a sample taken as good, and as an outlier
    tries/         more tries at a step whose bounds are wide or infinite
    recovery.py    which states need `limits`, for the bounds to come back
    design.py      what is refused

`docs/polytope.md` takes one step by hand, and gives the argument for the guarantee.
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import Option

FAMILY = Family(
    __name__,
    runtime="Polytope",
    noise="box",
    options={
        "pieces": Option(
            16, "the most pieces a step: more are slower and narrower", within=(1, 257)
        )
    },
    as_written=True,
    promises=True,
)
