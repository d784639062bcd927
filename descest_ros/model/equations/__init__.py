"""A model written as equations.

Text is parsed and never executed. The trees are plain data, and a linear model's become matrices.

    parser.py    a line of text to trees, and errors that point into it
    written.py   the keys of the model file to checked lines
    affine.py    numbers that depend on parameters with a tolerance
    linear.py    a tree to its coefficients, or the term that makes it nonlinear
    matrices.py  all the lines to E, A, B, C, D, the box, the constants and the tolerances
    graph.py     any lines to one graph of simple operations
    slopes.py    the derivative of each operation
    evaluator.py a graph at a point, with its derivatives
    rows.py      a model's lines as such functions, and each state's role
    tables.py    lines that repeat over a table
    text.py      the lines as they were understood
"""
