"""A long design says that it is at work, through the `descest_ros` logger.

A thread does the telling, so that every estimator gets it, even while a solver runs.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

#: Seconds until the first line, and between the early ones.
PATIENCE = 5.0


@dataclass
class _Status:
    task: str
    stage: str = ""


_status: ContextVar[_Status | None] = ContextVar("status", default=None)


@contextmanager
def shown(task: str) -> Iterator[None]:
    """Log the task, its time so far and its `stage`, for as long as the block takes.

    A task within another only changes the words, so that their times add up.
    """
    if (outer := _status.get()) is not None:
        outer.task, outer.stage = task, ""
        yield
        return
    began, done, status = time.monotonic(), threading.Event(), _Status(task)

    def tell() -> None:
        # The pauses grow, so that ten minutes fill twenty lines and not a hundred.
        while not done.wait(max(PATIENCE, (time.monotonic() - began) / 4)):
            # As a warning, which Python prints even where logging is not set up.
            logging.getLogger("descest_ros").warning(
                "%s, %.0f s so far%s", status.task, time.monotonic() - began, status.stage
            )

    teller, token = threading.Thread(target=tell, daemon=True), _status.set(status)
    teller.start()
    try:
        yield
    finally:
        done.set()
        teller.join()
        _status.reset(token)


def stage(text: str) -> None:
    """Say how far the work has come, for the next line of the task that is `shown`."""
    if (status := _status.get()) is not None:
        status.stage = f"; {text}"
