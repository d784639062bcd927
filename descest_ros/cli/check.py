"""`descest check`."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from descest_ros.cli import shared
from descest_ros.errors import DescestError, ModelError
from descest_ros.estimators import catalogue
from descest_ros.estimators.polytope import recovery
from descest_ros.model import linalg
from descest_ros.model.analysis import structure
from descest_ros.model.analysis.offsets import offsets_of
from descest_ros.model.analysis.pencil import Pencil, decays, format_pole
from descest_ros.model.equations.text import summarised, understood
from descest_ros.model.file.reader import load_model
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model
from descest_ros.model.plain import plain
from descest_ros.synthesis import assessment
from descest_ros.synthesis.design import check_options

_CONDITIONS = {
    "observability": {
        "infinite": "rank [E; C] = n: the outputs see all that E does not",
        "finite": "rank [zE - A; C] = n for every z: every mode is seen",
        "stable": "detectable: every mode that is not seen decays",
        "impulse": "impulse observable: the constraints and outputs fix the algebraic states",
    },
    "controllability": {
        "infinite": "rank [E, B] = m",
        "finite": "rank [zE - A, B] = m for every z: every mode can be steered",
        "stable": "stabilisable",
        "impulse": "impulse controllable",
    },
}
#: Longer lists are summarised for a person; --json has them whole.
_MOST_POLES, _MOST_STATES, _EXAMPLES = 12, 30, 5


def run(args: argparse.Namespace) -> shared.Outcome:
    """Explain the model's structure, and which estimators suit it."""
    model = load_model(args.model)
    check_options(model)
    parts: dict[str, Callable[[Model], shared.Outcome]] = {
        "the rank of E, the index and the poles": _pencil,
        "the observability conditions": partial(_conditions, "observability"),
        "the controllability conditions": partial(_conditions, "controllability"),
        "the verdicts on the states": _sampled_states,
        "the verdicts for minimax-observer": _continuous_states,
        "the verdicts on the estimators": _estimators,
    }
    result: dict[str, Any] = {"warnings": []}
    paragraphs = []
    if model.written:
        result.update(understood=understood(model.written), nonlinear=model.nonlinear or None)
        lines = summarised(result["understood"]) if model.nonlinear else result["understood"]
        paragraphs.append("\n  ".join(["The equations, as they were understood", *lines]))
    if model.nonlinear:
        parts = {
            "the structure": _nonlinear,
            "the verdicts on the states": _states_along_a_run,
            "the verdicts on the estimators": _estimators,
        }
    for subject, part in parts.items():
        with linalg.close_calls() as close:
            entries, text = part(model)
        result.update(entries)
        if close:
            result["warnings"].append(warning := linalg.doubt(subject, close))
            text = text and text + "\n" + _indented(f"Warning: {warning}.")
        paragraphs.append(text)
    needed = recovery.needs_limits(model) if catalogue.preferred(model) == ["polytope"] else {}
    result["needs_limits"] = list(needed)
    paragraphs.append(_limits(needed))
    for names in recovery.divisors_that_can_be_zero(model):
        result["warnings"].append(warning := _divisor(names))
        paragraphs.append(textwrap.fill(f"Warning: {warning}.", 100))
    return result, "\n\n".join(filter(None, paragraphs))


def _limits(needed: Mapping[str, str]) -> str:
    if not needed:
        return ""
    why = _indented(
        f"For the bounds to come back {recovery.AFTER_AN_UPSET}, add these lines to the model. "
        "Give each state a range that it never leaves; a generous one will do."
    )
    lines = [f"  {name}: {recovery.RANGE}  # {reason}" for name, reason in needed.items()]
    return "\n".join(["Limits that are needed", why, "", "limits:", *lines])


def _divisor(names: list[str]) -> str:
    return (
        f"a divisor that depends on {', '.join(names)} can be zero, as far as `initial` and "
        "`limits` say. There its equation bounds nothing, so what only that equation shows stays "
        "wide. Keep the divisor from zero with those keys, or write the equation without it"
    )


def _nonlinear(model: Model) -> shared.Outcome:
    found, roles, continuous = (
        offsets_of(model),
        assessment.roles(model),
        model.time == "continuous",
    )
    m, constraints = len(found.counts), len(model.rows.roles.constraints)
    sentences = [
        f"A nonlinear {model.time} model with a period of {model.period:g} s: m = {m} equations in "
        f"n = {len(roles)} states; inputs: {len(model.inputs)}, outputs: {len(model.outputs)}."
    ]
    if constraints:
        sentences.append(f"Constraints on one instant: {constraints}.")
    if found.surplus.any():
        sentences.append(f"Equations beyond those that the states need: {found.surplus.sum()}.")
    if found.tangled:
        sentences.append("Some equations combine into a constraint, since their changes cancel.")
    elif found.counts.any():
        deepest = f"equation {found.counts.argmax() + 1}"
        sentences.append(
            f"Its index is {found.counts.max() + 1}: "
            + (
                f"differentiating {deepest} shows hidden constraints."
                if continuous
                else f"through {deepest}, some states depend on later inputs and noise."
            )
        )
    text = textwrap.fill(" ".join(sentences), 100)
    meanings = {key: f"{key}: {meaning}" for key, meaning in assessment.ROLES.items()}
    for key in ("multiplier", "unknown input") if continuous else ():
        meanings[key] += "; it is reported as its mean over the last step"
    section = _section("roles", _state_rows(roles, meanings))
    entries = {"time": model.time, "equations": m, "roles": roles}
    return entries, f"{text}\n{model.nonlinear}\n\n{section}"


