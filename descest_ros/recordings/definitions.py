"""Message definitions for rosbags: the bag's own where it has them, else those known here."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from descest_ros.errors import DataError
from descest_ros.files import read_text
from descest_ros.streams.fields import RosMessage

#: Before Iron a bag held no definitions, and some standard types have changed since.
_OLDER = ("ROS2_HUMBLE", "ROS2_GALACTIC", "ROS2_FOXY")


def rosbags(module: str) -> Any:
    """Import a part of rosbags, which a robot need not have."""
    try:
        return importlib.import_module(f"rosbags.{module}")
    except ImportError:
        raise DataError(
            "reading or writing a bag needs rosbags: pip install it in a venv"
        ) from None


@cache
def known_types() -> Any:
    """A type store with the standard messages and ours."""
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    package = Path(__file__).resolve().parents[1]
    # An installed package has the definitions beside the code; a checkout has them one level up.
    for file in [*package.glob("interfaces/*.msg")] or package.parent.glob("msg/*.msg"):
        store.register(typesys.get_types_from_msg(file.read_text(), f"descest_ros/msg/{file.stem}"))
    return store


class Decoder:
    """Decodes the messages of one topic."""

    def __init__(
        self, topic: str, name: str, definition: Any, ros1: bool, files: Sequence[Path] = ()
    ) -> None:
        """`files` are the user's .msg files. They count where the bag has no `definition`."""
        self._topic, self._name, self._ros1 = topic, name, ros1
        self._guessed = not definition.data
        self._stores = self._candidates(definition, files)
        self._decode: Any = None
        self._failure: str | None = None  # Why no definition fits.

    def decode(self, data: bytes) -> RosMessage:
        """One message. The first decides between the definitions that the type has had."""
        if self._decode is None:
            if self._failure is None:
                try:
                    return self._decode_first(data)
                except DataError as error:
                    self._failure = str(error)
            raise DataError(self._failure)
        try:
            return self._decode(data, self._name)
        except Exception as error:  # The generated decoders raise whatever the bytes lead to.
            raise self._invalid(error) from None

    def _decode_first(self, data: bytes) -> RosMessage:
        errors = []
        for store in self._stores:
            decode = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
            try:
                message = decode(data, self._name)
            except Exception as error:  # As above.
                errors.append(error)
            else:
                self._decode = decode
                return message
        hint = "; if the type has changed, give the .msg file of that time after the bag"
        raise self._invalid(errors[0], hint * self._guessed)

    def _invalid(self, error: Exception, hint: str = "") -> DataError:
        return DataError(f"{self._topic}: a message is not a valid {self._name}: {error}{hint}")

    def _candidates(self, definition: Any, files: Sequence[Path]) -> Iterator[Any]:
        typesys, name = rosbags("typesys"), self._name
        try:
            if definition.data:
                yield _store(_parsed(definition, name))
                return
            types: dict[str, Any] = {}
            for release in (None, *_OLDER):
                standard = _standard(release) if release else known_types()
                types = _gather(name, files, {**types, **standard.fielddefs})
                yield _store(types)
        except typesys.TypesysError as error:
            raise DataError(
                f"{self._topic}: cannot parse the definition of {name}: {error}"
            ) from None
        except DataError as error:
            raise DataError(f"{self._topic}: {error}") from None


@cache
def _standard(release: str) -> Any:
    typesys = rosbags("typesys")
    return typesys.get_typestore(typesys.Stores[release])


def _store(types: dict[str, Any]) -> Any:
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(types)
    return store


def _parsed(definition: Any, name: str) -> dict[str, Any]:
    typesys = rosbags("typesys")
    if definition.format.name == "MSG":
        return typesys.get_types_from_msg(definition.data, name)
    types = {}
    for part in filter(str.strip, definition.data.split("=" * 80 + "\n")):
        text = part.partition("\n")[2] if part.startswith("IDL: ") else part
        types.update(typesys.get_types_from_idl(text))
    return types


def _gather(name: str, files: Sequence[Path], known: dict[str, Any]) -> dict[str, Any]:
    """A type with all that it uses: the user's files, else the known ones, else those installed."""
    types: dict[str, Any] = {}
    needed = [name]
    while needed:
        if (name := needed.pop()) in types:
            continue
        file = _given(name, files, name in known) or (None if name in known else _installed(name))
        if file:
            text = read_text(file, max_bytes=1 << 20)
            types[name] = rosbags("typesys").get_types_from_msg(text, name)[name]
        elif name in known:
            types[name] = known[name]
        else:
            raise DataError(
                f"the bag holds no definition of {name}, and it is not installed; give its .msg "
                "file or its package's folder after the bag, or source the workspace that has it"
            )
        for _, (kind, detail) in types[name][1]:
            kind, detail = detail[0] if kind.name in ("ARRAY", "SEQUENCE") else (kind, detail)
            needed += [detail] * (kind.name == "NAME")
    return types


def _given(name: str, files: Sequence[Path], is_known: bool) -> Path | None:
    """The file PACKAGE/msg/TYPE.msg, or else any file of the type's name.

    Another package's Range.msg must not pass for the standard one.
    """
    package, _, kind = name.split("/")
    found = [file.resolve() for file in files if file.stem == kind]
    own = [file for file in found if file.parts[-3:-1] == (package, "msg")]
    found = own or [file for file in found if not (is_known and file.parent.name == "msg")]
    if len({file.read_bytes() for file in found}) > 1:
        raise DataError(f"{name} may be {found[0]} or {found[-1]}; give only one of them")
    return found[0] if found else None


def _installed(name: str) -> Path | None:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return next(filter(Path.is_file, (Path(at, "share", f"{name}.msg") for at in prefixes)), None)
