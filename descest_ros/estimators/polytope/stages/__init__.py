"""A model as the rows that one step must obey, in arrays that compiled code can walk.

stage.py        those arrays, and the builder that numbers their variables
equations.py    the stages of a model that is written as equations
matrices.py     the stages of a linear model, from its sampled matrices
hidden.py       more constraints, which follow from differentiating the written ones
elimination.py  more rows that follow from implicit ones, and are solved one at a time
"""
