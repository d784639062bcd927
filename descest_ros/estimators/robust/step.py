"""The robust fit of Ishihara et al. as the shared step on a larger model.

Lemma 4.1 turns the worst case over Δ into an ordinary least-squares problem. The noise shrinks to
Q - Mf Mf' / λ and R - Mh Mh' / λ, and two more groups of rows appear, with variance 1 / λ:

    Ne x⁺ = Nf x + (noise)        0 = Nh x + (noise)

So Theorems 4.1 and 4.2 are the nominal filter and predictor of that model, and the function
G(λ) of (25) is the step's cost. Nothing here needs Ne' Nf = 0.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from descest_ros.errors import DesignError
from descest_ros.estimators.core.equations import Belief, Equations
from descest_ros.estimators.core.step import Update, update
from descest_ros.model import linalg
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.noise import Noise, read_uncertainty


class RobustStep:
    """The larger model's step, for any λ."""

    def __init__(self, model: Model, *, classic: bool, units: Array | None = None) -> None:
        (m, n), p, noise = model.A.shape, len(model.C), model.noise("gaussian")
        bounds = model.uncertainty or read_uncertainty({}, m, n, p)
        in_process = bool(bounds.Mf.any() and (bounds.Ne.any() or bounds.Nf.any()))
        in_sensors = bool(bounds.Mh.any() and bounds.Nh.any())
        Mf, Ne, Nf = (
            bounds.Mf * in_process,
            bounds.Ne[: len(bounds.Ne) * in_process],
            bounds.Nf[: len(bounds.Nf) * in_process],
        )
        Mh, Nh = bounds.Mh * in_sensors, bounds.Nh[: len(bounds.Nh) * in_sensors]
        self.model = model = Model(
            E=np.vstack([model.E, Ne]),
            A=np.vstack([model.A, Nf]),
            B=np.pad(model.B, ((0, len(Nf)), (0, 0))),
            C=np.vstack([model.C, Nh]),
            D=np.pad(model.D, ((0, len(Nh)), (0, 0))),
        )
        self._in_process, self._in_sensors = _in_noise_units(noise, Mf, Mh)
        self._sizes = len(Nf), len(Nh)
        self._uncertain_outputs = len(model.inputs) + np.flatnonzero(np.any(Mh, axis=1))
        #: The least λ that (44) allows, and its like for the first step, which has no transition.
        self.least = _squared_norm(np.hstack([self._in_process, self._in_sensors]))
        self.least_for_transition = _squared_norm(self._in_process)
        self.least_at_start = _squared_norm(self._in_sensors)

        process = np.pad(block_diag(noise.process, np.eye(len(Nf))), ((0, 0), (0, len(Nh))))
        measurement = block_diag(noise.measurement, np.zeros((0, len(Nf))), np.eye(len(Nh)))
        self.noise = Noise(process, measurement, noise.initial, {})
        rows, _, own_units = model.scales
        algebraic = linalg.split_rows((rows[:, None] * model.E * own_units)[:m])[1] * rows[:m]
        # An algebraic row that Δ touches is no constraint on this instant alone.
        touched = np.any(np.abs(algebraic @ Mf) > 1e-12 * np.abs(algebraic) @ np.abs(Mf))
        late = len(model.E) if classic or touched else len(Nf)
        self.equations = Equations(model, self.noise, units=units, late=late)
        self._last: tuple[tuple[float, float], Array] | None = None

    def shrink(self, sensing: float, moving: float) -> Array:
        """The factor on ε, for the λ of this step's outputs and the λ of its transition."""
        if self._last is None or self._last[0] != (sensing, moving):
            sensing_root, moving_root = (np.sqrt(value or 1.0) for value in (sensing, moving))
            reach = np.hstack([self._in_process / moving_root, self._in_sensors / sensing_root])
            axes, sizes, _ = np.linalg.svd(reach, full_matrices=False)
            root = (
                np.eye(len(reach)) - axes * (1 - np.sqrt(np.maximum(1 - sizes**2, 1e-12))) @ axes.T
            )
            f, h = self._sizes
            self._last = (
                (sensing, moving),
                block_diag(root, np.eye(f) / moving_root, np.eye(h) / sensing_root),
            )
        return self._last[1]

    def extend(self, sample: Array) -> Array:
        """[u; y], then Nh x measured as zero while an uncertain output is there."""
        seen = not np.isnan(sample[self._uncertain_outputs]).all()
        return np.append(sample, np.full(self._sizes[1], 0.0 if seen else np.nan))

    def __call__(self, belief: Belief, sample: Array, sensing: float, moving: float) -> Update:
        plan, data = self.equations.prepare(belief, self.extend(sample))
        return update(plan, belief, data, plan.fresh @ self.shrink(sensing, moving))


def _in_noise_units(noise: Noise, Mf: Array, Mh: Array) -> list[Array]:
    """The ε that would cause the same w as a column of Mf, and the same v as one of Mh."""
    joint, wanted = np.vstack([noise.process, noise.measurement]), block_diag(Mf, Mh)
    size = np.maximum(linalg.row_norms(joint), 1e-100)[:, None]
    found = linalg.pinv(joint / size) @ (wanted / size)
    if np.abs((joint @ found - wanted) / size).max(initial=0.0) > 1e-8 * np.abs(found).max(
        initial=0.0
    ):
        raise DesignError(
            "the uncertainty acts on an exact equation or sensor; give that row some noise"
        )
    return np.hsplit(found, [Mf.shape[1]])


def _squared_norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) ** 2 if matrix.size else 0.0
