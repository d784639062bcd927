"""The report's innovations and suggested noise: all that it needs of a model's matrices."""

from __future__ import annotations

import numpy as np

from descest_ros.errors import DescestError
from descest_ros.estimators.core.estimate import Track
from descest_ros.evaluation.envelope import Envelope
from descest_ros.evaluation.residuals import MARGIN, Residuals
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.streams.timing import Step
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.system import system_for


class Suggestions:
    """Gathers the residuals of one design."""

    def __init__(self, design: Design, system: Model) -> None:
        self._design, self._residuals = design, Residuals(system, design.model.angles)
        self.innovations = Envelope(1 + len(design.model.outputs))  # The time comes first.
        self._lagged = np.full((1, 2 * len(design.model.states)), np.nan)

    @classmethod
    def of(cls, design: Design) -> Suggestions | None:
        """None for a model without matrices, or a continuous one that cannot be sampled."""
        model, system = design.model, design.system
        if model.nonlinear:
            return None
        try:
            if design.irregular or model.limits:
                name = "kalman" if design.irregular else design.estimator
                system = system_for(model.replace(limits=None), name, {}).model
            return cls(design, system)
        except DescestError:
            return None

    def add(self, time: Array, steps: list[Step], track: Track, truth: Array) -> None:
        """Take consecutive steps."""
        n = len(self._design.model.states)
        state = np.where(np.isfinite(track.upper), track.state, np.nan)
        both = np.hstack([state[:, :n], truth[:, :n]])
        if self._design.lead:  # A prediction belongs to the next row.
            both, self._lagged = np.vstack([self._lagged, both[:-1]]), both[-1:]
        if steps[0].restart:
            self._residuals.break_off()
        found = self._residuals.add(np.array([step.sample for step in steps]), *np.hsplit(both, 2))
        self.innovations.add(np.column_stack([time, found]))

    def section(self) -> tuple[list[list[str]], str, str]:
        """A table with its header first, what it means, and lines for the model file."""
        return _section(self._residuals, self._design.model)


def _section(residuals: Residuals, given: Model) -> tuple[list[list[str]], str, str]:
    continuous = given.time == "continuous"
    model, m = residuals.model, len(residuals.model.A)
    names = [f"equation {i + 1}" for i in range(m)] + list(model.outputs)
    declared = [["-"] * len(names), ["-"] * len(names)]
    for column, block, size in (
        (0, model.box, lambda g: np.abs(g).sum(axis=1)),
        (1, model.gaussian, linalg.row_norms),
    ):
        if block:
            declared[column] = [
                f"{x:.3g}" for x in size(np.vstack([block.process, block.measurement]))
            ]
    rows, widths, variances = [], [], []
    for i, name in enumerate(names):
        measured = residuals.by_truth.count[i] > 0
        sizes = residuals.by_truth if measured else residuals.by_estimate
        source = "truth" if measured else "estimates" if i < m else "innovations"
        count = sizes.count[i] or np.nan
        variances.append(f"{sizes.square[i] / count:.3g}".replace("nan", "?"))
        widths.append(f"{MARGIN * sizes.peak[i] * count / count:.3g}".replace("nan", "?"))
        figures = (
            sizes.total[i] / count,
            np.sqrt(sizes.square[i] / count),
            sizes.peak[i] * count / count,
        )
        rows.append(
            [
                name,
                source,
                *(f"{x:.3g}".replace("nan", "-") for x in figures),
                declared[0][i],
                declared[1][i],
            ]
        )
    snippet, blocks = "", {"box": widths, "gaussian": variances}
    if given.written:  # Its half-widths stand at the ends of its lines.
        ends = list(zip(names, blocks.pop("box"), strict=True))[m * continuous :]
        snippet = "".join(f"# {name}: +- {width}\n" for name, width in ends)
    for block_name, numbers in blocks.items():
        snippet += f"{block_name}:\n" + f"  process: [{', '.join(numbers[:m])}]\n" * (
            not continuous
        )
        snippet += f"  measurement: [{', '.join(numbers[m:])}]\n"
    header = ["row", "measured against", "mean", "RMS", "largest", "model's half-width"]
    meaning = (
        f"Half-widths are {MARGIN} times the largest residual. They describe this recording "
        "and prove nothing about another. Against the truth, a residual is the noise itself. An "
        "innovation also holds the prediction's error, so it overstates a sensor's noise; an "
        "equation's residual between estimates depends on the noise assumed, and may understate it."
    )
    if continuous:
        meaning += " The equations are the sampled model's, so only the outputs are suggested."
    return [[*header, "model's std"], *rows], meaning, snippet
