"""For pip: generate the messages with the same CMake as colcon, where the ROS wheels exist."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
GENERATOR = importlib.util.find_spec("rosidl_generator_py")
NATIVE = GENERATOR is not None and all(map(shutil.which, ("cc", "c++", "make")))


def generate(build: Path) -> Path:
    """Build and install the ROS package under `build`; return the prefix."""
    import numpy

    # In pip's isolated build this is its overlay: <prefix>/lib/python3.x/site-packages/<package>.
    site = Path(GENERATOR.origin).parents[1]
    ros, prefix = site.parents[2], build / "install"
    libraries = [ros / "lib", *site.glob("ros_*.libs")]
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(ros),
        "CMAKE_PREFIX_PATH": str(ros),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
    }
    options = {
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_BUILD_TYPE": "Release",
        "BUILD_TESTING": "OFF",
        "Python3_EXECUTABLE": sys.executable,
        "Python3_NumPy_INCLUDE_DIR": numpy.get_include(),
    }
    for arguments in (
        [
            "-S",
            ROOT,
            "-B",
            build,
            "-Wno-dev",
            *(f"-D{key}={value}" for key, value in options.items()),
        ],
        ["--build", build, "--target", "install", "--parallel", os.cpu_count() or 1],
    ):
        if subprocess.run(["cmake", *map(str, arguments)], env=environment).returncode:
            # An editable install would swallow an ordinary exception, and leave the messages out.
            sys.exit("the messages could not be built; CMake says why above")
    return prefix


class BuildWithMessages(build_py):
    """Adds the generated modules to the package, and their libraries to the prefix's lib folder."""

    def run(self) -> None:
        super().run()
        package = (ROOT if self.editable_mode else Path(self.build_lib)) / "descest_ros"
        if not self.editable_mode:
            shutil.copytree(ROOT / "msg", package / "interfaces", dirs_exist_ok=True)
        if not NATIVE:
            self.warn("no ROS wheels or no C++ compiler here: building without the nodes' messages")
            return
        libraries = Path(self.get_finalized_command("build").build_temp, "libraries")
        libraries.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as build:
            prefix = generate(Path(build))
            generated = next(prefix.glob("**/descest_ros/msg/__init__.py")).parents[1]
            for part in ("msg", "srv"):
                skipped = shutil.ignore_patterns("*.c", "__pycache__")
                shutil.copytree(
                    generated / part, package / part, dirs_exist_ok=True, ignore=skipped
                )
            for module in generated.glob("*.so"):
                shutil.copy(module, package)
            found = [shutil.copy(library, libraries) for library in prefix.glob("lib/*.so")]
        # The middleware loads them by name, from the folder that the ROS wheels put on its path.
        self.distribution.data_files.append(
            ("lib", [os.path.relpath(path, ROOT) for path in found])
        )


class Platform(Distribution):
    """A wheel with generated libraries fits only the platform and Python that built it."""

    def has_ext_modules(self) -> bool:
        return NATIVE

    def has_data(self) -> bool:
        """An editable install asks this before it installs the data files."""
        return True


setup(
    cmdclass={"build_py": BuildWithMessages},
    distclass=Platform,
    data_files=[
        (
            f"share/descest_ros/{folder}",
            [f"{folder}/{file.name}" for file in ROOT.glob(f"{folder}/*.*")],
        )
        for folder in ("launch", "config")
    ],
)