def _states_along_a_run(model: Model) -> shared.Outcome:
    title = "states, along a run with the model's `excitation`"
    try:
        verdicts = assessment.states_along_a_run(model)
    except DescestError as error:
        return {"states": None}, _section(title, [("no verdict", str(error))])
    meanings = {key: f"{key}: {text}" for key, text in assessment.ALONG_A_RUN.items()}
    return {"states": verdicts}, _section(title, _state_rows(verdicts, meanings))


def _pencil(model: Model) -> shared.Outcome:
    plant = structure.plant(model)
    entries = {
        "time": model.time,
        "equations": len(model.E),
        "regular": plant.regular,
        "index": plant.index if plant.regular else None,
        "rank_E": plant.rank_E,
        "finite_poles": [[pole.real, pole.imag] for pole in plant.poles.tolist()],
    }
    return entries, _describe(model, plant)


def _conditions(title: str, model: Model) -> shared.Outcome:
    found, texts = getattr(structure, title)(model), _CONDITIONS[title]
    holds = {key: bool(getattr(found, key)) for key in texts}
    text = _section(title, (("yes" if holds[key] else "no", texts[key]) for key in texts))
    if len(found.hidden_poles):
        text += "\n" + _indented(f"The rank falls at z = {_poles(found.hidden_poles, model)}.")
    return {title: holds}, text if title == "observability" or model.inputs else ""


def _sampled_states(model: Model) -> shared.Outcome:
    try:
        verdicts = assessment.sampled_states(plain(model))
    except ModelError:  # It cannot be sampled; the estimators' section says why.
        return {"states": None}, ""
    meanings = {key: f"{key}: {text}" for key, text in assessment.VERDICTS.items()}
    return {"states": verdicts}, _section("states", _state_rows(verdicts, meanings))


def _continuous_states(model: Model) -> shared.Outcome:
    if model.time != "continuous":
        return {}, ""
    try:
        verdicts = assessment.continuous_states(plain(model))
    except ModelError:
        return {}, ""
    title = "states for minimax-observer, which samples nothing"
    rows = _state_rows(verdicts, assessment.CONTINUOUS)
    return {"continuous_states": verdicts}, _section(title, rows)


def _estimators(model: Model) -> shared.Outcome:
    objections = assessment.objections(model)
    default = next(
        (name for name in catalogue.preferred(model) if objections.get(name) == ""), None
    )
    suits = {name: {"suits": not why, "reason": why} for name, why in objections.items()}
    samples = model.time == "continuous" and not model.nonlinear
    sampled = " (all but minimax-observer run on the sampled model)" * samples
    rows = (
        (name, f"no: {why}" if why else "yes" + ", the default" * (name == default))
        for name, why in objections.items()
    )
    return {"default": default, "estimators": suits}, _section(f"estimators{sampled}", rows)


def _describe(model: Model, plant: Pencil) -> str:
    (m, n), continuous = model.E.shape, model.time == "continuous"
    text = [
        f"A {model.time} model with a period of {model.period:g} s: m = {m} equations in n = {n} "
        f"states; inputs: {len(model.inputs)}, outputs: {len(model.outputs)}.",
        f"E has rank {plant.rank_E}"
        + f", so {m - plant.rank_E} of the equations are constraints on one instant"
        * (m > plant.rank_E)
        + ".",
    ]
    if plant.regular:
        text.append(f"The pencil zE - A is regular, with index {plant.index}.")
    else:
        text.append("The pencil zE - A is not regular.")
        text += [f"Variables that no equation fixes (unknown inputs): {plant.free}."] * bool(
            plant.free
        )
        text += [f"Equations beyond those that the states need: {plant.surplus}."] * bool(
            plant.surplus
        )
    if plant.index > 1:
        text.append(
            "It has hidden constraints, which sampling finds by differentiating the plain ones."
            if continuous
            else "It is not causal: some states depend on later inputs and noise."
        )
    text.append(f"Finite poles: {_poles(plant.poles, model) or 'none'}.")
    if lasting := [pole for pole in plant.poles if not decays(pole, continuous)]:
        text.append(f"Of these, {len(lasting)} do not decay.")
    return textwrap.fill(" ".join(text), 100)


def _poles(poles: Array, model: Model) -> str:
    if len(poles) <= _MOST_POLES:
        return ", ".join(map(format_pole, poles))
    sizes = np.abs(poles)
    growth = poles.real if model.time == "continuous" else sizes
    slowest = ", ".join(map(format_pole, poles[np.argsort(-growth, kind="stable")[:_EXAMPLES]]))
    return (
        f"{slowest} and {len(poles) - _EXAMPLES} more that decay no slower ({len(poles)} in all, "
        f"of sizes from {sizes.min():.3g} to {sizes.max():.3g})"
    )


def _state_rows(verdicts: Mapping[str, str], meanings: Mapping[str, str]) -> list[tuple[str, str]]:
    """A row for each state, or in a large model for each verdict."""
    if len(verdicts) <= _MOST_STATES:
        return [(name, meanings[verdict]) for name, verdict in verdicts.items()]
    rows = []
    for verdict, meaning in meanings.items():
        if names := [name for name in verdicts if verdicts[name] == verdict]:
            examples = ", ".join(names[:_EXAMPLES] + ["..."] * (len(names) > _EXAMPLES))
            rows.append((f"{len(names)} of {len(verdicts)}", f"{meaning} ({examples})"))
    return rows


def _indented(text: str, label: str = "") -> str:
    first = f"  {label}"
    return textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first))


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    rows = list(entries)
    width = max(len(label) for label, _ in rows)
    lines = (_indented(text, f"{label:{width}}  ") for label, text in rows)
    return "\n".join([title[0].upper() + title[1:], *lines])
