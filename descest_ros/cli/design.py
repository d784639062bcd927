"""`descest design`."""

from __future__ import annotations

import argparse

from descest_ros.cli import shared
from descest_ros.estimators.offline import progress
from descest_ros.evaluation.scores import finite
from descest_ros.model.file.reader import load_model
from descest_ros.synthesis.design import design


def run(args: argparse.Namespace) -> shared.Outcome:
    """Design, verify, and write the design file."""
    model = load_model(args.model)
    shared.check_outputs([args.output], [args.model])
    with progress.shown("designing"):
        made = design(model, shared.one_estimator(args), **shared.options(args))
        half_widths = made.half_widths
    if args.output:
        made.save(args.output)
    result = {
        "estimator": made.estimator,
        "kind": made.kind,
        "fingerprint": model.fingerprint,
        "states": list(made.states),
        "half_widths": [finite(width) for width in half_widths],
        **{key: finite(value) for key, value in made.figures.items()},
        "notes": list(made.notes),
    }
    confidence = made.options.get("confidence")
    meaning = f"{100 * confidence:g}% intervals" if confidence else f"a guaranteed {made.kind}"
    widths = zip(
        map(model.label, made.states), (f"{width:.6g}" for width in half_widths), strict=True
    )
    lines = [
        f"{made.estimator}: {meaning}",
        shared.table(
            [
                (
                    "state",
                    "steady half-width"
                    if made.gains.half_widths is not None
                    else "simulated half-width",
                ),
                *widths,
            ]
        ),
    ]
    lines += [f"{key}: {value:.6g}" for key, value in made.figures.items()]
    return result, "\n".join(lines + [f"wrote {args.output}"] * bool(args.output))
