"""The steps as a machine without Numba runs them, and an installation whose cache may be spoilt."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import descest_ros
from descest_ros.estimators import catalogue
from descest_ros.estimators.compiled import cache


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


class Installation:
    """A copy of the package after `descest compile`, for a user with an empty home."""

    def __init__(self, folder):
        self.folder, package = folder, Path(descest_ros.__file__).parent
        shutil.copytree(
            package, folder / "site/descest_ros", ignore=shutil.ignore_patterns("*.nb?")
        )
        self.cache = folder / "site/descest_ros" / cache.INSTALLED.relative_to(package)
        self.environment = {
            "PYTHONPATH": os.pathsep.join([str(folder / "site"), *filter(None, sys.path)]),
            "XDG_CACHE_HOME": str(folder / "home"),
            "NUMBA_CACHE_DIR": "",
        }
        self.cache.mkdir(exist_ok=True)
        codes = {kernel: kernel.cached() for kernel in catalogue.kernels().values()}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cache, "folders", lambda: [self.cache])
            for kernel, code in codes.items():
                kernel.save(code)

    def file_of(self, kernel):
        (found,) = self.cache.glob(f"{kernel}-*.nbc")
        return found

    def use(self, monkeypatch):
        """For every process that the test starts from now on."""
        monkeypatch.chdir(self.folder)
        for name, value in self.environment.items():
            monkeypatch.setenv(name, value)

    def python(self, *arguments, **environment):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env={**os.environ, **self.environment, **environment},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done

    def descest(self, *arguments, **environment):
        return self.python("-m", "descest_ros", *arguments, **environment)
