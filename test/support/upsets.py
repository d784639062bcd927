"""`polytope` on the plants from physics: on clean data, and through what upsets a real robot.

Each run is judged for a miss and for a false alarm. Then runs are compared with each other:

    infinite  on clean data a bound is infinite, after the first step
    lost      with the limits that `check` names, a state that the sensors see is not back within
              twice its usual width at the end of a run that was upset
    wider     a true limit, or one more good sensor, widens a state's mean by over 10%
    slow      a step takes over 30 times the median
"""

import math
import time
from typing import NamedTuple

import numpy as np

import descest_ros as de
from descest_ros.estimators.polytope.recovery import needs_limits
from support.physics import PLANTS

KINDS = ("miss", "alarm", "infinite", "lost", "wider", "slow")
UPSETS = ("spike", "lost input", "dropout", "unknown start")
BACK, WIDER, SLOW = 2.0, 1.1, 30.0
#: An upset comes after this share of the run, and a dropout lasts so many steps.
WHEN, SILENCE = 0.25, 10


class Run(NamedTuple):
    half_widths: np.ndarray  # Steps x states.
    statuses: np.ndarray
    misses: int
    alarms: int
    seconds: np.ndarray  # Of each step, on the processor.

    @property
    def mean(self):
        """A mean over the last step has no value at the first."""
        return self.half_widths[1:].mean(axis=0)

    @property
    def at_the_end(self):
        return self.half_widths[-len(self.half_widths) // 10 :].mean(axis=0)


def run(plant, seed=0, upset=None, limits=(), extra=False, coarse=False):
    period = plant.coarse if coarse else None
    model = plant.model(period, upset != "unknown start", limits, extra)
    truth, k = plant.truth(seed, period), int(WHEN * plant.steps)
    inputs, outputs = truth.inputs.copy(), truth.outputs[:, : len(model.outputs)].copy()
    if upset == "spike":  # In the first sensor, at its first sample from then on.
        k += np.isnan(outputs[k:, 0]).argmin()
        outputs[k, 0] += (
            min(np.nanmax(np.abs(outputs[:, 0])), 3) + 100 * model.rows.noise[len(model.equations)]
        )
    elif upset == "lost input":
        inputs[k] = np.nan
    elif upset == "dropout":
        outputs[k : k + SILENCE] = np.nan

    estimator, estimates, seconds = de.design(model, "polytope").start(), [], []
    for u, y in zip(inputs, outputs, strict=True):
        began = time.thread_time()
        estimates.append(estimator.step(u, y))
        seconds.append(time.thread_time() - began)
    track = de.Track.of(estimates, "box", len(model.states))
    states = truth.states.copy()
    for i in np.flatnonzero(np.isin(model.states, model.angles)):
        states[:, i] += math.tau * np.ceil((track.lower[:, i] - states[:, i]) / math.tau)
    is_outside = np.any((states < track.lower) | (states > track.upper), axis=1)
    is_ok, is_clean = track.status == "ok", np.arange(len(track)) < k
    if upset != "spike":
        is_clean[:] = True
    half_widths = (track.upper - track.lower) / 2
    # A spike breaks the promise, so nothing is guaranteed from then until it has been noticed.
    is_promised = is_clean | np.logical_or.accumulate(~is_ok)
    misses, alarms = np.sum(is_outside & is_ok & is_promised), np.sum(is_clean & ~is_ok)
    return Run(half_widths, track.status, int(misses), int(alarms), np.array(seconds))


class Verdict(NamedTuple):
    name: str
    seed: int
    needs: list
    runs: dict
    faults: list  # Each is its kind, the run, and what was seen.


def judge(name, seed):
    plant = PLANTS[name]
    model = plant.model()
    needs = [state for state in needs_limits(model) if state in plant.limits]
    every = [state for state in plant.limits if state not in plant.always_limited]
    runs = {
        "clean": run(plant, seed),
        "coarse": run(plant, seed, coarse=True),
        "extra sensor": run(plant, seed, extra=True),
        "named limits": run(plant, seed, limits=needs),
        "all limits": run(plant, seed, limits=every),
        "coarse, all limits": run(plant, seed, limits=every, coarse=True),
    }
    upsets = [upset for upset in UPSETS if model.inputs or upset != "lost input"]
    for upset in upsets:
        runs[upset] = run(plant, seed, upset, needs)
        runs[f"{upset}, no limits"] = run(plant, seed, upset) if needs else runs[upset]

    faults, states = [], np.array(model.states)

    def fault(kind, label, is_faulty, figures):
        if is_faulty.any():
            pairs = zip(states[is_faulty], figures[is_faulty], strict=True)
            faults.append((kind, label, ", ".join(f"{state} {x:.3g}" for state, x in pairs)))

    for label, found in runs.items():
        if found.misses:
            faults.append(("miss", label, f"{found.misses} steps"))
        if found.alarms:
            faults.append(("alarm", label, f"{found.alarms} steps"))
    for label in ("clean", "coarse"):
        steps = np.isinf(runs[label].half_widths[1:]).sum(axis=0)
        fault("infinite", label, steps > 0, steps)
    with np.errstate(invalid="ignore"):
        for upset in upsets:
            ratios = runs[upset].at_the_end / runs["named limits"].at_the_end
            fault("lost", upset, ~(ratios <= BACK) & ~np.isin(states, plant.unseen), ratios)
            if runs[upset].statuses[-1] != "ok":
                faults.append(("lost", upset, runs[upset].statuses[-1]))
        for more, fewer in (
            ("extra sensor", "clean"),
            ("named limits", "clean"),
            ("all limits", "clean"),
            ("coarse, all limits", "coarse"),
        ):
            ratios = runs[more].mean / runs[fewer].mean
            fault("wider", more, ratios > WIDER, ratios)
    median = np.median(np.concatenate([found.seconds for found in runs.values()]))
    slowest = max(runs, key=lambda label: runs[label].seconds.max())
    if (ratio := runs[slowest].seconds.max() / median) > SLOW:
        faults.append(("slow", slowest, f"{ratio:.0f} times {1e6 * median:.0f} µs"))
    return Verdict(name, seed, needs, runs, faults)
