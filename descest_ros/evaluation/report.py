"""One self-contained HTML page about a replay. It has no script, and every name is escaped."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np

from descest_ros.errors import DataError
from descest_ros.evaluation.residuals import MARGIN, Residuals
from descest_ros.evaluation.scores import comparison
from descest_ros.evaluation.summary import Summary
from descest_ros.model import linalg
from descest_ros.model.model import Model

#: The bytes of pictures that each section may hold; the page stays under 5 MB.
_BUDGETS = {"states": 3_000_000, "innovations": 800_000, "statistics": 400_000}

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c }
body { max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h3 { margin: 1rem 0 0; font-size: 1rem }
img { width: 100% } p { color: #444 } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: right }
th:first-child, td:first-child { text-align: left }
pre { background: #f5f5f5; padding: .8rem; overflow-x: auto }
.key { display: inline-block; width: 1.4em; height: .6em; margin: 0 .35em 0 1em }
"""


def plotting() -> Any:
    """The plots module, which needs matplotlib."""
    try:
        from descest_ros.evaluation import plots
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "matplotlib":
            raise DataError(
                "a report needs matplotlib: apt install python3-matplotlib, or in a virtual "
                "environment pip install matplotlib"
            ) from None
        raise DataError(
            f"a report needs matplotlib, which is installed but does not load ({error}). NumPy "
            f"here is {np.__version__}, from {np.__path__[0]}; a matplotlib that was built for "
            'NumPy 1 needs pip install "numpy<2"'
        ) from None
    return plots


def render(
    title: str, summary: Summary, scores: list[dict[str, Any]], notices: Sequence[str]
) -> str:
    """The page."""
    plots, designs, model = plotting(), summary.designs, summary.designs[0].model
    keys = [(plots.colour(i), design.estimator) for i, design in enumerate(designs)]
    keys += [("black", "truth")] * any("coverage" in score for score in scores) + [
        ("#c00000", "status not ok")
    ]
    states = dict.fromkeys(name for design in designs for name in design.states)
    body = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{scores[0]['steps']:,} steps of {designs[0].model.period:g} s. Time counts from the "
        f"stamp {(summary.origin or 0) / 1e9:.3f}.</p>",
        "<h2>Estimators</h2>",
        _table(comparison(scores, model)),
        "<p>± is the mean half-width over the steps that have a bound, with their share if some "
        "have none. Coverage is the share of true values inside their bounds. A box or an "
        "ellipsoid is guaranteed while the status is ok.</p>",
        "<h2>States</h2>",
        "<p>"
        + "".join(
            f'<span class="key" style="background:{tint}"></span>{escape(name)}'
            for tint, name in keys
        )
        + "</p>",
        *_pictures(
            "states",
            ((model.label(name), partial(plots.state_plot, summary, name)) for name in states),
        ),
    ]
    if summary.residuals:
        outputs = enumerate(designs[0].model.outputs)
        body += [
            "<h2>Innovations</h2><p>Each output minus its prediction from the last "
            f"{escape(designs[0].estimator)} estimate.</p>",
            *_pictures(
                "innovations",
                (
                    (model.label(name), partial(plots.innovation_plot, summary, i))
                    for i, name in outputs
                ),
            ),
        ]
    body += [
        "<h2>Consistency</h2><p>For a covariance, the normalised innovation squared. For a "
        "guarantee, the share of the noise bound that the data prove used; above 1 they disprove "
        "the model.</p>",
        *_pictures(
            "statistics",
            (
                (d.estimator, partial(plots.statistic_plot, summary, i))
                for i, d in enumerate(designs)
            ),
        ),
        "<h2>Events</h2>",
        *_events(
            summary, [*notices, *(f"{d.estimator}: {note}" for d in designs for note in d.notes)]
        ),
    ]
    if summary.residuals:
        body += _suggestions(summary.residuals, model)
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(title)}</title>"
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _pictures(section: str, plots: Iterable[tuple[str, Callable[[], bytes]]]) -> list[str]:
    parts, left_out, size = [], [], 0
    for name, draw in plots:
        if size > _BUDGETS[section]:
            left_out.append(name)
            continue
        data = base64.b64encode(draw()).decode()
        size += len(data)
        parts.append(
            f'<h3>{escape(name)}</h3><img alt="{escape(name)}" src="data:image/png;base64,{data}">'
        )
    return parts + [
        f"<p>Not plotted, to keep the page small: {escape(', '.join(left_out))}.</p>"
    ] * bool(left_out)


def _events(summary: Summary, notices: Sequence[str]) -> list[str]:
    parts = [
        "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in notices[:200]) + "</ul>"
    ] * bool(notices)
    if not summary.events:
        return [*parts, "<p>The status was ok at every step.</p>"]
    rows = [
        [
            event.estimator,
            f"{event.start:.3f}",
            f"{event.stop:.3f}",
            str(event.steps),
            event.status,
            ", ".join(sorted(event.conflicts)),
        ]
        for event in summary.events
    ]
    parts.append(
        _table([["estimator", "from (s)", "to (s)", "steps", "status", "in conflict"], *rows])
    )
    return parts + [f"<p>{summary.unlisted} later events are not listed.</p>"] * bool(
        summary.unlisted
    )


def _suggestions(residuals: Residuals, given: Model) -> list[str]:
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
    return [
        "<h2>Suggested noise</h2>",
        _table(
            [
                [
                    "row",
                    "measured against",
                    "mean",
                    "RMS",
                    "largest",
                    "model's half-width",
                    "model's std",
                ],
                *rows,
            ]
        ),
        f"<p>Half-widths are {MARGIN} times the largest residual. They describe this recording "
        "and prove nothing about another. Against the truth, a residual is the noise itself. An "
        "innovation also holds the prediction's error, so it overstates a sensor's noise; an "
        "equation's residual between estimates depends on the noise assumed, and may understate it."
        + " The equations are those of the sampled model, so only the outputs are suggested."
        * continuous
        + f"</p><pre>{escape(snippet)}</pre>",
    ]
