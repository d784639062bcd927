"""Text to trees and numbers, and the errors that point into it."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import descest_ros as de

ONES = {"process": 1, "measurement": 1, "initial": 1}
CART = {
    "time": "continuous",
    "period": 0.02,
    "states": ["position", "speed"],
    "parameters": {"mass": 2},
    "equations": ["der(position) = speed", "mass * der(speed) = -speed +- 0.1"],
    "measurements": {"encoder": "position +- 0.01"},
}


def constant(text, **parameters):
    model = de.Model(states=["x"], equations=["0 = x"], parameters={**parameters, "it": text})
    return model.written.constants["it"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4), ("8 / 4 / 2", 1), ("2 + 3 * 4", 14), ("-2^2", -4), ("2^3**2", 512),
        ("2^-1", 0.5), ("1 + -2", -1), ("−.5e1 * period", -5), ("max(1, 3, 2) / hypot(3, 4)", 0.6),
        ("atan2(1, -1) / pi", 0.75), ("log(exp(2))\n  * later", 6),
    ],
)  # fmt: skip
def test_the_rules_of_arithmetic(text, value):
    assert constant(text, later=3).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("line", "place", "words"),
    [
        ("der(speed) = -sped", "sped", "did you mean 'speed'"),
        ("next(speed) = speed", "next(speed)", "a continuous model has der"),
        ("der(mass) = speed", "mass", "der takes a state"),
        ("der(speed + 1) = 0", "speed + 1", "der takes a state"),
        ("der(speed) = sine(1)", "sine", "did you mean 'sin'"),
        ("der(speed) = 2 position", "position", "write * between"),
        ("der(speed) = 0,5", ",", "a decimal has a point"),
        ("der(speed) = 0 +- position", "position", "expected a constant"),
        ("der(speed) = 0 +- -1", "-1", "cannot be negative"),
        ("der(speed) = position / (mass - 2)", "position / (mass - 2)", "has no value"),
        ("der(speed) = 10^90 * 10^90", "10^90 * 10^90", "above the limit"),
        ("der(speed) = atan2(1)", "atan2(1)", "takes 2 arguments"),
        ("der(speed) = __import__('os')", "__import__", "unknown function"),
        ("der(speed) = 1 = 2", "=", "expected the end"),
        ("der(speed) = 1 -+ 0.1", "-+", "a half-width follows +-"),
        ("der(speed) = 1 +/- 5%", "%", "write a share as a product"),
        ("der(speed) = (2 +- 0.1) * speed", "+-", "goes under `parameters`"),
        ("speed' = 1", "'", "der(x)"),
        ("speed <= 1", "<", "`limits`"),
        ("1 = mass", "1 = mass", "only constants"),
    ],
)
def test_an_error_quotes_the_line_and_points_at_the_place(line, place, words):
    with pytest.raises(de.ModelError) as caught:
        de.Model(**{**CART, "equations": [CART["equations"][0], line]})
    message, quoted, marks = str(caught.value).split("\n")
    assert message.startswith("equations, line 2: ") and words in message
    assert quoted.strip() == line and quoted[marks.index("^") : len(marks)] == place


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"states": ["position", "load", "speed"]}, r"'load' is in no.*\n.*\n {15}\^{4}$"),
        ({"parameters": {"mass": "a", "a": "2 * mass"}}, "in a circle"),
        ({"parameters": {"mass": 2, "speed": 1}}, "named twice"),
        ({"parameters": {"mass": 2, "pi": 3}}, "has a meaning"),
        ({"parameters": {"mass": "1 / (a - 1)", "a": "2 +- 1"}}, "within the tolerances"),
        ({"initial": {"sped": 0}}, "did you mean 'speed'"),
        ({"outputs": ["encoder", "other"]}, "none for the output other"),
        ({"measurements": {"encoder": "der(speed)"}}, "it is for equations"),
        ({"A": [[1]]}, "stand in place of this key"),
        ({"angles": ["speed"]}, "a full turn of speed would change equation 1, 2"),
        ({"angles": ["position"]}, "encoder measures the angle position, so add it"),
        (
            {"angles": ["position", "encoder"], "measurements": {"encoder": "position / 3"}},
            "the output encoder by other than full turns",
        ),
        ({"limits": {"speed": [1, "-pi / 2"]}}, "no value lies between 1 and -1.57"),
        ({"limits": {"speed": [0, 1]}, "initial": {"speed": "2 +- 0.5"}}, "outside the limits"),
        ({"initial": {"speed": [0, 1]}}, r"as in 0 \+- 1"),
        ({"angles": ["encoder"], "units": {"encoder": "deg"}}, "in radians"),
        (
            {"parameters": {"mass": "2 +- 0.1"}, "energy": ONES},
            "cannot cover the tolerance of mass",
        ),
        ({"initial": {"speed": 1}, "energy": ONES}, "has a row for position"),
        ({"equations": ["0 = " + "speed + " * 2000]}, "above the limit of 10000"),
        ({"equations": ["0 = " + "(" * 4000]}, "deeper than the limit of 40"),
        ({"equations": ["0 = " + "-" * 4000]}, "deeper than the limit of 40"),
        ({"equations": ["0 = " + "2^" * 4000]}, "deeper than the limit of 40"),
        ({"equations": ["0 = " + "speed + " * 1000] * 200}, "above the limit of 1000000"),
    ],
)
def test_what_cannot_be_meant_is_refused(keys, words):
    with pytest.raises(de.ModelError, match=words) as caught:
        de.Model(**{**CART, **keys})
    assert len(str(caught.value)) < 600


WORDS = (
    "speed position mass k der next sin tan sqrt atan2 max pi 0 2 1e99 .5 ( ) ( ) , + - * / ^ = +-"
)
TOKENS = st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)
EXPRESSIONS = st.recursive(
    st.sampled_from(["k", "mass", "0", "2", "0.5", "1e60", "speed"]),
    lambda parts: st.one_of(
        st.tuples(parts, st.sampled_from(list("+-*/^")), parts).map(lambda t: f"({' '.join(t)})"),
        st.tuples(
            st.sampled_from("sin cos tan asin acos atan sqrt exp log tanh abs -".split()), parts
        ).map(lambda t: "{}({})".format(*t)),
        st.tuples(st.sampled_from(["atan2", "hypot", "min", "max"]), parts, parts).map(
            lambda t: "{}({}, {})".format(*t)
        ),
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(
    st.one_of(st.text(max_size=30), TOKENS, EXPRESSIONS),
    st.sampled_from(["equations", "right", "measurements", "parameters", "initial"]),
)
def test_any_text_gives_a_model_or_a_model_error(text, where):
    keys = {**CART, "parameters": {"mass": 2, "k": "1 +- 0.5"}}
    if where in ("equations", "right"):
        keys["equations"] = [*CART["equations"], "0 = " * (where == "right") + text]
    else:
        keys[where] = {**keys.get(where, {}), "speed" if where == "initial" else "it": text}
    try:
        model = de.Model(**keys)
    except de.ModelError:
        return
    assert de.Model.from_dict(model.as_written()).fingerprint == model.fingerprint


@settings(max_examples=300)
@given(EXPRESSIONS.map(lambda text: text.replace("speed", "k")))
def test_a_constant_holds_every_value_that_the_tolerances_allow(text):
    try:
        found = constant(text, k="0.4 +- 0.3", mass="-1 +- 0.25")
    except de.ModelError:
        return
    functions = {**vars(math), "abs": abs, "min": min, "max": max}
    for k, mass in itertools.product(np.linspace(0.1, 0.7, 7), np.linspace(-1.25, -0.75, 5)):
        value = eval(text.replace("^", "**"), {**functions, "k": float(k), "mass": float(mass)})
        assert abs(value - found.value) <= found.radius + 1e-12 * (abs(value) + found.radius), text


def test_check_prints_what_it_understood_and_names_the_term_that_is_not_linear(descest, tmp_path):
    text = (
        "states: [x, v]\nparameters: {k: 2 +- 0.1}\nmeasurements: {s: x + 1 +- 0.1}\nequations:\n"
    )
    (tmp_path / "m.yaml").write_text(text + "- next(x) = x + period * v\n- k * next(v) = -v / 4")
    assert descest("check", "m.yaml")["understood"] == [
        "next(x) = x + v",
        "(2 ± 0.1) next(v) = -0.25 v",
        "s = x + 1 ± 0.1",
    ]
    (tmp_path / "m.yaml").write_text(text + "- next(x) = x - 2 * v * cos(x) / k")
    result = descest("check", "m.yaml")
    assert result["understood"][0] == "next(x) = x - (2 * v * cos(x) / k)"
    assert "cos of a variable" in result["nonlinear"] and result["nonlinear"].endswith(" ^^^^^^")
    assert "is not linear" in descest("design", "m.yaml", "-e", "zonotope", fails=True)


def test_a_single_number_stands_for_a_whole_noise_row():
    system = {"A": np.eye(2), "C": np.eye(2)}
    short = de.Model(**system, box={"process": 1, "measurement": 2, "initial": 3})
    rows = {"process": [1, 1], "measurement": [2, 2], "initial": [3, 3]}
    assert short.fingerprint == de.Model(**system, box=rows).fingerprint
    assert (
        de.Model(**system, gaussian={"process": 1, "measurement": 4}).gaussian.measurement.sum()
        == 4
    )


def test_a_bundled_model_still_changes_by_its_matrices():
    husky = de.load_model("husky")
    wider = husky.replace(box={**husky.to_dict()["box"], "measurement": [1, 1]})
    assert wider.box.measurement.sum() == 2 and np.array_equal(wider.E, husky.E)
    assert (
        de.load_model("elastic_joint")
        .replace(parameters={"motor_inertia": 1, "link_inertia": 1, "stiffness": 7})
        .A[-1, 0]
        == 7
    )
