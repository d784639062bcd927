"""The model: E x⁺ = A x + B u + w, y = C x + D u + v, and what is known of the noise."""

from __future__ import annotations

import hashlib
import inspect
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import ModelError
from descest_ros.model import noise, ranges, values
from descest_ros.model.equations import written
from descest_ros.model.equations.linear import NonlinearError
from descest_ros.model.equations.matrices import Tolerances, matrices
from descest_ros.model.equations.rows import Rows
from descest_ros.model.equations.tables import REPEATING, Tables
from descest_ros.model.equations.written import Written
from descest_ros.model.linalg import Array, balance, row_norms
from descest_ros.model.noise import Noise, Uncertainty
from descest_ros.model.outliers import Promise, read_outliers
from descest_ros.model.signals import Signal, Wave, read_datum, read_signal, read_wave
from descest_ros.model.system import SYSTEM_KEYS, read_clock, read_system

Block = Mapping[str, Any] | None
#: The name of the input, always 1, that carries a model's constant terms to an estimator.
CONSTANT = "(constant)"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """An immutable descriptor system. The arguments are the keys of the model file."""

    time: str
    period: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    initial_state: Array
    box: Noise | None
    gaussian: Noise | None
    energy: Noise | None
    uncertainty: Uncertainty | None
    signals: Mapping[str, Signal]
    truth: Mapping[str, Signal]
    time_column: str | None
    datum: tuple[float, float, float] | None
    excitation: Mapping[str, Wave]
    options: Mapping[str, Mapping[str, Any]]
    equations: tuple[str, ...] | None
    measurements: Mapping[str, Any] | None
    parameters: Mapping[str, Any] | None
    disturbances: Mapping[str, Any] | None
    initial: Mapping[str, Any] | None
    limits: Mapping[str, tuple[float, float]]
    angles: tuple[str, ...]
    units: Mapping[str, str]
    outliers: tuple[Promise, ...]

    # What equations say beyond the matrices.
    written: Written | None
    nonlinear: str  # Where the model is not linear. It then has no matrices and no box.
    origins: Mapping[str, str]  # For an output that repeats over a table, the key that gave it.
    offsets: Array  # The constant term of each equation, then of each output.
    tolerances: Tolerances | None
    initial_widths: Array | None  # Of `initial`, where no box holds them; inf for an unknown state.

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        E: ArrayLike | None = None,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        time: str = "discrete",
        period: float | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        initial_state: ArrayLike | None = None,
        box: Block = None,
        gaussian: Block = None,
        energy: Block = None,
        uncertainty: Block = None,
        signals: Block = None,
        truth: Block = None,
        excitation: Block = None,
        options: Block = None,
        equations: Sequence[str] | None = None,
        measurements: Block = None,
        parameters: Block = None,
        disturbances: Block = None,
        initial: Block = None,
        limits: Block = None,
        angles: Sequence[str] | None = None,
        units: Block = None,
        time_column: str | None = None,
        datum: Sequence[float] | None = None,
        outliers: Sequence[Mapping[str, Any]] | Block = None,
        tables: Block = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if key in KEYS}
        keys = vars(self)  # The way into a frozen dataclass.
        keys["origins"] = {}
        lines = measurements.values() if isinstance(measurements, Mapping) else ()
        if tables is not None or any("$" in str(line) for line in lines):
            # The model keeps its lines written out, and no table.
            found = Tables(tables)
            keys["origins"] = found.origins(measurements)
            given.update({key: found.expand(key, given[key]) for key in REPEATING})
        keys.update(read_clock(time, period), **dict.fromkeys(written.KEYS))
        keys.update(written=None, nonlinear="", tolerances=None, initial_widths=None)
        if equations is not None or measurements is not None:
            given.update(self._read_equations(given))
        elif stray := [key for key in written.KEYS if given[key] is not None]:
            raise ModelError(f"{stray[0]}: this key goes with equations, and not with matrices")
        elif A is None:
            raise ModelError("A is missing: a model needs equations, or at least the matrix A")
        if not self.nonlinear:
            keys.update(read_system(*(given[key] for key in SYSTEM_KEYS)))
        m = max(len(self.equations or ()), 1) if self.nonlinear else len(self.A)
        n, p = len(self.states), len(self.outputs)
        keys.setdefault("offsets", np.zeros(m + p))
        centre = given["initial_state"]
        centre = values.array("initial_state", np.zeros(n) if centre is None else centre)
        if centre.size != n:
            raise ModelError(f"initial_state: expected {n} numbers, found {centre.size}")
        keys["initial_state"] = values.frozen(centre.ravel())
        if not self.nonlinear:
            keys["box"] = None if given["box"] is None else noise.read_box(given["box"], m, n, p)
        for name, block in (("gaussian", gaussian), ("energy", energy)):
            keys[name] = None if block is None else noise.read_quadratic(name, block, m, n, p)
        keys["uncertainty"] = noise.read_uncertainty(uncertainty, m, n, p) if uncertainty else None
        for key, entries, known, read in (
            ("signals", given["signals"], self.inputs + self.outputs, read_signal),
            ("truth", truth, self.states, read_signal),
            ("excitation", excitation, self.inputs + self.states, read_wave),
        ):
            group = values.group(key, entries, known, "name")
            keys[key] = {name: read(f"{key}.{name}", entry) for name, entry in group.items()}
        keys["time_column"] = (
            None if time_column is None else values.text("time_column", time_column)
        )
        keys["datum"] = read_datum("datum", datum)
        keys["options"] = _read_options(options)
        if self.written:
            self._check_blocks(self.written)
        keys["outliers"] = read_outliers(given["outliers"], self.outputs)
        self._read_ranges(limits, given["angles"], given["units"])

    def _read_equations(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the parsed lines, and give the keys that they stand for."""
        clashing = [*"EABCD", "box"] + ["initial_state"] * (given["initial"] is not None)
        if both := [key for key in clashing if given[key] is not None]:
            raise ModelError(f"{both[0]}: the equations stand in place of this key; leave it out")
        keys, found = vars(self), written.read(given, self.time, self.period)
        keys.update({key: values.plain(given[key]) for key in written.KEYS}, written=found)
        keys["equations"] = tuple(line.text for line in found.equations)
        names = {"states": found.states, "inputs": found.inputs, "outputs": (*found.measurements,)}
        starts = np.array([found.initial.get(name, (0.0, np.inf)) for name in found.states])
        result: dict[str, Any] = {**names}
        if found.initial:
            result["initial_state"], keys["initial_widths"] = starts.T
        try:
            linear = matrices(found, "der" if self.time == "continuous" else "next")
        except NonlinearError as error:
            keys.update(names, nonlinear=str(error))
            return result
        keys.update(offsets=values.frozen(linear.offsets), tolerances=linear.tolerances)
        if found.has_bounds or (given["gaussian"] is None and given["energy"] is None):
            result["box"] = linear.box
            if len(found.initial) == len(found.states):
                linear.box["initial"] = keys.pop("initial_widths")
                keys["initial_widths"] = None
        return {**result, **linear.system}

    def _check_blocks(self, found: Written) -> None:
        """Refuse a block that would silently drop what the equations' keys say."""
        if self.uncertainty and self.tolerances:
            raise ModelError("give an uncertainty block or parameters with a tolerance, not both")
        if self.energy and (loose := [k for k, each in found.constants.items() if each.radius]):
            raise ModelError(
                f"energy: this block cannot cover the tolerance of {loose[0]}; leave the block "
                "out, and bound each line's noise with +-"
            )
        unknown = [name for name in self.states if found.initial and name not in found.initial]
        for name, block in (("gaussian", self.gaussian), ("energy", self.energy)):
            if unknown and block and block.initial is not None:
                raise ModelError(
                    f"initial: {name}.initial has a row for {unknown[0]}, so give its value here"
                )

    def _read_ranges(self, limits: Any, angles: Any, units: Any) -> None:
        keys = vars(self)
        keys["limits"] = ranges.read_limits(limits, self.states)
        keys["angles"] = ranges.read_angles(angles, self.states + self.outputs, [*self.limits])
        keys["units"] = ranges.read_units(units, self.states + self.inputs + self.outputs)
        ranges.check_ranges(
            self.limits, self.written.initial if self.written else {}, self.angles, self.units
        )
        n = len(self.states)
        rows = self.rows if self.nonlinear else None  # This also checks all constants.
        for i in np.flatnonzero(np.isin(self.states, self.angles)).tolist():
            stays = self.time == "discrete"  # A turn is then added to x⁺ as well.
            if rows:
                turned = [n + i, i] if stays else [n + i]
                turns = np.array(rows.graph.gains(turned, full_turn=True))[rows.roots]
                of_equations, of_outputs = np.split(turns, [len(self.equations or ())])
                by_name = dict(zip(self.outputs, of_outputs.tolist(), strict=True))
                ranges.check_turn(self.states[i], of_equations != 0, by_name, self.angles)
                continue
            moved = np.abs(np.append(self.A[:, i] - stays * self.E[:, i], 0 * self.C[:, i]))
            if self.tolerances:
                owners, reads = self.tolerances
                np.add.at(moved, owners, np.abs(reads[:, n + i] + stays * reads[:, i]))
            in_equations, doubt = np.split(moved, [len(self.A)])
            gains = np.where(doubt > 0, np.nan, self.C[:, i]).tolist()
            in_outputs = dict(zip(self.outputs, gains, strict=True))
            ranges.check_turn(self.states[i], in_equations, in_outputs, self.angles)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in (*"EABCD", "box") and vars(self).get("nonlinear"):
                raise NonlinearError(f"{self.nonlinear}\nSo the model has no matrices.")
            raise AttributeError(f"'Model' object has no attribute '{name}'")

    @classmethod
    def from_dict(cls, keys: Any) -> Model:
        """A model from the keys of a model file; an unknown key is an error."""
        return cls(**values.group("model", keys, KEYS))

    @property
    def is_bounded(self) -> bool:
        """Whether each noise has a bound. With none given, another block is all that is known."""
        if self.written is None:
            return self.box is not None
        return self.written.has_bounds or not (self.gaussian or self.energy)

    @property
    def has_matrix_form(self) -> bool:
        """Whether matrices can say all that the equations do."""
        beyond = self.nonlinear or self.tolerances or self.initial_widths is not None
        return not (beyond or self.offsets.any())

    def to_dict(self) -> dict[str, Any]:
        """The keys of a model file that gives this model back: matrices, where they say it all."""
        return self.matrix_keys() if self.has_matrix_form else self.as_written()

    def matrix_keys(self) -> dict[str, Any]:
        """The keys with matrices in place of any equations."""
        return self._keys([key for key in KEYS if key not in written.KEYS])

    def as_written(self) -> dict[str, Any]:
        """The keys with equations, if it has them."""
        if self.written is None:
            return self.matrix_keys()
        derived = [*"EABCD", "box"] + ["initial_state"] * (self.initial is not None)
        return self._keys([key for key in KEYS if key not in derived])

    def _keys(self, names: Sequence[str]) -> dict[str, Any]:
        keys = {key: getattr(self, key) for key in names if getattr(self, key, None) is not None}
        for key in keys.keys() & {"box", "gaussian", "energy"}:
            keys[key] = keys[key].keys
        for key in ("signals", "truth"):
            keys[key] = {name: signal.to_dict() for name, signal in keys[key].items()}
        keys["excitation"] = {name: asdict(wave) for name, wave in self.excitation.items()}
        if self.uncertainty:
            keys["uncertainty"] = asdict(self.uncertainty)
        # JSON has no infinity. And a key that is not used must not change the fingerprint.
        keys["limits"] = {
            name: [end if math.isfinite(end) else str(end) for end in ends]
            for name, ends in self.limits.items()
        }
        keys["outliers"] = [promise.to_dict() for promise in self.outliers]
        unused = [key for key in ("limits", "angles", "units", "outliers") if not keys[key]]
        return {key: values.plain(value) for key, value in keys.items() if key not in unused}

    def keys_to_change(self, changed: Collection[str]) -> dict[str, Any]:
        """The keys in the form that these belong to: equations, unless they ask for matrices."""
        of_matrices = {*SYSTEM_KEYS, "box", "initial_state", "time"} & {*changed}
        return (
            self.to_dict()
            if of_matrices and not {*written.KEYS} & {*changed}
            else self.as_written()
        )

    def replace(self, **keys: Any) -> Model:
        """A copy with some keys changed; None removes a key."""
        return Model.from_dict({**self.keys_to_change(keys), **keys})

    def noise(self, block: str) -> Noise:
        """The `box`, `gaussian` or `energy` block. A box stands in for either of the others."""
        if (found := getattr(self, block)) is not None:
            return found
        if self.box is None:
            needs = "box" if block == "box" else f"{block} or box"
            why = "; a guarantee cannot come from a Gaussian" * (self.gaussian is not None)
            raise ModelError(f"the model has no {needs} block{why}")
        keys = noise.stand_in(self.box, block, self.period if self.time == "continuous" else None)
        return noise.read_quadratic(block, keys, len(self.A), len(self.states), len(self.C))

    @cached_property
    def rows(self) -> Rows:
        """The equations and measurements as functions, if the model is written so."""
        assert self.written is not None
        return Rows(self.written, "der" if self.time == "continuous" else "next", self.angles)

    @cached_property
    def slews(self) -> dict[str, float]:
        """The most that each signal with a `slew` changes in a second."""
        return {name: each.slew for name, each in self.signals.items() if each.slew is not None}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a design depends on. Topics and simulator waves are not part of it."""
        keys = self.to_dict()
        for key in ("signals", "truth", "time_column", "datum", "excitation", "options", "units"):
            keys.pop(key, None)
        if self.slews:
            keys["slews"] = self.slews
        return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]

    @cached_property
    def scales(self) -> tuple[Array, Array, Array]:
        """Factors for the equations and the outputs, and units for the states, that balance it."""
        m = len(self.A)
        sizes = None
        if block := self.box or self.gaussian or self.energy:
            sizes = row_norms(np.vstack([block.process, block.measurement]))
        E = self.E / self.period if self.time == "continuous" else self.E  # Whatever time's unit.
        pair = [np.vstack([E, np.zeros_like(self.C)]), np.vstack([self.A, self.C])]
        rows, units = balance(pair, sizes)
        return rows[:m], rows[m:], units

    def label(self, name: str) -> str:
        """A name with its unit, for a table or a plot."""
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def __repr__(self) -> str:
        names = f"states {self.states}, inputs {self.inputs}, outputs {self.outputs}"
        return f"<Model {self.time}: {names}>"


KEYS = tuple(inspect.signature(Model).parameters)


def _read_options(options: Any) -> dict[str, Any]:
    """Options by estimator. Their names are checked by the design, which knows the estimators."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(
        isinstance(o, Mapping) for o in options.values()
    ):
        raise ModelError(
            "options: expected a group for each estimator, as in kalman: {gate: 0.999}"
        )
    return dict(values.plain(options))
