"""A pure function of arrays, which Numba compiles when asked and keeps in its cache.

Numba is imported only then, since that takes longer than a short replay.
"""

from __future__ import annotations

import hashlib
import logging
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger("descest_ros")
#: Loading from the cache takes fewer seconds than this. After that, say what is going on.
_PATIENCE = 3
_SLOW = "compiling the estimator's step with Numba: about a minute, once after each installation"
#: What a kernel may call, and what Numba compiles for each.
_parts: dict[Callable[..., Any], Callable[..., Any]] = {}
_in_place: set[Callable[..., Any]] = set()
_inlined: set[Callable[..., Any]] = set()
#: Within `compiling`, whether to wait for what is not in the cache.
_waits: ContextVar[bool | None] = ContextVar("waits", default=None)
#: Sums may be reordered and fused, which no bound on rounding depends on. NaN and inf stay as is.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


#: What all kernels have done in NumPy, in units of their `worth`. Changing an attribute of the
#: class itself would slow every call down.
tally = types.SimpleNamespace(work=0.0)


def compilable(function: F) -> F:
    """Let a kernel call this function."""
    _parts[function] = function
    return function


def in_place(function: F) -> F:
    """As `compilable`, for one that makes no array. Numba then counts no references in it."""
    _in_place.add(function)
    return compilable(function)


def inlined(function: F) -> F:
    """As `compilable`, for a large one that a kernel itself calls. It is copied in there.

    Numba optimises all that a function calls once more along with it, so each level costs time.
    """
    _inlined.add(function)
    return compilable(function)


def twin(in_loops: Callable[..., Any]) -> Callable[[F], F]:
    """Let a kernel call the function, and have Numba compile `in_loops` in its place."""

    def register(function: F) -> F:
        _parts[function] = in_loops
        return function

    return register


class Kernel(Generic[F]):
    """`run` calls the function: in NumPy, until it is first run within `compiling`."""

    def __init__(self, function: F, worth: int) -> None:
        """So many calls in NumPy take about twice as long as loading Numba and its cache."""
        self.function, self.worth, self._failed = function, worth, False
        self.reset()

    def reset(self) -> None:
        """Run in NumPy again."""
        self._compiled = False
        self.run: F = self._in_numpy  # type: ignore[assignment]

    def stays_in_numpy(self) -> bool:
        """For a caller with a quicker way to the same result in NumPy. If so, that is tallied."""
        if self._compiled or _waits.get() is not None:
            return False
        tally.work += 1 / self.worth
        return True

    def _in_numpy(self, *arguments: Any) -> Any:
        waits = _waits.get()
        asked = waits is not None and not self._failed and _numba() is not None
        if asked and (waits or _is_cached(_compiled(self.function))):
            self.run, self._compiled = _compiled(self.function), True
            notice = threading.Timer(_PATIENCE, _log.warning, [_SLOW])
            notice.start()
            try:
                return self.run(*arguments)
            except _numba().NumbaError as error:  # As from a distribution's older Numba.
                _log.warning("Numba cannot compile a step, so it runs in NumPy: %.200s", error)
                self._failed = True
                self.reset()
            finally:
                notice.cancel()
        tally.work += 1 / self.worth
        return self.function(*arguments)


@contextmanager
def compiling(*, wait: bool = True) -> Iterator[None]:
    """Load each kernel that is run meanwhile from the cache, or with `wait` compile it."""
    token = _waits.set(wait and _waits.get() is not False)
    try:
        yield
    finally:
        _waits.reset(token)


def is_installed() -> bool:
    """Whether Numba is, found without importing it."""
    if "numba" in sys.modules:
        return sys.modules["numba"] is not None
    return find_spec("numba") is not None


def has_numba() -> bool:
    """If not, this says once what Numba would gain.

    While only loading from the cache, it leaves the import to a kernel that is run, if any is.
    """
    return (_waits.get() is False and is_installed()) or _numba() is not None


@cache
def _numba() -> Any:
    try:
        import numba
    except ImportError as error:
        _log.warning(
            "with Numba (pip install numba), zonotope, and any step with a sample missing, would "
            "be 2 to 8 times as fast on a small model: %s",
            error,
        )
        return None
    return None if numba.config.DISABLE_JIT else numba


@cache
def _declare(part: Callable[..., Any]) -> None:
    from numba.extending import overload

    options = {**_OPTIONS, "_nrt": False} if part in _in_place else _OPTIONS
    overload(part, jit_options=options, strict=False)(lambda *_: _parts[part])


@cache
def _compiled(function: Any) -> Any:
    for part in _parts:
        _declare(part)
    # Numba would keep using its cache after a change to any file but the function's own, and with
    # it an outdated guarantee. So the name that it is cached under says what it was made from.
    names = dict(function.__globals__)
    for part in _inlined:
        if names.get(part.__name__) is part:
            names[part.__name__] = _numba().njit(inline="always")(part)
    named = types.FunctionType(function.__code__, names, function.__name__)
    named.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
    try:
        return _numba().njit(cache=True, **_OPTIONS)(named)
    except RuntimeError:
        _log.warning("compiled steps cannot be kept: set NUMBA_CACHE_DIR to a writable folder")
        return _numba().njit(**_OPTIONS)(named)


def _is_cached(compiled: Any) -> bool:
    folder = compiled.stats.cache_path
    return bool(folder and any(Path(folder).glob(f"*{compiled.py_func.__qualname__}*.nbc")))


def fingerprint(function: Any) -> str:
    """Of all the code, constants and records that the function reaches by a global name."""
    texts, found = [repr(sorted(_OPTIONS["fastmath"]))], [function]
    for part in found:  # The list grows meanwhile.
        texts.append(_text(part.__code__))
        for name in part.__code__.co_names:
            value = part.__globals__.get(name)
            if isinstance(value, types.FunctionType) and _parts.get(value, value) not in found:
                found.append(_parts.get(value, value))
            elif isinstance(value, int | float | np.floating | type):
                texts.append(repr((name, value, getattr(value, "_fields", None))))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def _text(code: types.CodeType) -> str:
    """The code as it was imported. Its file may have been replaced since."""
    constants = [_text(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, code.co_varnames, constants))
