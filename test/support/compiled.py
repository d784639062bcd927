"""The steps as a machine without Numba runs them."""

from contextlib import contextmanager

from descest_ros.estimators import catalogue


@contextmanager
def uncompiled():
    """Meanwhile Python runs the source of every step. Before and after, each is machine code."""
    kernels = catalogue.kernels().values()
    for kernel in kernels:
        kernel.load()
    machine_code = [kernel.run for kernel in kernels]
    try:
        for kernel in kernels:
            kernel.run = kernel.function
        yield
    finally:
        for kernel, run in zip(kernels, machine_code, strict=True):
            kernel.run = run
