"""Programs and files of the release at commit 0bf02a0 keep working.

That release's own code wrote everything in the folder `0bf02a0`, but for the model. Never write
those files again.
"""

import csv
import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

import descest_ros as de
from descest_ros import minimax, msg, srv
from descest_ros.cli.main import main
from descest_ros.recordings.bag import Bag

STORED = Path(__file__).with_name("0bf02a0")
OFFERED = yaml.safe_load((STORED / "interface.yaml").read_text())
MODEL_KEYS = (
    "A E B C D time period states inputs outputs initial_state box gaussian energy uncertainty "
    "signals truth excitation options"
)
CALLS = {
    "Model": "* " + MODEL_KEYS,
    "Model.from_dict": "keys",
    "Model.to_dict": "self",
    "load_model": "source",
    "simulate": "model steps * seed noise delta faults",
    "design": "model estimator",
    "load_design": "path",
    "Design.start": "self state half_widths",
    "Design.run": "self inputs outputs * models",
    "Design.save": "self path",
    "Estimator.step": "self u y",
    "Estimator.use": "self model",
    "Estimator.elapse": "self seconds",
    "minimax.static": "F H y ell * process measurement",
    "minimax.window": "model inputs outputs ell * models",
    "minimax.riccati_filter": "model times inputs outputs ell",
    "minimax.variational": "model times inputs outputs ell * along",
    "minimax.tikhonov": "model times inputs outputs ell * alpha along",
}
ESTIMATE = "state lower upper kind shape std status statistic conflicts"
TOPICS = {
    "design": "descest_ros/msg/Design",
    "estimate": "descest_ros/msg/Estimate",
    "markers": "visualization_msgs/msg/MarkerArray",
    "joint_state": "sensor_msgs/msg/JointState",
    "odometry": "nav_msgs/msg/Odometry",
    **dict.fromkeys(("input", "output", "truth"), "descest_ros/msg/Sample"),
}
SERVICES = {
    "estimator_node/reset": "std_srvs/srv/Trigger",
    "estimator_node/set_state": "descest_ros/srv/SetState",
    "estimator_node/change_state": "lifecycle_msgs/srv/ChangeState",
    "design_node/redesign": "std_srvs/srv/Trigger",
}


@pytest.fixture
def stored(tmp_path):
    """A copy, since SQLite leaves files beside a bag."""
    return shutil.copytree(STORED, tmp_path / "stored")


