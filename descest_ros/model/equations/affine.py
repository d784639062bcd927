"""Numbers that depend on parameters with a tolerance: value + Σ size · θ, each θ within ±1.

A sum is exact. What another operation adds gets a θ of its own, so the result holds every value
that the parameters allow. Two coefficients that share a θ are known to move together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from itertools import product
from typing import NamedTuple

from descest_ros.model.allowances import SUM_ROUNDING

#: A number keeps so many θ apart, and lumps the others together.
_MOST_TERMS = 16


class Affine(NamedTuple):
    """`value` is the number at the nominal parameters."""

    value: float
    sizes: Mapping[Hashable, float] = {}

    @property
    def radius(self) -> float:
        """The furthest that it can be from its value."""
        return sum(map(abs, self.sizes.values()))

    def give_or_take(self, radius: float) -> Affine:
        """With a new θ of this size."""
        sizes = {key: size for key, size in self.sizes.items() if size}
        if len(sizes) >= _MOST_TERMS:
            for key in sorted(sizes, key=lambda key: abs(sizes[key]))[: -_MOST_TERMS // 2]:
                radius += abs(sizes.pop(key))
        return Affine(self.value, {**sizes, object(): radius} if radius else sizes)

    def plus(self, other: Affine) -> Affine:
        """The sum."""
        return _combined(self.value + other.value, (1.0, self), (1.0, other)).give_or_take(0.0)

    def times(self, other: Affine) -> Affine:
        """The product."""
        linear = _combined(self.value * other.value, (other.value, self), (self.value, other))
        return linear.give_or_take(self.radius * other.radius)

    def inverse(self) -> Affine:
        """Raises ArithmeticError if the number may be zero."""
        value, radius = self.value, self.radius
        if not abs(value) > radius:
            raise ZeroDivisionError
        bend = (radius / value) ** 2 / (abs(value) - radius)  # Of 1 / x from its tangent.
        return _combined(1 / value, (-1 / value / value if radius else 0.0, self)).give_or_take(
            bend
        )


def _combined(value: float, *terms: tuple[float, Affine]) -> Affine:
    sizes: dict[Hashable, float] = {}
    for factor, number in terms:
        for key, size in number.sizes.items():
            sizes[key] = sizes.get(key, 0.0) + factor * size
    return Affine(value, sizes)


#: Each moves by no more than the sum of its arguments' moves.
_GENTLE: dict[str, Callable[..., float]] = {
    "sin": math.sin, "cos": math.cos, "abs": abs, "hypot": math.hypot, "min": min, "max": max,
}  # fmt: skip
#: Each is monotone in each argument, over any box that `_is_regular` accepts.
_MONOTONE: dict[str, Callable[..., float]] = {
    "^": math.pow,
    **{name: getattr(math, name) for name in "tan asin acos atan atan2 sqrt exp log tanh".split()},
}


def apply(function: str, numbers: list[Affine]) -> Affine:
    """A function or a power. Raises ArithmeticError or ValueError outside its domain."""
    value = (_GENTLE.get(function) or _MONOTONE[function])(*(each.value for each in numbers))
    if not (spread := sum(each.radius for each in numbers)):
        return Affine(value)
    if function not in _GENTLE:
        ends = [(each.value - each.radius, each.value + each.radius) for each in numbers]
        found = [_MONOTONE[function](*corner) for corner in product(*ends)]
        if function == "^" and ends[0][0] <= 0 <= ends[0][1]:
            found += [math.pow(0.0, exponent) for exponent in ends[1]]
        if not _is_regular(function, ends):
            raise ValueError
        spread = max(abs(each - value) for each in found)
    return Affine(value).give_or_take(spread + SUM_ROUNDING * (abs(value) + spread))


def _is_regular(function: str, ends: list[tuple[float, float]]) -> bool:
    """Whether the box of arguments is clear of the function's poles and jumps."""
    low, high = ends[0]
    if function == "tan":
        return math.floor(low / math.pi + 0.5) == math.floor(high / math.pi + 0.5)
    if function == "atan2":
        return low > 0 or high < 0 or ends[1][0] > 0
    return function != "^" or low >= 0 or ends[1][0] == ends[1][1]
