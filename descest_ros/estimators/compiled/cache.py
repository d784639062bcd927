"""Machine code on disk, with a file for each kernel and each kind of machine.

Numba's own cache will not do. It raises on a file that a power cut has damaged, it is read only
where it could also be written, and it misses a change to any source file but the kernel's own.
"""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from descest_ros.errors import DataError
from descest_ros.files import atomic

#: Every user of the installation can read this folder, as Python reads its bytecode there.
INSTALLED = Path(__file__).parent / "__pycache__"


def folders() -> list[Path]:
    """Where machine code is looked for. It is saved in the first of these that can be written."""
    found = [INSTALLED]
    own = f"descest_ros-{digest(str(INSTALLED))}"  # Two installations may be of two versions.
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        found.insert(0, Path(chosen, own))
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if users.is_absolute():  # It is not for a user who has no home.
        found.append(users / own)
    return found


def digest(text: str) -> str:
    """A short name that changes whenever the text does."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def may_hold(kernel: str) -> bool:
    """Whether this kernel has a file for any machine. That is known without importing Numba."""
    readable = (folder for folder in folders() if os.access(folder, os.R_OK | os.X_OK))
    return any(any(folder.glob(f"{kernel}-*.nbc")) for folder in readable)


def read(kernel: str, machine: str, source: str) -> bytes | None:
    """The machine code, if a file is whole and was compiled from this source for this machine."""
    for folder in folders():
        try:
            checksum, _, code = _path(folder, kernel, machine).read_bytes().partition(b"\n")
        except OSError:
            continue
        if checksum == _checksum(source, code):
            return code
    return None


def write(kernel: str, machine: str, source: str, code: bytes) -> Path:
    """Save the machine code, and give the folder that it went to."""
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with atomic(_path(folder, kernel, machine)) as draft:
                draft.write_bytes(_checksum(source, code) + b"\n" + code)
                draft.chmod(0o644)  # For the other users, whatever the umask is.
        except (OSError, DataError):
            continue
        return folder
    raise DataError(
        "the compiled steps cannot be kept, since no folder for them can be written; run "
        f"`descest compile` as the owner of {INSTALLED.parent}, or set NUMBA_CACHE_DIR"
    )


def _path(folder: Path, kernel: str, machine: str) -> Path:
    return folder / f"{kernel}-{digest(machine)}.nbc"


def _checksum(source: str, code: bytes) -> bytes:
    """It covers the source too, so that outdated code is passed over just as damaged code is."""
    return hashlib.sha256(source.encode() + code).hexdigest().encode()
