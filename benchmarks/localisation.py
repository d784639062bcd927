"""The Woods robot beside codac's boxes and filterpy's extended Kalman filter.

python -m benchmarks localisation              # the targets
python -m benchmarks.localisation -o woods.png  # every figure, with wrong sightings too
"""

from __future__ import annotations

import argparse
import ctypes.util
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from support import woods

import descest_ros as de
from benchmarks import ROOT
from benchmarks.timing import Line, best
from descest_ros.cli.shared import table
from descest_ros.model.linalg import Array
from descest_ros.model.ranges import wrapped

DATA = ROOT.parent / "shared" / "data"
MODEL = de.load_model("woods")
#: The same model, for the peers.
AHEAD, PERIOD, SLIP, SKID, SPIN, RANGE, BEARING = 0.219, 0.1, 0.8, 0.15, 0.175, 0.16, 0.14
WRONG = 0.02


def poles() -> Array:
    return np.loadtxt(DATA / "recordings/woods/landmarks.csv", delimiter=",", skiprows=1)[:, 1:]


def sightings(outputs: Array) -> list[list[list[float]]]:
    """For each step, the x, y, range and bearing of each pole in view."""
    places = poles()
    rows = (np.column_stack([places, *np.split(sample, 2)]) for sample in outputs)
    return [each[~np.isnan(each[:, 2])].tolist() for each in rows]


def track_of(states: Array, radii: Array) -> de.Track:
    track = de.Track.blank(len(states), "box", 3)
    track.state, track.lower, track.upper = states, states - radii, states + radii
    return track


@contextmanager
def _own_rounding() -> Iterator[None]:
    """codac leaves the processor rounding upwards, which nothing else expects."""
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    mode = library.fegetround()
    try:
        yield
    finally:
        library.fesetround(mode)


@_own_rounding()
def with_codac(inputs: Array, seen: list, wrong: int = 0) -> de.Track:
    """Boxes, and its polar contractor twice over. At most `wrong` sightings of a step are wrong."""
    import codac

    interval, polar, found = codac.Interval, codac.CtcPolar(), []
    x, y, yaw = (interval(centre - 0.1, centre + 0.1) for centre in MODEL.initial_state)
    skid = interval(-SKID, SKID)

    def contract(x, y, yaw, east, north, distance, bearing):
        left, up = AHEAD * codac.cos(yaw), AHEAD * codac.sin(yaw)
        rho = interval(distance - RANGE, distance + RANGE)
        bearing = interval(bearing - BEARING, bearing + BEARING)
        dx, dy, _, theta = polar.contract(east - x - left, north - y - up, rho, yaw + bearing)
        return x & (east - dx - left), y & (north - dy - up), yaw & (theta - bearing)

    for (speed, turn), in_view in zip(inputs.tolist(), seen, strict=True):
        for _ in range(2):
            if not wrong:
                for each in in_view:
                    x, y, yaw = contract(x, y, yaw, *each)
            elif len(in_view) > wrong:
                boxes = [codac.IntervalVector(list(contract(x, y, yaw, *s))) for s in in_view]
                x, y, yaw = map(interval, codac.qinter(wrong, boxes))
        found.append((x.mid(), y.mid(), yaw.mid(), x.rad(), y.rad(), yaw.rad()))
        if found[-1][-1] > math.pi:
            yaw = interval(-math.pi, math.pi)
        ahead, cos, sin = interval(speed - SLIP, speed + SLIP), codac.cos(yaw), codac.sin(yaw)
        x, y = x + PERIOD * (ahead * cos - skid * sin), y + PERIOD * (ahead * sin + skid * cos)
        yaw = yaw + interval(PERIOD * turn - SPIN, PERIOD * turn + SPIN)
    states, radii = np.hsplit(np.array(found), 2)
    return track_of(states, np.minimum(radii, [np.inf, np.inf, math.pi]))


def with_filterpy(inputs: Array, seen: list) -> de.Track:
    """Three deviations, with each bound taken as uniform noise."""
    peer, found = ExtendedKalmanFilter(3, 2), []
    peer.x, peer.P = MODEL.initial_state.copy(), np.eye(3) * 0.1**2 / 3
    peer.R = np.diag([RANGE**2, BEARING**2]) / 3

    def offset(state, pole):
        return pole - state[:2] - AHEAD * np.array([math.cos(state[2]), math.sin(state[2])])

    def expected(state, pole):
        dx, dy = offset(state, pole)
        return np.array([math.hypot(dx, dy), math.atan2(dy, dx) - state[2]])

    def slopes(state, pole):
        (dx, dy), cos, sin = offset(state, pole), math.cos(state[2]), math.sin(state[2])
        by_offset = np.array([[dx, dy], [-dy, dx]]) / np.hypot(dx, dy) ** np.array([[1], [2]])
        return by_offset @ [[-1, 0, AHEAD * sin], [0, -1, -AHEAD * cos]] - [[0, 0, 0], [0, 0, 1]]

    for (speed, turn), in_view in zip(inputs.tolist(), seen, strict=True):
        for each in np.array(in_view):
            pole = (each[:2],)
            peer.update(each[2:], slopes, expected, None, pole, pole, lambda a, b: wrapped(a - b))
        found.append((*peer.x, *3 * np.sqrt(np.diag(peer.P))))
        cos, sin = PERIOD * math.cos(peer.x[2]), PERIOD * math.sin(peer.x[2])
        moves = np.array([[1, 0, -speed * sin], [0, 1, speed * cos], [0, 0, 1]])
        noise = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * [SLIP, SKID, SPIN]
        peer.x = peer.x + np.array([speed * cos, speed * sin, PERIOD * turn])
        peer.P = moves @ peer.P @ moves.T + noise @ noise.T / 3
    return track_of(*np.hsplit(np.array(found), 2))


