"""What a calibration found, for a person."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from descest_ros.evaluation.calibration import fitting
from descest_ros.evaluation.calibration.editor import number, promise_text
from descest_ros.evaluation.calibration.fitting import Calibration
from descest_ros.model.model import Model
from descest_ros.model.outliers import Promise

NO_PROOF = (
    "Data never prove a bound: these sizes fit this recording, and another may go beyond them."
)
#: A sensor's size that falls below this share of the user's own is worth a warning.
_LOWERED = 0.5
_GROUNDS = {
    fitting.TRUTH: "the largest errors against the truth, with a margin",
    fitting.LIKELIHOOD: "the most variance that is likely, as uniform noise or with the longer "
    "tail that the data show, and a margin",
    fitting.CONSISTENCY: "what it takes for the data to fit at all, with a margin; the true noise "
    "may be larger",
    fitting.AT_MOST: "the data show only that it is no larger; keep a smaller size if you know one",
    fitting.UNSEEN: "the fit learns nothing of it. It stays as it was, unless all the others "
    "were far too small: then it grows as much as the least of them",
}


def table(model: Model, found: Calibration) -> list[list[str]]:
    """A header, and a row for each size."""
    kind = "half-width" if model.is_bounded else "deviation"
    rows = [["noise", "rests on", f"model's {kind}", "fitted", "likeliest deviation"]]
    for j, size in enumerate(found.sizes.each):
        name = f"{size.name} [{size.unit}]" if size.unit else size.name
        deviation = "-" if np.isnan(found.deviations[j]) else f"{found.deviations[j]:.3g}"
        fitted = number(found.fitted[j], up=True)
        rows.append([name, found.grounds[j], f"{size.declared:.3g}", fitted, deviation])
    return rows


def legend(found: Calibration) -> list[str]:
    """What the table's grounds mean."""
    return [f"{key}: {text}." for key, text in _GROUNDS.items() if key in found.grounds]


def new_promises(model: Model, found: Calibration) -> list[Promise]:
    """For the outliers of sensors that have no promise yet."""
    promised = {name for promise in model.outliers for name in promise.outputs}
    return [o.promise for o in found.outliers.values() if not promised >= {*o.promise.outputs}]


def findings(model: Model, found: Calibration) -> Iterator[str]:
    """A sentence or two for each."""

    def named(sizes: Iterable[int]) -> str:
        return " and ".join(found.sizes.each[j].name for j in sizes)

    if unseen := [j for j, ground in enumerate(found.grounds) if ground == fitting.UNSEEN]:
        yield (
            f"These data cannot size {named(unseen)}. A bound that depends on such a size is only "
            "as good as your guess: too wide if that is too large, and it can miss if too small."
        )
    for group in found.alike:
        how = "Each is as large as it could be alone, which widens the bounds that depend on them"
        if found.grounds[group[0]] == fitting.TRUTH:
            how = "They share what the data show"
        yield f"The data cannot tell {named(group)} apart. {how}."
    lowered = [
        j
        for j, size in enumerate(found.sizes.each)
        if size.outputs and found.fitted[j] < _LOWERED * size.declared
    ]
    if lowered and not found.has_truth:
        yield (
            f"The fit lowers {named(lowered)}. Without a truth, a sensor's error that changes "
            "slowly, as a GPS's does, passes for motion, and the bound would miss by that much. If "
            "the sensor has one, keep your own size."
        )
    for j, (count, least, promise) in found.outliers.items():
        whose = (
            "This promise covers"
            if promise in new_promises(model, found)
            else "The model's promise must allow"
        )
        yield (
            f"{named([j])} has {count} outliers, wrong by {least:.3g} or more, which its size "
            f"leaves out. {whose} them: {promise_text(model, promise)}."
        )
    for j, offset in found.offsets.items():
        how = "Its size is for the line with that added"
        if not found.offsets_taken_out:
            how = (
                "Its size covers that. If the sensor is to blame, and not the equations, add that "
                "to its line or take it off with the signal's `offset`, and calibrate again"
            )
        yield f"{named([j])} reads {offset:+.3g} on average. {how}."
    for group in found.shared_offsets:
        yield f"One of {named(group)} has a constant offset. The data do not show which."
    if found.scatter:
        sizes = ", ".join(f"{name} by {size:.2g}" for name, size in found.scatter.items())
        yield f"The truth does not meet the exact equations, and is taken to scatter: {sizes}."
    if found.broken:
        misses = ", ".join(f"{name} by {miss:.2g}" for name, miss in found.broken.items())
        yield (
            f"Rows that are taken as exact do not hold: {misses}. Give them some noise, and "
            "calibrate again; until then these sizes cannot make the model fit."
        )
