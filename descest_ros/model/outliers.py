"""The key `outliers`: what is promised of the samples that break their bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from descest_ros.errors import ModelError, unknown
from descest_ros.model import values

#: The longest window of a promise.
MAX_STEPS = 10_000


@dataclass(frozen=True)
class Promise:
    """Of all samples of `outputs` in any `steps` steps in a row, `at_most` are outside their
    bounds; and each that is outside is wrong by `at_least`. Either may be left out.
    """

    outputs: tuple[str, ...]
    at_least: float | None = None
    at_most: int | None = None
    steps: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """The keys that give it back."""
        return {key: value for key, value in asdict(self).items() if value is not None}


def read_outliers(block: Any, outputs: Sequence[str]) -> tuple[Promise, ...]:
    """From a list of promises; or, since ROS parameters cannot list groups, from named ones."""
    if block is None:
        return ()
    if isinstance(block, Mapping) and "outputs" not in block:
        return tuple(_promise(f"outliers.{name}", each, outputs) for name, each in block.items())
    if not isinstance(block, (list, tuple)):
        raise ModelError("outliers: expected a list, as in '- {outputs: [gps], at_least: 5}'")
    return tuple(_promise(f"outliers, line {i}", each, outputs) for i, each in enumerate(block, 1))


def _promise(key: str, entry: Any, outputs: Sequence[str]) -> Promise:
    keys = values.group(key, entry, ("outputs", "at_least", "at_most", "steps"))
    names = values.names(f"{key}: outputs", keys.pop("outputs", None))
    for name in names:
        if name not in outputs:
            raise ModelError(f"{key}: {unknown('output', name, outputs)}")
    numbers = {name: values.number(f"{key}: {name}", value) for name, value in keys.items()}
    if not names or not numbers.keys() & {"at_least", "at_most"}:
        raise ModelError(f"{key}: expected some outputs, with at_least, at_most or both")
    if numbers.get("at_least", 1) <= 0:
        raise ModelError(f"{key}: at_least: expected a size above 0, found {numbers['at_least']:g}")
    if "at_most" not in numbers:
        if "steps" in numbers:
            raise ModelError(f"{key}: steps is the window of at_most, which is missing")
        return Promise(names, numbers["at_least"])
    count, steps = numbers["at_most"], numbers.get("steps", 1.0)
    if not (steps.is_integer() and 1 <= steps <= MAX_STEPS):
        raise ModelError(
            f"{key}: steps: expected a whole number up to {MAX_STEPS}, found {steps:g}"
        )
    if not (count.is_integer() and count >= 0):
        raise ModelError(f"{key}: at_most: expected a whole number, 0 or more, found {count:g}")
    if count >= steps * len(names) and "at_least" not in numbers:
        raise ModelError(
            f"{key}: at_most {count:g} of {steps * len(names):g} samples lets every one be wrong; "
            "lower it, or raise steps"
        )
    return Promise(names, numbers.get("at_least"), int(count), int(steps))
