"""Noise whose size depends on the state.

matrices.py    from the `uncertainty` block
parameters.py  from tolerances
loops.py       what both come to: a noise bounded by a linear function of the state
"""
