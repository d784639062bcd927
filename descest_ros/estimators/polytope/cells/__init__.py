"""The solutions of a stage's rows, enclosed by branching and narrowing.

search.py      the cells of each piece: narrowed, split, dropped, and at last projected
narrowing.py   ranges through the rows, and a path's in continuous time
relaxation.py  the rows as linear inequalities
simplex.py     the bounds that those prove
"""
