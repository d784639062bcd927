"""Runs the forms on one structured plant, and judges truth, alarms and width.

A width is flagged where it is over a factor times a yardstick, plus a floor for rounding. The
factors follow from what each kind of bound is. They are not to be raised to make a run pass.

The papers' classic forms are what they are, so their width is not judged.
"""

import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

import descest_ros as de
from support import forms
from support.forms import FORMS, STEPS
from support.structured import ALGEBRAIC, DYNAMIC, structured_plant
from support.truth import Motion

# A box can always be cut to its own sensor's interval, or to the prediction with no sensor. So can
# a Kalman filter's 99% interval, to 2.58 / √3 = 1.5 times either.
BOX = 2
# An ellipsoid pays √2 for holding a box of two states, and about 2 for summing the past's noise.
ELLIPSOID_SENSOR = 3
# An order of magnitude is "far wider": for any guarantee beside another, and for an ellipsoid
# beside no sensor at all, which bounds the widest useful box.
FAR = 10
# Shares of the largest number in the plant: the rounding that a step may add (4500 ulp), and below
# which no width is judged. Nor is one below a millionth of a state's own motion.
STEP_ROUNDING, FLOOR_OF_MAGNITUDE, FLOOR_OF_MOTION = 1e-12, 1e-11, 1e-6
DIVERGED = 3  # 99% half-widths, or 7.7σ: once in 1e14 for a Gaussian, and rarer for uniform noise.


@dataclass
class Verdict:
    seed: int
    form: str
    faults: dict = field(default_factory=dict)  # By kind, the worst case in words.
    refusal: str = ""  # One that the manual foresees.
    seconds: float = 0.0
    tracks: dict = field(default_factory=dict)  # By the kind of noise.


