"""Read an MCAP file that was never closed, as far as it goes.

Such a file has no index, and ends within a record. rosbags refuses it. A record is an opcode, a
length and a content; a chunk is a record that holds others (https://mcap.dev/spec).
"""

from __future__ import annotations

import importlib
import io
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

from descest_ros.errors import DataError
from descest_ros.recordings.definitions import rosbags

_MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # The opcode and the length.
_OF_MESSAGE = struct.Struct("<HIQQ")  # The channel, a number, the receive and publish times.
_OF_CHUNK = struct.Struct("<QQQI")  # The first and last times, the unpacked size, a checksum.
_BLOCK = 1 << 16


def zstd() -> Any:
    """Whichever Zstandard module this release of rosbags brought."""
    for name in ("compression.zstd", "backports.zstd", "zstandard"):
        try:
            return importlib.import_module(name)
        except ImportError:
            continue
    raise DataError("a compressed bag needs Zstandard: pip install backports.zstd")


def is_unfinished(path: Path) -> bool:
    """Whether the file begins as MCAP does, and does not end so."""
    with path.open("rb") as file:
        head = file.read(len(_MAGIC)).rstrip(b"\0")
        file.seek(max(path.stat().st_size - len(_MAGIC), len(head)))
        return _MAGIC.startswith(head) and file.read() != _MAGIC


@dataclass
class _Connection:
    """What is used of rosbags' class of this name."""

    topic: str
    msgtype: str
    msgdef: Any
    ext: Any
    id: int
    msgcount: int = 0


class UnfinishedReader:
    """Stands in for rosbags' reader."""

    def __init__(self, path: Path) -> None:
        self._path = path
        interfaces = rosbags("interfaces")
        formats = interfaces.MessageDefinitionFormat
        schemas = {0: ("", interfaces.MessageDefinition(formats.NONE, ""))}
        channels: dict[int, _Connection] = {}
        for opcode, content in self._records():
            number = int.from_bytes(content[:2], "little")
            if opcode == _SCHEMA:
                name, encoding, text = _texts(content, 2, 3)
                form = formats.IDL if encoding.endswith("idl") else formats.MSG
                schemas[number] = name, interfaces.MessageDefinition(form, text)
            elif opcode == _CHANNEL and number not in channels:
                topic, encoding = _texts(content, 4, 2)
                schema = schemas[int.from_bytes(content[2:4], "little")]
                ext = SimpleNamespace(serialization_format=encoding)
                channels[number] = _Connection(topic, *schema, ext, number)
            elif opcode == _MESSAGE and number in channels:
                channels[number].msgcount += 1
        self.connections = list(channels.values())

    def messages(self, connections: Collection[Any]) -> Iterator[tuple[Any, int, bytes]]:
        """(connection, receive time, bytes) in the order they were written."""
        wanted = {connection.id: connection for connection in connections}
        for opcode, content in self._records():
            if opcode == _MESSAGE:
                channel, _, received, _ = _OF_MESSAGE.unpack_from(content)
                if channel in wanted:
                    yield wanted[channel], received, content[_OF_MESSAGE.size :]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        """The whole records, with those of each chunk in its place."""
        with self._path.open("rb") as file:
            end = _written_size(file)
            file.seek(len(_MAGIC))
            for opcode, content, whole in _split(file, end):
                if opcode == _CHUNK:
                    inner = _unpack(content, whole)
                    records = _split(io.BytesIO(inner), len(inner))
                    yield from ((code, each) for code, each, complete in records if complete)
                elif whole:
                    yield opcode, content


def _written_size(file: BinaryIO) -> int:
    """A power cut can leave zeros in place of the last blocks, and they must not pass for data."""
    end = file.seek(0, io.SEEK_END)
    while end:
        start = file.seek(max(end - _BLOCK, 0))
        if kept := len(file.read(end - start).rstrip(b"\0")):
            return start + kept
        end = start
    return 0


def _split(file: BinaryIO, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode and content, and whether all of it is there."""
    while file.tell() + _RECORD.size <= end:
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        if not 0 < opcode < _DATA_END:
            return
        content = file.read(min(length, end - file.tell()))
        yield opcode, content, len(content) == length


def _unpack(chunk: bytes, whole: bool) -> bytes:
    """The records in a chunk; of one that is cut, as many bytes as can be had."""
    try:
        checksum = _OF_CHUNK.unpack_from(chunk)[3]
        (compression,) = _texts(chunk, _OF_CHUNK.size, 1)
    except struct.error:
        return b""
    data = chunk[_OF_CHUNK.size + 4 + len(compression) + 8 :]  # Each has its length before it.
    if data and compression == "zstd":
        unpacker = zstd().ZstdDecompressor()
        data = getattr(unpacker, "decompressobj", lambda: unpacker)().decompress(data)
    elif data and compression == "lz4":
        data = importlib.import_module("lz4.frame").LZ4FrameDecompressor().decompress(data)
    elif data and compression:
        raise ValueError(f"a chunk is compressed as '{compression}'")
    if whole and checksum and zlib.crc32(data) != checksum:
        raise ValueError("a chunk does not match its checksum")
    return data


def _texts(content: bytes, start: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", content, start)
        texts.append(content[start + 4 : start + 4 + length].decode())
        start += 4 + length
    return texts
