"""What an estimator returns: one step, or a whole record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from descest_ros.model.linalg import Array

# What the bounds mean.
COVARIANCE = "covariance"  # `shape` is the error covariance; the bounds are confidence intervals.
ELLIPSOID = "ellipsoid"  # Guaranteed: (x - state)' inv(shape) (x - state) <= 1, and the bounds.
BOX = "box"  # Guaranteed: lower <= x <= upper. There is no `shape`.

# How far they can be trusted.
OK = "ok"
INCONSISTENT = "inconsistent"  # This step's data contradict the model.
RECOVERING = "recovering"  # The data fit again, but the guarantee is not yet re-established.
REJECTED = "rejected"  # The outlier gate left out some of this step's outputs.
PROVISIONAL = "provisional"  # It rests on a held input that a message on its way could change.


@dataclass(slots=True, eq=False)
class Estimate:
    """The state at one step, with its bounds. A state that nothing bounds has infinite ones."""

    state: Array
    lower: Array
    upper: Array
    kind: str
    #: How hard the data strain the model. For a covariance, the normalised innovation squared;
    #: for a guarantee, the share of the allowed noise that they prove was used.
    statistic: float = 0.0
    factor: Array | None = None  # shape = _scale² factor factor', formed only when asked for.
    scale: float = 1.0
    status: str = OK
    conflicts: tuple[str, ...] = ()  # The outputs that were found in conflict.
    #: Where more is known than the bounds: boxes within them, as pieces x states x (lower, upper),
    #: of which at least one holds the state.
    pieces: Array | None = None
    gave_up: bool = False  # Whether a search ran out of work, so the bounds may be needlessly wide.

    @property
    def guaranteed(self) -> bool:
        """Whether the bounds are proved, given the model."""
        return self.kind != COVARIANCE and self.status == OK

    def same_but_for_values(self, other: Estimate) -> bool:
        """Whether the two share kind, shape and status, as a converged estimator's steps do."""
        same_shape = self.factor is other.factor and self.scale == other.scale
        alike = self.kind == other.kind and self.conflicts == other.conflicts
        return same_shape and alike and self.status == other.status == OK

    @property
    def shape(self) -> Array | None:
        """The covariance or the ellipsoid's shape; inf on the diagonal for a state left out."""
        if self.factor is None:
            return None
        free = np.isinf(self.upper) | np.isinf(self.factor).any(axis=1)
        factor = np.where(free[:, None], 0.0, self.factor * self.scale)
        shape = factor @ factor.T
        shape[free, free] = np.inf
        return shape

    @property
    def std(self) -> Array | None:
        """The standard deviation of each state's error, where the bound is a covariance."""
        shape = self.shape if self.kind == COVARIANCE else None
        return None if shape is None else np.sqrt(np.diag(shape))


@dataclass(eq=False)
class Track:
    """The estimates of a whole record: the fields of `Estimate`, with a row for each step."""

    state: Array
    lower: Array
    upper: Array
    kind: str
    statistic: Array
    factor: Array  # Of objects, so that the steps of a converged filter share one matrix.
    scale: Array
    status: Array
    conflicts: Array
    gave_up: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __post_init__(self) -> None:
        if not len(self.gave_up):  # Left out, it is false at every step.
            self.gave_up = np.zeros(len(self.state), dtype=bool)

    @classmethod
    def of(cls, estimates: Sequence[Estimate], kind: str, states: int) -> Track:
        """Stack single estimates."""
        track = cls.blank(len(estimates), kind, states)
        for k, estimate in enumerate(estimates):
            track[k] = estimate
        return track

    @classmethod
    def blank(cls, steps: int, kind: str, states: int) -> Track:
        """Room for `steps` estimates, each with the status `ok`."""
        state, lower, upper = np.empty((3, steps, states))
        factor, status, conflicts = np.empty((3, steps), dtype=object)
        status.fill(OK)
        conflicts.fill(())
        statistic, scale = np.zeros(steps), np.ones(steps)
        return cls(state, lower, upper, kind, statistic, factor, scale, status, conflicts)

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, k: int) -> Estimate:
        return Estimate(kind=self.kind, **{name: getattr(self, name)[k] for name in _PER_STEP})

    def __setitem__(self, k: int, estimate: Estimate) -> None:
        self.state[k], self.lower[k], self.upper[k] = estimate.state, estimate.lower, estimate.upper
        self.statistic[k], self.scale[k] = estimate.statistic, estimate.scale
        self.factor[k], self.gave_up[k] = estimate.factor, estimate.gave_up
        self.status[k], self.conflicts[k] = estimate.status, estimate.conflicts

    def share_factor(self, rows: slice, factor: Array, scale: Array | float = 1.0) -> None:
        """Give these steps the shape scale² factor factor'."""
        boxed = np.empty(1, dtype=object)
        boxed[0] = factor
        self.factor[rows], self.scale[rows] = boxed, scale

    @cached_property
    def shape(self) -> Array | None:
        """`Estimate.shape` of every step, as steps x states x states."""
        if self.kind == BOX:
            return None
        n = self.state.shape[1]
        return np.array([self[k].shape for k in range(len(self))]).reshape(len(self), n, n)

    @cached_property
    def std(self) -> Array | None:
        """`Estimate.std` of every step."""
        shape = self.shape if self.kind == COVARIANCE else None
        return None if shape is None else np.sqrt(np.einsum("kii->ki", shape))


_PER_STEP = tuple(field.name for field in fields(Estimate) if field.name not in ("kind", "pieces"))
