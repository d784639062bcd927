"""How a run went for one estimator, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

from descest_ros.estimators.core.estimate import COVARIANCE, OK
from descest_ros.evaluation.events import FAULT, GATED, LOST, MISSED, Event
from descest_ros.evaluation.report.payload import unit
from descest_ros.evaluation.scores import percent
from descest_ros.evaluation.summary import History

#: A sentence names no more than this many states or signals; the tables have them all.
_FEW = 6


class Verdict(NamedTuple):
    """Plain text, not yet escaped."""

    level: str  # good, fair or bad.
    headline: str
    sentences: list[str]
    problem: str  # What went wrong first.
    event: Event | None


def verdict(history: History, score: dict[str, Any], notices: Sequence[str]) -> Verdict:
    """How much was guaranteed, how widely, and what went wrong first."""
    event = history.events.first_problem()
    sentences = [_widths(history), _unbounded(history), _truth(score), _outliers(score)]
    problem = _problem(history, event, notices) if event else "No fault was found."
    return Verdict(*_headline(history, score), [*filter(None, sentences)], problem, event)


def seconds(time: float, period: float) -> str:
    """A time, with the digits that tell one step from the next."""
    return f"{time:.{max(3, math.ceil(-math.log10(period)))}f}"


def listed(names: Iterable[str]) -> str:
    """The first few, and a count of the rest."""
    names = [*names]
    if len(names) > _FEW:
        names[_FEW - 1 :] = [f"{len(names) - _FEW + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def mean_widths(history: History) -> dict[str, float]:
    """Each state's mean half-width, over the steps without a fault at which it has one."""
    columns = zip(history.design.states, history.width_sum, history.bounded_steps, strict=True)
    return {name: float(total / steps) for name, total, steps in columns if steps}


def _headline(history: History, score: dict[str, Any]) -> tuple[str, str]:
    steps, trusted, complete = score["steps"], history.trusted_steps, history.complete_steps
    level = "fair" if trusted == steps else "bad"

    def at(count: int) -> str:
        return "at all steps" if count == steps else f"at {percent(count / steps)} of the steps"

    if history.design.kind == COVARIANCE:
        return level, f"No guarantee; the data fit {at(score['statuses'].get(OK, 0))}"
    if history.events.counts[MISSED]:
        return "bad", "The truth left bounds that were called guaranteed"
    if not history.bounded_steps.any():
        return "bad", "Nothing was guaranteed"
    if complete == trusted:
        return "good" if complete == steps else level, f"Guaranteed {at(complete)}"
    best = int(history.bounded_steps.max())
    if not complete:
        return level, f"Only some states were guaranteed, {at(best)}"
    some = f", and some states at {percent(best / steps)}" if best > complete else ""
    return level, f"Guaranteed {at(complete)}{some}"


def _widths(history: History) -> str:
    model, widths = history.design.model, mean_widths(history)
    if not widths:
        return ""
    sizes = {name: f"±{width:.3g} {unit(model, name)}".strip() for name, width in widths.items()}
    if len(widths) > _FEW:  # Only widths in one unit can be compared.
        widest = {unit(model, name): name for name in sorted(widths, key=widths.__getitem__)}
        named = listed(f"{name} at {sizes[name]}" for name in widest.values())
        return f"On average the widest of {len(widths)} states, unit by unit: {named}."
    named = listed(f"{name} to {size}" for name, size in sizes.items())
    if history.design.kind == COVARIANCE:
        return f"On average its confidence intervals give {named}."
    return f"On average it knows {named}."


def _unbounded(history: History) -> str:
    lacking = history.trusted_steps - history.complete_steps
    names = listed(compress(history.design.states, history.bounded_steps < history.trusted_steps))
    steps = "1 step" if lacking == 1 else f"{lacking:,} steps"
    return f"Faults aside, {steps} had a state without a bound: {names}." if lacking else ""


def _truth(score: dict[str, Any]) -> str:
    if "coverage" not in score:
        return "The recording has no truth to compare with."
    if score["coverage"] == 1:
        return "Every true value is inside its bounds."
    return f"Over all steps, {percent(score['coverage'])} of the true values are inside."


def _outliers(score: dict[str, Any]) -> str:
    if not (count := sum(score["outliers"].values())):
        return ""
    samples = "1 sample" if count == 1 else f"{count:,} samples"
    return f"It proved {samples} of {listed(score['outliers'])} wrong, as `outliers` allows."


def _problem(history: History, event: Event, notices: Sequence[str]) -> str:
    design, names = history.design, listed(event.first_names)
    what = {
        FAULT: f"{names or 'the data'} contradicted the model",
        MISSED: f"the true {names} left the bounds, so the model or the truth is wrong",
        LOST: f"the bound of {names} was lost",
        GATED: f"the gate rejected {names}",
    }[event.kind]
    if event.kind == LOST:  # The notice of that loss knows why.
        opening = f" {design.estimator} lost the bound of {', '.join(event.first_names)}: "
        what += next((f": {text.partition(opening)[2]}" for text in notices if opening in text), "")
    return f"First problem: at {seconds(event.start, design.model.period)} s {what}."
