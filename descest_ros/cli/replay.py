"""`descest replay`."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from descest_ros.cli import shared
from descest_ros.errors import DataError, DesignError
from descest_ros.estimators.catalogue import family
from descest_ros.evaluation import report
from descest_ros.evaluation.replay import replay
from descest_ros.evaluation.scores import comparison
from descest_ros.evaluation.summary import Summary
from descest_ros.files import write_text
from descest_ros.model.file.reader import load_model
from descest_ros.model.model import Model
from descest_ros.synthesis.design import Design, design
from descest_ros.synthesis.loading import check_fits, load_design


def run(args: argparse.Namespace) -> shared.Outcome:
    """Replay, and write what was asked for."""
    model = load_model(args.model)
    if absent := [path for path in args.data if not path.exists()]:
        raise DataError(f"cannot read {absent[0]}: no such file or folder")
    if args.report:
        report.plotting()
    designs = _designs(model, args)
    outputs = _output_paths(args.output, designs)
    shared.check_outputs([*outputs, args.report], [args.model, *args.data, *args.design])
    notices: list[str] = []

    def notify(text: str) -> None:
        if len(notices) < 200 and text not in notices:
            notices.append(text)
            logging.getLogger("descest_ros").warning("%s", text)

    summary = Summary(designs) if args.report else None
    with shared.progress_bar("replay") as progress:
        scores = replay(
            model, args.data, designs, notify=notify, outputs=outputs, summary=summary,
            latency=args.latency, max_gap=args.max_gap, progress=progress,
        )  # fmt: skip
    results = [score.summary() for score in scores]
    if summary:
        names = ", ".join(path.resolve().name for path in args.data)
        title = f"{Path(args.model).stem} on {names}"
        write_text(args.report, report.render(title, summary, results, notices))
    lines = [
        f"{results[0]['steps']} steps; ± is the mean half-width (and the share of steps that have "
        "one)",
        shared.table(comparison(results, model)),
    ]
    for result in results:
        if count := result["statuses"].get("inconsistent"):
            named = ", ".join(f"{name} at {steps}" for name, steps in result["conflicts"].items())
            lines.append(
                f"{result['estimator']}: the data contradict the model at {count} steps; in "
                f"conflict: {named or 'its equations'}"
            )
    lines += [f"wrote {path}" for path in (*outputs, args.report) if path]
    return {**results[0], "estimators": results, "notices": notices}, "\n".join(lines)


def _designs(model: Model, args: argparse.Namespace) -> list[Design]:
    stored = [load_design(path) for path in args.design]
    for loaded in stored:
        check_fits(loaded, model)
    names = [
        name for name in dict.fromkeys(args.estimator) if all(d.estimator != name for d in stored)
    ]
    options = shared.options(args)
    if not names:
        if stored and options:
            raise DesignError(
                f"a design file fixes its options; design again to change {', '.join(options)}"
            )
        return stored or [design(model, **options)]
    # In a comparison an option goes to the estimators that have it; one that none has is an error.
    unclaimed = options.keys() - {key for name in names for key in family(name).options}
    return stored + [
        design(
            model,
            name,
            **{k: v for k, v in options.items() if k in family(name).options or k in unclaimed},
        )
        for name in names
    ]


def _output_paths(path: Path | None, designs: list[Design]) -> list[Path]:
    if path is None or len(designs) == 1:
        return [path] if path else []
    return [path.with_name(f"{path.stem}_{made.estimator}{path.suffix}") for made in designs]
