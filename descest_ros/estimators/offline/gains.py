"""What a synthesis function returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from descest_ros.model.linalg import Array


@dataclass(frozen=True, eq=False)
class Gains:
    """The offline results for one estimator."""

    #: In steady state with every sample present; inf where there is no bound. Where they take a
    #: long run to find, and the estimator does not need them, a function that finds them.
    #: None where they depend on the path that the plant takes.
    half_widths: Array | Callable[[], Array] | None
    arrays: Mapping[str, Array] = field(default_factory=dict)  # Finite; the run-time half's input.
    figures: Mapping[str, float] = field(default_factory=dict)  # For the user: volume, β, λ.
    notes: tuple[str, ...] = ()  # What the user should know; these are logged.
