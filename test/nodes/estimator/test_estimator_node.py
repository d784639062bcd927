"""One estimator node, driven by the test over DDS."""

import dataclasses
import math
import os
import re

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from support.compiled import Installation
from support.ros import SECOND, assert_estimates_hold, column, stamp_of, stamped

import descest_ros as de
from descest_ros.model.file.reader import NODE_PARAMETERS
from descest_ros.msg import Estimate, Sample
from descest_ros.nodes.design import DesignParameters
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.parameters import ros_name
from descest_ros.nodes.player import PlayerParameters
from descest_ros.nodes.simulator import SimulatorParameters
from descest_ros.srv import SetState

MODEL = de.load_model("three_state")
RECORD = de.simulate(MODEL, 200, seed=1, noise="vertex")
PATIENT = {"latency": 30}  # The test, not the clock, decides when a step happens.


def stored(tmp_path, model, name, **options):
    de.design(model, name, **options).save(tmp_path / f"{name}.json")
    return str(tmp_path / f"{name}.json")


class Plant:
    def __init__(self, graph, listeners=1):
        self.graph = graph
        self.publishers = [
            graph.publisher(Sample, topic, listeners=listeners) for topic in ("input", "output")
        ]
        graph.diagnosis()

    def send(self, steps, bias=0.0, wait=True):
        expected = len(self.graph.estimates) + len(steps)
        for k in steps:
            values = RECORD.inputs[k], RECORD.outputs[k] + [bias, 0]
            for publisher, names, value in zip(
                self.publishers, (MODEL.inputs, MODEL.outputs), values, strict=True
            ):
                publisher.publish(
                    stamped(Sample(name=names, value=value.tolist()), (100 + k) * SECOND // 10)
                )
        if wait:
            self.graph.wait(lambda: len(self.graph.estimates) >= expected)
        return self.graph.estimates[-len(steps) :]


def test_the_life_of_a_design(graph):
    """The design node is late, finds nothing, has another model, designs twice, and dies."""
    graph.start("estimator", model="three_state", **PATIENT)
    plant = Plant(graph)
    plant.send(range(10), wait=False)
    graph.diagnosis("waiting for a design")
    unstable = {"A": [2], "C": [0], "box.process": [1], "box.measurement": [1]}
    graph.start("design", ["-r", "__node:=hopeless"], estimator="ellipsoid", **unstable)
    graph.diagnosis("mode at 2")
    designer = graph.start("design", model="three_state", estimator="ellipsoid")
    graph.wait(lambda: len(graph.estimates) == 10)

    def redesign(**changes):
        changed = [Parameter(key, value=value).to_parameter_msg() for key, value in changes.items()]
        graph.call(SetParameters, "design_node/set_parameters", parameters=changed)
        return graph.call(Trigger, "design_node/redesign")

    assert "unknown estimator" in redesign(estimator="none").message
    assert redesign(estimator="kalman", model="uncertain").success
    graph.wait(lambda: "for another model" in graph.children[0].output)
    assert plant.send(range(10, 20))[-1].kind == Estimate.ELLIPSOID
    assert redesign(estimator="zonotope", model="three_state").success
    graph.wait(lambda: "running zonotope" in graph.children[0].output)
    designer.process.kill()
    assert plant.send(range(20, 30))[0].kind == Estimate.BOX
    assert_estimates_hold(graph.estimates, RECORD.states[:30])
    assert np.isfinite(column(graph.estimates, "upper")).all()


def test_faults_loops_and_services(graph, tmp_path):
    node = graph.start(
        "estimator", design_file=stored(tmp_path, MODEL, "zonotope"), latency=0.5, timeout=60
    )
    plant = Plant(graph)
    first = plant.send(range(30))
    assert plant.send([30], bias=math.nan)[0].guaranteed
    flagged = plant.send([31], bias=20)[0]
    assert (flagged.status, flagged.guaranteed, flagged.conflicts) == (
        "inconsistent",
        False,
        ["y1"],
    )
    after = plant.send(range(32, 60))
    assert after[0].status == "recovering" and not after[0].guaranteed
    assert_estimates_hold(after[-10:], RECORD.states[50:60])
    graph.wait(lambda: "contradict the model (y1)" in node.output)

    np.testing.assert_array_equal(column(plant.send(range(30)), "upper"), column(first, "upper"))
    assert "time jumped back" in node.output

    assert not graph.call(SetState, "estimator_node/set_state", state=[1.0]).success
    assert graph.call(
        SetState,
        "estimator_node/set_state",
        state=RECORD.states[30].tolist(),
        half_widths=[0.01] * 3,
    ).success
    pinned = plant.send([30])
    assert_estimates_hold(pinned, RECORD.states[30])
    assert np.all(column(pinned, "upper") - column(pinned, "lower") < 0.0201)
    assert graph.call(Trigger, "estimator_node/reset").success
    assert plant.send([31])[0].status == "inconsistent"  # The plant has left the initial set.

    figures = {entry.key: entry.value for entry in graph.diagnosis().values}
    assert (
        figures["steps"] == "92" and {"dropped late", "latency (s)", "consistency"} < figures.keys()
    )
    described = graph.call(
        DescribeParameters, "estimator_node/describe_parameters", names=["latency"]
    )
    assert "late message" in described.descriptors[0].description
    # A robot may have only NumPy, SciPy and PyYAML.
    with open(f"/proc/{node.process.pid}/maps") as maps:
        assert not [
            line
            for line in maps
            if any(f"/{name}" in line for name in ("cvxpy", "matplotlib", "apsw"))
        ]


def test_lifecycle_and_a_new_design_file(graph, tmp_path):
    graph.start(
        "estimator", design_file=stored(tmp_path, MODEL, "zonotope"), autostart=False, **PATIENT
    )
    assert graph.diagnosis("unconfigured").level == DiagnosticStatus.WARN

    def change(*transitions):
        for name in transitions:
            transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
            assert graph.call(
                ChangeState, "estimator_node/change_state", transition=transition
            ).success

    for number in (Transition.TRANSITION_ACTIVATE, Transition.TRANSITION_CLEANUP, 99):
        request = {"transition": Transition(id=number)}
        assert not graph.call(ChangeState, "estimator_node/change_state", **request).success
    change("CONFIGURE", "CLEANUP", "CONFIGURE", "ACTIVATE")
    plant = Plant(graph)
    plant.send(range(10))
    change("DEACTIVATE")
    graph.wait(lambda: not plant.publishers[1].get_subscription_count())
    plant.send(range(10, 40), wait=False)
    change("ACTIVATE")
    graph.wait(lambda: all(publisher.get_subscription_count() for publisher in plant.publishers))
    assert_estimates_hold(plant.send(range(40, 50)), RECORD.states[40:50])
    for path, taken in (
        (str(tmp_path / "absent.json"), False),
        (stored(tmp_path, MODEL, "kalman"), True),
    ):
        changed = [Parameter("design_file", value=path).to_parameter_msg()]
        assert (
            graph.call(SetParameters, "estimator_node/set_parameters", parameters=changed)
            .results[0]
            .successful
            == taken
        )
    assert plant.send([50])[0].kind == Estimate.COVARIANCE and len(graph.estimates) == 21


def test_estimators_side_by_side_with_standard_outputs_and_a_gate(graph, tmp_path):
    standard = {
        "joint_state.name": ["j"],
        "joint_state.position": ["x2"],
        "odometry.x": "x1",
        "odometry.yaw": "x3",
        **PATIENT,
    }
    graph.start("estimator", design_file=stored(tmp_path, MODEL, "kalman", gate=0.999), **standard)
    renames = [
        "__node:=other",
        "estimate:=other/estimate",
        "odometry:=other/odometry",
        "joint_state:=other/joints",
    ]
    graph.start(
        "estimator",
        [x for name in renames for x in ("-r", name)],
        design_file=stored(tmp_path, MODEL, "zonotope"),
        **standard,
    )
    joints, odometry, guaranteed, boxes = (
        graph.listen(*pair)
        for pair in (
            (JointState, "joint_state"),
            (Odometry, "odometry"),
            (Odometry, "other/odometry"),
            (Estimate, "other/estimate"),
        )
    )
    plant = Plant(graph, listeners=2)
    graph.diagnosis()
    last = plant.send(range(5))[-1]
    graph.wait(lambda: len(joints) == len(odometry) == len(guaranteed) == len(boxes) == 5)
    assert (
        joints[-1].position[0] == last.state[1]
        and odometry[-1].pose.pose.position.x == last.state[0]
    )
    assert (
        odometry[-1].pose.covariance[5] == last.shape[2] and odometry[-1].pose.covariance[7] > 1e6
    )
    pose, bound = guaranteed[-1].pose.covariance.reshape(6, 6), boxes[-1]
    corner = np.abs(np.array([bound.upper, bound.lower]) - bound.state).max(axis=0)[[0, 2]]
    assert 8 < corner @ np.linalg.solve(pose[np.ix_([0, 5], [0, 5])], corner) <= 9
    assert np.linalg.eigvalsh(pose).min() > 0 and pose[1, 1] > 1e6
    gated = plant.send(range(5, 25), bias=30)
    assert {m.status for m in gated} == {"rejected"} and min(m.statistic for m in gated) > 100
    graph.wait(lambda: len(guaranteed) > 5 and len(boxes) > 5)
    assert boxes[5].status == "inconsistent" and guaranteed[5].pose.covariance[0] > 1e6
    graph.wait(lambda: "the gate keeps rejecting samples (y1" in graph.children[0].output)


def test_a_model_in_parameters_with_sim_time_joint_names_and_no_header(graph, tmp_path):
    keys = {
        "period": 1, "states": ["x"], "inputs": ["u"], "outputs": ["y"],
        "A": [1], "B": [1], "C": [1], "box.process": [1], "box.measurement": [0.5],
        "signals.u.topic": "push", "signals.u.field": "data",
        "signals.y.topic": "joints", "signals.y.field": "position[wheel]",
    }  # fmt: skip
    graph.start("design", estimator="zonotope", **keys)
    node = graph.start(
        "estimator", ["-r", "/clock:=clock", "-r", "joints:=real_joints"], use_sim_time=True, **keys
    )
    clock, push, joints = (
        graph.publisher(*pair)
        for pair in ((Clock, "clock"), (Float64, "push"), (JointState, "real_joints"))
    )
    current = graph.listen(Estimate, "current_estimate")
    graph.diagnosis("use_sim_time is set, but nothing comes on /clock")
    graph.diagnosis("no message yet")

    def set_time(seconds):
        message = Clock()
        message.clock.sec = seconds
        clock.publish(message)
        graph.pause(0.3)

    set_time(50)
    push.publish(Float64(data=2.0))
    joints.publish(stamped(JointState(name=["arm"], position=[9.0]), 50 * SECOND))
    joints.publish(stamped(JointState(name=["arm", "wheel"], position=[9.0, 4.0]), 50 * SECOND))
    graph.wait(lambda: graph.estimates)
    set_time(58)
    graph.diagnosis("real_joints is quiet")
    assert [stamp_of(message) // SECOND for message in graph.estimates] == [50]
    assert [stamp_of(message) // SECOND for message in current] == [50, 58]
    np.testing.assert_allclose(column(current, "upper")[:, 0], [4.5, 4.5 + 3 * 8])
    assert node.output.count("has no stamp") == 1


def test_a_qos_mismatch_reaches_the_diagnostics(graph, tmp_path):
    override = {f"qos_overrides.{graph.namespace}/output.subscription.reliability": "reliable"}
    graph.start(
        "estimator",
        design_file=stored(tmp_path, MODEL, "kalman"),
        reliability="best_effort",
        **override,
    )
    for topic in ("input", "output"):
        graph.publisher(Sample, topic, qos_profile_sensor_data, listeners=0)
    found = graph.diagnosis("output: QoS mismatch")
    assert found.level == DiagnosticStatus.ERROR and "input: QoS" not in found.message


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("estimator", {}, "no model"),
        ("estimator", {"model": "three_state", "latencey": 1}, "did you mean 'latency'"),
        ("estimator", {"model": "three_state", "markers.states": ["x9"]}, "unknown state 'x9'"),
        ("design", {"model": "three_state", "box.proces": [1]}, "did you mean 'process'"),
        ("simulator", {"model": "three_state", "seed": 1.5}, "whole number"),
    ],
)
def test_a_bad_parameter_exits_2_with_one_message(graph, node, parameters, words):
    child = graph.start(node, **parameters)
    assert child.process.wait(30) == 2
    assert words in child.output and "Traceback" not in child.output


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("markers.states:=[]", "markers.states: ROS cannot pass an empty list"),
        ("markers.states:=[y]", "put a name such as y, n, on or off in quotes"),
        ("states:=[x, y, z]", "['x', 'y'] for [x, y]"),
        ("box.process:=[0, 0.1, 1]", "[0.0, 0.1] for [0, 0.1]"),
        ("qos_overrides.NS/output.subscription.reliability:=relaible", "did you mean 'reliable'"),
        ("qos_overrides.NS/output.subscription.dept:=5", "did you mean 'depth'"),
    ],
)
def test_what_ros_misreads_gets_one_message_that_says_what_to_write(graph, rule, words):
    rule = rule.replace("NS", graph.namespace)
    child = graph.start("estimator", ["-p", rule], model="three_state")
    assert child.process.wait(30) == 2
    assert words in child.output and "Traceback" not in child.output


