"""One HTML page about a replay, which works offline.

    verdict.py   the opening sentences
    page.py      the text and the tables, and the file as a whole
    payload.py   the plotted numbers and plotly.js, compressed to fit
    series.js    unpacks them, and cuts a series down to the pixels in view
    plots.js     the time plots
    path.js      the path in the plane
    page.js      the zoom and the cursor that all plots share

A user's text reaches the page in two ways only: escaped by `page.py`, or within the base64 payload,
from where the scripts set it as `textContent`. None is given to plotly.js, which would read markup.
"""

from descest_ros.evaluation.report.page import render
from descest_ros.evaluation.report.payload import plotting

__all__ = ["plotting", "render"]
