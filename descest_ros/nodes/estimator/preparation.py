"""A design's steps are compiled in a thread, so that the node takes in messages meanwhile."""

from __future__ import annotations

import sys
import threading

from descest_ros.synthesis.design import Design

#: The seconds for which the node simply waits. Loading from the cache takes fewer.
_PATIENCE = 5.0
#: Numba's compiler is Python. So many seconds after the node asks, it has to give way.
_TURN = 1e-4


class Preparation:
    """Making one refuses a design that cannot run live, such as a smoother's."""

    def __init__(self, design: Design) -> None:
        self.design, self._estimator = design, design.start()
        self._thread = threading.Thread(target=self._compile, daemon=True)
        self._thread.start()
        self._thread.join(_PATIENCE)

    @property
    def done(self) -> bool:
        """Whether no step will have to wait for the compiler."""
        return not self._thread.is_alive()

    def _compile(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_TURN)
        try:
            self._estimator.compile()
        finally:
            sys.setswitchinterval(usual)
