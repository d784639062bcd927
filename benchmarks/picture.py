"""The picture in `docs/polytope.md`. Run `python -m benchmarks.picture OUT.png`."""

from __future__ import annotations

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

import descest_ros as de
from descest_ros.estimators.polytope.recursion import PolytopeRecursion
from descest_ros.model.linalg import Array

MODEL = de.Model(
    states=["a", "b"],
    equations=["next(a) = a + 0.5 +- 0.1", "next(b) = b +- 0.1"],
    measurements={"area": "a * b +- 0.1"},
    initial={"a": "1.5 +- 0.4", "b": "2 +- 0.9"},
)
SAMPLE, NOISE = 3.0, 0.1
GREY, BLUE, ORANGE = "#555555", "#0072b2", "#e69f00"


def draw_pieces(axes: Axes, most: int, samples: list[float], colour: str) -> None:
    """The belief after these samples. Its corners are found by linear programs."""
    recursion = PolytopeRecursion(MODEL, most)
    belief = recursion.start(None)
    for sample in samples:
        belief = recursion.advance(belief, np.array([sample]))[0]
    directions, pieces = belief.polytopes[:2]
    faces = np.vstack([-directions, directions])
    for piece in pieces:
        limits = np.append(-piece[:, 0], piece[:, 1])
        costs = ((np.cos(angle), np.sin(angle)) for angle in np.linspace(0, 2 * np.pi, 180))
        corners: Array = np.array([linprog(cost, faces, limits).x for cost in costs])
        outline = corners[ConvexHull(corners).vertices].T
        axes.fill(*outline, facecolor=(colour, 0.15), edgecolor=colour, linewidth=1.5)


def main(path: str) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    a = np.linspace(1.0, 2.7, 100)
    for axes in panels:
        axes.fill_between(a, (SAMPLE - NOISE) / a, (SAMPLE + NOISE) / a, color=ORANGE, linewidth=0)
        axes.set(xlabel="a", xlim=(1.0, 2.7), ylim=(0.9, 3.1))
        draw_pieces(axes, 1, [np.nan, np.nan], BLUE if axes is panels[0] else GREY)
    draw_pieces(panels[0], 1, [np.nan], GREY)
    panels[0].annotate("last piece", (1.13, 1.15), color=GREY)
    panels[0].annotate("predicted", (2.06, 2.85), color=BLUE)
    panels[0].annotate("a b = 3 ± 0.1", (1.95, 1.65), color="#9a6a00")
    panels[0].set(title="The prediction, and the sample", ylabel="b")
    draw_pieces(panels[1], 1, [np.nan, SAMPLE], BLUE)
    panels[1].set(title="One piece: a slab around the curve")
    draw_pieces(panels[2], 64, [np.nan, SAMPLE], BLUE)
    panels[2].set(title="Bisected: a slab for each part")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
