"""A kernel: a pure function of arrays, which runs as machine code once that has been loaded.

`descest compile` fills the cache, and an estimator loads its kernels from there when it starts.
Until a kernel is loaded, and on a machine without Numba, Python runs the same source.
"""

from __future__ import annotations

import importlib
import logging
import threading
import time
import types
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from descest_ros.errors import DataError, DescestError
from descest_ros.estimators.compiled import arrays
from descest_ros.estimators.compiled import cache as disk

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)

_log = logging.getLogger("descest_ros")
#: What a user without Numba has to run.
INSTALL_NUMBA = "pip install numba && descest compile"


class _Part(NamedTuple):
    """How Numba treats a function that a kernel may call."""

    compiled: Function  # The function itself, or its twin in loops.
    allocates: bool = True


_parts: dict[Function, _Part] = {}
#: Every kernel that has been imported, by name.
KERNELS: dict[str, Kernel] = {}


def compilable(function: F) -> F:
    """Let a kernel call this function."""
    _parts[function] = _Part(function)
    return function


def allocation_free(function: F) -> F:
    """As `compilable`, for a function that makes no new array. Calling it is then far cheaper."""
    _parts[function] = _Part(function, allocates=False)
    return function


def twin(in_loops: Function) -> Callable[[F], F]:
    """Let a kernel call the function, and have Numba compile `in_loops` in its place."""

    def register(function: F) -> F:
        _parts[function] = _Part(in_loops)
        return function

    return register


class Kernel(Generic[F]):
    """`run` calls the function, whose arguments are annotated as `arrays.py` describes."""

    def __init__(self, name: str, function: F) -> None:
        self.name, self.function = name, function
        self.run: F = self._in_python  # type: ignore[assignment]
        self.is_compiled = False
        #: The time that this process has spent on running it uncompiled, and on compiling it.
        self.seconds_in_python = self.seconds_compiling = 0.0
        self._has_failed = False
        self._lock = threading.Lock()
        KERNELS[name] = self

    def _in_python(self, *arguments: Any) -> Any:
        began = time.perf_counter()
        result = self.function(*arguments)
        self.seconds_in_python += time.perf_counter() - began
        return result

    def load(self) -> bool:
        """Use the cache's machine code if it has any, and say whether the kernel is compiled."""
        if not self.is_compiled and (code := self.cached()):
            self._use(code)
        return self.is_compiled

    def compile(self) -> bool:
        """As `load`, but compile and save what the cache lacks. False if Numba cannot."""
        with self._lock:
            if self._has_failed or self.load() or not has_numba():
                return self.is_compiled
            _log.warning(
                "compiling the step of %s, which may take a minute; `descest compile` does that "
                "ahead of time",
                self.name,
            )
            began = time.perf_counter()
            try:
                code = self.machine_code()
                self._use(code)
                self.save(code)
            except DescestError as error:
                self._has_failed = not self.is_compiled
                _log.warning("%s", error)
            self.seconds_compiling += time.perf_counter() - began
            return self.is_compiled

    def cached(self) -> bytes | None:
        """The machine code for this source and this machine, if the cache has it whole."""
        if not disk.may_hold(self.name) or not has_numba():
            return None
        return disk.read(self.name, _compiler().machine(), fingerprint(self.function))

    def machine_code(self) -> bytes:
        """Compile the function now, whatever the cache holds."""
        try:
            return _declared_compiler().machine_code(self.function)
        except _compiler().CompileError as error:  # As from a distribution's older Numba.
            raise DataError(
                f"this Numba cannot compile the step of {self.name}, which then runs far more "
                f"slowly; try `pip install --upgrade numba`. It says: {str(error)[:200]}"
            ) from None

    def save(self, code: bytes) -> str:
        """Put machine code into the cache, and give its folder."""
        return str(disk.write(self.name, _compiler().machine(), fingerprint(self.function), code))

    def _use(self, code: bytes) -> None:
        self.run, self.is_compiled = _compiler().loaded(self.function, code), True


def has_numba() -> bool:
    """Whether Numba can be imported, and is not switched off. That imports it."""
    return _compiler() is not None


def as_compiled(function: F) -> F:
    """Any function that calls only compilable ones, compiled as it would be within a kernel."""
    return _declared_compiler().for_any_types(function)


@cache
def _compiler() -> Any:
    try:
        compiler = importlib.import_module("descest_ros.estimators.compiled.compiler")
    except ImportError:
        return None
    return None if compiler.is_switched_off() else compiler


def _declared_compiler() -> Any:
    for function, part in _parts.items():
        _compiler().declare(function, part.compiled, part.allocates)
    return _compiler()


def reached(function: Function) -> list[Function]:
    """The function and all that Numba compiles with it: what it calls, and what those call."""
    found = [function]
    for caller in found:  # The list grows meanwhile.
        for value in _globals_of(caller).values():
            if isinstance(value, types.FunctionType) and value in _parts:
                if _parts[value].compiled not in found:
                    found.append(_parts[value].compiled)
    return found


def fingerprint(function: Function) -> str:
    """A name for the code, the constants and the records that the function is compiled from.

    It is taken from what was imported, since a source file may have been replaced since. Comments
    and docstrings are no part of it.
    """
    texts = [repr(arrays.signature(function))]
    for part in reached(function):
        texts.append(_text(part.__code__).replace(repr(part.__doc__), "None", 1))
        for name, value in _globals_of(part).items():
            if isinstance(value, int | float | np.floating | tuple | type):
                texts.append(repr((name, value, getattr(value, "_fields", None))))
            elif isinstance(value, types.FunctionType):
                texts.append(repr((name, value.__module__, value.__name__)))
    return disk.digest("".join(texts))


def _globals_of(function: Function) -> dict[str, Any]:
    names = function.__globals__
    return {name: names[name] for name in function.__code__.co_names if name in names}


def _text(code: types.CodeType) -> str:
    constants = [_text(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, code.co_varnames, constants))
