"""`descest check`."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from descest_ros.cli import shared
from descest_ros.errors import ModelError
from descest_ros.model import structure
from descest_ros.model.file import load_model
from descest_ros.model.model import Model
from descest_ros.model.pencil import Pencil, decays, format_pole
from descest_ros.synthesis import assessment, catalogue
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


def run(args: argparse.Namespace) -> shared.Outcome:
    """Explain the model's structure, and which estimators suit it."""
    model = load_model(args.model)
    check_options(model)
    plant = structure.plant(model)
    result: dict[str, Any] = {
        "time": model.time,
        "equations": len(model.E),
        "regular": plant.regular,
        "index": plant.index if plant.regular else None,
        "rank_E": plant.rank_E,
        "finite_poles": [[pole.real, pole.imag] for pole in plant.poles.tolist()],
    }
    lines = _describe(model, plant)
    for title, texts in _CONDITIONS.items():
        found = getattr(structure, title)(model)
        result[title] = {key: bool(getattr(found, key)) for key in texts}
        if title == "observability" or model.inputs:
            lines += _section(
                title, (("yes" if result[title][key] else "no", texts[key]) for key in texts)
            )
            if len(found.hidden_poles):
                lines.append(f"  The rank falls at z = {_poles(found.hidden_poles)}.")
    try:
        result["states"] = verdicts = assessment.sampled_states(model)
        rows = (
            (name, f"{verdict}: {assessment.VERDICTS[verdict]}")
            for name, verdict in verdicts.items()
        )
        lines += _section("states", rows)
    except ModelError:  # It cannot be sampled; the estimators below say why.
        result["states"] = None
    if continuous := model.time == "continuous":
        with suppress(ModelError):
            result["continuous_states"] = verdicts = assessment.continuous_states(model)
            rows = ((name, assessment.CONTINUOUS[verdict]) for name, verdict in verdicts.items())
            lines += _section("states for minimax-observer, which samples nothing", rows)
    objections = assessment.objections(model)
    default = next((name for name in catalogue.preferred(model) if not objections[name]), None)
    result.update(
        default=default,
        estimators={name: {"suits": not why, "reason": why} for name, why in objections.items()},
    )
    lines += _section(
        "estimators" + " (all but minimax-observer run on the sampled model)" * continuous,
        (
            (name, f"no: {why}" if why else "yes" + ", the default" * (name == default))
            for name, why in objections.items()
        ),
    )
    return result, "\n".join(lines)


def _describe(model: Model, plant: Pencil) -> list[str]:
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
    text.append(f"Finite poles: {_poles(plant.poles) or 'none'}.")
    if lasting := [pole for pole in plant.poles if not decays(pole, continuous)]:
        text.append(f"Of these, {len(lasting)} do not decay.")
    return textwrap.wrap(" ".join(text), 100)


def _poles(poles: Iterable[complex]) -> str:
    return ", ".join(map(format_pole, poles))


def _section(title: str, entries: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(entries)
    width = max(len(label) for label, _ in rows)
    return ["", title[0].upper() + title[1:]] + [
        textwrap.fill(
            text, 100, initial_indent=f"  {label:{width}}  ", subsequent_indent=" " * (width + 4)
        )
        for label, text in rows
    ]
