"""Seeded models as engineers write them: sparse, with exact rows, odd units and far origins.

A plant is one or two physical parts. Each is sketched with time in steps and states near 1, as
dx/dk = rates @ x, and then given a period, units and masses. Nothing here uses the package.
"""

from dataclasses import dataclass, field

import numpy as np

DYNAMIC, ALGEBRAIC, UNKNOWN = "dynamic", "algebraic", "unknown"  # An unknown input has no row.


@dataclass
class State:
    name: str
    noise: float = 0.0  # Of its row.
    initial: float = 1.0
    role: str = DYNAMIC
    origin: float = 0.0
    per_second: int = 0  # Its unit is divided by the period so often: once for a speed.
    unseen: bool = False  # It drifts, and no sensor sees it.
    twin: "State | None" = None  # A constraint ties it to this state.
    rates: dict = field(default_factory=dict)  # Its row, by the name of a state or an input.


class Sketch:
    """The parts of one plant, as they are added. Each returns the state that its input drives."""

    def __init__(self, rng, continuous, stiff):
        self.rng, self.continuous, self.stiff = rng, continuous, stiff
        self.states, self.sensors = [], []
        self.feedback = {}  # For each input, the gains on the true state that keep it bounded.

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def size(self, low, high, zero=0.0):
        """Two digits, spread evenly over the decades; with the probability `zero`, none."""
        value = np.exp(self.rng.uniform(np.log(low), np.log(high)))
        return 0.0 if self.chance(zero) else float(f"{value:.2g}")

    def state(self, name, **keys):
        self.states.append(State(f"{name}{len(self.states)}", **keys))
        return self.states[-1]

    def position(self, name):
        """An integrator, which may be far from its origin."""
        origin = self.pick(0, 0, 0, 1e2, 1e5, 5e6, 1e7)
        return self.state(name, noise=self.size(1e-6, 1e-4, zero=0.6), origin=origin)

    def bias(self):
        return self.state("bias", noise=self.size(1e-8, 1e-4, zero=0.4), initial=0.1)

    def input(self, *gains):
        name = f"u{len(self.feedback)}"
        self.feedback[name] = {state.name: gain for state, gain in gains}
        return name

    def sensor(self, *terms, exact=0.12):
        weights = {state.name: weight for state, weight in terms}
        self.sensors.append((weights, self.size(2e-3, 1e-1, zero=exact)))

    def vehicle(self):
        """An accelerometer, perhaps biased, with a position fix, an odometer or both."""
        h, p = self.pick(0.01, 0.1), self.position("p")
        v = self.state("v", noise=self.size(1e-4, 1e-2, zero=0.15), per_second=1)
        p.rates, v.rates = {v.name: h}, {v.name: -self.pick(0, 0, 0.01, 0.1), self.input(): h}
        if self.chance(0.5):
            v.rates[self.bias().name] = -h
        p.unseen = self.chance(0.3)
        if not p.unseen:
            self.sensor((p, 1))
        if p.unseen or self.chance(0.3):
            self.sensor((v, 1))
        return v

    def gyro(self):
        """A biased gyro with wheel odometry, which leaves the heading unseen, or with a compass."""
        heading = self.position("heading")
        rate, bias = self.state("rate", noise=self.size(1e-3, 1e-1)), self.bias()
        heading.rates, heading.unseen = {rate.name: self.pick(0.01, 0.1)}, self.chance(0.5)
        self.sensor((rate, 1), (bias, 1))
        self.sensor((rate if heading.unseen else heading, 1))
        return rate

    def lags(self, count=None):
        """Lags in series, mostly without noise, with a sensor on the last."""
        source, chain = self.input(), []
        for _ in range(count or self.pick(1, 1, 2, 3)):
            rate = self.size(0.05, 1)
            chain.append(self.state("lag", noise=self.size(1e-3, 3e-2, zero=0.6)))
            chain[-1].rates, source = {chain[-1].name: -rate, source: rate}, chain[-1].name
        self.sensor((chain[-1], 1))
        return chain[0]

    def motor(self):
        """An encoder on a motor whose current, in continuous time, may be very fast."""
        angle = self.position("angle")
        speed = self.state("speed", noise=self.size(1e-4, 1e-2, zero=0.15), per_second=1)
        fast = self.size(10, 1e6) if self.stiff else self.size(0.2, 1)
        current = self.state("current", noise=fast * self.size(1e-3, 1e-2, zero=0.5))
        h = self.pick(0.01, 0.1)
        angle.rates, speed.rates = {speed.name: h}, {speed.name: -0.01, current.name: h}
        current.rates = {current.name: -fast, speed.name: -self.pick(0, 0.5) * fast}
        current.rates[self.input()] = fast
        self.sensor((angle, 1))
        return speed

    def wrong_way(self):
        """A sensor that first moves the wrong way: its zero is outside the unit circle."""
        rate, zero = self.pick(0.25, 0.5, 1), self.pick(0.5, 1, 3)
        a, b = self.state("a"), self.state("b", noise=self.size(1e-3, 3e-2))
        a.rates, b.rates = {a.name: -rate, b.name: rate}, {b.name: -0.5, self.input(): 0.5}
        self.sensor((a, 1), (b, -rate / (rate + zero)), exact=0.6)
        return b

    def unstable(self):
        """A runaway or an inverted pendulum, held by feedback."""
        g, noise = self.pick(0.3, 0.4), self.size(1e-3, 1e-2, zero=0.5)
        if self.chance(0.5):
            seen = driven = self.state("runaway", noise=noise)
            driven.rates = {driven.name: g, self.input((driven, -g - 0.5)): 1}
        else:
            seen, driven = self.state("tilt"), self.state("spin", noise=noise, per_second=1)
            seen.rates = {driven.name: g}
            driven.rates = {seen.name: g, self.input((seen, -2), (driven, -2)): g}
        self.sensor((seen, 1))
        return driven

    def spring(self):
        """A mass on a spring, pushed by an input or by a force that no equation fixes."""
        w = self.size(0.05, 0.4)
        p, v = self.state("p"), self.state("v", noise=self.size(1e-4, 1e-2, zero=0.2), per_second=1)
        unknown = self.chance(0.7)
        force = self.state("force", role=UNKNOWN).name if unknown else self.input()
        p.rates = {v.name: w}
        v.rates = {p.name: -w, v.name: -w * self.pick(0.5, 1, 2), force: w}
        self.sensor((p, 1))
        if self.chance(0.7 if unknown else 0.2):
            self.sensor((v, 1))
        return v

    def tanks(self):
        """Two tanks, and the flow between them as a constraint of index 1."""
        rate = self.size(0.02, 0.3)
        upper = self.state("level", noise=self.size(1e-3, 1e-2))
        lower = self.state("level", noise=self.size(1e-3, 1e-2, zero=0.6))
        noise = 0 if self.continuous else self.size(1e-3, 1e-1, zero=0.5)
        flow = self.state("flow", role=ALGEBRAIC, noise=noise)
        upper.rates = {flow.name: -rate, self.input(): rate}
        lower.rates = {flow.name: rate, lower.name: -self.size(0.02, 0.3)}
        flow.rates = {upper.name: 1, lower.name: -1, flow.name: -1}
        self.sensor((self.pick(flow, lower, upper), 1))
        return upper

    def rigid(self):
        """Two bodies that move as one: the force between them is hidden, at index 2."""
        drive, front = self.state("drive", noise=self.size(1e-3, 3e-2)), self.state("front")
        back, link = self.state("back", twin=front), self.state("link", role=ALGEBRAIC)
        drive.rates = {drive.name: -0.5, self.input(): 0.5}
        front.rates = {front.name: -self.size(0.02, 0.3), drive.name: 0.25, link.name: -0.25}
        back.rates = {back.name: -self.size(0.02, 0.3), link.name: 0.25}
        link.rates = {front.name: 1, back.name: -1}
        self.sensor((back, 1))
        return drive

    def chain(self):
        """Six to twelve lags in series, or as many cells of a heated rod."""
        count = self.pick(6, 6, 8, 12)
        if self.chance(0.5):
            return self.lags(count)
        rate, noise = self.size(0.1, 0.4), self.size(1e-3, 1e-2)
        cells = [self.state("cell", noise=self.pick(0, noise)) for _ in range(count)]
        names = [self.input(), *(cell.name for cell in cells)]
        for i, cell in enumerate(cells):
            cell.rates = dict.fromkeys(names[i : i + 3], rate) | {cell.name: -2 * rate}
        for cell in cells[-1 :: -self.pick(3, count)]:
            self.sensor((cell, 1))
        return cells[0]


