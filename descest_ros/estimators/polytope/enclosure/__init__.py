"""What each operation of `model/equations/graph.py` does to intervals, rounding included.

intervals.py  interval arithmetic that rounds outwards
forward.py    the range of a result, from the ranges of its arguments
backward.py   the ranges of the arguments, from the range of the result
linear.py     a result as a linear function of its arguments, give or take a remainder
"""
