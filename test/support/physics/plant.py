"""A plant written twice: as a model file for the estimators, and as Python for the truth.

The two share only their numbers, which are the parameters and the half-widths. The functions take

    z  the motion's own coordinates, as few as it has degrees of freedom
    u  the inputs, and then the `load` that the model is not told
    w  the noise of each equation that has a `+-`, added to its right side; then the disturbances
    p  the true parameters and the `period`, as attributes
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import yaml
from scipy.integrate import solve_ivp

import descest_ros as de

#: The share of a bound that is used, so that the integrator's error cannot break a promise.
INSIDE = 0.999999


class Truth(NamedTuple):
    """A row for each step. The arrays are cached, so they are read-only."""

    inputs: np.ndarray
    outputs: np.ndarray  # The extra sensor is last. Angles are within ±π.
    states: np.ndarray  # Angles keep their whole turns.


@dataclass(frozen=True, eq=False)
class Plant:
    #: A model file with every limit, whose last measurement is the extra sensor.
    text: str
    coarse: float
    steps: int
    #: The first z.
    start: tuple
    #: (z, u, w, p) gives dz/dt and then the `averaged` states; in discrete time, the next z.
    motion: Callable
    #: The model's states x, as (x, p), give what perfect sensors would read.
    sense: Callable
    #: (t, z, p) gives the inputs.
    control: Callable = lambda t, z, p: ()
    #: (t) gives what else drives the plant.
    load: Callable = lambda t: ()
    #: (z, u, p) gives the model's states, but for the `averaged` ones.
    expand: Callable = lambda z, u, p: z
    #: The model's last states, which are reported as their mean over the last step.
    averaged: tuple = ()
    #: The states without whose limits the model cannot be designed.
    always_limited: tuple = ()
    #: The states that only drift, since no sensor sees them.
    unseen: tuple = ()
    #: The time between the samples of each slow sensor.
    intervals: dict = field(default_factory=dict)

    @cached_property
    def keys(self):
        return yaml.safe_load(self.text)

    @property
    def period(self):
        return self.keys["period"]

    @property
    def limits(self):
        return self.keys["limits"]

    @property
    def continuous(self):
        return self.keys["time"] == "continuous"

    @property
    def process_bounds(self):
        """The half-widths of w."""
        noisy = [half_width(line) for line in self.keys["equations"] if "+-" in line]
        return np.array([*noisy, *self.keys.get("disturbances", {}).values()])

    def model(self, period=None, initial=True, limits=(), extra=False):
        """The model, with the true limits of the states that `limits` names."""
        keys = dict(self.keys, period=period or self.period)
        keys["limits"] = {name: self.limits[name] for name in (*self.always_limited, *limits)}
        if not initial:
            keys.pop("initial", None)
        if not extra:
            *usual, last = keys["measurements"]
            keys["measurements"] = {name: keys["measurements"][name] for name in usual}
            keys["angles"] = [name for name in keys.get("angles", ()) if name != last]
        return de.Model(**keys)

    def truth(self, seed=0, period=None, share=1.0):
        """A run of `steps` steps, with noise at `share` of its bounds.

        An even seed has uniform noise. An odd one has it at the limits, for long stretches.
        """
        return _truth(self, seed, period or self.period, share)

    def parameters(self, seed, period):
        """The p of a run: each parameter with a tolerance is at one end of it."""
        rng, values = np.random.default_rng([seed, 0]), {"period": period}
        for name, entry in self.keys.get("parameters", {}).items():
            values[name] = centre(entry) + rng.choice([-INSIDE, INSIDE]).item() * half_width(entry)
        return SimpleNamespace(**values)


def centre(entry):
    return float(str(entry).partition("+-")[0])


def half_width(entry):
    return float(str(entry).partition("+-")[2] or 0)


@cache
def _truth(plant, seed, period, share):
    rng, extreme = np.random.default_rng([seed, 1]), seed % 2 == 1
    p = plant.parameters(seed, period)
    noise = share * _noise(rng, plant.steps + 1, plant.process_bounds, extreme)

    z, means = list(plant.start), [math.nan] * len(plant.averaged)
    inputs, states = [], []
    for k in range(plant.steps):
        t = k * period
        u = plant.control(t, z, p)
        inputs.append(u)
        states.append([*plant.expand(z, u, p), *means])
        if not plant.continuous:
            z = plant.motion(z, [*u, *plant.load(t)], noise[k], p)
        elif extreme:
            z, means = _integrate(plant, t, z, u, _switching(rng, noise[k], noise[k + 1]), p)
        else:
            z, means = _integrate(plant, t, z, u, [(1.0, noise[k])], p)

    bounds = np.array([half_width(line) for line in plant.keys["measurements"].values()])
    errors = share * _noise(rng, plant.steps, bounds, extreme)
    truth = Truth(np.array(inputs, float), _outputs(plant, states, errors, p), np.array(states))
    for array in truth:
        array.setflags(write=False)
    return truth


def _noise(rng, steps, bounds, extreme):
    """A row for each step. Extreme noise keeps its sign for 20 steps on average."""
    shape = (steps, len(bounds))
    if not extreme:
        return INSIDE * bounds * rng.uniform(-1, 1, shape)
    flips = np.where(rng.random(shape) < 0.05, -1, 1)
    return INSIDE * bounds * rng.choice([-1, 1], len(bounds)) * np.cumprod(flips, axis=0)


def _switching(rng, now, following):
    """One step's noise, as (share of the step, w) for each part in which it is constant.

    At a random moment it becomes the following step's, or in one step of ten its own opposite.
    """
    moment = rng.random()
    later = -now if rng.random() < 0.1 else following
    if np.array_equal(now, later):
        return [(1.0, now)]
    return [(moment, now), (1 - moment, later)]


def _integrate(plant, t, z, u, parts, p):
    """The z one step after t, and the means of the `averaged` states over that step."""
    size = len(z)

    def rates(_, y, held, w):
        return plant.motion(y[:size].tolist(), held, w, p)

    y = [*z, *[0.0] * len(plant.averaged)]
    for share, w in parts:
        span = share * p.period
        held = [*u, *plant.load(t + span / 2)]
        accuracy = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, "first_step": span}
        solution = solve_ivp(rates, (0, span), y, args=(held, w.tolist()), **accuracy)
        assert solution.success, solution.message
        y, t = solution.y[:, -1], t + span
    return y[:size].tolist(), y[size:] / p.period


def _outputs(plant, states, errors, p):
    outputs = np.array([plant.sense(x, p) for x in states]) + errors
    for name, column in zip(plant.keys["measurements"], outputs.T, strict=True):
        if name in plant.keys.get("angles", ()):
            column[:] = [math.remainder(angle, math.tau) for angle in column]
        every = max(1, round(plant.intervals.get(name, 0) / p.period))
        column[np.arange(len(column)) % every != 0] = np.nan
    return outputs


def reads(*indices):
    """The `sense` of sensors that each read one state."""
    return lambda x, p: [x[index] for index in indices]
