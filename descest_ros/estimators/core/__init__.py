"""What the estimators share at run time. It needs NumPy and SciPy only.

base.py         what every estimator offers, and what it starts from
estimate.py     what it returns
equations.py    the structure of a step, for each pattern of missing samples
step.py         the least-squares step on that structure
rounding.py     rounding as one more noise of that step
smoother.py     the backward pass over such steps
supervisor.py   fault isolation and recovery, for every guarantee
window.py       many steps as one sparse system, and linear programs on it
constraints.py  a point estimate that obeys the exact rows
scan.py         a linear recursion over a whole record
"""
