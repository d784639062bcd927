"""Reading text as people save it, and writing files that are never left half done."""

from __future__ import annotations

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from descest_ros.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _legacy_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("descest_legacy", _legacy_byte)


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text. Bytes that are not UTF-8 are read as Windows-1252.

    Numbers read the same in every legacy code page, so a wrong guess can only garble a name.
    """
    with path.open("rb") as raw:
        head = raw.read(256)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return path.open(encoding=encoding, errors="descest_legacy")


def read_text(path: Path, *, max_bytes: int) -> str:
    """Read a whole text file, refusing one that is larger than `max_bytes`."""
    try:
        with open_text(path) as stream:
            if (
                path.stat().st_size > max_bytes
                or len(text := stream.read(max_bytes + 1)) > max_bytes
            ):
                raise DataError(f"{path} is larger than the limit of {max_bytes >> 20} MiB")
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    return text


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write a file or folder at; it becomes `path` only on success."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        yield path  # A device or a pipe, such as /dev/stdout, must not be replaced.
        return
    target = path.resolve()
    if target.is_dir():
        raise DataError(f"cannot write {path}: it is a folder that already exists")
    scratch = target.with_name(f".descest-{secrets.token_hex(4)}")
    try:
        scratch.mkdir()
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None
    try:
        draft = scratch / target.name
        yield draft
        if draft.is_file():
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")
