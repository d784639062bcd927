"""The report's pictures, as PNG: their size does not depend on how long the recording is."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from descest_ros.evaluation.summary import SERIES, Summary
from descest_ros.model.linalg import Array

#: Okabe and Ito's palette, which stays distinct to colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999933", "#666666")


def colour(index: int) -> str:
    """The colour of the design at this place."""
    return COLOURS[index % len(COLOURS)]


def state_plot(summary: Summary, name: str) -> bytes:
    """Each estimator's band and estimate with the truth; below, the same less the truth."""
    series = []
    for i, design in enumerate(summary.designs):
        if name in design.states:
            low, high = summary.curves[i].extremes()
            first = 3 + len(SERIES) * design.states.index(name)
            columns = {key: (low[:, first + j], high[:, first + j]) for j, key in enumerate(SERIES)}
            series.append((colour(i), (low[:, 0] + high[:, 0]) / 2, high[:, 2] > 0, columns))
    has_truth = np.isfinite(series[0][3]["truth"][0]).any()
    figure, (top, bottom) = _figure(2)
    _, time, _, columns = series[0]
    _panel(top, series, ("lower", "state", "upper"), columns["truth"])
    _line(top, time, *columns["truth"], color="black", linewidth=0.7, zorder=4)
    top.set_ylabel("value")
    if has_truth:
        _panel(bottom, series, ("below", "error", "above"), ())
        bottom.axhline(0, color="black", linewidth=0.7, zorder=4)
        bottom.set_ylabel("minus truth")
    else:
        for tint, time, _, columns in series:
            with np.errstate(invalid="ignore"):
                widths = np.fmax(
                    columns["upper"][1] - columns["state"][1],
                    columns["state"][0] - columns["lower"][0],
                )
            bottom.plot(
                time, np.where(np.isfinite(widths), widths, np.nan), color=tint, linewidth=1
            )
        if len(series) > 1:
            bottom.set_yscale("symlog", linthresh=1e-4)
        bottom.set_ylim(bottom=0)
        bottom.set_ylabel("half-width")
    return _png(figure)


def innovation_plot(summary: Summary, output: int) -> bytes:
    """An output minus its prediction."""
    low, high = summary.innovations.extremes()
    figure, (axes,) = _figure(1)
    _line(axes, low[:, 0], low[:, 1 + output], high[:, 1 + output], color=colour(0), linewidth=0.7)
    axes.set_ylabel("innovation")
    return _png(figure)


def statistic_plot(summary: Summary, index: int) -> bytes:
    """How hard the data strain the model."""
    low, high = summary.curves[index].extremes()
    figure, (axes,) = _figure(1)
    _line(
        axes, low[:, 0], low[:, 1], np.minimum(high[:, 1], 1e12), color=colour(index), linewidth=0.7
    )
    if summary.designs[index].kind != "covariance":
        axes.axhline(1, color="#c00000", linewidth=0.8, linestyle="--")
    if np.any(high[:, 1] > 100):
        axes.set_yscale("symlog")
    axes.set_ylim(bottom=0)
    axes.set_ylabel("statistic")
    return _png(figure)


def _figure(rows: int) -> tuple[Any, Any]:
    figure = Figure(figsize=(10, 0.6 + 1.5 * rows), dpi=130)
    panels = figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0]
    figure.subplots_adjust(
        0.085, 0.5 / figure.get_figheight(), 0.99, 1 - 0.2 / figure.get_figheight(), hspace=0.15
    )
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8e8e8", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.margins(x=0)
    panels[-1].set_xlabel("seconds")
    return figure, panels


def _panel(
    axes: Any, series: list[Any], keys: tuple[str, str, str], also: tuple[Array, ...]
) -> None:
    """Bands and lines. The lines set the range; a band that is far wider runs off the edge."""
    below, middle, above = keys
    lines = np.concatenate([*also, *(edge for entry in series for edge in entry[3][middle])])
    shown = [lines := lines[np.isfinite(lines)]]
    reach = (0.5 if also else 4) * np.ptp(lines) if lines.size else 0.0
    for _, _, _, columns in series:
        low, high = columns[below][0], columns[above][1]
        with np.errstate(invalid="ignore"):
            width = np.where(np.isfinite(high - low), high - low, np.inf)
        usual = (
            width < 4 * np.median(width[np.isfinite(width)])
            if np.isfinite(width).any()
            else width < 0
        )
        edges = np.concatenate([low[usual], high[usual]])
        shown.append(np.clip(edges, lines.min() - reach, lines.max() + reach) if reach else edges)
    values = np.concatenate(shown)
    values = values[np.isfinite(values)]
    bottom, top = (values.min(), values.max()) if values.size else (-1.0, 1.0)
    margin = max(0.06 * (top - bottom), 1e-9 * max(abs(top), 1e-3))
    bottom, top = bottom - margin, top + margin
    axes.ticklabel_format(axis="y", scilimits=(-2, 5))  # Long labels would not fit the margin.
    for tint, time, flagged, columns in series:
        low, high = (
            np.clip(edge, bottom - margin, top + margin)
            for edge in (columns[below][0], columns[above][1])
        )
        known = ~np.isnan(low)
        axes.fill_between(time[known], low[known], high[known], color=tint, alpha=0.22, linewidth=0)
        _line(axes, time, *columns[middle], color=tint, linewidth=0.8)
        axes.plot(
            time[flagged],
            np.full(flagged.sum(), top - margin / 2),
            "|",
            color="#c00000",
            markersize=6,
            zorder=5,
        )
    axes.set_ylim(bottom, top)


def _line(axes: Any, time: Array, low: Array, high: Array, **style: Any) -> None:
    """A line through each bucket's low and high, so that no peak is lost."""
    known = ~np.isnan(low)
    axes.plot(np.repeat(time[known], 2), np.column_stack([low, high])[known].ravel(), **style)


def _png(figure: Any) -> bytes:
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png")
    Image.open(full).convert("RGB").quantize(128, method=Image.Quantize.FASTOCTREE).save(
        small, format="png", optimize=True
    )
    return small.getvalue()
