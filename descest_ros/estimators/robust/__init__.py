"""`robust-kalman`: the robust filter, predictor and one-lag smoother of Ishihara et al.

It solves each step's least-squares fit for the worst Δ of the `uncertainty` block.
It assumes Gaussian noise and a constant Δ, and its bounds cover only the Δ that it tries.

    estimator.py  the robust fit, with an exact filter for each Δ tried
    step.py       Lemma 4.1, as the shared step on a larger model
    design.py     the λ whose steady error is least for the worst Δ
"""

from descest_ros.estimators.offline.family import Family
from descest_ros.estimators.offline.options import CLASSIC, CONFIDENCE, Option, modes

FAMILY = Family(
    __name__,
    runtime="RobustKalman",
    noise="gaussian",
    options={
        "classic": CLASSIC,
        "mode": modes("filter", "predict", "smooth"),
        "confidence": CONFIDENCE,
        "lambda_factor": Option(
            "tuned", "λ over its least value: a number above 1, tuned, or each-step"
        ),
    },
    robust=True,
)
