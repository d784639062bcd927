"""Steps that Numba compiles. Without Numba, Python runs the same source, only more slowly.

kernel.py    a step as Python runs it or as machine code, and the functions that it may call
arrays.py    the annotations from which a step's one signature is made
compiler.py  all that is asked of Numba: to compile a step, and to load its machine code
cache.py     where machine code is kept between runs
algebra.py   the few array operations that the steps spend their time in
loops.py     a twin of each in loops, since Numba lacks those operations or is slow at them
"""
