"""Message definitions for rosbags: the bag's own where it has them, else those known here."""

from __future__ import annotations

import importlib
import os
from functools import cache
from pathlib import Path
from typing import Any

from descest_ros.errors import DataError
from descest_ros.streams.fields import RosMessage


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

    def __init__(self, topic: str, name: str, definition: Any, ros1: bool) -> None:
        self._topic, self._name = topic, name
        try:
            store = _store_from(definition, name) if definition.data else _installed(name)
        except rosbags("typesys").TypesysError as error:
            raise DataError(f"{topic}: cannot parse the definition of {name}: {error}") from None
        if name not in store.fielddefs:
            raise DataError(
                f"{topic}: the bag holds no definition of {name}, and it is not installed; "
                "source the workspace that has it"
            )
        self._decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(self, data: bytes) -> RosMessage:
        """One message."""
        try:
            return self._decode(data, self._name)
        except Exception as error:  # The generated decoders raise whatever the bytes lead to.
            raise DataError(
                f"{self._topic}: a message is not a valid {self._name}: {error!r}"
            ) from None


def _store_from(definition: Any, name: str) -> Any:
    typesys = rosbags("typesys")
    store, types = typesys.get_typestore(typesys.Stores.EMPTY), {}
    if definition.format.name == "MSG":
        types = typesys.get_types_from_msg(definition.data, name)
    else:
        for part in filter(str.strip, definition.data.split("=" * 80 + "\n")):
            types.update(
                typesys.get_types_from_idl(
                    part.partition("\n")[2] if part.startswith("IDL: ") else part
                )
            )
    store.register(types)
    return store


def _installed(name: str) -> Any:
    """The known types, with `name` and what it uses added from a sourced workspace."""
    store = known_types()
    if name not in store.fielddefs:
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        files = (Path(prefix, "share", f"{name}.msg") for prefix in prefixes)
        if file := next(filter(Path.is_file, files), None):
            store.register(rosbags("typesys").get_types_from_msg(file.read_text(), name))
            for _, (kind, detail) in store.fielddefs[name][1]:
                kind, detail = detail[0] if kind.name in ("ARRAY", "SEQUENCE") else (kind, detail)
                if kind.name == "NAME":
                    _installed(detail)
    return store
