"""An RLC interconnect in modified nodal analysis: large, of index 2, and badly scaled."""

import numpy as np

import descest_ros as de


def ladder(sections, seed=0, siemens=(-2, 3)):
    """Each section is an inductor, a resistor, an inductor and a capacitor to ground.

    It has 5 states and 2 poles. The two inductors carry one current, which makes the index 2. The
    conductances lie between these powers of ten, and all inductors are coupled.
    """
    rng = np.random.default_rng(seed)
    n = 5 * sections + 3
    E, A = np.zeros((2, n, n))
    currents = []
    for start in range(0, 5 * sections, 5):
        first, left, right, second, end = range(start + 1, start + 6)
        for current, ends in ((first, [start, left]), (second, [right, end])):
            A[ends, current], A[current, ends] = (-1, 1), (1, -1)
        resistor = np.ix_([left, right], [left, right])
        A[resistor] = 10 ** rng.uniform(*siemens) * np.array([[-1, 1], [1, -1]])
        E[end, end] = 5e-16 * 10 ** rng.uniform(0, 3)
        currents += [first, second]
    roots = np.sqrt(8e-9 * 10 ** rng.uniform(-3, 0, len(currents)))
    apart = np.abs(np.subtract.outer(range(len(roots)), range(len(roots))))
    E[np.ix_(currents, currents)] = np.outer(roots, roots) / (1 + apart)
    # A voltage source drives the first node through 50 ohms.
    node, current = n - 2, n - 1
    A[np.ix_([0, node], [0, node])] = np.array([[-1, 1], [1, -1]]) / 50
    E[0, 0], A[node, current], A[current, node] = 5e-16, 1, -1
    return de.Model(time="continuous", period=1e-9, E=E, A=A, B=np.eye(n)[:, -1:], C=np.eye(n)[-1:])
