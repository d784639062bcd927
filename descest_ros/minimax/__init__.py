"""Minimax estimates of one linear function, in the forms of Zhuk's thesis.

Noise is given by shapes, the inverses of the thesis's weights, as in the `energy` block.
"""

from descest_ros.minimax.continuous import riccati_filter, tikhonov, variational
from descest_ros.minimax.discrete import static, window
from descest_ros.minimax.result import Result

__all__ = ["Result", "riccati_filter", "static", "tikhonov", "variational", "window"]
