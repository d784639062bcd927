"""The report as its reader meets it: in a browser, with a mouse."""

import shutil

import numpy as np
import pytest
from support.browser import Browser
from support.reports import ROBOT, Made

import descest_ros as de
from descest_ros.model.ranges import wrapped

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
SHIFT = 8
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="neither chromium nor google-chrome is on PATH"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    made = Browser(CHROMIUM, tmp_path_factory.mktemp("profile"))
    yield made
    made.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page, which must make no error and no request, whatever is then done with it."""
    path = tmp_path / "r.html"

    def open_page(page=None):
        if page:
            path.write_text(page, encoding="utf-8")
        assert path.stat().st_size <= 5_000_000
        browser.open(path)
        return browser

    yield open_page
    assert not browser.errors()
    assert browser.requests() == [path.as_uri()]


def plot(section, place=1):
    return f"#{section} figure:nth-of-type({place}) .graph"


def drawn(page, selector, test="true"):
    """The x and y of each trace in a plot's first panel that passes a test; NaN at a gap."""
    page.show(selector)
    traces = page.run(
        f"document.querySelector('{selector}').data.filter(t => t.x.length && !t.yaxis && {test})"
        ".map(t => [t.x, t.y])"
    )
    return [np.array(trace, dtype=float) for trace in traces]


def tip(page):
    return page.run("document.getElementById('tip').innerText")


def time_range(page, selector):
    page.show(selector)
    return page.run(f"document.querySelector('{selector}').layout.xaxis.range")


def test_a_zoom_moves_every_time_plot(descest, visit):
    descest("simulate", "three_state", "--steps", 200, "--fault", "y1:bias=9@50-53", "-o", "r.csv")
    descest(
        "replay", "three_state", "r.csv", "-e", "zonotope", "-e", "kalman", "--report", "r.html"
    )
    page = visit()
    counts = {"status": 1, "states": 3, "samples": 4, "statistics": 2, "innovations": 2}
    plots = [plot(section, k + 1) for section, count in counts.items() for k in range(count)]
    assert page.run("document.querySelectorAll('.graph').length") == len(plots)
    whole = time_range(page, plots[1])
    assert whole == pytest.approx([-0.05, 19.95], abs=1e-5)
    page.drag(plots[2], 0.5, 0.7)
    start, stop = time_range(page, plots[2])
    assert 8 < start < 10 and 13 < stop < 14
    assert all(time_range(page, each) == [start, stop] for each in plots)
    page.drag(plots[1], 0.5, 0.4, modifiers=SHIFT)
    assert time_range(page, plots[0]) == pytest.approx([start + 0.48, stop + 0.48], abs=0.05)
    page.drag("#whole", 0.5, 0.5)
    assert time_range(page, plots[1]) == whole
    page.drag("#verdict button", 0.5, 0.5)
    assert time_range(page, plots[1]) == pytest.approx([3, 8.7])
    page.drag("#tools button[title]", 0.5, 0.5)  # The first estimator alone.
    (marks,) = drawn(page, plot("samples"), "t.marker?.symbol === 'x'")
    assert marks[0, :-1].tolist() == [5.0, 5.1, 5.2]
    page.hover(plots[1], 0.5)
    assert "zonotope" in tip(page) and "kalman" not in tip(page)


def test_a_robot_has_its_path_its_wrapped_heading_and_its_many_sensors(visit):
    run, angle = Made(ROBOT, 200), 0.05 * np.arange(200)
    far = 5e6  # A map coordinate, which float32 alone would round to half a metre.
    run.follow(np.column_stack([far + 3 * np.sin(angle), -3 * np.cos(angle), wrapped(angle)]))
    run.samples[:, 1:] = np.nan
    run.samples[::10, 3], run.track.conflicts[30] = 7.5, ("range_1",)
    run.track.lower[100:120, 1], run.track.upper[100:120, 1] = -np.inf, np.inf
    run.track.lower[150:170, 1], run.track.upper[150:170, 1] = -1e9, 1e9
    page = visit(run.report()[1])

    truth = drawn(page, "#path .graph", "t.line?.color === INK")[0]
    np.testing.assert_allclose(truth[:, 1:-1].T, run.truth[:, :2], rtol=0, atol=1e-5)
    boxes = drawn(page, "#path .graph", "t.fill")[0]
    np.testing.assert_allclose(boxes[:, 2] - boxes[:, 0], 0.5, atol=1e-5)

    # Only the infinite band is hatched; the wide one is filled.
    page.show(plot("states", 2))
    hatched = f"document.querySelector('{plot('states', 2)}').data.find(t => t.marker?.pattern)"
    assert page.run(f"(t => [...t.x, ...t.width])({hatched})") == pytest.approx([10.95, 2])
    times = drawn(page, plot("states", 2), "t.fill")[0][0]
    assert not np.any((times > 10) & (times < 11.9)) and np.any((times > 15) & (times < 16))
    page.hover(plot("states", 2), 0.58)
    assert "m with no bound" in tip(page)

    for _, values in drawn(page, plot("states", 3), "!t.fill"):
        assert np.nanmax(np.abs(values)) <= np.pi and np.nanmax(np.abs(np.diff(values))) < 0.06
    page.hover(plot("states", 3), 0.5)
    expected = wrapped(0.5 * float(tip(page).split()[0]))
    assert f"{expected:.5g} rad in [{expected - 0.25:.5g}, {expected + 0.25:.5g}]" in tip(page)

    titles = page.run("[...document.querySelectorAll('#samples b')].map(b => b.textContent)")
    assert titles == ["range_* [m]", "bearing_* [rad]", "speed (input)"]
    (marks,) = drawn(page, plot("samples"), "t.marker?.symbol === 'circle-open'")
    assert marks[:, 0].tolist() == [3.0, 7.5]


