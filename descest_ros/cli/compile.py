"""`descest compile`: fill the cache of machine code, so that no later start waits."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait

from descest_ros.cli import shared
from descest_ros.errors import DescestError
from descest_ros.estimators import catalogue
from descest_ros.estimators.compiled import cache
from descest_ros.estimators.compiled.kernel import INSTALL_NUMBA, has_numba, reached

#: The most seconds between two lines of progress.
_PROGRESS = 10


def run(args: argparse.Namespace) -> shared.Outcome:
    """Compile what the cache lacks, on all cores."""
    if not has_numba():
        raise DescestError(
            f"Numba is not installed, or NUMBA_DISABLE_JIT is set; run `{INSTALL_NUMBA}`"
        )
    kernels, missing = catalogue.kernels(), []
    for name, kernel in kernels.items():
        if code := kernel.cached():
            folder = kernel.save(code)  # It may have come from a folder that only this user has.
        else:
            missing.append(name)
    # The largest go first, so that the cores finish at about the same time.
    missing.sort(key=lambda name: len(reached(kernels[name].function)), reverse=True)
    for name, code in _compiled(missing):
        folder = kernels[name].save(code)
    text = f"all {len(kernels)} steps are compiled, in {folder}"
    if folder != str(cache.INSTALLED):
        text += (
            f"\nOther users do not look there. For them, run this as the owner of "
            f"{cache.INSTALLED.parent}, without NUMBA_CACHE_DIR."
        )
    return {"steps": sorted(kernels), "compiled": sorted(missing), "folder": folder}, text


def _compiled(names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """Each kernel's machine code as soon as it is ready, with the progress on standard error."""
    if not names:
        return
    began = time.monotonic()
    with ProcessPoolExecutor(min(len(names), os.cpu_count() or 1)) as pool:
        waiting = {pool.submit(_machine_code, name): name for name in names}
        try:
            while waiting:
                print(
                    f"{time.monotonic() - began:3.0f} s: {len(names) - len(waiting)} of "
                    f"{len(names)} done; compiling {', '.join(waiting.values())}",
                    file=sys.stderr,
                    flush=True,
                )
                for future in wait(waiting, _PROGRESS, FIRST_COMPLETED).done:
                    yield waiting.pop(future), future.result()
        finally:
            if waiting:  # After an error or an interruption, nobody wants the rest.
                for worker in multiprocessing.active_children():
                    worker.kill()


def _machine_code(name: str) -> bytes:
    return catalogue.kernels()[name].machine_code()
