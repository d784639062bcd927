import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.circuits import ladder

import descest_ros as de
from descest_ros.cli.main import main
from descest_ros.model import linalg
from descest_ros.model.analysis import structure
from descest_ros.model.file.reader import bundled_models


def slicot(folder, name):
    _, sizes, *lines = (folder / "matrices" / "slicot" / f"{name}.dat").read_text().splitlines()
    n = int(sizes.split()[0])
    A, E = np.array(" ".join(lines).split()[: 2 * n * n], dtype=float).reshape(2, n, n)
    return E, A


def assert_poles(found, expected, tolerance):
    assert len(found) == len(expected)
    assert all(np.abs(np.array(found) - pole).min() < tolerance for pole in expected)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize(
    ("name", "rank", "index", "poles"),
    [
        ("AG08BD", 6, 3, []),
        ("TG01MD", 3, 1, [0.1375, -3.6375, 0]),
        ("TG01HD", 6, 2, None),
        ("manipulator", 6, 3, [-0.05161621 + 0.22434761j, -0.05161621 - 0.22434761j]),
    ],
)
def test_published_pencils(descest, shared_data, tmp_path, name, rank, index, poles, decades):
    if name == "manipulator":
        source = json.loads(
            (shared_data / "matrices/manipulator/mobile_manipulator.json").read_text()
        )
        E, A = np.array(source["E"]), np.array(source["A"])
        assert np.array_equal([E, A], [de.load_model(name).E, de.load_model(name).A])
    else:
        E, A = slicot(shared_data, name)
    for seed in range(1 + decades):
        rows = 10.0 ** np.random.default_rng(seed).uniform(-decades, decades, (len(E), 1))
        keys = {
            "time": "continuous",
            "period": 0.01,
            "E": (rows * E).tolist(),
            "A": (rows * A).tolist(),
        }
        (tmp_path / "pencil.yaml").write_text(json.dumps(keys))
        result = descest("check", "pencil.yaml")
        assert (result["regular"], result["rank_E"], result["index"]) == (True, rank, index)
        if poles is not None:
            assert_poles(
                [complex(*pair) for pair in result["finite_poles"]],
                poles,
                1e-8 if name == "manipulator" else 1e-4,
            )


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10_000),
    chains=st.lists(st.integers(1, 4), max_size=3),
    right=st.lists(st.integers(0, 2), max_size=2),
    left=st.lists(st.integers(0, 2), max_size=2),
)
def test_pencils_of_a_known_kronecker_form_with_bad_units(seed, chains, right, left):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(-2, 2, rng.integers(1, 4))
    blocks = [(np.eye(len(poles)), np.diag(poles))]
    blocks += [(np.eye(k, k, 1), np.eye(k)) for k in chains]
    blocks += [(np.eye(k, k + 1), np.eye(k, k + 1, 1)) for k in right]
    blocks += [(np.eye(k + 1, k), np.eye(k + 1, k, -1)) for k in left]
    E, A = (block_diag(*parts) for parts in zip(*blocks, strict=True))
    P, Q = (np.linalg.qr(rng.standard_normal((k, k)))[0] for k in E.shape)
    P, Q = 10.0 ** rng.uniform(-6, 6, (len(P), 1)) * P, Q * 10.0 ** rng.uniform(-6, 6, len(Q))
    found = structure.plant(de.Model(E=P @ E @ Q, A=P @ A @ Q))
    assert (found.rank_E, found.index) == (np.linalg.matrix_rank(E), max(chains, default=0))
    assert (found.free, found.surplus) == (len(right), len(left))
    assert_poles(found.poles, poles, 1e-7)


