"""What each operation of `model/equations/graph.py` does to intervals, rounding included.

intervals.py  arithmetic that rounds outwards
forward.py    the range of a result, from its arguments'
backward.py   the range of the arguments, from the result's
linear.py     a result as linear in its arguments, give or take a remainder
"""
