"""An estimator's options, checked the same way from Python, the command line and parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from descest_ros.errors import DesignError, ModelError, unknown
from descest_ros.model import values


@dataclass(frozen=True)
class Option:
    """One option. Its type is its default's: flag, whole number, number, text, or names."""

    default: Any
    help: str
    choices: tuple[str, ...] = ()
    within: tuple[float, float] = (-float("inf"), float("inf"))  # The upper end is excluded.

    def read(self, key: str, value: Any) -> Any:
        """The checked value. Text is converted, since the command line gives nothing else."""
        if isinstance(self.default, bool):
            return values.flag(key, value)
        if isinstance(self.default, tuple):
            return values.names(key, value.split(",") if isinstance(value, str) else value)
        if isinstance(self.default, str):
            value = str(value) if isinstance(value, (int, float)) else values.text(key, value)
            if self.choices and value not in self.choices:
                raise DesignError(unknown(key, value, self.choices))
            return value
        number = values.number(key, value)
        low, high = self.within
        if not low <= number < high:
            raise DesignError(
                f"{key}: expected at least {low:g} and below {high:g}, found {number:g}"
            )
        if isinstance(self.default, int) and not number.is_integer():
            raise DesignError(f"{key}: expected a whole number, found {number:g}")
        return type(self.default)(number)


def modes(*choices: str) -> Option:
    """The `mode` option of an estimator that has these."""
    return Option("filter", "x(k|k), x(k+1|k) or the smoother", choices=choices)


CLASSIC = Option(False, "run exactly as the paper does")
CONFIDENCE = Option(0.99, "probability that an interval holds the truth", within=(1e-6, 1))
WINDOW = Option(0, "steps that it looks back over; 0 to have it chosen", within=(0, 2000))
DISCOUNT = Option(0.0, "γ for per_step bounds; 0 to have it chosen", within=(0, 1))


def read_options(
    name: str, known: Mapping[str, Option], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Every option of the estimator `name`, with defaults for those not given."""
    options = {key: option.default for key, option in known.items()}
    for key, value in given.items():
        if key in known:
            try:
                options[key] = known[key].read(key, value)
            except (ModelError, DesignError) as error:
                raise DesignError(f"{name}: {error}") from None
        elif (key, value) not in (("mode", "filter"), ("classic", False)):  # True of every one.
            raise DesignError(f"{name}: {unknown('option', key, known)}")
    return options
