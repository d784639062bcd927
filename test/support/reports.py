"""Reports of runs that a test writes step by step, with no estimator to wait for."""

from types import SimpleNamespace

import numpy as np

import descest_ros as de
from descest_ros.estimators.core.estimate import BOX, Track
from descest_ros.evaluation import report
from descest_ros.evaluation.scores import Score, beside
from descest_ros.evaluation.summary import Summary
from descest_ros.streams.timing import SECOND, Step

#: Nonlinear, so that it has no matrices to read, and with 34 outputs.
ROBOT = de.Model(
    period=0.1,
    states=["x", "y", "yaw"],
    inputs=["speed"],
    angles=["yaw", *(f"bearing_{i}" for i in range(17))],
    units={"x": "m", "y": "m", **{f"range_{i}": "m" for i in range(17)}},
    equations=["next(x) = x + speed * cos(yaw) +- 1", "next(y) = y + speed * sin(yaw) +- 1"],
    measurements={
        f"{name}_{i}": f"{expression} +- 0.1"
        for i in range(17)
        for name, expression in (("range", f"hypot(x - {i}, y)"), ("bearing", "atan2(y, x) - yaw"))
    },
)


class Made:
    """Zeros with bounds of ±0.25, until the test changes `track`, `truth` or `samples`."""

    def __init__(self, model, steps):
        self.model, n = model, len(model.states)
        self.track = Track.blank(steps, BOX, n)
        self.samples = np.zeros((steps, len(model.inputs + model.outputs)))
        self.follow(np.zeros((steps, n)))

    def follow(self, states):
        self.track.state, self.truth = states, states.copy()
        self.track.lower, self.track.upper = states - 0.25, states + 0.25

    def report(self, title="made", notices=(), block=64):
        """The score and the page."""
        model = self.model
        design = SimpleNamespace(
            model=model, system=model, states=model.states, estimator="made", kind=BOX, lead=0,
            irregular=False, notes=(),
        )  # fmt: skip
        summary, score = Summary([design]), Score(design)
        period = round(model.period * SECOND)
        for start in range(0, len(self.track), block):
            rows = slice(start, start + block)
            track = Track(**{k: v if k == "kind" else v[rows] for k, v in vars(self.track).items()})
            steps = [Step(k * period, row) for k, row in enumerate(self.samples[rows], start)]
            truth = beside(track, self.truth[rows], model)
            score.add(track, truth, 0.0)
            summary.add(0, steps, track, truth)
        return score.summary(), report.render(title, summary, [score.summary()], notices)