class Case:
    """One plant, with its records and yardsticks."""

    def __init__(self, seed):
        self.seed, self.plant = seed, structured_plant(seed)
        self.motion = Motion(self.plant)
        self.records = {
            noise: self.motion.record(STEPS, noise, seed) for noise in ("limit", "none", "uniform")
        }
        self.holding = np.max([record.holding for record in self.records.values()], axis=0)
        units = self.plant.units
        largest = max(abs(record.above / units).max() for record in self.records.values())
        self.floor = units * (FLOOR_OF_MOTION + FLOOR_OF_MAGNITUDE * largest)
        self.rounding = STEP_ROUNDING * np.maximum(abs(self.records["limit"].above).max(0), units)
        self._peers = {}  # By the noise they were told of: each form's half-widths with no noise.

    def judge(self, names):
        """A verdict for each form that applies. `zonotope` is a peer whether or not it is named."""
        verdicts = [self._run(name) for name in names if forms.applies(FORMS[name], self.plant)]
        for verdict in verdicts:
            if "none" in verdict.tracks and not FORMS[verdict.form].classic:
                self._judge_width(verdict)
        return verdicts

    def noise(self, form):
        return forms.noise(form, self.plant, self.holding)

    def design(self, name):
        form = FORMS[name]
        model = forms.model(self.plant, self.noise(form))
        return de.design(model, form.estimator, **forms.options(form, self.plant))

    def _track(self, design, noise, steps):
        record = self.records[noise]
        inputs = record.inputs[:steps] if record.inputs.size else None
        return design.run(inputs, record.outputs[:steps])

    def _run(self, name):
        form, verdict, began = FORMS[name], Verdict(self.seed, name), time.process_time()
        try:
            design = self.design(name)
            for noise in ("limit" if form.guaranteed else "uniform", "none"):
                verdict.tracks[noise] = track = self._track(design, noise, form.steps)
                self._judge_truth(verdict, track, noise)
            # `polytope` is no yardstick: on data that are exactly zero it rounds nothing.
            if form.guaranteed and form.mode == "filter" and name != "polytope":
                self._peers.setdefault(self.noise(form), {})[name] = _half(verdict.tracks["none"])
        except de.DescestError as error:
            if self._foreseen(form, error):
                verdict.refusal = str(error)
            else:
                verdict.faults["error"] = f"{type(error).__name__}: {error}"
        except Exception:
            verdict.faults["error"] = traceback.format_exc()
        verdict.seconds = time.process_time() - began
        return verdict

    def _foreseen(self, form, error):
        """The papers set conditions, and an ellipsoid or a fixed gain may not exist."""
        if isinstance(error, de.SolverError) or not isinstance(error, de.DesignError):
            return False
        conditional = form.estimator in ("ellipsoid", "robust-kalman") or form.observer
        return form.classic or (conditional and isinstance(error, de.InfeasibleError))

    def _judge_truth(self, verdict, track, noise):
        form, record = FORMS[verdict.form], self.records[noise]
        rows = slice(ahead := int(form.mode == "predict"), len(track) + ahead)
        below, above, ok = record.below[rows], record.above[rows], track.status == "ok"
        if not ok.all():
            found = f"{np.sum(~ok)} steps from step {np.argmin(ok)}, with noise '{noise}'"
            verdict.faults.setdefault("alarm", found)
        if form.guaranteed:
            kind, inside = "miss", (track.lower <= below) & (above <= track.upper)
        else:
            kind = "diverged"
            inside = abs(track.state - above) <= DIVERGED * _half(track) + self.floor
        if len(outside := np.argwhere(~inside & ok[:, None])):
            k, i = outside[0]
            verdict.faults.setdefault(
                kind,
                f"{len(set(outside[:, 0]))} steps with noise '{noise}'; at step {k}, "
                f"{self.plant.states[i].name} = {above[k, i]} is outside "
                f"[{track.lower[k, i]}, {track.upper[k, i]}]",
            )
        elif track.kind == "ellipsoid":
            if steps := [k for k in np.flatnonzero(ok) if _outside_ellipsoid(track[k], above[k])]:
                found = f"outside the ellipsoid at {len(steps)} steps from step {steps[0]}"
                verdict.faults.setdefault("miss", f"{found}, with noise '{noise}'")

    def _judge_width(self, verdict):
        """On the record with no noise, where no estimator is lucky and each set is widest."""
        form, plant, half = FORMS[verdict.form], self.plant, _half(verdict.tracks["none"])
        noise, steps, n = self.noise(form), len(half), len(plant.states)
        sensor, blind, peer = BOX, BOX, FAR
        if verdict.tracks["none"].kind == "ellipsoid" or form.estimator == "ellipsoid":
            # Around a box of n states an ellipsoid is √n wider; the factors are for two.
            pays = np.sqrt(max(n, 2) / 2)
            if form.mode == "smooth" and noise.energy != "total":
                pays *= np.sqrt(steps + 1)  # It pools the budgets of the start and of every step.
            sensor, blind, peer = ELLIPSOID_SENSOR * pays, FAR * pays, FAR * pays

        if form.observer:
            # It takes a box as an energy, and spent in an instant that moves a state with the
            # rate a by √(a T) times as much.
            blind, peer = blind * self._quickness(), peer * self._quickness()

        def flag(kind, widths, yardstick, factor, against):
            over = np.argwhere(widths > factor * yardstick + self.floor)
            if len(over) and kind not in verdict.faults:
                ratios = widths / (np.where(np.isinf(yardstick), 0, yardstick) + self.floor)
                k, i = max(over, key=lambda at: ratios[tuple(at)])
                when = f"at step {k}" if len(widths) > 1 else "in the last third"
                factor = np.broadcast_to(factor, n)[i]
                verdict.faults[kind] = (
                    f"{plant.states[i].name} is ±{widths[k, i]:.3g} {when}, over "
                    f"{factor:.3g} times the ±{yardstick[k, i]:.3g} of {against}"
                )

        half, ahead = np.where(self._judged(form), half, 0), int(form.mode == "predict")
        initial = np.array(noise.initial) if plant.has_prior else np.full(n, np.inf)
        process = np.array(noise.process)
        spread = self.motion.spread(steps, initial, process, self.rounding)
        flag("prior", half, spread[ahead : steps + ahead], blind, "no sensor")
        if not ahead:
            flag("sensor", half, self._sensed(form, noise)[:steps], sensor, "its sensor")
        if form.guaranteed:
            late = slice(2 * steps // 3, steps)
            for name, theirs in self._peers_of(noise).items():
                if len(theirs) >= steps:
                    theirs = theirs[late].mean(axis=0)
                    if ahead:
                        theirs = self.motion.spread(1, theirs, process, self.rounding)[1]
                    flag("peer", half[late].mean(axis=0)[None], theirs[None], peer, name)

    def _judged(self, form):
        """By step and state, whether the manual promises a bound."""
        plant, n = self.plant, len(self.plant.states)
        judged = np.ones((form.steps, n), dtype=bool)
        if not plant.continuous:  # Only sampling looks ahead for hidden constraints.
            judged &= [
                state.role != ALGEBRAIC or state.name in state.rates for state in plant.states
            ]
        if form.observer:
            judged[: form.steps // 3] = False  # It learns only as time passes.
            # It does not hold an unknown input over a step, so what that pushes can jump.
            pushed = np.isinf(self.motion.spread(1, np.zeros(n), plant.process, self.rounding)[1])
            judged &= plant.having(DYNAMIC) & ~pushed
            if form.options.get("horizon") != "finite":
                judged &= [not state.unseen for state in plant.states]
        return judged

    def _quickness(self):
        """√(a T) for each state whose own rate a is above one a period, and 1 for the others."""
        plant, found = self.plant, np.ones(len(self.plant.states))
        for i in np.flatnonzero(plant.having(DYNAMIC)):
            found[i] = max(1, abs(plant.A[i, i] / plant.E[i, i]) * plant.period) ** 0.5
        return found

    def _sensed(self, form, noise):
        """Each state's half-width from a sample of it alone; infinite where there is none."""
        present = ~np.isnan(self.records["none"].outputs)
        if form.observer:  # A sample tells it nothing until it has been held.
            present &= np.roll(present, 1, axis=0)
        widths = np.full((STEPS, len(self.plant.states)), np.inf)
        for row, bound, at in zip(self.plant.C, noise.measurement, present.T, strict=True):
            if np.count_nonzero(row) == 1:
                i = np.argmax(row != 0)
                widths[at, i] = np.minimum(widths[at, i], bound / abs(row[i]))
        return widths

    def _peers_of(self, noise):
        """The guaranteed filters that were told of the same noise, and `zonotope` on its box."""
        peers = self._peers.setdefault(noise, {})
        if "zonotope" not in peers:
            with suppress(de.DescestError):  # Its own verdict reports that.
                design = de.design(forms.model(self.plant, noise._replace(energy="")), "zonotope")
                peers["zonotope"] = _half(self._track(design, "none", STEPS))
        return peers


def _half(track):
    return (track.upper - track.lower) / 2


def _outside_ellipsoid(estimate, truth):
    """Whether a plane parts the truth from the ellipsoid, widened for rounding as its box is."""
    shape = estimate.shape
    if shape is None:
        return False
    held = np.isfinite(np.diag(shape)) & (np.diag(shape) > 0)
    axes = np.sqrt(np.diag(shape)[held])
    shape = shape[np.ix_(held, held)] / np.outer(axes, axes)
    error = (truth - estimate.state)[held] / axes
    # A shape in floats gives a flat ellipsoid's thickness only to √eps of its length.
    rounding = np.maximum(_half(estimate)[held] / axes - 1, 0) + 1e-7
    rounding += np.spacing(abs(truth[held])) / axes
    normal = np.linalg.solve(shape + 1e-12 * np.eye(len(axes)), error)
    return normal @ error > np.sqrt(max(normal @ shape @ normal, 0)) + abs(normal) @ rounding


def due(seed):
    """The forms whose turn it is on this seed."""
    return [name for i, (name, form) in enumerate(FORMS.items()) if (seed + i) % form.every == 0]
