"""The page's text and tables, with every name escaped, and the scripts that draw its plots."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from descest_ros.estimators.core.estimate import COVARIANCE
from descest_ros.evaluation.events import Event
from descest_ros.evaluation.report import payload
from descest_ros.evaluation.report.verdict import listed, mean_widths, seconds, verdict
from descest_ros.evaluation.scores import percent
from descest_ros.evaluation.summary import MAX_MARKS, History, Summary
from descest_ros.model.planar import pose_of

#: The plots get what the text and plotly.js leave of this.
MAX_BYTES = 5_000_000
_MAX_NOTES = 200
_SCRIPTS = ("series.js", "plots.js", "path.js", "page.js")
#: The browser itself refuses any request that the page might make.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"

Scores = Sequence[dict[str, Any]]


def render(title: str, summary: Summary, scores: Scores, notices: Sequence[str]) -> str:
    """The page, given the `Score.summary` of each design."""
    folder, model = Path(__file__).parent, summary.model
    style, *scripts = ((folder / name).read_text("utf-8") for name in ("page.css", *_SCRIPTS))
    cards = (
        _card(i, *pair, notices)
        for i, pair in enumerate(zip(summary.histories, scores, strict=True))
    )
    path = '<div id="path"></div>' if pose_of(model) else ""
    notes = _notes(summary, notices)
    to_notes = ' See also the <a href="#notes">notes</a>.' if notes else ""
    text = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">
<title>{escape(title)}</title><style>{style}</style></head><body>
<h1>{escape(title)}</h1>
<p class="aside">{scores[0]["steps"]:,} steps of {model.period:g} s
over {summary.duration:,.6g} s. Time counts from the stamp {(summary.origin or 0) / 1e9:.3f}.
A guarantee holds as long as the model and its noise bounds do.{to_notes}</p>
<section id="verdict">{"".join(cards)}</section>
<div id="status"><p>The plots need JavaScript, and a browser from 2023 or later.</p></div>
<section id="overview">{path}<div id="figures">{_figures(summary, scores)}</div></section>
<h2>States</h2><p class="aside" id="key"></p><section id="states"></section>
<h2>Samples</h2><p class="aside">What each step took from the recording. A red × is in conflict
with the model. An orange ○ was set aside, as an outlier or by the gate.</p>
<section id="samples"></section>
<h2>Consistency</h2><p class="aside">For a guarantee, the share of the noise bound that the data
prove used; above 1 they disprove the model. For a covariance, the normalised innovation
squared.</p>
<section id="statistics"></section>
<h2>Events</h2>{_events(summary)}{notes}{_suggestions(summary)}
<p class="aside">Drawn with plotly.js, © Plotly, Inc., under the MIT licence.</p>
<script type="text/plain" id="library">{payload.plotting()}</script>
<script type="text/plain" id="numbers">"""
    end = '</script>\n<script>"use strict";\n' + "\n".join(scripts) + "</script></body></html>\n"
    return text + payload.numbers(summary, MAX_BYTES - len((text + end).encode())) + end


def _prose(text: str) -> str:
    """Escaped, with a `key` of the model file set as code."""
    return re.sub(r"(?<=\s)`([a-z_]+)`", r"<code>\1</code>", escape(text))


def _name(index: int, history: History) -> str:
    swatch = f'<i class="swatch" style="background:{payload.colour(index)}"></i>'
    return swatch + escape(history.design.estimator)


def _zoom_to(event: Event, text: str) -> str:
    return f'<button data-from="{event.start}" data-to="{event.stop}">{text}</button>'


def _card(index: int, history: History, score: dict[str, Any], notices: Sequence[str]) -> str:
    found = verdict(history, score, notices)
    show = _zoom_to(found.event, "Show") if found.event else ""
    return (
        f'<article class="{found.level}"><p class="aside">{_name(index, history)}</p>'
        f"<h2>{escape(found.headline)}</h2><p>{_prose(' '.join(found.sentences))}</p>"
        f"<p><b>{_prose(found.problem)}</b> {show}</p></article>"
    )


