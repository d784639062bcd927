"""Linear functions of the state, written as `gap = x1 - 0.5 x2`. The name is optional."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from descest_ros.errors import DesignError
from descest_ros.model import values
from descest_ros.model.linalg import Array


def name(text: str) -> str:
    """What the function's estimate is called."""
    return text.partition("=")[0].strip()


def rows(texts: Sequence[str], states: Sequence[str]) -> Array:
    """A row ℓ' for each function."""
    values.names("states and functions", [*states, *map(name, texts)])
    known = "|".join(map(re.escape, sorted(states, key=len, reverse=True)))
    term = re.compile(rf"\s*([-+])\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*)?({known})")
    result = np.zeros((len(texts), len(states)))
    for row, text in zip(result, texts, strict=True):
        rest = text.rpartition("=")[2].strip()
        rest = rest if rest.startswith(("+", "-")) else f"+{rest}"
        while found := term.match(rest):
            sign, factor, state = found.groups()
            row[states.index(state)] += values.number("functions", sign + (factor or "1"))
            rest = rest[found.end() :]
        if rest:
            raise DesignError(
                f"functions: cannot read '{text}' from '{rest.lstrip('+ ')}' on; expected a sum "
                f"such as 'name = 2 {states[0]} - {states[-1]}' of the states {', '.join(states)}"
            )
    return result
