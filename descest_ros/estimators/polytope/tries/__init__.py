"""More tries at one step, where the first leaves a bound wide or infinite.

Each try holds the state by itself, so the narrowest may be taken, and one may be cut to another.

    stepper.py    which tries are made, and in what order
    division.py   a step of continuous time in shorter parts
    unbounded.py  a try from a finite range, and the cutting of one try to another
    companion.py  for a linear model, the zonotopic filter beside the polytopes
"""
