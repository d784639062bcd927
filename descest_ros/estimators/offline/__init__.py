"""What the estimators' designs share.

family.py    what an estimator's folder says of itself
options.py   an option, checked the same way wherever it is given
gains.py     what a design function returns
cost.py      the limits on a design's time and memory
progress.py  a long design says that it is at work
steady.py    the half-widths that an estimator settles at
search.py    the least of a costly function
"""
