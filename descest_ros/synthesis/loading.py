"""A stored design, checked before it is trusted."""

from __future__ import annotations

import os
from pathlib import Path

from descest_ros.errors import DescestError, DesignError
from descest_ros.files import read_text
from descest_ros.model.model import Model
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.design_file import parse

MAX_BYTES = 256 << 20


def loads(text: str) -> Design:
    """The design in `text`, once its checksum and its certificate are found to hold."""
    try:
        design = Design(*parse(text))
        design.begin()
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
