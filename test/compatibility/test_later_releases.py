"""Programs and files of the releases at the commits 68dd36e and 5ca6e89 keep working.

The first brought models as equations. The second brought nonlinear models, `outliers`, `slew`,
`inspect` and `calibrate`. Each release's own code wrote the files in its folder, but for the model.
Never write them again.
"""

import ast
import dataclasses
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml

import descest_ros as de
from descest_ros.cli.main import main
from descest_ros.estimators.catalogue import FAMILIES
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.parameters import ros_name
from descest_ros.recordings.bag import Bag

HERE = Path(__file__).parent
OFFERED = yaml.safe_load((HERE / "5ca6e89/interface.yaml").read_text())


@pytest.fixture
def latest(tmp_path):
    """A copy, since SQLite leaves files beside a bag."""
    return shutil.copytree(HERE / "5ca6e89", tmp_path / "stored")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def assert_same_columns_and_no_wider(then, now, states):
    assert now.dtype.names[: len(then.dtype.names)] == then.dtype.names
    for state in states:
        old, new = (np.mean(each[f"{state}_hi"] - each[f"{state}_lo"]) for each in (then, now))
        assert new <= 1.05 * old


@pytest.mark.parametrize("name", ["zonotope", "kalman"])
def test_a_stored_design_of_linear_equations_runs_on_the_stored_data(descest, name):
    stored = HERE / "68dd36e"
    files = stored / "model.yaml", stored / "run.csv", "--design", stored / f"{name}.json"
    assert descest("replay", *files, "-o", "now.csv")["consistency"] == 1
    then, now = table(stored / f"{name}.csv"), table("now.csv")
    assert now.dtype.names == then.dtype.names
    assert_same_columns_and_no_wider(then, now, ("angle", "rate", "load"))


@pytest.mark.parametrize("data", ["run.csv", "bag"])
@pytest.mark.parametrize("name", ["polytope", "kalman"])
def test_a_stored_nonlinear_design_runs_on_the_stored_data(descest, latest, name, data):
    files = latest / "model.yaml", latest / data, "--design", latest / f"{name}.json"
    result = descest("replay", *files, "-o", "now.csv")
    then, now = table(latest / f"{name}.csv"), table("now.csv")
    assert_same_columns_and_no_wider(then, now, ("position", "speed"))
    assert result["steps"] == 30
    if name == "polytope":
        assert (result["consistency"], result["coverage"], result["outliers"]) == (
            1,
            1,
            {"range_1": 1},
        )


def test_a_stored_bag_of_estimates_opens_whole(latest):
    bag = Bag(latest / "estimates.mcap")
    assert bag.counts == {"/estimate": 30, "/markers": 30}
    uppers = [message.upper[0] for _, _, message in bag.messages(["/estimate"], print)]
    assert uppers == table(latest / "polytope.csv")["position_hi"].tolist()


def test_designs_stored_for_a_bundled_model_still_fit_it(descest, latest):
    assert {name: de.load_model(name).fingerprint for name in OFFERED["bundled"]} == OFFERED[
        "bundled"
    ]
    descest("simulate", "rover", "--steps", 20, "-o", "rover.csv")
    assert (
        descest("replay", "rover", "rover.csv", "--design", latest / "rover.json")["coverage"] == 1
    )


@pytest.mark.parametrize(
    ("release", "keys"),
    [
        ("68dd36e", "equations measurements parameters disturbances initial limits angles units"),
        ("5ca6e89", "equations measurements outliers signals"),
    ],
)
def test_a_models_keys_are_there(release, keys):
    model = de.load_model(HERE / release / "model.yaml")
    assert all(getattr(model, key) for key in keys.split())
    assert de.Model(**model.to_dict()).fingerprint == model.fingerprint


def test_compile_says_whether_numba_is_there_and_leaves_the_estimator_where_it_is(latest):
    design, steps = de.load_design(latest / "polytope.json"), []
    for compiles in (False, True):
        estimator = design.start()
        if compiles:
            assert estimator.compile() is (find_spec("numba") is not None)
        estimator.aged(seconds=[0.01, 0, 0, 0])
        steps.append(estimator.step([0.0], [4.47, 5.59, 0.0]))
    assert steps[0].guaranteed and steps[0].upper.tolist() == steps[1].upper.tolist()


@pytest.mark.parametrize(("command", "flags"), OFFERED["flags"].items())
def test_every_flag_is_there(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_json_results_keep_their_keys(descest, latest):
    model, data = latest / "model.yaml", latest / "run.csv"
    for command, *arguments in (
        ("check", model),
        ("design", model),
        ("simulate", model, "-o", "x.csv"),
        ("replay", model, data),
        ("inspect", data),
        ("calibrate", model, data, "-o", "x.yaml"),
    ):
        assert set(OFFERED["json"][command]) <= descest(command, *arguments).keys()


def test_options_parameters_and_launch_arguments_are_there():
    assert all(
        set(names) <= FAMILIES[name].options.keys() for name, names in OFFERED["options"].items()
    )
    defaults = {
        ros_name(each.name): each.default for each in dataclasses.fields(EstimatorParameters)
    }
    assert OFFERED["parameters"]["estimator"].items() <= defaults.items()
    launch = ast.parse((HERE.parents[1] / "launch/estimator.launch.py").read_text())
    (arguments,) = (
        ast.literal_eval(node.value)
        for node in launch.body
        if isinstance(node, ast.Assign) and node.targets[0].id == "ARGUMENTS"
    )
    assert set(OFFERED["launch"]) <= arguments.keys()


def test_a_track_is_still_made_from_its_nine_released_fields():
    names = "state lower upper kind statistic factor scale status conflicts".split()
    whole = de.design(de.load_model("three_state"), "zonotope")
    record = de.simulate(whole.model, 3)
    track = whole.run(record.inputs, record.outputs)
    again = de.Track(*(getattr(track, name) for name in names))
    again[0] = track[2]
    assert again.gave_up.tolist() == [False] * 3 and np.array_equal(again[0].upper, track.upper[2])
