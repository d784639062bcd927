"""A node's parameters as one checked record, and the model that they name or spell out."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from descest_ros.errors import DescestError, ModelError, unknown
from descest_ros.estimators.offline.options import Option
from descest_ros.model.file.reader import NODE_PARAMETERS, load_model, model_from_keys, nest
from descest_ros.model.model import KEYS, Model

R = TypeVar("R")

_GROUPS = ("markers", "joint_state", "odometry")


class SeesEveryParameter(Node):
    """A node that declares every parameter given, so that misspelt ones can be refused."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **options)

    def declare_parameters(self, namespace: str, parameters: Any, *more: Any, **keys: Any) -> Any:
        """As in rclpy, which fails on an empty list without naming it."""
        for name, *rest in parameters:
            if keys.get("ignore_override") and rest[:1] == [None]:
                raise DescestError(f"{name}: ROS cannot pass an empty list; leave it out")
        return super().declare_parameters(namespace, parameters, *more, **keys)


def parameter(default: Any, text: str, *, live: bool = False, **limits: Any) -> Any:
    """A field of a parameter record. Only a `live` one may be changed while the node runs."""
    return dataclasses.field(
        default=default, metadata={"option": Option(default, text, **limits), "live": live}
    )


def ros_name(field: str) -> str:
    """markers_states as markers.states."""
    group = next((group for group in _GROUPS if field.startswith(f"{group}_")), None)
    return f"{group}.{field[len(group) + 1 :]}" if group else field


def declare(node: Node, record: type[Any]) -> None:
    """Declare the record's parameters with their descriptions, and refuse unknown ones."""
    own = {ros_name(field.name): field.metadata for field in dataclasses.fields(record)}
    for name in _given(node):
        group = name.partition(".")[0]
        shared = group in NODE_PARAMETERS and not any(key.startswith(f"{group}.") for key in own)
        if name not in own and group not in KEYS and not shared:
            raise ModelError(unknown("parameter", name, [*own, *KEYS]))
    for name, field in own.items():
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        # Dynamic typing lets 30 stand for 30.0; `read` does the checking.
        descriptor = ParameterDescriptor(
            description=field["option"].help, dynamic_typing=True, read_only=not field["live"]
        )
        default = field["option"].default
        node.declare_parameter(
            name, (list(default) or [""]) if isinstance(default, tuple) else default, descriptor
        )


def read(node: Node, record: type[R], changes: Sequence[Any] = ()) -> R:
    """The record as the node's parameters give it, with `changes` about to be made."""
    given = {**_given(node), **{change.name: _plain(change.value) for change in changes}}
    found = {}
    for field in dataclasses.fields(record):  # type: ignore[arg-type]
        name = ros_name(field.name)
        if given[name] not in (None, "", [""]):  # Empty, as a launch argument left alone is.
            found[field.name] = field.metadata["option"].read(name, given[name])
    return record(**found)


def read_model(node: Node, source: str, *, fallback: Model | None = None) -> Model:
    """The model that `source` names, with any model keys among the parameters laid over it."""
    keys = {name: value for name, value in _given(node).items() if name.partition(".")[0] in KEYS}
    whole = keys.keys() & {"A", "A.file", "equations"}
    base = load_model(source) if source else None if whole else fallback
    if base is None and not keys:
        raise DescestError(
            "no model: set the parameter `model` to a file or a bundled model's name"
        )
    if base is not None and not keys:
        return base
    given = nest(keys)
    return model_from_keys(_overlay(base.keys_to_change(given) if base else {}, given), Path.cwd())


def _given(node: Node) -> dict[str, Any]:
    return {name: _plain(entry.value) for name, entry in node.get_parameters_by_prefix("").items()}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _overlay(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlay(base[key], value) if both else value
    return merged
