"""The estimator's entry on /diagnostics: rates, drops, latency and consistency."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from descest_ros.estimators.estimate import INCONSISTENT, OK, REJECTED, Estimate
from descest_ros.streams.aligner import Aligner
from descest_ros.streams.timing import SECOND

#: So many gated steps in a row mean that the model is wrong, not the samples.
LONG_REJECTION = 10


class Health:
    """Gathers figures between two reports."""

    def __init__(self) -> None:
        self._since = time.monotonic()
        self._counts: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._conflicts: set[str] = set()
        self._steps = self._reported = self._rejections = self._longest_rejection = 0
        self._latency = self._strain = 0.0

    def note(self, estimate: Estimate, latency: int) -> None:
        """Count one step, published this many nanoseconds after its stamp."""
        self._steps += 1
        self._latency, self._strain = latency, max(self._strain, estimate.statistic)
        if estimate.status == OK:
            self._rejections = 0
            return
        self._statuses[estimate.status] += 1
        self._conflicts.update(estimate.conflicts)
        self._rejections += estimate.status == REJECTED
        self._longest_rejection = max(self._longest_rejection, self._rejections)

    def report(
        self, aligner: Aligner, topics: Sequence[str], now: int, quiet_after: int
    ) -> tuple[list[str], list[str], dict[str, str]]:
        """Errors, warnings and figures since the last report."""
        elapsed, self._since = time.monotonic() - self._since, time.monotonic()
        counts = aligner.counts + Counter(
            {f"dropped {why}": n for why, n in aligner.dropped.items()}
        )
        new, self._counts = counts - self._counts, counts
        errors, warnings = [], []
        for topic in topics:
            if topic not in aligner.last_received:
                warnings.append(f"no message yet on {topic}")
            elif not new[topic] and now - aligner.last_received[topic] > quiet_after:
                warnings.append(f"{topic} is quiet; the bounds grow without it")
        warnings += [
            f"messages are being dropped as {why}"
            for why in aligner.dropped
            if new[f"dropped {why}"]
        ]
        named = f" ({', '.join(sorted(self._conflicts))})" * bool(self._conflicts)
        if self._statuses[INCONSISTENT]:
            errors.append(f"the data contradict the model{named}")
        elif self._statuses.keys() - {REJECTED}:
            warnings.append("recovering from a fault; the bounds are not guaranteed")
        if self._longest_rejection >= LONG_REJECTION:
            warnings.append(f"the gate keeps rejecting samples{named}")
        steps, self._reported = self._steps - self._reported, self._steps
        figures = {
            "steps": str(self._steps),
            "step rate (Hz)": f"{steps / elapsed:.1f}",
            **{f"{topic} rate (Hz)": f"{new[topic] / elapsed:.1f}" for topic in topics},
            **{f"dropped {why}": str(aligner.dropped[why]) for why in ("late", "off the clock")},
            "latency (s)": f"{self._latency / SECOND:.6f}",
            "consistency": f"{1 - sum(self._statuses.values()) / max(steps, 1):.3f}",
            "largest statistic": f"{self._strain:.4g}",
        }
        self._statuses.clear()
        self._conflicts.clear()
        self._longest_rejection, self._strain = 0, 0.0
        return errors, warnings, figures


def status(
    name: str, errors: Sequence[str], warnings: Sequence[str], figures: dict[str, str]
) -> DiagnosticStatus:
    """The message for a report."""
    level = (
        DiagnosticStatus.ERROR
        if errors
        else DiagnosticStatus.WARN
        if warnings
        else DiagnosticStatus.OK
    )
    values = [KeyValue(key=key, value=value) for key, value in figures.items()]
    text = "; ".join([*errors, *warnings]) or "ok"
    return DiagnosticStatus(
        level=level, name=name, hardware_id="descest_ros", message=text, values=values
    )
