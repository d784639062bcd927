"""Random nonlinear plants, each with a truth that Python and SciPy work out from its text.

Noise and disturbances are at their limits, and switch within a step of continuous time. Parameters
are at a corner. An adversary spends the whole budget of outliers, and signals move at their slew.
"""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import descest_ros as de

LAYOUTS = (
    "explicit", "mass matrix", "cubic", "constraint", "unknown input", "angle", "linear",
)  # fmt: skip
TROUBLES = ("none", "none", "at_most", "at_least", "slew")
#: Every function and operator, of two arguments that stay near ±1. Some reach their domain's edge.
TERMS = (
    "sin(3 * {a})", "cos({a} * {b})", "tan(0.7 * tanh({a} + {b}))", "asin(sin({a}) * cos({b}))",
    "acos(tanh({a}))", "atan(5 * {a})", "atan2({a}, {b} + 2)", "atan2({a}, {b}) / 3",
    "hypot({a}, {b})", "hypot({a} - 1, {b}, 0.3)", "sqrt(abs({a}))", "sqrt({a}^2 + 0.1)",
    "exp(-{a}^2)", "exp(0.3 * {a})", "log(1.1 + sin({a}))", "log(0.01 + {a} * {a}) / 4",
    "tanh(4 * {a})", "abs({a} - {b})", "min({a}, {b})", "max({a}, 0.2, -{b})", "{a} * {b} / 2",
    "{a} / (1 + {b}^2)", "sin({a})^3", "(2 + cos({a}))^-2", "abs({a})**1.5 / 2",
    "(1.5 + sin({a}))^cos({b})", "2^tanh({a})", "tan({a} / 4)",
)  # fmt: skip
_FUNCTIONS = {**vars(math), "abs": abs, "min": min, "max": max}
#: A truth ends before it leaves this range, in which none of the terms is huge.
_TAME = 6.0


@dataclass
class Plant:
    """change = rates, each with noise; `mass` mixes the first two changes."""

    layout: str
    trouble: str
    continuous: bool
    period: float
    states: list
    rates: list
    size: float = 0.0  # Of the disturbances and of the parameter's tolerance.
    noise: np.ndarray = None
    sensors: dict = None
    bounds: np.ndarray = None
    start: np.ndarray = None
    spread: np.ndarray = None  # Infinite where the model is not told.
    mass: tuple = ()
    algebraic: str = ""  # z + z³ = this.
    promise: dict = field(default_factory=dict)
    slews: dict = field(default_factory=dict)


