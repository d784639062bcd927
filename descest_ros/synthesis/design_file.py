"""A design as JSON text: the design file, and the body of the design message."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from descest_ros.errors import DesignError
from descest_ros.estimators import catalogue
from descest_ros.estimators.offline.gains import Gains
from descest_ros.estimators.offline.options import read_options
from descest_ros.model.model import Model
from descest_ros.model.values import plain

FORMAT = "descest_ros design"
VERSION = 1


class Contents(NamedTuple):
    """The fields of a `Design`, with its half-widths found."""

    model: Model
    estimator: str
    options: Mapping[str, Any]
    system: Model
    gains: Gains


def dumps(design: Contents) -> str:
    """Strict JSON with one top-level key a line. An unbounded figure is null."""
    gains = design.gains
    body = {
        "format": FORMAT,
        "version": VERSION,
        "estimator": design.estimator,
        "fingerprint": design.model.fingerprint,
        "options": plain(design.options),
        "half_widths": [_finite(width) for width in np.asarray(gains.half_widths)],
        "figures": {key: _finite(value) for key, value in gains.figures.items()},
        "notes": list(gains.notes),
        "model": design.model.as_written(),
        # Stored, not recomputed: the gains fit these very numbers.
        "system": None if design.system is design.model else design.system.to_dict(),
        "gains": {
            key: {"shape": list(np.shape(array)), "values": np.ravel(array).astype(float).tolist()}
            for key, array in gains.arrays.items()
        },
    }
    body["checksum"] = _checksum(body)
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in body.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def parse(text: str) -> Contents:
    """What `text` holds, once its checksum is found to be right."""
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DesignError(f"not a design file: it is not valid JSON ({error})") from None
    if not isinstance(body, dict) or body.get("format") != FORMAT:
        raise DesignError("not a design file; `descest design` writes one")
    if body.get("version") != VERSION:
        raise DesignError(
            f"the design has format version {body.get('version')}, and this release reads "
            f"{VERSION}; upgrade descest_ros, or design again"
        )
    if body.pop("checksum", None) != _checksum(body):
        raise DesignError("the design was changed or damaged after it was written; design again")
    return _build(body)


def _build(body: dict[str, Any]) -> Contents:
    name, model = body["estimator"], Model.from_dict(body["model"])
    gains = Gains(
        half_widths=np.array(
            [math.inf if width is None else width for width in body["half_widths"]]
        ),
        arrays={
            key: np.array(entry["values"], dtype=float).reshape(entry["shape"])
            for key, entry in body["gains"].items()
        },
        figures={
            key: math.inf if value is None else value for key, value in body["figures"].items()
        },
        notes=tuple(body["notes"]),
    )
    options = read_options(name, catalogue.family(name).options, body["options"])
    system = model if body["system"] is None else Model.from_dict(body["system"])
    return Contents(model, name, options, system, gains)


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
