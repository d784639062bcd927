"""All that is asked of Numba: to compile a function, and to load the machine code again.

Importing Numba takes most of a second, so this module is imported only when a kernel needs it.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import overload

from descest_ros.estimators.compiled import arrays

Function = Callable[..., Any]
CompileError = numba.NumbaError

#: A division by zero gives an infinity or NaN, as in NumPy. All arithmetic is done as it is
#: written, so it rounds as it does in Python.
_AS_WRITTEN = {"error_model": "numpy", "fastmath": False}
#: No allowance for rounding depends on the order of a sum. NaN and infinity keep their meaning.
_IN_ANY_ORDER = {"reassoc", "contract"}


class _Serialiser(CompileResultCacheImpl):
    """How Numba's own cache takes compiled code apart, and puts it together again."""

    def __init__(self) -> None:
        """It needs no folder for that."""


def is_switched_off() -> bool:
    """Whether the user has set NUMBA_DISABLE_JIT."""
    return bool(numba.config.DISABLE_JIT)


@cache
def machine() -> str:
    """All that machine code depends on besides its source: processor, Python, Numba and options."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__
    return repr((processor, versions, _AS_WRITTEN, sorted(_IN_ANY_ORDER)))


@cache
def declare(called: Function, compiled: Function, allocates: bool) -> None:
    """Where compiled code calls the first function, have it run the second. They may be one."""
    options = {**_AS_WRITTEN, "_nrt": allocates}  # Without its runtime, Numba counts no references.
    if compiled is not called:
        options["fastmath"] = _IN_ANY_ORDER
    overload(called, jit_options=options, strict=False)(lambda *_: compiled)


def for_any_types(function: Function) -> Any:
    """The function, which Numba compiles anew for each new type of arguments."""
    return numba.njit(**_AS_WRITTEN)(function)


def machine_code(function: Function) -> bytes:
    """Compile the function for the signature that its annotations give."""
    signature = tuple(map(_numba_type, arrays.signature(function).values()))
    dispatcher = for_any_types(function)
    dispatcher.compile(signature)
    return serialize.dumps(_Serialiser().reduce(dispatcher.overloads[signature]))


def loaded(function: Function, code: bytes) -> Any:
    """The function as `machine_code` compiled it. It refuses arguments of any other types."""
    dispatcher = for_any_types(function)
    with global_compiler_lock:
        # Numba's own cache would import all its implementations here, which takes half a second.
        # Code that is compiled already needs only its memory allocator.
        rtsys.initialize(dispatcher.targetctx)
        dispatcher.add_overload(_Serialiser().rebuild(dispatcher.targetctx, pickle.loads(code)))
    dispatcher.disable_compile()
    return dispatcher


def _numba_type(described: Any) -> Any:
    if isinstance(described, arrays.Layout):
        return numba.types.Array(numba.from_dtype(np.dtype(described.dtype)), described.axes, "C")
    if isinstance(described, arrays.Record):
        fields = [_numba_type(field) for field in described.fields.values()]
        return numba.types.BaseTuple.from_types(fields, described.kind)
    return numba.typeof(described())
