"""The model file, which may also be a ROS parameter file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from descest_ros.errors import DescestError, ModelError, unknown
from descest_ros.files import read_text
from descest_ros.model.file import document
from descest_ros.model.file.matrices import read_matrix, read_table
from descest_ros.model.model import KEYS, Model

MAX_BYTES = 16 << 20
BUNDLED = Path(__file__).parents[1] / "bundled"

#: What a ROS parameter file may hold beside the model. A test keeps this in step with the nodes.
NODE_PARAMETERS = frozenset(
    "use_sim_time start_type_description_service qos_overrides model estimator design_file "
    "classic mode confidence autostart simulated latency timeout max_gap reliability "
    "queue_depth trust_initial_state frame_id markers joint_state odometry noise seed steps "
    "speed delta faults wait_for_subscribers bag publish_tf odom_frame_id".split()
)


def bundled_models() -> list[str]:
    """The names that `load_model` takes in place of a path."""
    return sorted(path.stem for path in BUNDLED.glob("*.yaml"))


def model_path(source: str | os.PathLike[str]) -> Path:
    """The file of this name, or else of this bundled model."""
    if not os.path.isfile(source) and str(source) in bundled_models():
        return BUNDLED / f"{source}.yaml"
    if not os.path.exists(source):
        raise ModelError(f"no such file, and {unknown('bundled model', source, bundled_models())}")
    return Path(source)


def load_model(source: str | os.PathLike[str]) -> Model:
    """Read a model file, or a bundled model by name."""
    path = model_path(source)
    try:
        return model_from_text(read_text(path, max_bytes=MAX_BYTES), path.parent)
    except DescestError as error:
        message = str(error)
        raise ModelError(message if str(path) in message else f"{path}: {message}") from None


def model_from_text(text: str, folder: Path) -> Model:
    """The model of a file in `folder` that has this text."""
    keys = document.parse(text)
    if sections := _parameter_sections(keys):
        keys = _model_section(sections)
    return model_from_keys(keys, folder)


def model_from_keys(keys: Any, folder: Path) -> Model:
    """A model from nested or dotted keys, with the matrices that they name read from files."""
    if not isinstance(keys, Mapping):
        raise ModelError("expected keys such as states and equations at the top level")
    nested = nest(keys)
    blocks = [
        (f"{name}.", nested.get(name)) for name in ("box", "gaussian", "energy", "uncertainty")
    ]
    for prefix, block in [("", nested), *blocks]:
        for key, value in block.items() if isinstance(block, dict) else ():
            if isinstance(value, Mapping) and "file" in value and key not in ("signals", "truth"):
                block[key] = read_matrix(prefix + key, value, folder)  # type: ignore[index]
    if isinstance(tables := nested.get("tables"), dict):
        for name, table in tables.items():
            if isinstance(table, Mapping) and isinstance(table.get("file"), str):
                tables[name] = read_table(f"tables.{name}", table, folder)
    return Model.from_dict(nested)


def nest(keys: Mapping[str, Any]) -> dict[str, Any]:
    """{'box.process': 1} as {'box': {'process': 1}}. Deeper keys stay whole: names hold dots."""
    result: dict[str, Any] = {}
    for dotted, value in sorted(keys.items(), key=lambda item: item[0].count(".")):
        *groups, leaf = dotted.split(".")
        if len(groups) > 2:
            groups = [groups[0], ".".join(groups[1:])]
        level = result
        for name in groups:
            inner = level.get(name, {})
            if not isinstance(inner, Mapping):
                raise ModelError(f"{dotted}: '{name}' is given both as a value and as a group")
            level[name] = dict(inner)
            level = level[name]
        if leaf in level:
            raise ModelError(f"duplicate key '{dotted}': it is given both nested and dotted")
        level[leaf] = dict(value) if isinstance(value, Mapping) else value
    return result


def _parameter_sections(keys: Any) -> list[Any]:
    if not isinstance(keys, Mapping):
        return []
    if "ros__parameters" in keys:
        return [keys["ros__parameters"]]
    return [section for value in keys.values() for section in _parameter_sections(value)]


def _model_section(sections: list[Any]) -> dict[str, Any]:
    """The model keys of a parameter file, which may be spread over several nodes' sections."""
    merged: dict[str, Any] = {}
    for section in sections:
        if not isinstance(section, Mapping):
            raise ModelError("ros__parameters: expected a group of keys")
        for key, value in nest(section).items():
            if key in KEYS or key not in NODE_PARAMETERS:
                if merged.setdefault(key, value) != value:
                    raise ModelError(f"{key}: two nodes' sections give different values")
    return merged
