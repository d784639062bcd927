"""The clock, the matrices and the names of a model, checked."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from descest_ros.errors import ModelError
from descest_ros.model import values

#: The arguments of `read_system`.
SYSTEM_KEYS = (*"EABCD", "states", "inputs", "outputs")


def read_clock(time: Any, period: Any) -> dict[str, Any]:
    if values.text("time", time).lower() not in ("discrete", "continuous"):
        raise ModelError(f"time: expected discrete or continuous, found '{time}'")
    time = time.strip().lower()
    if period is None and time == "continuous":
        raise ModelError("period is missing: a continuous model needs the seconds between samples")
    seconds = 1.0 if period is None else values.number("period", period)
    if not 1e-9 <= seconds <= 1e9:
        raise ModelError(f"period: expected seconds between 1e-9 and 1e9, found {seconds:g}")
    return {"time": time, "period": seconds}


def read_system(
    E: Any, A: Any, B: Any, C: Any, D: Any, states: Any, inputs: Any, outputs: Any
) -> dict[str, Any]:
    """The matrices and names. Names fix the sizes; without names the matrices do."""
    given = {"states": states, "inputs": inputs, "outputs": outputs}
    names = {key: values.names(key, value) for key, value in given.items() if value is not None}
    size = {key: len(value) for key, value in names.items()}
    A = values.array("A", A)
    n = size.get("states", A.shape[1] if A.ndim == 2 else math.isqrt(A.size))
    if not 1 <= n <= values.MAX_DIMENSION:
        raise ModelError(f"states: expected between 1 and {values.MAX_DIMENSION}, found {n}")
    if E is None:
        E = np.eye(n)
        A = values.matrix("A", A, n, n, "states x states, since E is left out")
    else:
        E = values.matrix("E", E, None, n, "equations x states")
        A = values.matrix("A", A, len(E), n, "equations x states, like E")
    m = len(A)
    if C is None and size.get("outputs"):
        raise ModelError(f"C is missing: expected shape {size['outputs']} x {n} (outputs x states)")
    C = values.matrix("C", [] if C is None else C, size.get("outputs"), n, "outputs x states")
    p, q = len(C), size.get("inputs")
    if q and B is None and D is None:
        raise ModelError(f"B is missing: expected shape {m} x {q} (equations x inputs)")
    if B is not None:
        B = values.matrix("B", B, m, q, "equations x inputs")
        q = B.shape[1]
    D = values.matrix("D", np.zeros((p, q or 0)) if D is None else D, p, q, "outputs x inputs")
    q = D.shape[1]
    for key, letter, count in (("states", "x", n), ("inputs", "u", q), ("outputs", "y", p)):
        names.setdefault(key, tuple(f"{letter}{i + 1}" for i in range(count)))
    values.names("inputs and outputs", names["inputs"] + names["outputs"])
    if "time" in names["states"] + names["inputs"] + names["outputs"]:
        raise ModelError("the name 'time' is taken by the time column of a CSV; choose another")
    matrices = {"E": E, "A": A, "B": np.zeros((m, q)) if B is None else B, "C": C, "D": D}
    return {**names, **{key: values.frozen(value) for key, value in matrices.items()}}
