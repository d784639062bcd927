"""Tell the user when a state loses its bound and why, and of outliers and unfinished searches."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from descest_ros.estimators.core.base import MAX_SAMPLE
from descest_ros.estimators.core.estimate import OK, Estimate, Track
from descest_ros.estimators.polytope.recovery import advice, needs_limits
from descest_ros.streams.notices import Notices
from descest_ros.streams.timing import Step, when
from descest_ros.synthesis.design import Design


class Losses:
    """Watches one design's estimates, in order."""

    def __init__(self, design: Design, notify: Callable[[str], None]) -> None:
        self._design, self._notices = design, Notices(notify)
        self._bounded = [False] * len(design.states)
        self._before: tuple[Step, str] | None = None  # The last step, and its status.
        self.since: dict[str, int] = {}  # For each state that is without the bound it had.
        self.outliers: Counter[str] = Counter()  # Samples proved wrong within their promise.

    def use(self, design: Design) -> None:
        """Watch another design of the same model from now on."""
        n = len(design.model.states)
        self._design = design
        self._bounded = self._bounded[:n] + [False] * (len(design.states) - n)

    def watch(self, step: Step, estimate: Estimate) -> None:
        """Take the next step."""
        bounded = [upper < math.inf for upper in estimate.upper.tolist()]
        if bounded != self._bounded:
            self._compare(step, estimate.status, bounded)
        self._before = step, estimate.status
        if estimate.conflicts and estimate.status == OK:
            self._count(step, estimate.conflicts)
        if estimate.gave_up:
            self._tell_of_the_search(step)

    def watch_all(self, steps: Sequence[Step], track: Track) -> None:
        """Take the next steps."""
        bounded = np.vstack([self._bounded, np.isfinite(track.upper)])
        for k in np.flatnonzero((bounded[1:] != bounded[:-1]).any(axis=1)).tolist():
            if k:
                self._before = steps[k - 1], track.status[k - 1]
            self._compare(steps[k], track.status[k], bounded[k + 1].tolist())
        self._before = steps[-1], track.status[-1]
        for k in np.flatnonzero(track.gave_up).tolist():
            self._tell_of_the_search(steps[k])
        if self._design.model.outliers:
            for step, status, names in zip(steps, track.status, track.conflicts, strict=True):
                if names and status == OK:
                    self._count(step, names)

    def _count(self, step: Step, names: Sequence[str]) -> None:
        self.outliers.update(names)
        self._notices.tell(
            "outlier",
            step.stamp,
            f"at {when(step.stamp)} {self._design.estimator} found an outlier of "
            f"{', '.join(names)}; `outliers` allows for it, and the guarantee stands",
        )

    def _tell_of_the_search(self, step: Step) -> None:
        self._notices.tell(
            "search",
            step.stamp,
            f"at {when(step.stamp)} {self._design.estimator} stopped its search at the most work "
            "that a step may take. The bounds hold, but may be wider than they need be; the next "
            "step searches on, and the option `pieces` allows more",
        )

    def _compare(self, step: Step, status: str, bounded: list[bool]) -> None:
        lost = []
        for name, had, has in zip(self._design.states, self._bounded, bounded, strict=True):
            if has:
                self.since.pop(name, None)
            elif had:
                self.since[name] = step.stamp
                lost.append(name)
        self._bounded = bounded
        if lost:
            self._notices.tell(
                tuple(lost),
                step.stamp,
                f"at {when(step.stamp)} {self._design.estimator} lost the bound of "
                f"{', '.join(lost)}: {self._why(step, status)}{self._cure(status)}",
            )

    def _cure(self, status: str) -> str:
        needed = needs_limits(self._design.model) if self._design.estimator == "polytope" else {}
        if needed:
            return f". For it to come back by itself, {advice(needed)}"
        was_ok = status == OK and (self._before is None or self._before[1] == OK)
        return "" if was_ok else " (see `set_state`)"

    def _why(self, step: Step, status: str) -> str:
        model = self._design.model
        before, status_before = self._before or (step, OK)
        if step.restart:
            return "it was reset"
        if status != OK or status_before != OK:
            return "after a fault nothing known before it is trusted"
        names, q = model.inputs + model.outputs, len(model.inputs)
        # An input acts on the step after its own, and so may the lack of an output.
        usable = np.abs([before.sample, step.sample]) <= MAX_SAMPLE
        missing = np.flatnonzero(~usable.all(axis=0)).tolist()
        if inputs := [names[i] for i in missing if i < q]:
            return f"the input {', '.join(inputs)} is missing, and could be anything (see `hold`)"
        if missing:
            return f"there is no sample of {', '.join(names[i] for i in missing)}"
        return "it was started again, or the bound grew too large"