def test_each_state_gets_its_verdict_and_each_estimator_its_reason(descest, tmp_path):
    keys = {
        "states": ["seen", "fades", "wanders", "loose"],
        "E": np.eye(3, 4).tolist(),
        "A": np.diag([1.2, 0.5, 1, 0])[:3].tolist(),
        "C": [[1, 0, 0, 0]],
        "box": {"process": [1, 1, 1], "measurement": [1]},
    }
    (tmp_path / "m.yaml").write_text(json.dumps(keys))
    result = descest("check", "m.yaml")
    assert list(result["states"].values()) == ["observable", "detectable", "drifts", "free"]
    assert (result["regular"], result["index"], result["default"]) == (False, None, "interval")
    assert "nothing fixes loose" in result["estimators"]["ellipsoid"]["reason"]
    assert "time: continuous" in result["estimators"]["minimax-observer"]["reason"]
    assert not any(result["observability"].values())


def test_the_papers_examples_meet_the_papers_conditions(descest, capsys):
    result = descest("check", "three_state")
    assert all(result["observability"].values())
    assert result["controllability"] == {
        "infinite": False,
        "finite": True,
        "stable": True,
        "impulse": True,
    }
    verdicts = descest("check", "nonregular")["continuous_states"]
    assert list(verdicts.values()) == ["neither", "ℓ-detectable", "neither", "neither"]
    assert main(["check", "manipulator"]) == 0
    assert "regular, with index 3" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("siemens", [(-2, 3), (6, 9), (7, 10), (9, 12), (-12, 12)])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_circuits_structure_is_right_or_in_doubt(siemens, seed):
    with linalg.close_calls() as close:
        found = structure.plant(ladder(8, seed, siemens))
    right = (found.regular, found.index, len(found.poles)) == (True, 2, 17)
    assert (right and not close) if siemens == (-2, 3) else close


def test_a_circuit_of_578_states_has_its_index_and_its_poles():
    found = structure.plant(ladder(115))
    assert (found.rank_E, found.index, len(found.poles)) == (346, 2, 231)


def test_a_large_model_is_summarised_and_a_close_rank_is_flagged(descest, tmp_path, capsys):
    (tmp_path / "m.yaml").write_text(json.dumps(ladder(12, siemens=(7, 10)).to_dict()))
    result = descest("check", "m.yaml")
    assert "the index and the poles may be wrong" in result["warnings"][0]
    assert main(["check", "m.yaml"]) == 0
    text = capsys.readouterr().out
    assert len(text.splitlines()) < 50 and max(map(len, text.splitlines())) <= 100
    text = " ".join(text.split())
    assert f"({len(result['finite_poles'])} in all, of sizes" in text
    assert f"Warning: {result['warnings'][0]}" in text


@pytest.mark.parametrize("name", bundled_models())
def test_a_plain_model_gets_no_warning(descest, name):
    assert descest("check", name)["warnings"] == []


def test_a_design_says_when_its_constraints_are_in_doubt():
    model = de.Model(E=[[1, 1], [1, 1 + 1e-10]], A=np.eye(2) / 2, gaussian={"process": [1, 1]})
    assert "the model's constraints may be wrong" in de.design(model).notes[0]


def test_a_nonlinear_model_gets_roles_verdicts_and_estimators(descest, tmp_path, capsys):
    arm = descest("check", "arm")
    assert arm["roles"]["force"] == "multiplier" and arm["roles"]["q1"] == "differential"
    assert set(arm["states"].values()) == {"observable"} and arm["estimators"]["kalman"]["suits"]
    assert arm["estimators"]["zonotope"]["reason"].startswith("needs a linear model")
    (tmp_path / "m.yaml").write_text(
        "states: [x, v, drag, push, wind]\nmeasurements: {y: v}\n"
        "gaussian: {process: 1, measurement: 1}\nequations:\n- next(x) = x + sin(v)\n"
        "- next(v) = v / 2 + (push + wind - drag) / 10\n- drag = tanh(v)"
    )
    found = descest("check", "m.yaml")
    assert found["default"] == "kalman"
    assert [*found["roles"].values()][2:] == ["algebraic", "unknown input", "unknown input"]
    assert [*found["states"].values()][:4] == ["rests on the start", *["observable"] * 2, "free"]
    assert main(["check", "woods"]) == 0
    text = capsys.readouterr().out
    assert text.count("and 16 more like it") == 2 and len(text.splitlines()) < 45