def test_ctrl_c_during_a_design_exits_0_and_leaves_no_broken_file(graph, tmp_path):
    child = graph.start(
        "design",
        model="three_state",
        estimator="ellipsoid",
        classic=True,
        design_file=str(tmp_path / "d.json"),
    )
    graph.wait(
        lambda: ("design_node", graph.namespace) in graph.node.get_node_names_and_namespaces()
    )
    assert child.stop() == 0 and "Traceback" not in child.output
    assert all(de.load_design(path) for path in tmp_path.iterdir())


def test_a_parameter_file_may_hold_every_nodes_parameters():
    records = DesignParameters, EstimatorParameters, SimulatorParameters, PlayerParameters
    assert {
        ros_name(f.name).partition(".")[0] for record in records for f in dataclasses.fields(record)
    } <= NODE_PARAMETERS


def test_equations_as_parameters(graph):
    keys = {
        "period": 0.1, "states": ["x"], "equations": ["next(x) = x + step +- 0.01"],
        "measurements.z": "x +- 0.5", "measurements.a": "2 * x +- 9", "parameters.step": 1,
        "initial.x": "0 +- 0.1", "limits.x": [-9, 9], "units.x": "m",
    }  # fmt: skip
    graph.start("design", estimator="zonotope", **keys)
    graph.start("estimator", **keys, **PATIENT)
    publisher = graph.publisher(Sample, "output")
    graph.diagnosis("no message yet")
    for k in range(3):
        publisher.publish(stamped(Sample(name=["a", "z"], value=[2.0 * k, k]), SECOND + k * 10**8))
    graph.wait(lambda: len(graph.estimates) == 3)
    np.testing.assert_allclose(column(graph.estimates, "upper")[:, 0], [0.1, 1.11, 2.12], atol=1e-6)


