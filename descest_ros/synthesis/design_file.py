"""A design as JSON text: the design file, and the body of the design message."""

from __future__ import annotations

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from descest_ros.errors import DescestError, DesignError
from descest_ros.files import read_text
from descest_ros.model.model import Model
from descest_ros.model.values import plain
from descest_ros.synthesis import catalogue
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.gains import Gains
from descest_ros.synthesis.options import read_options

FORMAT = "descest_ros design"
VERSION = 1
MAX_BYTES = 256 << 20


def dumps(design: Design) -> str:
    """Strict JSON with one top-level key a line. An unbounded figure is null."""
    gains = design._gains
    body = {
        "format": FORMAT,
        "version": VERSION,
        "estimator": design.estimator,
        "fingerprint": design.model.fingerprint,
        "options": plain(design.options),
        "half_widths": [_finite(width) for width in design.half_widths],
        "figures": {key: _finite(value) for key, value in gains.figures.items()},
        "notes": list(gains.notes),
        "model": design.model.to_dict(),
        # Stored, not recomputed: the gains fit these very numbers.
        "system": None if design._system is design.model else design._system.to_dict(),
        "gains": {
            key: {"shape": list(np.shape(array)), "values": np.ravel(array).astype(float).tolist()}
            for key, array in gains.arrays.items()
        },
    }
    body["checksum"] = _checksum(body)
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in body.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def loads(text: str) -> Design:
    """The design in `text`, once its checksum and its certificate are found to hold."""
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
    try:
        design = _build(body)
        design._start()
    except DescestError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise DesignError(f"the design is incomplete or malformed: {error!r}") from None
    return design


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file. It is plain data, and needs no solver."""
    try:
        return loads(read_text(Path(path), max_bytes=MAX_BYTES))
    except DescestError as error:
        raise DesignError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def check_fits(design: Design, model: Model) -> None:
    """Refuse a design that was made for another model."""
    if design.model.fingerprint != model.fingerprint:
        ours, theirs = model.to_dict(), design.model.to_dict()
        keys = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
        raise DesignError(
            f"the design is for another model (fingerprint {design.model.fingerprint}, not "
            f"{model.fingerprint}); they differ in {', '.join(keys)}"
        )


def _build(body: dict[str, Any]) -> Design:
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
    return Design(model, name, options, system, gains)


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
