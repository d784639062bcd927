"""The solutions of a stage's rows, enclosed by branch and prune.

search.py      the cells of each piece: contracted, bisected or dropped, and at last projected
contractor.py  ranges narrowed through the rows, by forward-backward propagation
paths.py       in continuous time, a range that each state keeps to throughout the step
prediction.py  the first box of a piece, from the equations alone
relaxation.py  the rows as linear inequalities
simplex.py     the bounds that those inequalities prove
"""