def test_no_message_is_lost_while_a_damaged_step_is_compiled_again(graph, tmp_path, monkeypatch):
    pytest.importorskip("numba")
    installation = Installation(tmp_path)
    installation.file_of("interval").write_bytes(b"")
    installation.use(monkeypatch)
    box = {"process": 0, "initial": 0}
    counter = de.Model(period=0.005, A=[[1]], B=[[1]], box=box)
    de.design(counter, "interval", window=2).save(tmp_path / "d.json")
    node = graph.start("estimator", design_file=str(tmp_path / "d.json"), queue_depth=200)
    publisher, sent = graph.publisher(Sample, "input"), []
    graph.diagnosis("compiling the steps of interval")
    while "running interval" not in node.output:
        assert node.process.poll() is None, node.output
        sent.append(float(len(sent) % 7))
        publisher.publish(stamped(Sample(name=["u1"], value=sent[-1:]), len(sent) * SECOND // 200))
        graph.pause(0.005)
    end = len(sent) * SECOND // 200
    last = graph.wait(lambda: next((m for m in graph.estimates[-1:] if stamp_of(m) == end), None))
    assert len(sent) > 200 and last.guaranteed
    np.testing.assert_allclose([last.lower[0], last.upper[0]], sum(sent[:-1]), atol=1e-3)
    assert installation.file_of("interval").stat().st_size > 0


@pytest.mark.parametrize(("model", "is_too_slow"), [("arm", True), ("husky", False)])
def test_without_numba_one_message_gives_the_step_the_period_and_the_cure(
    graph, tmp_path, monkeypatch, model, is_too_slow
):
    design = de.design(de.load_model(model), None if is_too_slow else "kalman")
    design.save(tmp_path / "d.json")
    (tmp_path / "numba.py").write_text("raise ImportError('it is not installed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    node = graph.start("estimator", design_file=str(tmp_path / "d.json"))
    report = graph.diagnosis("no message yet")
    text = {pair.key: pair.value for pair in report.values}["uncompiled"]
    period = f"{1e3 * design.model.period:g}"
    assert re.search(rf"takes [\d.]+ ms, and the period is {period} ms", text)
    assert "pip install numba && descest compile" in text
    assert (text in report.message) == is_too_slow
    graph.diagnosis()
    assert node.output.count("Numba") == 1 and text in node.output
