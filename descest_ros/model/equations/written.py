"""The keys of a model that is written as equations, parsed and checked."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

from descest_ros.errors import ModelError, unknown
from descest_ros.model import values
from descest_ros.model.equations.affine import Affine
from descest_ros.model.equations.linear import ONE, form
from descest_ros.model.equations.parser import FUNCTIONS, Line, Node, parse

#: The keys that stand in place of the matrices and the box.
KEYS = ("equations", "measurements", "parameters", "disturbances", "initial")
#: Of all the lines together.
MAX_TEXT = 1_000_000


@dataclass(frozen=True, eq=False)
class Written:
    """Every name in its trees is known, and stands where it may."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    equations: tuple[Line, ...]
    measurements: Mapping[str, Line]  # In the order of the outputs.
    parameters: Mapping[str, Line]
    constants: Mapping[str, Affine]  # The parameters, `period` and `pi`.
    disturbances: Mapping[str, float]  # Half-widths.
    initial: Mapping[str, tuple[float, float]]  # A value and a half-width.

    @property
    def lines(self) -> tuple[Line, ...]:
        """The equations, then the measurements."""
        return (*self.equations, *self.measurements.values())

    @property
    def has_bounds(self) -> bool:
        """Whether any noise has a half-width."""
        return bool(self.disturbances) or any(line.noise for line in self.lines)

    def noise(self, line: Line) -> float:
        """The half-width of a line's noise."""
        return _half_width(line, line.noise, self.constants)

    def at(self, levels: Mapping[str, float]) -> dict[str, str]:
        """The key `parameters` with no tolerance: each is moved by this share of its own."""
        return {
            name: f"{line.text[: line.right.end]} + {levels.get(name, 0.0) * self.noise(line)!r}"
            for name, line in self.parameters.items()
        }


def read(keys: Mapping[str, Any], time: str, period: float) -> Written:
    """From `KEYS`, and the names of the states, inputs and outputs."""
    if keys["states"] is None:
        raise ModelError("states is missing: equations need the list of their states")
    states, inputs = (values.names(key, keys[key] or ()) for key in ("states", "inputs"))
    texts = _texts(keys, states)
    lines = {
        key: {
            name: parse(
                f"{key}, line {name}" if key == "equations" else f"{key}.{name}",
                text,
                equation=key == "equations",
            )
            for name, text in group.items()
        }
        for key, group in texts.items()
    }
    variables = (*states, *inputs, *lines["disturbances"])
    _check_names((*variables, *lines["parameters"]))
    constants = _constants(lines["parameters"], period)
    known = (*variables, *constants)
    for line in lines["equations"].values():
        _check(line, known, constants, states, "der" if time == "continuous" else "next")
        if not any(node.value in variables for node in _nodes(line.left, line.right)):
            raise line.error(line.right._replace(start=0), "this equation has only constants")
    for line in lines["measurements"].values():
        _check(line, known, constants, states)
    for line in (*lines["disturbances"].values(), *lines["initial"].values()):
        _check(line, constants, constants, states)
    written = Written(
        states,
        inputs,
        tuple(lines["equations"].values()),
        _in_order(lines["measurements"], keys["outputs"]),
        lines["parameters"],
        constants,
        {name: _disturbance(line, constants) for name, line in lines["disturbances"].items()},
        {name: _initial(line, constants) for name, line in lines["initial"].items()},
    )
    used = {node.value for line in written.lines for node in _nodes(line.left, line.right)}
    if unused := [name for name in states if name not in used]:
        before = "[" + "".join(f"{name}, " for name in states[: states.index(unused[0])])
        place = Node("name", len(before), len(before) + len(unused[0]))
        listed = Line("states", f"[{', '.join(states)}]", None, place, None)
        raise listed.error(place, f"the state '{unused[0]}' is in no equation or measurement")
    return written


def constant(where: str, text: str) -> float:
    """The value of an expression of numbers and `pi`."""
    line, constants = parse(where, text), {"pi": Affine(math.pi)}
    _check(line, constants, constants)
    if line.noise:
        raise line.error(line.noise, "expected a single value")
    return form(line, line.right, constants)[ONE].value


