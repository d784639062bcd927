"""A design that is too large is refused at once, and a long one shows its progress."""

import logging
import threading
import time

import numpy as np
import pytest

import descest_ros as de
from descest_ros.cli.main import main
from descest_ros.estimators import catalogue
from descest_ros.estimators.kalman import design as kalman
from descest_ros.estimators.offline import progress
from descest_ros.estimators.robust import design as robust
from descest_ros.synthesis import assessment
from descest_ros.synthesis.design import options_for


def dense(n, outputs=None, **keys):
    rng, p = np.random.default_rng(0), outputs or n // 2
    noise = {"process": np.ones(n), "measurement": np.ones(p)}
    A = rng.standard_normal((n, n)) / np.sqrt(2 * n)
    return de.Model(A=A, C=rng.standard_normal((p, n)), **{"box": noise, **keys})


def uncertain(n):
    return {"Mf": np.ones((n, 4)), "Nf": np.ones((4, n))}


@pytest.mark.parametrize(
    ("model", "name", "options", "said"),
    [
        (lambda: dense(200), "interval", {}, "minutes, above the limit of 30; use zonotope"),
        (lambda: dense(120), "exact", {}, "use zonotope"),
        (lambda: dense(50), "exact", {"window": 1000}, "leave out window, or use zonotope"),
        (lambda: dense(450, 2), "minimax", {}, "use zonotope"),
        (
            lambda: dense(60, 1, box={"process": np.ones((60, 1)), "measurement": [1]}),
            "ellipsoid",
            {"classic": True},
            "leave out classic",
        ),
        (
            lambda: dense(160, uncertainty=uncertain(160)),
            "robust-kalman",
            {},
            "GB, above the limit of 4 GB; use kalman",
        ),
    ],
)
def test_too_large_a_design_is_refused_at_once(model, name, options, said):
    model, began = model(), time.process_time()
    with pytest.raises(de.DesignError, match=said):
        de.design(model, name, **options)
    assert time.process_time() - began < 5


@pytest.mark.parametrize(
    ("name", "n"),
    [("interval", 100), ("exact", 70), ("minimax", 250), ("ellipsoid", 300), ("zonotope", 300)],
)
def test_a_design_of_minutes_is_allowed(name, n):
    model = dense(n)
    assert catalogue.check_cost(model, name, options_for(model, name, {})) is None


def test_check_gives_the_limit_as_its_reason():
    reasons = assessment.objections(dense(120))
    assert "above the limit" in reasons["exact"] and not reasons["zonotope"]


@pytest.fixture
def slow_widths(monkeypatch, caplog):
    """Makes Kalman widths take until a line of progress has been logged."""
    widths = kalman.kalman_widths

    def slow(model, options):
        found, deadline = widths(model, options), time.monotonic() + 30
        while "until they settle" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
        return found

    monkeypatch.setattr(progress, "PATIENCE", 0.02)
    for design in (kalman, robust):
        monkeypatch.setattr(design, "kalman_widths", slow)


@pytest.mark.parametrize("name", ["kalman", "robust-kalman"])  # Late widths, and early ones.
def test_a_long_design_shows_progress_in_python(slow_widths, caplog, name):
    threads = threading.active_count()
    assert np.isfinite(de.design(de.load_model("three_state"), name).half_widths).all()
    lines = [record for record in caplog.records if "until they settle" in record.message]
    assert lines[0].message.startswith(name) and lines[0].levelno == logging.WARNING
    assert threading.active_count() == threads


def test_progress_shows_where_stderr_is_no_terminal(slow_widths, capsys):
    assert main(["design", "three_state", "-e", "kalman", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "s so far; following the bounds" in err and "so far" not in out


def test_a_quick_design_says_nothing(caplog):
    de.design(de.load_model("uncertain"), "kalman")
    assert "so far" not in caplog.text
