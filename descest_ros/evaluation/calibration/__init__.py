"""Noise sizes from recordings, for `descest calibrate` and for the report.

A recording is one large set of equations, linearised along the path that fits it: the model's rows
at every step, and a row for each sample of a reference. Each noise belongs to one of the sizes that
the user wrote. The likelihood gives their variances, and the residuals how far such noise reaches.
A path whose noise is as even as can be then shows whether the data fit within those sizes.

    fitting.py     the whole procedure, and what it finds
    sizes.py       the numbers of a model that are fitted
    plants.py      a model's rows along a path, with their derivatives
    paths.py       a first path, and the recording cut into stretches
    stretch.py     consecutive steps as sparse equations, and their least-squares solution
    likelihood.py  the variances, how large each could be, and which look alike
    margins.py     how far noise reaches, how much of it the data force, and the room beyond
    anomalies.py   outliers and constant offsets
    timing.py      the slews of signals whose samples lie off their steps
    editor.py      new numbers into a model file, with all else left as it is
    wording.py     the findings for a person
"""