def ours(
    model: de.Model, inputs: Array, outputs: Array, *name, **options
) -> Callable[[], de.Track]:
    design = de.design(model, *name, **options)
    design.start().compile()
    return partial(design.run, inputs, outputs)


def widths(track: de.Track) -> Array:
    return np.mean(track.upper - track.lower, axis=0) / 2


def lines() -> Iterator[Line]:
    if not DATA.is_dir():
        print("skipped the Woods robot: its recording is not at ../shared/data", file=sys.stderr)
        return
    u, y, truth = woods.read(DATA, MODEL)
    tasks = ours(MODEL, u, y), partial(with_codac, u, sightings(y))
    track, boxes = (task() for task in tasks)
    assert np.all(track.status == "ok")
    assert not (woods.outside(track, truth).any() or woods.outside(boxes, truth).any())
    for name, *pair, most in zip("xy", widths(track), widths(boxes), (0.23, 0.23), strict=False):
        yield Line(f"Woods, ± {name} / codac's boxes", *1e3 * np.array(pair), "mm", most / pair[1])
    pair = widths(track)[2], widths(boxes)[2]
    yield Line("Woods, ± yaw / codac's boxes", *1e3 * np.array(pair), "mrad", 0.21 / pair[1])
    pair = (1e3 * math.hypot(*woods.rmse(each, truth)[:2]) for each in (track, boxes))
    yield Line(
        "Woods, RMSE of the position / codac's boxes",
        next(pair),
        rmse := next(pair),
        "mm",
        35 / rmse,
    )
    yield Line(
        "Woods, a step / codac's boxes", *1e6 * np.array(best(*tasks, rounds=5)) / len(u), "µs", 1
    )


def draw(track: de.Track, truth: Array, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle, Wedge

    figure, shown = Figure(figsize=(9, 4.6), layout="constrained"), slice(600, 1850)
    axes, blue = figure.subplots(), "#1f6fb4"
    for k in range(shown.start, shown.stop, 22):
        low, high = track.lower[k], track.upper[k]
        box = Rectangle(low[:2], *(high - low)[:2], facecolor=f"{blue}22", edgecolor=f"{blue}99")
        axes.add_patch(box)
        fan = Wedge(track.state[k, :2], 0.36, *np.degrees([low[2], high[2]]), color="#f0963c")
        axes.add_patch(fan)
    box.set_label("guaranteed position")
    fan.set_label("guaranteed heading")
    axes.plot(*truth[shown, :2].T, "k", linewidth=1, label="motion capture")
    axes.plot(*poles().T, "o", color="#2a8a4a", markersize=5, label="poles")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", ylim=(-2.6, 3.6))
    axes.legend(ncols=4, frameon=False, loc="upper center")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-o", "--output", type=Path, help="write the picture")
    output, (u, y, truth) = parser.parse_args().output, woods.read(DATA, MODEL)
    tasks = {f"polytope, {n} pieces": ours(MODEL, u, y, pieces=n) for n in (16, 1, 64)}
    tasks["codac's boxes"] = partial(with_codac, u, sightings(y))
    tasks["kalman, 3σ"] = ours(MODEL, u, y, "kalman", confidence=0.9973)
    tasks["filterpy's EKF, 3σ"] = partial(with_filterpy, u, sightings(y))
    for apart, steps in ((5, 5), (0, 10)):
        misread, wrong = woods.misread(y, WRONG, apart)
        most = int(np.convolve(wrong, np.ones(steps)).max()) // 2
        kinds = MODEL.outputs[:17], MODEL.outputs[17:]  # Ranges and bearings.
        promises = [{"outputs": each, "at_most": most, "steps": steps} for each in kinds]
        name = f"{wrong.sum() // 2} wrong: polytope, {most} in {steps} steps"
        tasks[name] = ours(MODEL.replace(outliers=promises), u, misread)
        most = int(wrong.max()) // 2
        tasks[f"the same: codac, q = {most}"] = partial(with_codac, u, sightings(misread), most)
    rows = [["", "± x", "± y", "± yaw", "inside", "ok", "RMSE x", "y", "yaw", "µs a step"]]
    for name, task in tasks.items():
        began, track = time.process_time(), task()
        micros = 1e6 * (time.process_time() - began) / len(u)
        shares = 1 - woods.outside(track, truth).mean(), np.mean(track.status == "ok")
        cells = [f"{each:.3f}" for each in (*widths(track), *woods.rmse(track, truth))]
        rows.append([name, *cells[:3], *(f"{s:.2%}" for s in shares), *cells[3:], f"{micros:.0f}"])
        if output and len(rows) == 2:
            draw(track, truth, output)
    print(table(rows))


if __name__ == "__main__":
    main()
