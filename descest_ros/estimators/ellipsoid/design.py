"""The ellipsoid's design: state the problem, say why if it has no solution, solve it, prove it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from descest_ros.errors import DesignError, InfeasibleError, SolverError
from descest_ros.estimators.ellipsoid import lmi, riccati
from descest_ros.estimators.ellipsoid.certificate import (
    MAX_VERTEX_SOURCES,
    Sensors,
    certify,
    without_drift,
)
from descest_ros.estimators.ellipsoid.gain import FixedGain
from descest_ros.estimators.ellipsoid.riccati import THICKNESS, Problem, Solution
from descest_ros.estimators.offline.cost import Cost
from descest_ros.estimators.offline.gains import Gains
from descest_ros.model import linalg
from descest_ros.model.analysis import pencil, structure
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: Above this size the LMI takes minutes, and the Riccati iteration's certified solution stands.
MAX_LMI_SIZE = 48
#: A mode that the outputs show more faintly than this needs a gain of its inverse, and a shape
#: whose axes differ by so much that their squares are at the limit of floating point.
_FAINT = 1e-4


def synthesise(model: Model, options: Mapping[str, Any]) -> Gains:
    """The gains T, N and L and the shape S with the least steady volume, or trace."""
    seen, keep = without_drift(model, options["drifting"])
    observers = _Observers(seen, options["classic"])
    try:
        return _best(seen, keep, observers, options)
    except SolverError:
        observers.refuse_faint_modes()
        raise


def _best(seen: Model, keep: Array, observers: _Observers, options: Mapping[str, Any]) -> Gains:
    classic = options["classic"]
    problem = observers.problem(options["objective"] == "trace")
    sources = problem.G.shape[1]
    if classic and sources > MAX_VERTEX_SOURCES - 3:
        raise DesignError(
            f"the paper's design needs an LMI for each of 2^{sources} vertices; leave out classic"
        )
    start = riccati.solve(problem)
    solutions, notes = [start], []
    if classic:
        solutions = [lmi.solve_by_vertices(problem, start)]
    elif 3 * len(problem.A) + sources <= MAX_LMI_SIZE:
        try:
            solutions.append(lmi.solve_by_multipliers(problem, start))
        except SolverError as error:
            notes.append(f"{error}; the certified solution of the Riccati iteration is used")
    best, failure = None, None
    for solution in solutions:
        try:
            gains = observers.gains(solution)
            proof = certify(seen, gains)
        except (DesignError, np.linalg.LinAlgError) as error:
            failure = error
            continue
        factor = math.sqrt(proof.steady) * gains["S"]
        size = (
            np.log(np.diag(factor)).sum() if problem.weights is None else np.log(np.sum(factor**2))
        )
        # The first obeys exact rows to rounding, so it yields only to a real improvement.
        if best is None or size < best[0] - 1e-3:
            best = size, gains, proof, factor
    if best is None:
        raise SolverError(f"the solver's answer does not stand the check ({failure})")
    _, gains, proof, factor = best
    half_widths = np.full(len(keep), np.inf)
    half_widths[keep] = FixedGain(seen, gains, classic=classic).steady_half_widths()
    n = len(factor)
    log_volume = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1) + np.log(np.diag(factor)).sum()
    volume = math.exp(log_volume) if log_volume < 700 else math.inf
    return Gains(half_widths, gains, {"volume": volume, "beta": proof.beta}, tuple(notes))


def precheck(model: Model, options: Mapping[str, Any]) -> None:
    """Raise InfeasibleError if no ellipsoid exists, without looking for the best one."""
    _Observers(without_drift(model, options["drifting"])[0], options["classic"]).problem(False)


class _Observers:
    """Every [T N L] with T E + N C̄ = I, as `base` - K @ `tests`, in units of the expected error."""

    def __init__(self, model: Model, classic: bool) -> None:
        self._model, self._classic = model, classic
        rows, outputs, self._units = model.scales
        m, n = model.E.shape
        self._Z = np.zeros((0, m)) if classic else structure.constraints(model)
        sensors, process = Sensors.of(model, self._Z), model.noise("box").process
        scale = np.concatenate([outputs, np.ones(len(self._Z))])
        self._row_scale = np.concatenate([rows, scale, scale])
        # The observer combines three groups of rows: the dynamics, ȳ⁺, and ȳ.
        none, quiet = 0 * sensors.C, 0 * sensors.F
        new = self._row_scale[:, None] * np.vstack([model.E, sensors.C, none]) * self._units
        self._old = self._row_scale[:, None] * np.vstack([model.A, none, -sensors.C]) * self._units
        self._noise = self._row_scale[:, None] * np.block(
            [[process, 0 * process], [quiet, -sensors.F], [-sensors.F, quiet]]
        )
        self._splits = [m, m + len(scale)]
        if linalg.rank(new) < n:
            raise InfeasibleError(
                f"no ellipsoid exists: rank [E; C] is {linalg.rank(new)}, below the {n} states, so "
                f"nothing fixes {', '.join(pencil.touched(linalg.null(new), model.states))} at the "
                "newest step; add a sensor or an equation" + ", or leave out classic" * classic
            )
        self._base, tests = linalg.pinv(new), linalg.left_null(new)
        if classic:  # The paper's T and N: the pseudo-inverse, in the model's own units.
            plain = np.linalg.pinv(np.vstack([model.E, sensors.C, none]), rcond=1e-15)
            base = plain / self._units[:, None] / self._row_scale
            self._base = base + (np.eye(n) - base @ new) @ self._base
            tests = np.eye(len(new))[self._splits[1] :]
        self._used = linalg.row_norms(self._noise.T) > 0
        reach = tests @ np.hstack([self._old, linalg.unit_columns(self._noise)])
        self._tests = linalg.span(reach).T @ tests
        self._scale = np.ones(n)

    def problem(self, trace: bool) -> Problem:
        """The choice of K as a filtering problem; raises InfeasibleError if no K is stable."""
        A, C = self._base @ self._old, self._tests @ self._old
        G, F = (rows @ self._noise[:, self._used] for rows in (self._base, self._tests))
        hidden = pencil.unobservable(A, C)
        dynamics = hidden.T @ A @ hidden
        lasting = hidden @ pencil.lasting(dynamics, continuous=False)
        if lasting.size:
            self._explain(np.linalg.eigvals(lasting.T @ A @ lasting), lasting)
        slowest = np.abs(np.linalg.eigvals(dynamics)).max() if dynamics.size else 0.0
        scale = self._scale = riccati.expected_error(Problem(A, C, G, F, slowest**2, None))
        weights = (self._units * scale) ** 2 if trace else None
        return Problem(
            A * scale / scale[:, None], C * scale, G / scale[:, None], F, slowest**2, weights
        )

    def gains(self, solution: Solution) -> dict[str, Array]:
        """A solution in the model's own units, as the run-time half reads it."""
        stacked = self._base - self._scale[:, None] * solution.K @ self._tests
        T, N, L = np.hsplit(self._units[:, None] * stacked * self._row_scale, self._splits)
        multipliers = np.zeros(len(self._used))
        multipliers[self._used] = solution.multipliers
        size = self._units * self._scale
        return {
            "T": T,
            "N": N,
            "L": L,
            "Z": self._Z,
            "S": size[:, None] * np.linalg.cholesky(solution.X),
            "beta": np.array(solution.beta),
            "multipliers": multipliers,
            "allowance": 1e-3 * THICKNESS * size / len(size),
        }

    def refuse_faint_modes(self) -> None:
        """Raise DesignError if a mode that does not decay is detectable, but only just."""
        A, C = self._base @ self._old, self._tests @ self._old
        poles, modes = np.linalg.eig(A)
        shown = np.linalg.norm(C @ modes, axis=0)
        if (faint := (np.abs(poles) >= 1) & (shown < _FAINT * np.linalg.norm(C))).any():
            raise DesignError(
                f"the mode at {', '.join(map(pencil.format_pole, poles[faint]))} does not decay, "
                "and the outputs show it too faintly for an ellipsoid in floating point; add a "
                "sensor that sees it"
                + ", or leave out classic, which fixes T and N"
                * self._classic
            ) from None

    def _explain(self, poles: Array, directions: Array) -> None:
        names = ", ".join(pencil.touched(directions, self._model.states))
        remedy = "add a sensor that sees it"
        if self._classic:
            remedy += ", or leave out classic, which fixes T and N"
        if np.abs(poles).max() < 1 + 1e-3:
            remedy += f", or accept a growing bound with the option drifting: [{names}]"
        raise InfeasibleError(
            f"no ellipsoid exists: the mode at {', '.join(map(pencil.format_pole, poles))} "
            f"(in {names}) does not decay and is not detectable from the outputs; {remedy}"
        )


def cost(model: Model, options: Mapping[str, Any]) -> Cost:
    """Riccati iterations, 11 s for 100 states and 57 s for 200; or the paper's far dearer LMIs."""
    n = len(model.states)
    if not options["classic"]:
        return Cost(10 * (n / 100) ** 2.4)
    # Measured: 45 s and 0.4 GB for 16 states with 4 vertices. The noise of this step's equations
    # and sensors counts, and that of the next step's sensors. Over 11 sources are refused anyway.
    box = model.noise("box")
    sensed = box.measurement.any(axis=0)
    sources = int(np.sum(box.process.any(axis=0) | sensed) + np.sum(sensed))
    size = 2.0 ** (min(sources, 11) - 1) * (n / 16) ** 4
    return Cost(10 * size, 6e7 * size)