SMALL = ("vehicle", "lags", "wrong_way", "unstable", "gyro", "motor", "spring", "tanks", "rigid")
# By seed. Long chains and pairs cost the most, so they are the fewest.
LAYOUTS = (*SMALL, "vehicle", "pair", *SMALL, "vehicle", "pair", "chain")
UNDRIVEN = 23 * len(LAYOUTS)  # Of so many seeds, the last round has no input but for feedback.


@dataclass
class Plant:
    """E x⁺ = A x + B u + w, or E dx/dt; y = C x + D u + v. Row i belongs to the i-th state."""

    title: str
    continuous: bool
    period: float
    states: list  # Those without a row come last.
    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    feedback: np.ndarray  # u = feedback @ x + excitation.
    process: np.ndarray  # Half-widths, as are the next two.
    measurement: np.ndarray
    initial: np.ndarray
    centre: np.ndarray
    has_prior: bool  # Whether the estimators are told `centre` and `initial`.
    units: np.ndarray  # The size of each state's motion.
    every: np.ndarray  # Steps between the samples of each sensor.
    lost: float  # The share of samples that is lost in the first half of a record.
    energy: str  # "per_step" or "total" if the minimax estimators get an energy block, or "".

    def having(self, role):
        return np.array([state.role == role for state in self.states])


