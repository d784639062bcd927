"""What rosdep installs, what CMake installs, and what `colcon test` is given to run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]

#: As much of ament as decides the order of installing. The generator's empty __init__.py goes in
#: at once, or, since ament_cmake's pull request 587, only within ament_package().
AMENT = """
set(PYTHON_INSTALL_DIR site)
function(install_generated)
  file(WRITE "${CMAKE_BINARY_DIR}/generated/__init__.py" "")
  install(DIRECTORY "${CMAKE_BINARY_DIR}/generated/" DESTINATION site/descest_ros)
endfunction()
macro(rosidl_generate_interfaces)
  if(NOT DEFERRED)
    install_generated()
  endif()
endmacro()
macro(ament_package)
  if(DEFERRED)
    install_generated()
  endif()
endmacro()
macro(ament_export_dependencies)
endmacro()
function(ament_add_pytest_test name path)
  if(NOT SKIP_TEST IN_LIST ARGN)
    file(APPEND "${CMAKE_BINARY_DIR}/registered" "${path}\\n")
  endif()
endfunction()
"""
AMENT_PACKAGES = "ament_cmake ament_cmake_python ament_cmake_pytest rosidl_default_generators"
GENERATED = ["msg/_estimate.py", "srv/_set_state.py", "support.so", "new/__pycache__/a.pyc"]


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def configure(source, scratch, **options):
    if not shutil.which("cmake"):
        pytest.skip("CMake is not installed")
    for name in [*AMENT_PACKAGES.split(), "std_msgs"]:
        (scratch / f"{name}Config.cmake").write_text(AMENT)
    options.update(CMAKE_PREFIX_PATH=scratch, CMAKE_INSTALL_PREFIX=scratch / "install")
    for name in ("builtin_interfaces", "service_msgs"):
        options[f"CMAKE_DISABLE_FIND_PACKAGE_{name}"] = True
    definitions = [f"-D{key}={value}" for key, value in options.items()]
    subprocess.run(["cmake", "-S", source, "-B", scratch / "build", *definitions], check=True)
    return scratch / "build"


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True
    )


def test_rosdep_installs_rviz_and_nothing_by_pip():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {entry.text for entry in manifest if entry.tag.endswith("depend")}
    assert {"rviz2", "ament_cmake_pytest", "launch_pytest"} <= keys
    assert not [key for key in keys if key.endswith("-pip")]


def test_the_default_estimator_is_designed_and_run_without_a_pip_package():
    result = run_python(
        "import sys; sys.modules.update(cvxpy=None, clarabel=None, rosbags=None)\n"
        "import descest_ros as de\n"
        "model = de.load_model('three_state'); run = de.simulate(model, 20)\n"
        "print(len(de.design(model).run(run.outputs, run.inputs)))"
    )
    assert result.stdout.split() == ["20"], result.stderr


@pytest.mark.parametrize("deferred", [False, True])
def test_cmake_installs_every_source_and_our_init_in_either_order(tmp_path, deferred):
    source, package = tmp_path / "source", tmp_path / "source" / "descest_ros"
    for folder in ("config", "launch", "msg", "scripts"):
        shutil.copytree(ROOT / folder, source / folder)
    shutil.copy(ROOT / "CMakeLists.txt", source)
    sources = ["__init__.py", "py.typed", "new/a.py", "new/nested/b.yaml", "new/msg/c.py"]
    for name in sources + GENERATED:
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(f"# {name}")
    # CMake does not replace a file by one from the same second.
    os.utime(package / "__init__.py", (1e9, 1e9))

    build = configure(source, tmp_path, DEFERRED=deferred)
    subprocess.run(["cmake", "--install", build], check=True)
    installed = tmp_path / "install" / "site" / "descest_ros"
    definitions = {f"interfaces/{name}" for name in files_in(ROOT / "msg")}
    assert files_in(installed) == {*sources, *definitions}
    assert (installed / "__init__.py").read_text() == "# __init__.py"


def test_colcon_is_given_every_test_once(tmp_path):
    build = configure(ROOT, tmp_path, BUILD_TESTING=True, Python3_EXECUTABLE=sys.executable)
    registered = [ROOT / path for path in (build / "registered").read_text().split()]
    for test in ROOT.glob("test/**/test_*.py"):
        assert sum(test.is_relative_to(path) for path in registered) == 1, test


def test_colcon_runs_the_launch_tests_without_the_pip_packages(tmp_path):
    build = configure(ROOT, tmp_path, BUILD_TESTING=True, Python3_EXECUTABLE=shutil.which("false"))
    assert (build / "registered").read_text().split() == ["test/launch"]