def _table(rows: Sequence[Sequence[str]], kind: str = "") -> str:
    """From cells of HTML, header first."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f'<div class="table {kind}"><table>{"".join(lines)}</table></div>'


def _figures(summary: Summary, scores: Scores) -> str:
    """A table with a row for each state, and for several estimators one for each of them."""
    model, histories = summary.model, summary.histories
    several, has_truth = len(histories) > 1, any("coverage" in score for score in scores)
    means = [mean_widths(history) for history in histories]
    header = ["state", *["estimator"] * several, "mean ±", "widest ±", "bounded"]
    rows = [header + ["RMSE", "coverage"] * has_truth]
    for name in dict.fromkeys(name for score in scores for name in score["states"]):
        guaranteed = [
            widths.get(name, math.inf)
            for history, widths in zip(histories, means, strict=True)
            if name in history.design.states and history.design.kind != COVARIANCE
        ]
        narrowest = f"{min(guaranteed):.3g}" if len(guaranteed) > 1 else None
        label = escape(f"{name} [{unit}]" if (unit := payload.unit(model, name)) else name)
        for i, (history, score) in enumerate(zip(histories, scores, strict=True)):
            if name not in score["states"]:
                continue
            place, mean = history.design.states.index(name), means[i].get(name)
            widths = ["∞", "∞"] if mean is None else [f"{mean:.3g}", f"{history.widest[place]:.3g}"]
            if history.design.kind != COVARIANCE and widths[0] == narrowest:
                widths[0] = f"<b>{widths[0]}</b>"
            row = [label, *[_name(i, history)] * several, *widths]
            row.append(percent(history.bounded_steps[place] / score["steps"]))
            rmse, coverage = (score["states"][name][key] for key in ("rmse", "coverage"))
            if has_truth:
                row.append("-" if rmse is None else f"{rmse:.3g}")
                row.append("-" if coverage is None else percent(coverage))
            rows.append(row)
            label = ""
    costs = ", ".join(f"{s['estimator']} {1e6 * s['seconds_per_step']:,.1f} µs" for s in scores)
    meaning = "± is the half-width, over the steps that are bounded and free of faults. "
    meaning += "The narrowest guarantee is bold. " * several
    meaning += "RMSE and coverage count every step that has a truth. " * has_truth
    return (
        _table(rows, "two-names" * several)
        + f'<p class="aside">{meaning}Time for a step: {escape(costs)}.</p>'
    )


def _events(summary: Summary) -> str:
    period, histories = summary.model.period, summary.histories
    events = [(event, i) for i, history in enumerate(histories) for event in history.events.listed]
    if not events:
        return "<p>The status was ok at every step.</p>"
    rows = [
        [
            _name(i, histories[i]),
            event.kind,
            escape(listed(event.names)),
            seconds(event.start, period),
            seconds(event.stop, period),
            str(event.steps),
            _zoom_to(event, "Show"),
        ]
        for event, i in sorted(events, key=lambda pair: pair[0].start)
    ]
    header = ["estimator", "what", "of", "from [s]", "to [s]", "steps", ""]
    unlisted = sum(history.events.counts.total() for history in histories) - len(events)
    rest = f"<p>{unlisted:,} later events are not listed.</p>" if unlisted else ""
    return _table([header, *rows], "three-names") + rest


def _notes(summary: Summary, notices: Sequence[str]) -> str:
    notes = [*notices[:_MAX_NOTES]]
    for history in summary.histories:
        notes += [f"{history.design.estimator}: {note}" for note in history.design.notes]
        if history.unmarked:
            notes.append(f"{history.design.estimator}: only {MAX_MARKS} conflicts are marked")
    items = "".join(f"<li>{_prose(text)}</li>" for text in notes)
    return f'<h2 id="notes">Notes</h2><ul class="table">{items}</ul>' if notes else ""


def _suggestions(summary: Summary) -> str:
    rows, notes = summary.suggestions.section()
    innovations = (
        '<h2>Innovations</h2><p class="aside">Each output minus its prediction from the last '
        f"{escape(summary.histories[0].design.estimator)} estimate.</p>"
        '<section id="innovations"></section>'
    )
    return (
        innovations * bool(summary.suggestions.innovations)
        + "<h2>Suggested noise</h2>"
        + (_table([[*map(escape, row)] for row in rows], "two-names") if rows else "")
        + "".join(f'<p class="aside">{_prose(note)}</p>' for note in notes)
    )
