"""A model as the rows that one step must obey, in arrays that compiled code can walk.

stage.py        those arrays, and how to read them
builder.py      the numbering of a stage's variables and nodes
plan.py         the stages of a model, and into how many parts its step is divided
equations.py    the stages of a model that is written as equations
matrices.py     the stages of a linear model, from its sampled matrices
hidden.py       more constraints, which follow from differentiating the written ones
elimination.py  more rows, which follow from implicit ones and have fewer unknowns
"""
