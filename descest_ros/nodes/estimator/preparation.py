"""Steps that the cache lacks are compiled in a thread, so the node takes in messages meanwhile.

Where they cannot be compiled, the thread times them instead, so that the user learns at the start
whether the node will keep up.
"""

from __future__ import annotations

import statistics
import sys
import threading
import time
from typing import NamedTuple

import numpy as np

from descest_ros.errors import DescestError
from descest_ros.estimators.compiled.kernel import INSTALL_NUMBA, has_numba
from descest_ros.simulation.run import simulate
from descest_ros.synthesis.design import Design

#: Numba's compiler is Python. So many seconds after the node asks, it has to give way.
_TURN = 1e-4
_TIMED_STEPS = 5


class Uncompiled(NamedTuple):
    """How an estimator runs without Numba, in seconds."""

    estimator: str
    step: float
    period: float

    @property
    def is_too_slow(self) -> bool:
        """The node needs time for its messages too, and some steps are slower than most."""
        return self.step > self.period / 2

    def __str__(self) -> str:
        verdict = ", so the node may not keep up" if self.is_too_slow else ""
        return (
            f"without Numba a step of {self.estimator} takes {1e3 * self.step:.3g} ms, and the "
            f"period is {1e3 * self.period:.4g} ms{verdict}; to make it faster, run "
            f"`{INSTALL_NUMBA}`"
        )


class Preparation:
    """Making one refuses a design that cannot run live, such as a smoother's."""

    def __init__(self, design: Design) -> None:
        self.design, self._estimator = design, design.start()
        self.uncompiled: Uncompiled | None = None
        self._thread = threading.Thread(target=self._prepare, daemon=True)
        if not all(kernel.is_compiled for kernel in self._estimator.kernels):
            self._thread.start()

    @property
    def done(self) -> bool:
        """Whether no step will have to wait for the compiler."""
        return not self._thread.is_alive()

    @property
    def activity(self) -> str:
        """What is going on until then."""
        return f"{'compiling' if has_numba() else 'timing'} the steps of {self.design.estimator}"

    def _prepare(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_TURN)
        try:
            if not (has_numba() and self._estimator.compile()):
                period = self.design.model.period
                self.uncompiled = Uncompiled(self.design.estimator, self._timed_step(), period)
        finally:
            sys.setswitchinterval(usual)

    def _timed_step(self) -> float:
        """The median over the start of a simulated run, or of a run with no samples."""
        model, seconds = self.design.model, []
        inputs = np.zeros((_TIMED_STEPS, len(model.inputs)))
        try:
            record = simulate(model, _TIMED_STEPS)
            outputs = record.outputs
            if record.inputs is not None:
                inputs = record.inputs
        except DescestError:
            outputs = np.full((_TIMED_STEPS, len(model.outputs)), np.nan)
        for u, y in zip(inputs, outputs, strict=True):
            began = time.thread_time()
            self._estimator.step(u, y)
            seconds.append(time.thread_time() - began)
        return statistics.median(seconds)
