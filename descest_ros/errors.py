"""The errors a user can cause. Each message names the cause and is fit to print as it is."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class DescestError(ValueError):
    """Bad input of any kind. The command line prints it and exits 2."""


class ModelError(DescestError):
    """The model is malformed, or cannot be used for what was asked."""


class DataError(DescestError):
    """A recording or a sample cannot be read."""


class DesignError(DescestError):
    """A design cannot be made, or a stored one cannot be trusted."""


class InfeasibleError(DesignError):
    """No estimator of this kind exists for the model, whatever the solver."""


class SolverError(DesignError):
    """The numerical solver failed. An estimator may still exist."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, with the nearest match and the choices."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    hint = f"did you mean '{by_case[close[0]]}'? " if close else ""
    return f"unknown {what} '{name}'; {hint}known: {', '.join(choices) or 'none'}"
