"""Sensor faults for the simulator to inject."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from descest_ros.errors import ModelError, unknown
from descest_ros.model import values
from descest_ros.model.linalg import Array

_FORM = re.compile(
    r"(?P<output>.+):(?P<kind>\w+)(=(?P<size>[^@]+))?@(?P<start>\d+)(-(?P<stop>\d+))?"
)
_KINDS = ("bias", "stuck", "dropout")


class Fault:
    """`y1:bias=1.5@40`, `y1:stuck@40-80` or `y1:dropout@40-80`: from step 40, up to step 80."""

    def __init__(self, text: str, outputs: Sequence[str]) -> None:
        found = _FORM.fullmatch(text)
        if not found or (found["kind"] == "bias") != bool(found["size"]):
            raise ModelError(
                f"fault '{text}': expected OUTPUT:bias=SIZE@STEP, OUTPUT:stuck@STEP or "
                "OUTPUT:dropout@STEP, optionally followed by -STOP"
            )
        for what, known in (("output", outputs), ("kind", _KINDS)):
            if found[what] not in known:
                raise ModelError(f"fault '{text}': {unknown(what, found[what], known)}")
        self._column, self._kind = outputs.index(found["output"]), found["kind"]
        self._start, self._stop = int(found["start"]), int(found["stop"] or 0) or math.inf
        self._value = values.number(f"fault '{text}'", found["size"]) if found["size"] else math.nan

    def apply(self, outputs: Array, first_step: int) -> None:
        """Corrupt consecutive rows of outputs in place."""
        steps, column = first_step + np.arange(len(outputs)), outputs[:, self._column]
        active = (self._start <= steps) & (steps < self._stop)
        if self._kind == "stuck" and self._start in steps:
            self._value = column[self._start - first_step]
        column[active] = column[active] + self._value if self._kind == "bias" else self._value
