"""The ellipsoid observer of Merhy et al., and the proof of its bound from the stored numbers alone.

With the algebraic rows Z stacked under the outputs, ȳ = C̄ x + F̄ ω, and T E + N C̄ = I:

    x̂⁺ = T (A x̂ + B u) + L (ȳ - C̄ x̂) + N ȳ⁺
    z⁺ = (T A - L C̄) z + (T G - L F̄) ω - N F̄ ω⁺            z = x - x̂

If |inv(S) z|² <= ρ, then |inv(S) z⁺|² <= β ρ + σ. `certify` finds a σ for which that is true.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from descest_ros.errors import DesignError, unknown
from descest_ros.estimators.compiled.kernel import compilable
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

MAX_VERTEX_SOURCES = 14


@dataclass(frozen=True, eq=False)
class Sensors:
    """ȳ = data @ [u; y] = C x + F ω: the outputs, with the algebraic rows under them."""

    C: Array
    F: Array
    data: Array

    @classmethod
    def of(cls, model: Model, Z: Array) -> Sensors:
        """For the combinations Z of the model's equations, which have Z E = 0."""
        box, p = model.noise("box"), len(model.C)
        return cls(
            np.vstack([model.C, Z @ model.A]),
            np.vstack([box.measurement, Z @ box.process]),
            np.block([[-model.D, np.eye(p)], [-Z @ model.B, np.zeros((len(Z), p))]]),
        )


@dataclass(frozen=True, eq=False)
class Certificate:
    """The checked recursion z⁺ = transition @ z + noise @ (ω, ω⁺), rounded within ±allowance."""

    transition: Array
    noise: Array
    defect: Array  # |T E + N C̄ - I| and its like: rounding in the gains, which multiplies x.
    allowance: Array
    beta: float
    reach: float  # The most that the noise adds to √σ.
    per_rounding: Array  # The most that a unit of rounding in each state adds to it.

    def sigma_with(self, allowance: Array) -> float:
        """σ, if a step rounds each state by at most this much."""
        return float((self.reach + self.per_rounding @ allowance) ** 2 * (1 + 1e-7))

    @property
    def sigma(self) -> float:
        """σ with the design's own allowance."""
        return self.sigma_with(self.allowance)

    @property
    def steady(self) -> float:
        """The limit of ρ."""
        return self.sigma / (1 - self.beta)


def certify(model: Model, gains: Mapping[str, Array]) -> Certificate:
    """Prove the bound for these gains, or raise DesignError."""
    T, N, L, Z, S = (gains[key] for key in "TNLZS")
    beta, units = float(gains["beta"]), model.scales[2]
    sensors = Sensors.of(model, Z)
    defect = np.abs(T @ model.E + N @ sensors.C - np.eye(len(S)))
    defect += (np.abs(N) + np.abs(L))[:, len(model.C) :] @ np.abs(Z @ model.E)
    if not np.all(defect * units / units[:, None] < 1e-9):
        raise DesignError("the certificate fails: T E + N C is not the identity")
    transition = T @ model.A - L @ sensors.C
    noise = np.hstack([T @ model.noise("box").process - L @ sensors.F, -N @ sensors.F])
    if not (0 < beta < 1 and np.all(np.diag(S) > 0) and np.array_equal(S, np.tril(S))):
        raise DesignError("the certificate fails: its shape or its β is not valid")
    contraction = solve_triangular(S, transition @ S, lower=True)
    beta = max(beta, float(np.linalg.norm(contraction, 2)) ** 2 * (1 + 1e-7))
    if not beta < 1:
        raise DesignError("the certificate fails: the error does not contract")
    # For any η, the largest |Ã z + η|² - β |z|² is η' inv(I - Ã Ã' / β) η: a norm of η.
    metric = S @ np.linalg.cholesky(np.eye(len(S)) - contraction @ contraction.T / beta)
    reach = largest_norm(solve_triangular(metric, noise, lower=True), gains["multipliers"])
    per_rounding = linalg.row_norms(solve_triangular(metric, np.eye(len(S)), lower=True).T)
    return Certificate(transition, noise, defect, gains["allowance"], beta, reach, per_rounding)


def largest_norm(generators: Array, multipliers: Array | None = None) -> float:
    """A bound on |G ω| over the unit box: exact for few generators, else by the S-procedure."""
    lengths = linalg.row_norms(generators.T)
    used = lengths > 1e-9 * lengths.max(initial=0.0)
    rest, generators = lengths[~used].sum(), generators[:, used]
    if not used.any():
        return 0.0
    if used.sum() <= MAX_VERTEX_SOURCES:
        return float(linalg.row_norms(vertices(int(used.sum())) @ generators.T).max() + rest)
    choices = [lengths[used]] + (
        [] if multipliers is None else [np.maximum(multipliers[used], 1e-12)]
    )
    return float(rest + min(np.linalg.norm(outer_factor(generators, tau), 2) for tau in choices))


@compilable
def outer_factor(generators: Array, multipliers: Array) -> Array:
    """F such that G ω = F e with |e| <= 1, for every ω in the unit box and any multipliers > 0."""
    return generators * np.sqrt(multipliers.sum() / multipliers)


def vertices(size: int) -> Array:
    """The corners of the unit box, a row each; of two opposite corners, one."""
    return np.array([(1.0, *signs) for signs in itertools.product((1.0, -1.0), repeat=size - 1)])


def without_drift(model: Model, drifting: Sequence[str]) -> tuple[Model, Array]:
    """What the model says of the other states alone, and a mask of those states."""
    for name in drifting:
        if name not in model.states:
            raise DesignError(f"drifting: {unknown('state', name, model.states)}")
    keep = np.array([name not in drifting for name in model.states])
    if keep.all():
        return model, keep
    rows = ~np.any(model.E[:, ~keep], axis=1) & ~np.any(model.A[:, ~keep], axis=1)
    if np.any(model.C[:, ~keep]) or not keep.any():
        raise DesignError(
            "drifting: no output may depend on these states, and one other must remain"
        )
    box = model.noise("box")
    pad = np.zeros((int(not rows.any()), 1))  # A model needs an equation, be it 0 = 0.

    def kept(matrix: Array) -> Array:
        return np.vstack([matrix[rows], pad * np.zeros(matrix.shape[1])])

    reduced = Model(
        E=kept(model.E[:, keep]),
        A=kept(model.A[:, keep]),
        B=kept(model.B),
        C=model.C[:, keep],
        D=model.D,
        states=[name for name in model.states if name not in drifting],
        box={"process": kept(box.process), "measurement": box.measurement, "shared": True},
    )
    return reduced, keep