def _texts(keys: Mapping[str, Any], states: Sequence[str]) -> dict[str, dict[str, str]]:
    """Each key's lines by name, or for the equations by number."""
    equations = keys["equations"]
    equations = [equations] if isinstance(equations, str) else equations or []
    if not isinstance(equations, (list, tuple)):
        raise ModelError("equations: expected a list with a line for each, as in '- der(x) = v'")
    groups: dict[str, Any] = {"equations": {str(i): each for i, each in enumerate(equations, 1)}}
    for key in KEYS[1:]:
        names = states if key == "initial" else keys[key] if isinstance(keys[key], Mapping) else ()
        groups[key] = values.group(key, keys[key], names, "state")
        values.names(key, list(groups[key]))
    if len(equations) > values.MAX_DIMENSION:
        raise ModelError(f"equations: {len(equations)}, above the limit of {values.MAX_DIMENSION}")
    for name, entry in groups["initial"].items():
        if isinstance(entry, (list, tuple)):
            raise ModelError(f"initial.{name}: expected a value and a half-width, as in 0 +- 1")
    texts = {
        key: {
            name: entry if isinstance(entry, str) else repr(values.number(f"{key}.{name}", entry))
            for name, entry in group.items()
        }
        for key, group in groups.items()
    }
    if (size := sum(len(text) for group in texts.values() for text in group.values())) > MAX_TEXT:
        raise ModelError(f"the equations have {size} characters, above the limit of {MAX_TEXT}")
    return texts


def _check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name in ("period", "pi") or name in FUNCTIONS:
            raise ModelError(f"the name '{name}' has a meaning in equations; choose another")
        if not name.isidentifier():
            raise ModelError(
                f"the name '{name}' cannot stand in an equation: use letters, digits and _"
            )
        if name in seen:
            raise ModelError(
                f"'{name}' is named twice among the states, inputs, parameters and disturbances"
            )
        seen.add(name)


def _nodes(*trees: Node | None) -> list[Node]:
    return [node for tree in trees if tree for node in tree.walk()]


def _check(
    line: Line,
    known: Collection[str],
    constants: Collection[str],
    states: Sequence[str] = (),
    change: str = "",
) -> None:
    """`change` is the one of `der` and `next` that may stand in this line."""
    for nodes, names, allowed in (
        (_nodes(line.left, line.right), known, change),
        (_nodes(line.noise), constants, ""),
    ):
        for node in nodes:
            if node.kind == "name" and node.value not in names:
                if node.value in known or node.value in states:
                    raise line.error(node, f"expected a constant here, and '{node.value}' varies")
                raise line.error(node, unknown("name", str(node.value)[:60], names))
            if node.kind in ("der", "next") and node.kind != allowed:
                time = "continuous" if allowed == "der" else "discrete"
                why = (
                    f"a {time} model has {allowed}; or set `time`"
                    if allowed
                    else "it is for equations"
                )
                raise line.error(node, f"{node.kind} cannot stand here: {why}")
            if node.kind == allowed and node.parts[0].value not in states:
                name = line.text[node.parts[0].start : node.parts[0].end][:60]
                raise line.error(
                    node.parts[0], f"{allowed} takes a state: {unknown('state', name, states)}"
                )


def _constants(parameters: Mapping[str, Line], period: float) -> dict[str, Affine]:
    """A parameter may use others, in any order."""
    constants = {"period": Affine(period), "pi": Affine(math.pi)}
    known, needs = dict.fromkeys([*parameters, *constants]), {}
    for name, line in parameters.items():
        _check(line, known, known)
        needs[name] = [
            str(n.value) for n in _nodes(line.right, line.noise) if n.value in parameters
        ]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        line, circle = parameters[error.args[1][0]], " needs ".join(error.args[1][:10][::-1])
        raise line.error(line.right, f"the parameters go in a circle: {circle}") from None
    for name in order:
        line = parameters[name]
        nominal = form(line, line.right, constants)[ONE]
        constants[name] = nominal.give_or_take(_half_width(line, line.noise, constants))
    return constants


def _half_width(line: Line, node: Node | None, constants: Mapping[str, Affine]) -> float:
    """The most that it can be."""
    if node is None:
        return 0.0
    size = form(line, node, constants)[ONE]
    if size.value < 0:
        raise line.error(node, f"a half-width cannot be negative, found {size.value:g}")
    return size.value + size.radius


def _disturbance(line: Line, constants: Mapping[str, Affine]) -> float:
    if line.noise:
        raise line.error(line.noise, "a disturbance is given by its half-width alone")
    return _half_width(line, line.right, constants)


def _initial(line: Line, constants: Mapping[str, Affine]) -> tuple[float, float]:
    centre = form(line, line.right, constants)[ONE]
    return centre.value, centre.radius + _half_width(line, line.noise, constants)


def _in_order(measurements: Mapping[str, Line], outputs: Any) -> dict[str, Line]:
    names = tuple(measurements) if outputs is None else values.names("outputs", outputs)
    values.group("measurements", measurements, names, "output")
    if absent := [name for name in names if name not in measurements]:
        raise ModelError(f"measurements: there is none for the output {', '.join(absent)}")
    return {name: measurements[name] for name in names}
