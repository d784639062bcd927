"""The exact hull of a whole record of zeros, by one linear program for each state and step."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import descest_ros as de
from descest_ros.model.sampling.sampled import sample

#: Position, speed and the bias of an accelerometer, with a position fix.
VEHICLE = de.Model(
    period=0.01,
    states=["p", "v", "bias"],
    A=[[1, 0.01, -5e-5], [0, 1, -0.01], [0, 0, 1]],
    B=[[5e-5], [0.01], [0]],
    C=[[1, 0, 0]],
    box={"process": [2.5e-6, 5e-4, 1e-8], "measurement": [0.02], "initial": [10, 1, 0.1]},
)


def half_widths_at_rest(model, outputs, name="zonotope"):
    """An estimator's, for outputs that are 0 or NaN."""
    inputs = np.zeros((len(outputs), len(model.inputs))) if model.inputs else None
    track = de.design(model.replace(initial_state=None), name).run(inputs, outputs)
    assert set(track.status) == {"ok"}
    return (track.upper - track.lower) / 2


def exact_half_widths(model, outputs, states=None):
    """Of the last step, for outputs 0 or NaN. NaN where the solver finds no bound in 5 s."""
    if model.time == "continuous":
        model = sample(model, "box").model
    (rows, sensors, units), box = model.scales, model.noise("box")
    steps, n = len(outputs), len(units)
    now, seen = sparse.eye(steps), ~np.isnan(outputs).ravel()

    def at(times, scale, matrix):
        return sparse.kron(times, sparse.csr_matrix(scale[:, None] * matrix), "csr")

    # The last transition is there for its algebraic rows; the state after it is free.
    here, shift = sparse.eye(steps, steps + 1), sparse.eye(steps, steps + 1, 1)
    blocks = [
        [
            at(here, rows, model.A * units) - at(shift, rows, model.E * units),
            at(now, rows, box.process),
            None,
        ],
        [at(here, sensors, model.C * units)[seen], at(now, sensors, box.measurement)[seen], None],
    ]
    if box.initial is not None:
        blocks.append(
            [sparse.eye(n, n * (steps + 1)), None, at(sparse.eye(1), 1 / units, box.initial)]
        )
    matrix = sparse.bmat([row[: 2 + (box.initial is not None)] for row in blocks], "csc")
    free = n * (steps + 1)
    bounds = np.repeat([[-np.inf, np.inf], [-1, 1]], [free, matrix.shape[1] - free], axis=0)
    widths = []
    for i in range(n) if states is None else states:
        cost = -np.eye(1, len(bounds), n * (steps - 1) + i)[0]
        found = linprog(
            cost,
            A_eq=matrix,
            b_eq=np.zeros(matrix.shape[0]),
            bounds=bounds,
            method="highs",
            options={"time_limit": 5},
        )
        widths.append(-found.fun * units[i] if found.status == 0 else np.nan)
    return np.array(widths)