def structured_plant(seed):
    rng = np.random.default_rng([11, seed])
    continuous = rng.random() < 0.4
    energy = str(rng.choice(["", "per_step", "total"], p=[0.8, 0.12, 0.08]))
    # An energy may be spent in an instant, so no box could be the yardstick of a fast state.
    sketch = Sketch(rng, continuous, stiff=continuous and not energy)
    layout = LAYOUTS[seed % len(LAYOUTS)]
    if layout == "pair":
        parts = [sketch.pick("lags", "wrong_way", "tanks"), sketch.pick(*SMALL)]
        first, second = (getattr(sketch, part)() for part in parts)
        second.rates[first.name] = sketch.pick(0, 0.05)
    else:
        parts = [layout]
        getattr(sketch, layout)()
    if seed % UNDRIVEN >= UNDRIVEN - len(LAYOUTS):
        sketch.feedback = {name: gains for name, gains in sketch.feedback.items() if gains}
    return _in_units(sketch, " and ".join(parts), energy)


def _in_units(sketch, title, energy):
    """Give a sketch its period, its units, its masses, its start and its sensors' rates."""
    states = sorted(sketch.states, key=lambda state: state.role == UNKNOWN)
    rows = [state for state in states if state.role != UNKNOWN]
    names, inputs = [state.name for state in states], list(sketch.feedback)

    def table(entries, columns):
        found = [[entry.get(name, 0.0) for name in columns] for entry in entries]
        return np.array(found, dtype=float).reshape(len(entries), len(columns))

    period = sketch.pick(0.01, 0.01, 0.1, 1.0, 1e-6, 1e-4, 1e3)
    odd_units = sketch.chance(0.3)
    units = np.array(
        [
            (sketch.pick(1e-3, 1, 1, 1e3) if odd_units and not state.origin else 1)
            * (0.01 / period) ** state.per_second
            for state in states
        ]
    )
    start = sketch.pick(*["wide"] * 5, "exact", "exact", "mixed", "mixed", "unknown")
    initial = np.array([state.initial * sketch.pick(0.1, 1, 1, 10) for state in states])
    initial *= [start != "exact" and (start != "mixed" or sketch.chance(0.5)) for _ in states]
    for i, state in enumerate(states):
        if state.twin:
            twin = names.index(state.twin.name)
            units[i], initial[i] = units[twin], initial[twin]
    for i, state in enumerate(states):
        if state.role != DYNAMIC:  # Room for whatever the other states make it.
            initial[i] = 2 + 4 * max(initial[[other.role == DYNAMIC for other in states]])

    dynamic = np.array([state.role == DYNAMIC for state in rows])
    E = np.eye(len(rows), len(states)) * dynamic[:, None]
    A = table([state.rates for state in rows], names) + (0 if sketch.continuous else E)
    masses = np.ones(len(rows))
    if sketch.chance(0.3):
        masses = np.array([sketch.size(1e-6, 1e3) for _ in rows])
    scale = masses / np.where(dynamic & sketch.continuous, period, 1)
    row_units = units[: len(rows)]
    C = table([weights for weights, _ in sketch.sensors], names)
    sensor_units = units[np.argmax(C != 0, axis=1)]
    D = np.zeros((len(C), len(inputs)))
    if not sketch.continuous and sketch.chance(0.15):
        D[0, :1] = 0.3
    every = np.ones(len(C), dtype=int)
    if sketch.chance(0.25):
        every[sketch.rng.integers(len(C))] = sketch.pick(2, 3, 10, 25)
    if any(gains for gains in sketch.feedback.values()):
        every = np.minimum(every, 3)  # Nobody balances a pendulum with a slow sensor.
    return Plant(
        title=title,
        continuous=sketch.continuous,
        period=period,
        states=states,
        E=masses[:, None] * E,
        A=scale[:, None] * (A * (row_units[:, None] / units)),
        B=(scale * row_units)[:, None] * table([state.rates for state in rows], inputs),
        C=C * (sensor_units[:, None] / units),
        D=sensor_units[:, None] * D,
        feedback=table(list(sketch.feedback.values()), names) / units,
        process=scale * row_units * [state.noise for state in rows],
        measurement=sensor_units * [noise for _, noise in sketch.sensors],
        initial=units * initial,
        centre=units * [state.origin for state in states],
        has_prior=start != "unknown",
        units=units,
        every=every,
        lost=sketch.pick(0, 0, 0, 0.15),
        energy=energy,
    )
