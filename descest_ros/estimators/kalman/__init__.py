"""`kalman`: the descriptor Kalman filter, predictor and smoother of Ishihara et al.

It solves for the states that minimise the sum of squares of the whitened noise, over all data.
It assumes white Gaussian noise of the stated covariance, so its bounds are no guarantee.
A nonlinear model gets the filter of the folder `extended`, with the same options.

    estimator.py  the shared least-squares step, with a gate for outliers
    steady.py     one matrix-vector product a step, once the covariance has converged
    plain.py      the usual step with a sample missing, as one call
    design.py     the steady confidence intervals
"""

from descest_ros.estimators import extended
from descest_ros.estimators.offline.family import Family

FAMILY = Family(
    __name__,
    runtime="Kalman",
    noise="gaussian",
    options=extended.FAMILY.options,
    nonlinear=extended.FAMILY,
)
