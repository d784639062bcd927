"""The estimator's entry on /diagnostics: rates, drops, latency and consistency."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from descest_ros.estimators.core.estimate import INCONSISTENT, OK, REJECTED, Estimate
from descest_ros.streams.alignment.aligner import DROPS
from descest_ros.streams.live import Live
from descest_ros.streams.timing import SECOND, when

#: So many gated steps in a row mean that the model is wrong, not the samples.
LONG_REJECTION = 10


@dataclass
class Report:
    """What is wrong, what is worrying, and the figures."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)

    def status(self, name: str) -> DiagnosticStatus:
        """As a message."""
        level = DiagnosticStatus.WARN if self.warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if self.errors else level,
            name=name,
            hardware_id="descest_ros",
            message="; ".join(self.errors + self.warnings) or "ok",
            values=[KeyValue(key=key, value=value) for key, value in self.figures.items()],
        )


class Health:
    """Gathers figures between two reports."""

    def __init__(self, sim_time: bool) -> None:
        self._sim_time, self._since = sim_time, time.monotonic()
        self._counts: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._conflicts: set[str] = set()
        self._steps = self._rejections = self._longest_rejection = 0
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

    def report(self, live: Live, topics: Sequence[str], now: int) -> Report:
        """What has happened since the last report."""
        elapsed, self._since = time.monotonic() - self._since, time.monotonic()
        aligner = live.aligner
        tallies = {f"dropped {why}": aligner.dropped[why] for why in DROPS}
        tallies.update({"steps": self._steps, "steps skipped": live.backlog.skipped})
        if live.runner.design.model.outliers:
            tallies["outliers"] = live.losses.outliers.total()
            tallies.update({f"outliers of {k}": n for k, n in sorted(live.losses.outliers.items())})
        counts = aligner.counts + Counter(tallies)
        new, self._counts = counts - self._counts, counts
        report = Report(warnings=self._of_the_stream(live, topics, now, new))
        named = f" ({', '.join(sorted(self._conflicts))})" * bool(self._conflicts)
        if self._statuses[INCONSISTENT]:
            report.errors.append(f"the data contradict the model{named}")
        elif self._statuses.keys() - {REJECTED}:
            report.warnings.append("recovering from a fault; the bounds are not guaranteed")
        if self._longest_rejection >= LONG_REJECTION:
            report.warnings.append(f"the gate keeps rejecting samples{named}")
        report.warnings += [
            f"{name} has had no bound since {when(stamp)}"
            for name, stamp in live.losses.since.items()
            if live.runner.stamp - stamp > SECOND
        ]
        report.figures = {
            "estimator": live.runner.design.estimator,
            **{name: str(count) for name, count in tallies.items()},
            "step rate (Hz)": f"{new['steps'] / elapsed:.1f}",
            **{f"{topic} rate (Hz)": f"{new[topic] / elapsed:.1f}" for topic in topics},
            "latency (s)": f"{self._latency / SECOND:.6f}",
            "lag (s)": f"{live.backlog.lag:.3f}",
            "consistency": f"{1 - sum(self._statuses.values()) / max(new['steps'], 1):.3f}",
            "largest statistic": f"{self._strain:.4g}",
        }
        self._statuses.clear()
        self._conflicts.clear()
        self._longest_rejection, self._strain = 0, 0.0
        return report

    def _of_the_stream(
        self, live: Live, topics: Sequence[str], now: int, new: Counter[str]
    ) -> list[str]:
        aligner, warnings = live.aligner, []
        if self._sim_time and not now:
            warnings.append("use_sim_time is set, but nothing comes on /clock")
        elif self._sim_time and new["steps"] and self._latency < -aligner.limits.jump:
            warnings.append("use_sim_time is set, but the stamps are far ahead of /clock")
        for topic in topics:
            if topic not in aligner.last_received:
                warnings.append(f"no message yet on {topic}")
            elif not new[topic] and now - aligner.last_received[topic] > aligner.limits.timeout:
                warnings.append(f"{topic} is quiet, and counts as missing unless it is held")
        warnings += [
            f"messages are being dropped as {why}" for why in DROPS if new[f"dropped {why}"]
        ]
        if new["steps skipped"] or live.backlog.lag > live.backlog.allowed_lag / 2:
            warnings.append("the estimator cannot keep up; take a quicker one, or a longer period")
        return warnings