def table(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@pytest.mark.parametrize(("name", "arguments"), CALLS.items())
def test_every_function_takes_its_arguments_by_place_and_by_name(name, arguments):
    function = minimax if name.startswith("minimax.") else de
    for part in name.removeprefix("minimax.").split("."):
        function = getattr(function, part)
    placed, _, named = (names.split() for names in arguments.partition("*"))
    signature = inspect.signature(function)
    assert list(signature.parameters)[: len(placed)] == placed
    signature.bind(*placed, **dict.fromkeys(named))
    signature.bind(**dict.fromkeys(placed + named))


def test_every_object_has_its_attributes():
    model = de.load_model(STORED / "model.yaml")
    record, design = de.simulate(model, 3), de.design(model.replace(period=0.01), "kalman")
    track = design.run(record.inputs, record.outputs)
    result = minimax.static([[1]], [[1]], [0], [1], process=[1], measurement=[1])
    for found, names in (
        (model, MODEL_KEYS + " fingerprint"),
        (record, "time inputs outputs states"),
        (design, "model estimator options states kind half_widths figures notes"),
        (track, ESTIMATE),
        (track[0], ESTIMATE + " guaranteed"),
        (result, "value a_priori a_posteriori used"),
    ):
        assert not [name for name in names.split() if not hasattr(found, name)]
    kinds = de.Model, de.Design, de.Estimator, de.Track, de.Estimate, minimax.Result
    assert all(map(isinstance, (model, design, design.start(), track, track[0], result), kinds))
    assert all(issubclass(each, de.DescestError) for each in (de.ModelError, de.DataError))
    assert all(issubclass(each, de.DesignError) for each in (de.InfeasibleError, de.SolverError))
    assert issubclass(de.DesignError, de.DescestError)


@pytest.mark.parametrize(("command", "flags"), OFFERED["flags"].items())
def test_every_flag_is_there(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_json_results_keep_their_keys(descest, stored):
    model = stored / "model.yaml"
    for command, *more in (
        ("check",),
        ("design", "-e", "zonotope"),
        ("simulate", "-o", "x.csv"),
        ("replay", stored / "run.csv", "-e", "exact"),
    ):
        assert set(OFFERED["json"][command]) <= descest(command, model, *more).keys()


@pytest.mark.parametrize(("name", "fingerprint"), OFFERED["bundled"].items())
def test_designs_stored_for_a_bundled_model_still_fit_it(name, fingerprint):
    assert de.load_model(name).fingerprint == fingerprint


def test_messages_keep_their_fields_in_order():
    kinds = msg.Design, msg.Estimate, msg.Sample, srv.SetState.Request, srv.SetState.Response
    for kind in kinds:
        fields = OFFERED["messages"][kind.__name__]
        assert list(kind.get_fields_and_field_types().items()) == list(fields.items())
    assert (msg.Estimate.COVARIANCE, msg.Estimate.ELLIPSOID, msg.Estimate.BOX) == (0, 1, 2)


def test_the_nodes_keep_their_parameters_topics_and_services(graph, stored):
    model = {"model": str(stored / "model.yaml")}
    standard = {"odometry.x": "position", "joint_state.name": ["j"], "simulated": True}
    given = {
        "design": {**model, "estimator": "kalman"},
        "estimator": {**model, **standard},
        "simulator": {**model, "wait_for_subscribers": 9},
        "player": {**model, "bag": str(stored / "bag"), "wait_for_subscribers": 9},
    }
    for node, parameters in given.items():
        graph.start(node, **parameters)
    for node, defaults in OFFERED["parameters"].items():
        found = graph.call(GetParameters, f"{node}_node/get_parameters", names=list(defaults))
        expected = [
            value if value != [] else [""] for value in {**defaults, **given[node]}.values()
        ]
        assert list(map(parameter_value_to_python, found.values)) == expected
    for topic, kind in TOPICS.items():
        publishers = graph.wait(lambda t=topic: graph.node.get_publishers_info_by_topic(t))
        assert {each.topic_type for each in publishers} == {kind}
    services = dict(graph.node.get_service_names_and_types())
    assert all(services[f"{graph.namespace}/{name}"] == [kind] for name, kind in SERVICES.items())
    assert graph.diagnosis().hardware_id == "descest_ros"


@pytest.mark.parametrize("data", ["bag", "run.csv"])
@pytest.mark.parametrize("name", OFFERED["options"])
def test_a_stored_design_runs_the_stored_model_on_the_stored_data(descest, stored, name, data):
    options = de.load_design(stored / f"{name}.json").options
    assert OFFERED["options"][name].keys() <= options.keys()
    result = descest(
        "replay", stored / "model.yaml", stored / data, "--design", stored / f"{name}.json",
        "-o", stored / "now.csv",
    )  # fmt: skip
    assert (result["steps"], result["consistency"], result["coverage"]) == (20, 1, 1)
    then, now = table(stored / f"{name}.csv"), table(stored / "now.csv")
    assert list(now) == list(then)
    for state in ("position", "speed", "load"):
        old, new = (
            each[f"{state}_hi"].astype(float) - each[f"{state}_lo"].astype(float)
            for each in (then, now)
        )
        # Lucky data narrow single steps, and which those are depends on the method.
        assert new.mean() <= 1.05 * old.mean() and new[10:].mean() <= 1.05 * old[10:].mean()
        if "kalman" in name:
            np.testing.assert_allclose(now[state].astype(float), then[state].astype(float), 1e-9)


def test_a_stored_bag_of_estimates_opens_whole(stored):
    bag = Bag(stored / "estimates.mcap")
    assert bag.counts == {"/estimate": 20, "/markers": 20}
    uppers = [message.upper[0] for _, _, message in bag.messages(["/estimate"], print)]
    assert uppers == table(stored / "zonotope.csv")["position_hi"].astype(float).tolist()