def test_one_step_in_a_million_is_seen(visit):
    model = de.Model(A=0.5, C=1, period=0.001, box={"process": 1, "measurement": 1})
    run, k = Made(model, 1_000_000), 654_321
    run.track.state[k], run.samples[k], run.track.status[k] = 9, -70, "inconsistent"
    page = visit(run.report(block=100_000)[1])
    for selector, test, peak in (
        (plot("states"), "!t.fill", 9),
        (plot("samples"), "true", 70),
        (plot("status"), "t.fillcolor === RED", 0.85),
    ):
        times, values = drawn(page, selector, test)[0]
        highest = np.nanargmax(np.abs(values))
        assert abs(values[highest]) == peak and abs(times[highest] - 654.321) < 2


def test_eighty_noisy_states_fit_and_keep_the_status_in_view(visit):
    model = de.Model(A=np.eye(80) / 2, C=np.eye(80)[:1], box={"process": 1, "measurement": 1})
    run, noise = Made(model, 2500), np.random.default_rng(0).standard_normal((2, 2500, 80))
    run.follow(noise[0])
    run.truth += noise[1] / 100
    page = visit(run.report(block=2048)[1])
    assert "Guaranteed at all steps" in page.run(
        "document.elementFromPoint(600, 140).closest('article').innerText"
    )
    assert "A point spans" in page.run("document.getElementById('tools').innerText")
    values = drawn(page, plot("states", 80), "!t.fill")[0][1]
    assert np.nanmax(values) == pytest.approx(noise[0, :, 79].max())
    assert page.run("document.elementFromPoint(600, 60).closest('#status') !== null")


def test_names_stay_text_in_titles_and_readouts(visit):
    name = "</script><!--<b>a</b>&amp;$\\x$%{y}<img src='a.png'>\"é"
    model = de.Model(
        A=np.eye(3) / 2, C=[[1, 0, 0]], states=["x", "y", name], outputs=[name + "2"],
        units=dict.fromkeys(["x", "y", name], "<i>m</i>"), box={"process": 1, "measurement": 1},
    )  # fmt: skip
    run = Made(model, 20)
    run.track.status[3], run.track.conflicts[3] = "inconsistent", model.outputs
    page = visit(run.report(name, [name])[1])
    page.hover(plot("states", 3), 0.5)
    assert "0 <i>m</i> in [-0.25, 0.25]" in tip(page)
    titles = page.run(
        "[...document.querySelectorAll('h1, figcaption b, li')].map(b => b.textContent)"
    )
    assert titles.count(name) == titles.count(name + "2") == 2
    assert {f"{name} [<i>m</i>]", "y [<i>m</i>] against x [<i>m</i>]"} <= set(titles)
    assert page.run("document.querySelectorAll('img, b b, i:not(.swatch)').length") == 0


def test_a_single_step_with_nothing_known_is_drawn(visit):
    run = Made(ROBOT, 1)
    run.track.lower[:], run.track.upper[:] = -np.inf, np.inf
    run.samples[:], run.truth[:] = np.nan, np.nan
    page = visit(run.report()[1])
    assert "Nothing was guaranteed" in page.run("document.body.innerText")
    for selector, said in (("#path .graph", "no bound"), (plot("samples", 3), "no sample")):
        page.hover(selector, 0.5)
        assert said in tip(page)
