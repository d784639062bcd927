"""Steps that run in NumPy as they are written, or compiled by Numba from the same source.

kernel.py   marks what may be compiled, and compiles it when asked
algebra.py  the few array operations that those steps spend their time in
loops.py    a twin of each in loops, since Numba lacks those operations or is slow at them
"""
