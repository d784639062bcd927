"""Starting from an installation, whatever has happened to its machine code."""

import json
import os
import stat
import tempfile
from pathlib import Path

import pytest
from support.compiled import Installation

from descest_ros.estimators import catalogue

pytest.importorskip("numba")

#: Runs commands, and fails if Numba's compiler is so much as started.
WITHOUT_COMPILING = """
import shlex, sys
from numba.core import event
from descest_ros.cli.main import main
with event.install_recorder("numba:compile") as compiled:
    for command in sys.argv[1:]:
        assert main(shlex.split(command)) == 0, command
assert not compiled.buffer
"""
#: Root may read and write anything, so it becomes nobody, once it has imported all that is needed.
AS_ANOTHER_USER = """
import os, descest_ros as de
from descest_ros.estimators import catalogue
from descest_ros.estimators.compiled import compiler
kernel = catalogue.kernels()["kalman"]
compiler.for_any_types(kernel.function).targetctx.refresh()
import numba.np.linalg, scipy.linalg.cython_blas
if os.geteuid() == 0:
    os.setuid(65534)
assert not os.access(de.__path__[0] + "/estimators/compiled/__pycache__", os.W_OK)
assert all(each.cached() for each in catalogue.kernels().values())
assert kernel.load()
"""


@pytest.fixture
def installation(tmp_path):
    made = Installation(tmp_path)
    made.descest("simulate", "three_state", "--steps", 10, "-o", "ten.csv")
    return made


def replay_ten_rows(installation, **environment):
    return installation.descest("replay", "three_state", "ten.csv", "-e", "kalman", **environment)


def test_after_descest_compile_no_command_compiles(installation):
    commands = ["compile", "simulate rover --steps 30 -o rover.csv", "design rover", "check arm"]
    commands += [
        "replay rover rover.csv -e polytope -e kalman",
        "calibrate rover rover.csv -o f.yaml",
    ]
    others = [name for name in catalogue.FAMILIES if name not in ("minimax-observer", "interval")]
    commands += [f"replay three_state ten.csv -e {name}" for name in others]
    commands += ["replay three_state ten.csv -e interval --set window=4 --set certificates=1"]
    done = installation.python("-c", WITHOUT_COMPILING, *commands)
    assert "compil" not in done.stderr


@pytest.mark.parametrize("damage", ["emptied", "cut short", "one byte changed"])
def test_a_damaged_file_is_passed_over_and_compiled_again(installation, damage):
    path = installation.file_of("kalman")
    whole = path.read_bytes()
    half = len(whole) // 2
    changed = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
    path.write_bytes({"emptied": b"", "cut short": whole[:half]}.get(damage, changed))
    assert "run `descest compile`" in replay_ten_rows(installation).stderr
    if damage == "emptied":
        done = installation.descest("compile", "--json")
        assert json.loads(done.stdout)["compiled"] == ["kalman"]
        assert "0 of 1 done; compiling kalman" in done.stderr
        assert "compil" not in replay_ten_rows(installation).stderr


def test_with_the_cache_of_another_processor_a_short_replay_does_not_wait(installation):
    replay = "replay three_state ten.csv -e zonotope"
    done = installation.python("-c", WITHOUT_COMPILING, replay, NUMBA_CPU_NAME="generic")
    assert "steps of zonotope ran uncompiled" in done.stderr


def test_another_user_with_no_home_takes_the_installed_cache():
    with tempfile.TemporaryDirectory() as name:  # Nobody else may enter pytest's own folders.
        Path(name).chmod(0o755)
        umask = os.umask(0o022)
        try:
            installation = Installation(Path(name))
            os.umask(0o077)
            installation.file_of("kalman").unlink()
            installation.descest("compile")
        finally:
            os.umask(umask)
        assert installation.file_of("kalman").stat().st_mode & stat.S_IROTH
        installation.cache.chmod(0o555)
        installation.python("-c", AS_ANOTHER_USER, HOME="/nonexistent", XDG_CACHE_HOME="")


def test_a_user_who_cannot_write_the_installation_keeps_a_cache_of_their_own(installation):
    installation.file_of("kalman").unlink()
    own = installation.folder / "home"
    code = f"""
from descest_ros.cli.main import main
from descest_ros.estimators.compiled import cache
from descest_ros.errors import DataError
atomic = cache.atomic
def refusing(path):  # Root could write there whatever its mode is.
    if path.parent == cache.INSTALLED:
        raise DataError("read-only")
    return atomic(path)
cache.atomic = refusing
assert main(["compile"]) == 0 and cache.folders()[-1].parent == cache.Path({str(own)!r})
"""
    assert "Other users do not look there" in installation.python("-c", code).stdout
    assert "compil" not in replay_ten_rows(installation).stderr


def test_a_long_replay_compiles_on_its_way_and_does_not_count_that(installation):
    installation.file_of("kalman").unlink()
    code = """
import json, time
from descest_ros.cli.main import main
from descest_ros.estimators import catalogue
from descest_ros.estimators.core import base
base._WORTH_COMPILING = 0.0
assert main("replay three_state ten.csv -e kalman --json".split()) == 0
print(catalogue.kernels()["kalman"].seconds_compiling)
"""
    result, compiling = map(json.loads, installation.python("-c", code).stdout.splitlines())
    assert 0 < 10 * result["seconds_per_step"] < compiling / 2
    assert installation.file_of("kalman").exists()
