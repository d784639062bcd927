import numpy as np
import pytest
import yaml
from scipy.io import savemat

import descest_ros as de
from descest_ros.model.file.reader import BUNDLED, bundled_models

TEXT = """\
period: 0.1
states: [x, y]
outputs: [no]
A: [[0.5, 1e-1], [0, 1]]
C: [[1, 0]]
box:
  process: [1, 2]  # ±1 °C
  measurement: [3]
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "model.yaml"
    path.write_bytes(text.encode(encoding))
    return de.load_model(path)


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundled_model_survives_a_round_trip(name):
    model = de.load_model(name)
    assert de.Model.from_dict(model.to_dict()).to_dict() == model.to_dict()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding):
    plain = load(tmp_path, TEXT)
    assert plain.states == ("x", "y") and plain.outputs == ("no",) and plain.A[0, 1] == 0.1
    assert load(tmp_path, TEXT.replace("\n", "\r\n"), encoding).fingerprint == plain.fingerprint


def test_a_ros_parameter_file_is_a_model_file(tmp_path):
    keys = yaml.safe_load((BUNDLED / "three_state.yaml").read_text())
    keys.update({key: np.ravel(keys[key]).tolist() for key in "EABC"})
    keys.update({f"box.{key}": value for key, value in keys.pop("box").items()}, estimator="kalman")
    model = load(tmp_path, yaml.safe_dump({"/**": {"ros__parameters": keys}}))
    assert model.fingerprint == de.load_model("three_state").fingerprint


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.npy", "a.csv"])
def test_a_matrix_from_a_file(tmp_path, name):
    A = np.array([[0.5, 0.1], [0, 1]])
    savemat(tmp_path / "a.mat", {"A": A})
    np.savez(tmp_path / "a.npz", A=A)
    np.save(tmp_path / "a.npy", A)
    (tmp_path / "a.csv").write_text("0,5;0,1\n0;1\n")
    text = TEXT.replace("[[0.5, 1e-1], [0, 1]]", f"{{file: {name}, key: A}}")
    np.testing.assert_array_equal(load(tmp_path, text).A, A)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[[1, 0]]", "[[1, 0, 0]]", r"C: expected shape 1 x 2 \(outputs x states\), found 1 x 3"),
        ("[0, 1]]", "[0]]", "A, row 2: expected 2 numbers like row 1, found 1"),
        ("[1, 2]", "[1, 2, 3]", "box.process: expected shape 2 x any .* found a flat list of 3"),
        ("[1, 2]", "[1, -2]", "box.process: a size cannot be negative"),
        ("[1, 2]", "[1,5, 2,5]", "line 7: '1,5' may be one number with a decimal comma"),
        ("period", "perod", "unknown key 'perod'; did you mean 'period'"),
        ("0.1", "fast", "period: expected a number, found 'fast'"),
        ("0.1", ".nan", "period: expected a number"),
        ("C:", "A: 1\nC:", "line 5: duplicate key 'A', first on line 4"),
        ("[x, y]", "[x, x]", "the name 'x' appears 2 times"),
        ("  measurement: [3]\n", "", "box.measurement is missing"),
        ("  process", "\tprocess", "line 7: .*tabs"),
        (
            "box:\n  process: [1, 2]",
            "gaussian:\n  process: [[1, 2], [2, 1]]",
            "positive semidefinite",
        ),
        ("box:", "signals: {z: {topic: /a, field: b}}\nbox:", "signals: unknown name 'z'"),
        ("0.1", "!!python/object/apply:os.getcwd []", "tag .* is not allowed"),
        ("[[1, 0]]", "{file: gone.npy}", "C: cannot read .*gone.npy"),
    ],
)
def test_an_error_names_the_key_and_the_cause(tmp_path, old, new, words):
    with pytest.raises(de.ModelError, match=words):
        load(tmp_path, TEXT.replace(old, new, 1))


def test_files_beyond_the_limits_are_refused(tmp_path):
    bomb = "a0: &a0 [1, 1]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25)
    )
    tower = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(100))
    names = "states: [" + ", ".join(f"x{i}" for i in range(1001)) + "]\nA: [1]"
    for text in (bomb, tower, "A: " + "[" * 100_000, "#" * (17 << 20), names):
        with pytest.raises(de.ModelError, match="limit"):
            load(tmp_path, text)


def test_a_model_cannot_be_changed():
    model = de.load_model("three_state")
    with pytest.raises(ValueError, match="read-only"):
        model.A[0, 0] = 1
    with pytest.raises(AttributeError):
        model.period = 1
