"""Numbers that depend on parameters with a tolerance: value + Σ size · θ, each θ within ±1.

A sum is exact. What another operation adds gets a θ of its own, so the result holds every value
that the parameters allow. Two coefficients that share a θ are known to move together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from descest_ros.model.allowances import ROW_ROUNDING, SUM_ROUNDING

#: A number keeps so many θ apart, and lumps the others together.
_MOST_TERMS = 16


Ends = tuple[float, float]


class Affine(NamedTuple):
    """`value` is the number at the nominal parameters."""

    value: float
    sizes: Mapping[Hashable, float] = {}
    #: Where it is known to lie, by interval arithmetic. The sum is symmetric about the value, so
    #: for a product of positive numbers it may reach zero, and this shows that the number cannot.
    known: Ends = (-math.inf, math.inf)

    @property
    def radius(self) -> float:
        """The furthest that it can be from its value."""
        return sum(map(abs, self.sizes.values()))

    @property
    def ends(self) -> Ends:
        """The least and the greatest that it can be."""
        low, high = self.value - self.radius, self.value + self.radius
        return max(low, self.known[0]), min(high, self.known[1])

    def among(self, values: Sequence[float]) -> Affine:
        """The same number, known to lie between the least and the greatest of these."""
        if not self.sizes:
            return self
        low, high = min(values), max(values)
        return self._replace(known=(low - ROW_ROUNDING * abs(low), high + ROW_ROUNDING * abs(high)))

    def give_or_take(self, radius: float) -> Affine:
        """With a new θ of this size."""
        sizes = {key: size for key, size in self.sizes.items() if size}
        if len(sizes) >= _MOST_TERMS:
            for key in sorted(sizes, key=lambda key: abs(sizes[key]))[: -_MOST_TERMS // 2]:
                radius += abs(sizes.pop(key))
        return Affine(self.value, {**sizes, object(): radius} if radius else sizes)

    def plus(self, other: Affine) -> Affine:
        """The sum."""
        total = _combined(self.value + other.value, (1.0, self), (1.0, other)).give_or_take(0.0)
        return total.among([a + b for a, b in product(self.ends, other.ends)])

    def times(self, other: Affine) -> Affine:
        """The product."""
        linear = _combined(self.value * other.value, (other.value, self), (self.value, other))
        found = linear.give_or_take(self.radius * other.radius)
        return found.among([a * b for a, b in product(self.ends, other.ends)])

    def inverse(self) -> Affine:
        """Raises ArithmeticError if the number may be zero."""
        value, radius = self.value, self.radius
        low, high = self.ends
        if not (low > 0 or high < 0):
            raise ZeroDivisionError
        if abs(value) > radius:
            bend = (radius / value) ** 2 / (abs(value) - radius)  # Of 1 / x from its tangent.
            tangent = _combined(1 / value, (-1 / value / value if radius else 0.0, self))
            return tangent.give_or_take(bend).among([1 / low, 1 / high])
        return _around(1 / value, [1 / low, 1 / high])


def _around(value: float, extremes: Sequence[float]) -> Affine:
    """A number with a θ of its own, whose least and greatest values are among these."""
    spread = max(abs(each - value) for each in extremes)
    return Affine(value).give_or_take(spread + SUM_ROUNDING * (abs(value) + spread)).among(extremes)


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
    if function in _GENTLE:
        return Affine(value).give_or_take(spread + SUM_ROUNDING * (abs(value) + spread))
    symmetric = [(each.value - each.radius, each.value + each.radius) for each in numbers]
    extremes = _extremes(function, [each.ends for each in numbers])
    try:  # A stored design has the sizes that the symmetric ranges give, wherever they give any.
        return _around(value, _extremes(function, symmetric)).among(extremes)
    except (ArithmeticError, ValueError):
        return _around(value, extremes)


def _extremes(function: str, ends: list[Ends]) -> list[float]:
    """Values of a monotone function, among which are its least and greatest over the box."""
    found = [_MONOTONE[function](*corner) for corner in product(*ends)]
    if function == "^" and ends[0][0] <= 0 <= ends[0][1]:
        found += [math.pow(0.0, exponent) for exponent in ends[1]]
    if not _is_regular(function, ends):
        raise ValueError
    return found


def _is_regular(function: str, ends: list[Ends]) -> bool:
    """Whether the box of arguments is clear of the function's poles and jumps."""
    low, high = ends[0]
    if function == "tan":
        return math.floor(low / math.pi + 0.5) == math.floor(high / math.pi + 0.5)
    if function == "atan2":
        return low > 0 or high < 0 or ends[1][0] > 0
    return function != "^" or low >= 0 or ends[1][0] == ends[1][1]
