"""The continuous forms: Theorems 5 to 7, for matrices that may vary with time.

Each takes a `Model`, or a function from time to one; E must not vary. They hold each row of
`inputs` and `outputs` from its time to the next, and estimate ℓ'x at the last time.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from descest_ros.errors import DataError, ModelError
from descest_ros.estimators.core.base import Setup, checked_record
from descest_ros.estimators.core.estimate import OK
from descest_ros.estimators.observer.estimator import Observer
from descest_ros.estimators.observer.system import associate
from descest_ros.minimax.discrete import window
from descest_ros.minimax.result import Result, require_plain, result_of
from descest_ros.model import values
from descest_ros.model.model import Model


def variational(
    model: Model | Callable[[float], Model],
    times: ArrayLike,
    inputs: ArrayLike | None,
    outputs: ArrayLike,
    ell: ArrayLike,
    *,
    along: Callable[[float], ArrayLike] | None = None,
) -> Result:
    """ℓ'x at the end, plus the integral of along(t)'x(t) (Theorem 5 and Corollary 1).

    The boundary value problem (13) is solved by Euler's rule on `times`. So the result converges
    in proportion to their spacing, and its errors are guaranteed only in that limit.
    """
    return _solve(_Record(model, times, inputs, outputs, ell), along, 0.0)


def tikhonov(
    model: Model | Callable[[float], Model],
    times: ArrayLike,
    inputs: ArrayLike | None,
    outputs: ArrayLike,
    ell: ArrayLike,
    *,
    alpha: float,
    along: Callable[[float], ArrayLike] | None = None,
) -> Result:
    """`variational`, with α ∫|x|² added to the energy (Theorem 6).

    As α falls, the result converges where the function can be estimated, and else diverges.
    """
    if not values.number("alpha", alpha) > 0:
        raise ModelError(f"alpha: expected a number above 0, found {alpha}")
    return _solve(_Record(model, times, inputs, outputs, ell), along, alpha)


def riccati_filter(
    model: Model | Callable[[float], Model],
    times: ArrayLike,
    inputs: ArrayLike | None,
    outputs: ArrayLike,
    ell: ArrayLike,
) -> Result:
    """ℓ'x at the end, by the descriptor Riccati equation (Theorem 7).

    Each stretch is integrated exactly, with the matrices of its middle. What can be estimated must
    not turn with time: a direction that does is given up as unknown.
    """
    record = _Record(model, times, inputs, outputs, ell)
    first = record.models[0].replace(period=float(record.lengths.max()))
    options = {"classic": True, "horizon": "finite"}
    gains = {"rate": np.array(0.0), "steady": np.array(False)}
    observer = Observer(Setup(first, options, gains), record.ell[None])
    for k, (u, y) in enumerate(zip(record.inputs, record.outputs, strict=True)):
        observer.use(record.models[min(k, len(record.lengths) - 1)])
        estimate = observer.step(u, y)
        if estimate.status != OK:
            return Result(float(estimate.state[-1]), math.inf, math.inf, estimate.statistic)
        if k < len(record.lengths):
            observer.elapse(record.lengths[k])
    value = float(estimate.state[-1])
    return result_of(value, float(estimate.upper[-1]) - value, estimate.statistic)


class _Record:
    """The checked arguments of a continuous form, with the model in the middle of each stretch."""

    def __init__(
        self,
        model: Model | Callable[[float], Model],
        times: ArrayLike,
        inputs: ArrayLike | None,
        outputs: ArrayLike,
        ell: ArrayLike,
    ) -> None:
        stamps = values.array("times", times)
        self.lengths = np.diff(stamps)
        if stamps.ndim != 1 or not len(self.lengths) or self.lengths.min() <= 0:
            raise ModelError("times: expected two or more numbers, increasing")
        self.middles = stamps[:-1] + self.lengths / 2
        self.models = [model if isinstance(model, Model) else model(t) for t in self.middles]
        for each in self.models:
            require_plain(each)
        first = self.models[0]
        for each in self.models:
            if each.time != "continuous" or each.uncertainty or each.noise("energy").per_step:
                raise ModelError(
                    "the continuous forms need time: continuous, an energy block without per_step, "
                    "and no uncertainty block"
                )
            if not np.array_equal(each.E, first.E):
                raise ModelError("the continuous forms need an E that does not vary")
        samples = checked_record(first, inputs, outputs)
        if len(samples) != len(stamps):
            raise DataError(
                f"outputs: expected {len(stamps)} rows like times, found {len(samples)}"
            )
        self.inputs, self.outputs = np.hsplit(samples, [len(first.inputs)])
        self.ell = values.matrix("ell", ell, 1, len(first.states), "a number for each state")[0]


def _solve(record: _Record, along: Callable[[float], ArrayLike] | None, alpha: float) -> Result:
    """The window form of the discretised model, whose optimality conditions are (13) or (14)."""
    steps = [_euler(*pair, alpha) for pair in zip(record.models, record.lengths, strict=True)]
    n, last = len(record.ell), record.models[-1]
    rows = np.vstack([np.zeros((len(steps), n)), record.ell])
    for k, time in enumerate(record.middles if along else ()):
        assert along is not None
        rows[k] = record.lengths[k] * values.matrix("along", along(time), 1, n, "as ell")[0]
    outputs = np.pad(record.outputs, ((0, 0), (0, n * bool(alpha))))
    outputs[-1] = np.nan  # The last sample is held for no time.
    result = window(steps[0], record.inputs, outputs, rows, models=[*steps, steps[-1]])
    # A grid smooths the noise, and so would bound at one instant what nothing bounds.
    lost = np.isnan(np.append(record.inputs[-2], record.outputs[-2]))
    if not associate(last, record.ell[None], lost).estimable[0]:
        return result_of(result.value, math.inf, result.used)
    return result


def _euler(model: Model, h: float, alpha: float) -> Model:
    """E x⁺ = (E + h A) x + h B u + w. With α, the outputs end in x itself, measured as zero."""
    noise, extra = model.noise("energy"), len(model.states) * bool(alpha)
    w, v = noise.process * math.sqrt(h), noise.measurement / math.sqrt(h)
    cross = np.pad(w @ v.T, ((0, 0), (0, extra)))
    return Model(
        E=model.E,
        A=model.E + h * model.A,
        B=h * model.B,
        C=np.vstack([model.C, np.eye(extra, len(model.states))]),
        D=np.pad(model.D, ((0, extra), (0, 0))),
        initial_state=model.initial_state,
        energy={
            **noise.keys,
            "process": w @ w.T,
            "measurement": block_diag(v @ v.T, np.eye(extra) / (alpha * h or 1)),
            "cross": cross if cross.any() else None,
        },
    )
