"""Read any bag as one stream: ROS 1 or 2, SQLite or MCAP, split, compressed, without metadata.

Each storage file is opened by itself. Given the folder, rosbags silently skips a topic whose entry
in metadata.yaml differs from the file's.
"""

from __future__ import annotations

import heapq
import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

import yaml

from descest_ros.errors import DataError, DescestError
from descest_ros.files import read_text
from descest_ros.recordings.definitions import Decoder, rosbags
from descest_ros.recordings.unfinished import UnfinishedReader, is_unfinished, zstd
from descest_ros.streams.fields import RosMessage

_STORAGE = re.compile(r".*\.(db3|mcap)(\.zstd)?|.*\.bag", re.IGNORECASE)
#: A message that is compressed by itself begins so, and one in CDR never does.
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

#: Is told the topic, receive time and fault of a message that cannot be decoded.
Skip = Callable[[str, int, DataError], None]


def is_bag(path: Path) -> bool:
    """Whether the path names a bag, by its form."""
    return path.is_dir() or path.name == "metadata.yaml" or bool(_STORAGE.fullmatch(path.name))


def holds_storage(folder: Path) -> bool:
    """Whether a folder has the files of a bag."""
    return any(is_bag(file) for file in folder.iterdir() if not file.is_dir())


def full_type(name: str) -> str:
    """std_msgs/String as std_msgs/msg/String."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


class Bag:
    """The topics of a bag, and its messages in the order they were recorded."""

    def __init__(self, path: Path, definitions: Sequence[Path] = ()) -> None:
        """`definitions` are .msg files, for the types that the bag does not define."""
        self._definitions = definitions
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._declared: Counter[str] = Counter()
        self._files = self._list_files()
        self._ros1 = any(file.suffix.lower() == ".bag" for file in self._files)
        self.notes: list[str] = []  # Of files that were cut short.
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()  # As the storage files state them.
        # The first file stays open for the first reading: indexing or unpacking it takes a while.
        self._first: tuple[ExitStack, Any] | None = None
        for file in reversed(self._files):
            with ExitStack() as stack:
                reader = stack.enter_context(self._open(file))
                for connection in reader.connections:
                    self._check_format(
                        connection.topic, getattr(connection.ext, "serialization_format", "cdr")
                    )
                    self.types[connection.topic] = full_type(connection.msgtype)
                    self.counts[connection.topic] += connection.msgcount
                if isinstance(reader, UnfinishedReader):
                    count = sum(connection.msgcount for connection in reader.connections)
                    self.notes.append(
                        f"{file.name} was never closed; it is read as far as it goes, which is "
                        f"{count} messages"
                    )
                if file is self._files[0]:
                    self._first = stack.pop_all(), reader
                    weakref.finalize(self, self._first[0].close)

    def raw(
        self, topics: Collection[str], notify: Callable[[str], None]
    ) -> Iterator[tuple[Any, int, bytes]]:
        """(connection, receive time, bytes) for these topics. Any shortfall goes to `notify`."""
        read: Counter[str] = Counter()
        for note in self.notes:
            notify(note)
        for file in self._files:
            (stack, reader), self._first = self._first or (ExitStack(), None), None
            with stack:
                reader = reader or stack.enter_context(self._open(file))
                if wanted := [c for c in reader.connections if c.topic in topics]:
                    for connection, received, data in reader.messages(wanted):
                        read[connection.topic] += 1
                        if not self._ros1 and data[:4] == _ZSTD_MAGIC:
                            data = _unpacked(data, connection.topic)
                        yield connection, received, data
        for topic in topics:
            if read[topic] < (declared := max(self._declared[topic], self.counts[topic])):
                notify(
                    f"the bag declares {declared} messages on {topic}, but holds only {read[topic]}"
                )

    def messages(
        self, topics: Collection[str], notify: Callable[[str], None], skip: Skip | None = None
    ) -> Generator[tuple[str, int, RosMessage], None, None]:
        """(topic, receive time, message) for these topics; no other type is ever decoded."""
        decoders: dict[str, Decoder] = {}
        for connection, received, data in self.raw(topics, notify):
            topic = connection.topic
            if topic not in decoders:
                decoders[topic] = Decoder(
                    topic, self.types[topic], connection.msgdef, self._ros1, self._definitions
                )
            try:
                message = decoders[topic].decode(data)
            except DataError as error:
                if skip is None:
                    raise
                skip(topic, received, error)
            else:
                yield topic, received, message

    def _list_files(self) -> list[Path]:
        if not self.path.exists():
            raise DataError(f"cannot read {self.path}: no such file or folder")
        if not self.path.is_dir():
            return [self.path]
        if (self.path / "metadata.yaml").exists():
            return self._read_metadata()
        files = [file for file in self.path.iterdir() if _STORAGE.fullmatch(file.name)]
        files = [file for file in files if file.with_suffix("") not in files]  # Already unpacked.
        if not files:
            raise DataError(f"{self.path} is not a bag: it holds no .db3, .mcap or .bag file")
        return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))

    def _read_metadata(self) -> list[Path]:
        path = self.path / "metadata.yaml"
        try:
            info = yaml.safe_load(read_text(path, max_bytes=16 << 20))[
                "rosbag2_bagfile_information"
            ]
            for entry in info["topics_with_message_count"] or ():
                topic = entry["topic_metadata"]
                self._check_format(topic["name"], topic["serialization_format"])
                self._declared[topic["name"]] += entry["message_count"]
            files = [self.path / Path(name).name for name in info["relative_file_paths"]]
        except (yaml.YAMLError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise DataError(
                f"{path} is damaged ({error!r}); move it away to read the bag without it"
            ) from None
        if absent := [file.name for file in files if not file.exists()]:
            raise DataError(f"{self.path} lacks files that its metadata lists: {', '.join(absent)}")
        return files

    def _check_format(self, topic: str, serialization: str) -> None:
        if serialization != "cdr":
            raise DataError(
                f"{self.path}: {topic} is serialised as '{serialization}'; only cdr can be read"
            )

    @staticmethod
    @contextmanager
    def _open(file: Path) -> Iterator[Any]:
        try:
            with tempfile.TemporaryDirectory() as scratch:
                # SQLite reads its path as a URI, so it gets a plain one.
                plain = Path(
                    scratch, "storage" + Path(file.name.removesuffix(".zstd")).suffix.lower()
                )
                if file.suffix == ".zstd":
                    with zstd().open(file, "rb") as packed, plain.open("wb") as unpacked:
                        shutil.copyfileobj(packed, unpacked)
                else:
                    plain.symlink_to(file.resolve())
                    if (log := file.with_name(file.name + "-wal")).exists() and log.stat().st_size:
                        raise DataError(
                            f"{file} was not closed: {log.name} holds more messages; run ros2 bag "
                            "reindex"
                        )
                if plain.suffix == ".mcap" and is_unfinished(plain):
                    yield UnfinishedReader(plain)
                    return
                with rosbags("rosbag1" if plain.suffix == ".bag" else "rosbag2").Reader(
                    plain
                ) as reader:
                    yield reader
        except DescestError:
            raise
        except Exception as error:  # Each storage library has errors of its own for a damaged file.
            raise DataError(f"cannot read {file}: {error}") from None


class Bags:
    """Any number of bags as one, merged by their receive times."""

    def __init__(self, paths: Sequence[Path], definitions: Sequence[Path] = ()) -> None:
        self.each = [Bag(path, definitions) for path in paths]
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        for bag in self.each:
            self.counts.update(bag.counts)
            for topic, kind in bag.types.items():
                if self.types.setdefault(topic, kind) != kind:
                    raise DataError(
                        f"{bag.path}: {topic} has the type {kind}, and {self.types[topic]} in "
                        "another bag"
                    )

    def messages(
        self, topics: Collection[str], notify: Callable[[str], None], skip: Skip | None = None
    ) -> Generator[tuple[str, int, RosMessage], None, None]:
        """As `Bag.messages`."""
        streams = [bag.messages(topics, notify, skip) for bag in self.each]
        return streams[0] if len(streams) == 1 else _merged(streams)

    def __str__(self) -> str:
        return ", ".join(str(bag.path) for bag in self.each)


def _merged(streams: Sequence[Iterator[Any]]) -> Generator[Any, None, None]:
    yield from heapq.merge(*streams, key=itemgetter(1))


def _unpacked(data: bytes, topic: str) -> bytes:
    try:
        return zstd().decompress(data)
    except DataError:
        raise
    except Exception as error:  # Each Zstandard module has an error of its own.
        raise DataError(f"{topic}: a compressed message is damaged: {error}") from None
