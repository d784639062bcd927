import ast
import re
import subprocess
import sys
from pathlib import Path

import descest_ros as de

ROOT = Path(__file__).parents[1]
#: A part may import only from parts that come before it.
ORDER = [
    "errors",
    "files",
    "model",
    "estimators",
    "simulation",
    "synthesis",
    "streams",
    "evaluation",
    "minimax",
    "nodes",
    "cli",
]
ONLY_IN = {
    "rclpy": "nodes",
    "cvxpy": "synthesis",
    "matplotlib": "evaluation",
    "rosbags": "evaluation",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


def loaded_by(code):
    listing = subprocess.check_output(
        [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"], text=True
    )
    return set(listing.split())


def test_imports_run_one_way():
    for place, part in enumerate(ORDER):
        for path in [*ROOT.glob(f"descest_ros/{part}/*.py"), *ROOT.glob(f"descest_ros/{part}.py")]:
            for top, *rest in imports(path):
                assert ONLY_IN.get(top, part) == part, (path, top)
                if top == "descest_ros" and rest:
                    assert rest[0] in ORDER[: place + 1] + ["msg", "srv"] * (part == "nodes"), (
                        path,
                        rest,
                    )


def test_help_loads_nothing_heavy():
    code = "from descest_ros.cli.main import parser; parser().format_help()"
    assert not loaded_by(code) & {"cvxpy", "rclpy", "numpy"}


def test_an_estimator_node_with_a_design_file_needs_no_solver_plot_or_bag_library(tmp_path):
    de.design(de.load_model("three_state"), "ellipsoid").save(tmp_path / "d.json")
    code = (
        f"import rclpy; rclpy.init(args=['--ros-args', '-p', 'design_file:={tmp_path}/d.json'])\n"
        "from descest_ros.nodes.estimator import EstimatorNode; EstimatorNode().destroy_node()"
    )
    assert not loaded_by(code) & {"cvxpy", "matplotlib", "rosbags"}


def test_the_package_has_one_version():
    assert (
        re.search("<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
        == de.__version__
    )
