"""How much each guarantee allows for rounding.

A computed bound is widened by a share of the sizes of the terms that it was summed from. The share
depends on how much arithmetic lies behind the bound. One unit in the last place (ulp) is 2.2e-16.
"""

import sys

#: One ulp of 1. A sum of k terms is off by at most k times this share of their sizes.
EPSILON = sys.float_info.epsilon
#: For one addition, or one call of a library function: 4.5 ulp.
SUM_ROUNDING = 1e-15
#: For a sample or an entry of a model, and a short sum of their products: 45 ulp.
ENTRY_ROUNDING = 1e-14
#: For one row of a model, or one operation on intervals: 450 ulp. That also covers a sample or a
#: truth that was itself computed in double precision.
ROW_ROUNDING = 1e-13
#: For a whole step of matrix algebra: 4500 ulp.
STEP_ROUNDING = 1e-12

#: Added to a size that may be zero before dividing by it. Its square is still a normal number.
TINY = 1e-140
#: No product of two numbers between these sizes underflows or overflows.
SMALL, LARGE = 1e-100, 1e100
