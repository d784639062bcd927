"""The model: E x⁺ = A x + B u + w, y = C x + D u + v, and what is known of the noise."""

from __future__ import annotations

import hashlib
import inspect
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from descest_ros.errors import ModelError
from descest_ros.model import noise, values
from descest_ros.model.linalg import Array, balance, row_norms
from descest_ros.model.noise import Noise, Uncertainty
from descest_ros.model.signals import Signal, Wave, read_signal, read_wave

Block = Mapping[str, Any] | None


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
    excitation: Mapping[str, Wave]
    options: Mapping[str, Mapping[str, Any]]

    def __init__(
        self,
        *,
        A: ArrayLike,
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
    ) -> None:
        keys = vars(self)  # The way into a frozen dataclass.
        keys.update(_read_clock(time, period))
        keys.update(_read_system(E, A, B, C, D, states, inputs, outputs))
        (m, n), p = self.A.shape, len(self.outputs)
        centre = values.array(
            "initial_state", np.zeros(n) if initial_state is None else initial_state
        )
        if centre.size != n:
            raise ModelError(f"initial_state: expected {n} numbers, found {centre.size}")
        keys["initial_state"] = values.frozen(centre.ravel())
        keys["box"] = None if box is None else noise.read_box(box, m, n, p)
        for name, block in (("gaussian", gaussian), ("energy", energy)):
            keys[name] = None if block is None else noise.read_quadratic(name, block, m, n, p)
        keys["uncertainty"] = noise.read_uncertainty(uncertainty, m, n, p) if uncertainty else None
        for key, entries, known, read in (
            ("signals", signals, self.inputs + self.outputs, read_signal),
            ("truth", truth, self.states, read_signal),
            ("excitation", excitation, self.inputs + self.states, read_wave),
        ):
            given = values.group(key, entries, known, "name")
            keys[key] = {name: read(f"{key}.{name}", entry) for name, entry in given.items()}
        keys["options"] = _read_options(options)

    @classmethod
    def from_dict(cls, keys: Any) -> Model:
        """A model from the keys of a model file; an unknown key is an error."""
        given = values.group("model", keys, KEYS)
        if "A" not in given:
            raise ModelError("A is missing: a model needs at least the matrix A")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a model file that gives this model back."""
        keys = {key: getattr(self, key) for key in KEYS if getattr(self, key) is not None}
        for key in keys.keys() & {"box", "gaussian", "energy"}:
            keys[key] = keys[key].keys
        for key in ("signals", "truth"):
            keys[key] = {name: signal.to_dict() for name, signal in keys[key].items()}
        keys["excitation"] = {name: asdict(wave) for name, wave in self.excitation.items()}
        if self.uncertainty:
            keys["uncertainty"] = asdict(self.uncertainty)
        return dict(values.plain(keys))

    def replace(self, **keys: Any) -> Model:
        """A copy with some keys changed; None removes a key."""
        return Model.from_dict({**self.to_dict(), **keys})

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
    def fingerprint(self) -> str:
        """A hash of all that a design depends on. Topics and simulator waves are not part of it."""
        keys = self.to_dict()
        for key in ("signals", "truth", "excitation", "options"):
            del keys[key]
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

    def __repr__(self) -> str:
        names = f"states {self.states}, inputs {self.inputs}, outputs {self.outputs}"
        return f"<Model {self.time}: {names}>"


KEYS = tuple(inspect.signature(Model).parameters)


def _read_clock(time: Any, period: Any) -> dict[str, Any]:
    if values.text("time", time).lower() not in ("discrete", "continuous"):
        raise ModelError(f"time: expected discrete or continuous, found '{time}'")
    time = time.strip().lower()
    if period is None and time == "continuous":
        raise ModelError("period is missing: a continuous model needs the seconds between samples")
    seconds = 1.0 if period is None else values.number("period", period)
    if not 1e-9 <= seconds <= 1e9:
        raise ModelError(f"period: expected seconds between 1e-9 and 1e9, found {seconds:g}")
    return {"time": time, "period": seconds}


def _read_system(
    E: Any, A: Any, B: Any, C: Any, D: Any, states: Any, inputs: Any, outputs: Any
) -> dict[str, Any]:
    """The matrices and names. Names fix the sizes; without names the matrices do."""
    given = {"states": states, "inputs": inputs, "outputs": outputs}
    names = {key: values.names(key, value) for key, value in given.items() if value is not None}
    size = {key: len(value) for key, value in names.items()}
    A = values.array("A", A)
    n = size.get("states", A.shape[1] if A.ndim == 2 else math.isqrt(A.size))
    if not 1 <= n <= values.MAX_DIMENSION:
        raise ModelError(f"states: expected between 1 and {values.MAX_DIMENSION}, found {n}")
    if E is None:
        E = np.eye(n)
        A = values.matrix("A", A, n, n, "states x states, since E is left out")
    else:
        E = values.matrix("E", E, None, n, "equations x states")
        A = values.matrix("A", A, len(E), n, "equations x states, like E")
    m = len(A)
    if C is None and size.get("outputs"):
        raise ModelError(f"C is missing: expected shape {size['outputs']} x {n} (outputs x states)")
    C = values.matrix("C", [] if C is None else C, size.get("outputs"), n, "outputs x states")
    p, q = len(C), size.get("inputs")
    if q and B is None and D is None:
        raise ModelError(f"B is missing: expected shape {m} x {q} (equations x inputs)")
    if B is not None:
        B = values.matrix("B", B, m, q, "equations x inputs")
        q = B.shape[1]
    D = values.matrix("D", np.zeros((p, q or 0)) if D is None else D, p, q, "outputs x inputs")
    q = D.shape[1]
    for key, letter, count in (("states", "x", n), ("inputs", "u", q), ("outputs", "y", p)):
        names.setdefault(key, tuple(f"{letter}{i + 1}" for i in range(count)))
    values.names("inputs and outputs", names["inputs"] + names["outputs"])
    if "time" in names["states"] + names["inputs"] + names["outputs"]:
        raise ModelError("the name 'time' is taken by the time column of a CSV; choose another")
    matrices = {"E": E, "A": A, "B": np.zeros((m, q)) if B is None else B, "C": C, "D": D}
    return {**names, **{key: values.frozen(value) for key, value in matrices.items()}}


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