def plant_of(seed):
    rng = np.random.default_rng([seed, 15])
    layout, continuous = LAYOUTS[seed % len(LAYOUTS)], bool(seed // len(LAYOUTS) % 2)
    trouble = TROUBLES[seed // (2 * len(LAYOUTS)) % len(TROUBLES)]
    states = [f"x{i}" for i in range(rng.integers(2 if layout == "mass matrix" else 1, 4))]
    more = {"constraint": ["z"], "unknown input": ["f"], "angle": ["cos(h)", "sin(h)"]}
    names, turn = states + more.get(layout, []), iter(range(5 * seed, 5 * seed + 99))

    def term(among):
        a, b = rng.choice(among, 2)
        text = TERMS[next(turn) % len(TERMS)].format(a=a, b=b)
        text = f"({a} - {b} / 2)" if layout == "linear" else text
        if continuous:  # No integrator follows a jump to rounding.
            text = text.replace(f"{b}) / 3", f"{b}^2 + 0.1) / 3")
        return f"{rng.uniform(0.1, 0.4) * rng.choice([-1, 1]):.3f} * {text}"

    gain = "0.7" if layout == "linear" and seed % 3 else "k"
    rates = [
        f"{-1.0 if continuous else 0.5} * {name} + {term(names)} + {gain} * {term(names)}"
        f" + {term([*names, 'u', 'w', '(u + w)'])} + 0.3 * u + w"
        for name in states
    ]
    sensors = {
        f"y{j}": f"{rng.choice(names)} + {term([*names, 'u', 'v'])} + {gain} * {term(names)} + v"
        for j in range(rng.integers(1, 4))
    }
    plant = Plant(layout, trouble, continuous, rng.choice([0.02, 0.1, 0.5]), states, rates)
    if layout == "linear" and seed % 2:  # A disturbance that only one line has.
        sensors = {
            name: text.replace(" + v", " + v" * (name == "y0")) for name, text in sensors.items()
        }
    if layout == "mass matrix":
        plant.mass = ("(2 + k * cos(x1))", "(0.5 * sin(x0))", "(1 + x0^2)")
    elif layout == "constraint":
        plant.algebraic = f"x0 + {term([*states, 'u'])}"
    elif layout == "unknown input":
        rates[0] += " + 0.5 * f"
    elif layout == "angle":
        plant.states, own = [*states, "h"], "" if continuous else "h + "
        rates.append(
            f"{own}{1 / plant.period if continuous else 1} * (0.4 + 0.3 * u) + {term(names)}"
        )
        rates[-1] += f" + {rng.choice([0, 0, 3]) / (plant.period if continuous else 1)} * spin"
        sensors["bearing"] = "atan2(x0 + 0.2, cos(x0) - 1.1) - h"
    plant.size = size = 10.0 ** rng.uniform(-3, -0.7)
    plant.noise = size * rng.choice([0, 0.3, 1], len(rates))
    plant.sensors, plant.bounds = sensors, size * rng.choice([0.1, 1, 3], len(sensors))
    plant.start = rng.uniform(-1, 1, len(rates))
    plant.spread = rng.choice([0, 0.05, 0.5, np.inf], len(rates), p=[0.1, 0.4, 0.4, 0.1])
    if trouble == "at_most":
        plant.promise = {"at_most": int(rng.integers(1, 3)), "steps": int(rng.integers(3, 7))}
    if trouble == "at_least" or (trouble == "at_most" and rng.random() < 0.3):
        plant.promise["at_least"] = min(float(rng.choice([1.5, 30]) * plant.bounds.max()), 2.0)
    if trouble == "slew":
        plant.slews = dict.fromkeys(("u", *sensors), size / plant.period)
    return plant


def model_of(plant):
    size = plant.size
    change = "der" if plant.continuous else "next"
    left = [f"{change}({name})" for name in plant.states]
    if plant.mass:
        a, b, c = plant.mass
        left[:2] = f"{a} * {left[0]} + {b} * {left[1]}", f"{b} * {left[0]} + {c} * {left[1]}"
    elif plant.layout == "cubic":
        left[0] += f" + {left[0]}^3"
    lines = [f"{a} = {b} +- {c}" for a, b, c in zip(left, plant.rates, plant.noise, strict=True)]
    more = {"constraint": ["z"], "unknown input": ["f"]}.get(plant.layout, [])
    return de.Model(
        time="continuous" if plant.continuous else "discrete",
        period=plant.period,
        states=plant.states + more,
        inputs=["u"],
        parameters={"k": f"0.7 +- {size}"},
        disturbances={"w": size, "v": size / 2, "spin": 1},
        equations=lines + [f"z + z^3 = {plant.algebraic}"] * bool(plant.algebraic),
        measurements={
            name: f"{text} +- {bound}"
            for (name, text), bound in zip(plant.sensors.items(), plant.bounds, strict=True)
        },
        initial={
            name: f"{value} +- {spread}"
            for name, value, spread in zip(plant.states, plant.start, plant.spread, strict=True)
            if spread < np.inf
        },
        limits={name: [-1, 1] if name == "f" else [-_TAME, _TAME] for name in _limited(plant)},
        angles=["h", "bearing"] * (plant.layout == "angle"),
        outliers=[{"outputs": [*plant.sensors], **plant.promise}] * bool(plant.promise),
        signals={name: {"slew": slew} for name, slew in plant.slews.items()},
    )


def _limited(plant):
    """What a user would have to give a range, for anything to be bounded."""
    unknown = [name for name, s in zip(plant.states, plant.spread, strict=True) if s == np.inf]
    return [name for name in unknown[1:] if name != "h"] + ["f"] * (plant.layout == "unknown input")


class Truth(NamedTuple):
    inputs: np.ndarray
    outputs: np.ndarray
    ages: np.ndarray
    states: np.ndarray
    wrong: np.ndarray  # Steps x outputs: the outliers.


def _compiled(text):
    return compile(text.replace("^", "**"), "<plant>", "eval")


def _cubic_root(value):
    return brentq(lambda z: z + z**3 - value, -1e3, 1e3, xtol=1e-300, rtol=1e-15)


def truth_of(plant, steps, seed):
    rng, size = np.random.default_rng([seed, 16]), plant.size
    rates, sensors, mass = (
        [*map(_compiled, t)] for t in (plant.rates, plant.sensors.values(), plant.mass)
    )
    algebraic, period = _compiled(plant.algebraic or "0"), plant.period
    names = {**_FUNCTIONS, "k": 0.7 + size * rng.choice([-1, 1]), "f": 0.0}
    persistent = rng.random() < 0.5  # Noise that keeps its sign pushes the truth to a bound's edge.
    signs = rng.choice([-1.0, 1.0], 16)

    def extreme(count, first=0):
        flips = rng.random(count) < (0.05 if persistent else 0.5)
        signs[first : first + count] *= 1 - 2 * flips
        return signs[first : first + count].copy()

    def at(x):
        names.update(zip(plant.states, map(float, x), strict=True))
        if plant.algebraic:
            names["z"] = _cubic_root(eval(algebraic, names))

    def change(_, x, noise):
        at(x)
        found = np.array([eval(code, names) for code in rates]) + noise
        if mass:
            a, b, c = (eval(code, names) for code in mass)
            found[:2] = np.linalg.solve([[a, b], [b, c]], found[:2])
        if plant.layout == "cubic":
            found[0] = _cubic_root(found[0])
        return found

    x = plant.start + np.minimum(plant.spread, 1.0) * rng.choice([-1, 1], len(rates))
    slews, rows, mean_force = np.array([*plant.slews.values()] or 0.0), [], 0.0
    measured_force = any(re.search(r"\bf\b", text) for text in plant.sensors.values())
    for k in range(steps):
        ages = rng.choice([-0.5, 0, 0.5, 3], 1 + len(sensors)) * period
        late = slews * abs(ages) * extreme(len(ages), 4)
        u = names["u"] = math.sin(0.3 * k + seed)
        names["v"] = size / 2 * extreme(1, 9)[0]
        if not plant.continuous:
            names["f"] = float(extreme(1, 10)[0] * rng.choice([0.3, 1]))
        at(x)
        exact = np.array([eval(code, names) for code in sensors])
        force = names["f"] if measured_force or not plant.continuous else mean_force
        more = [names["z"]] if plant.algebraic else [force] * (plant.layout == "unknown input")
        rows.append((u + late[0], exact, late[1:], ages, [*x, *more]))
        edges = [0.0, *np.sort(rng.random(rng.integers(0, 3))), 1.0] if plant.continuous else [0, 1]
        mean_force = 0.0
        for start, end in pairwise(edges):
            names["w"], noise = size * extreme(1, 11)[0], plant.noise * extreme(len(rates))
            names["spin"] = extreme(1, 13)[0]
            if plant.slews and plant.continuous:
                names["u"] = u + plant.slews["u"] * period * start * signs[12]
            if not plant.continuous:
                x = change(0, x, noise)
                continue
            if start == 0 or not measured_force:
                names["f"] = float(extreme(1, 10)[0] * rng.choice([0.3, 1]))
            mean_force += (end - start) * names["f"]
            span, tight = (start * period, end * period), {"rtol": 1e-12, "atol": 1e-13}
            x = solve_ivp(change, span, x, "DOP853", args=(noise,), **tight).y[:, -1]
        if not np.all(abs(x[np.array(plant.states) != "h"]) < _TAME / 2):
            break
    u, exact, late, ages, states = map(np.array, zip(*rows, strict=True))
    errors, wrong = _errors(plant, rng, np.array([extreme(len(sensors), 12) for _ in rows]), late)
    y = exact + errors
    y[rng.random(y.shape) < 0.15] = np.nan
    if "bearing" in plant.sensors:
        y[:, -1] = (y[:, -1] + math.pi) % math.tau - math.pi
    return Truth(u[:, None], y, ages, states, wrong)


def _errors(plant, rng, signs, late):
    """At each bound, but for outliers: just outside it or the promise, further, or far off."""
    errors, wrong, promise = signs * plant.bounds + late, np.zeros(signs.shape, bool), plant.promise
    for k in range(len(signs) if promise else 0):
        for j in rng.permutation(len(plant.bounds)):
            if "steps" in promise:
                due = wrong[max(k - promise["steps"] + 1, 0) : k + 1].sum() < promise["at_most"]
            if due if "steps" in promise else rng.random() < 0.2:
                # Where `v` is in the line, the promise is about the expression with it.
                least = max(promise.get("at_least", 0), plant.bounds[j] * 1.001)
                size = least * rng.choice([1, 1, 1.5, 3, 1000])
                angular = [*plant.sensors][j] == "bearing"
                errors[k, j], wrong[k, j] = signs[k, j] * (min(size, 3) if angular else size), True
    return errors, wrong


class Outcome(NamedTuple):
    steps: int
    outside: int
    alarms: int
    slandered: int  # Good samples that were named as outliers.
    bounded: float  # The share of the later half's bounds that are finite.


def trial(seed, steps=40, **options):
    plant = plant_of(seed)
    model, truth = model_of(plant), truth_of(plant, steps, seed)
    estimator, estimates = de.design(model, "polytope", **options).start(), []
    for u, y, ages in zip(truth.inputs, truth.outputs, truth.ages, strict=True):
        estimator.aged(ages)
        estimates.append(estimator.step(u, y))
    track = de.Track.of(estimates, "box", len(model.states))
    assert np.isfinite(track.state).all() and not np.isnan([track.lower, track.upper]).any()
    turns = np.isin(model.states, model.angles) * math.tau
    with np.errstate(invalid="ignore"):
        whole = np.nan_to_num(np.ceil((track.lower - truth.states) / math.tau), neginf=0)
    states = truth.states + turns * whole
    inside = np.all((track.lower <= states) & (states <= track.upper), axis=1)
    named = np.array([np.isin(model.outputs, each.conflicts) for each in estimates])
    return Outcome(
        len(track),
        int(np.sum(~inside)),
        int(np.sum(track.status != "ok")),
        int(np.sum(named & ~truth.wrong)),
        np.isfinite(track.upper[len(track) // 2 :]).mean(),
    )
