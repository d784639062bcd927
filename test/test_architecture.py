import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import descest_ros as de
from descest_ros.estimators.catalogue import FAMILIES

ROOT = Path(__file__).parents[1]
#: A part may import only from parts that come before it.
ORDER = [
    "errors", "files", "model", "estimators", "simulation", "synthesis", "streams", "messages",
    "recordings", "evaluation", "minimax", "nodes", "cli",
]  # fmt: skip
ONLY_IN = {
    "rclpy": "nodes",
    "cvxpy": "estimators",
    "plotly": "evaluation",
    "matplotlib": None,
    "rosbags": "recordings",
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for part in ORDER
    for path in [*ROOT.glob(f"descest_ros/{part}/**/*.py"), *ROOT.glob(f"descest_ros/{part}.py")]
}
NODES = {name: list(ast.walk(ast.parse(path.read_text()))) for name, path in SOURCES.items()}


def imports(module):
    """Also those within functions."""
    for node in NODES[module]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCES else node.module


def loaded_by(code):
    listing = subprocess.check_output(
        [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"], text=True
    )
    return set(listing.split())


def test_imports_run_one_way():
    for module in SOURCES:
        part = module.split(".")[1]
        allowed = ORDER[: ORDER.index(part) + 1] + ["msg", "srv"] * (part == "nodes")
        for top, *rest in (name.split(".") for name in imports(module)):
            assert ONLY_IN.get(top, part) == part, (module, top)
            assert top != "descest_ros" or not rest or rest[0] in allowed, (module, rest)


def test_there_is_no_import_circle():
    graph = {module: set(imports(module)) & SOURCES.keys() for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_what_the_estimators_share_knows_none_of_them():
    folders = tuple(f"{family.package}." for family in FAMILIES.values())
    for module in (name for name in SOURCES if not f"{name}.".startswith(folders)):
        if module.split(".")[1:3] in (["estimators", "core"], ["estimators", "offline"]):
            assert not [name for name in imports(module) if f"{name}.".startswith(folders)]


def test_no_object_calls_anothers_private_method():
    found = [
        (module, node.lineno)
        for module, nodes in NODES.items()
        for node in nodes
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
        if re.fullmatch(r"_(?!_|replace$|asdict$).*", node.func.attr)  # Those are a named tuple's.
        if ast.unparse(node.func.value) not in ("self", "cls", "super()")
    ]
    assert not found


def test_no_message_is_passed_as_any():
    names = ("message", "request", "response", "header")
    arguments = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.arg))
    assert not [
        a.lineno for a in arguments if a.arg in names and ast.unparse(a.annotation) == "Any"
    ]


def test_a_folder_is_small_and_an_estimators_says_which_file_does_what():
    for folder in {path.parent for path in SOURCES.values()}:
        assert len(list(folder.glob("[!_]*.py"))) <= 12, folder
    for family in FAMILIES.values():
        opening = SOURCES[family.package]
        listed = re.findall(r"^    (\w+\.py) ", opening.read_text(), re.MULTILINE)
        assert sorted(listed) == sorted(path.name for path in opening.parent.glob("[!_]*.py"))


def test_help_loads_nothing_heavy():
    code = "from descest_ros.cli.main import parser; parser().format_help()"
    assert not loaded_by(code) & {"cvxpy", "rclpy", "numpy"}


def test_an_estimator_node_with_a_design_file_needs_no_solver_plot_or_bag_library(tmp_path):
    de.design(de.load_model("three_state"), "ellipsoid").save(tmp_path / "d.json")
    code = (
        f"import rclpy; rclpy.init(args=['--ros-args', '-p', 'design_file:={tmp_path}/d.json'])\n"
        "from descest_ros.nodes.estimator.node import EstimatorNode; EstimatorNode().destroy_node()"
    )
    assert not loaded_by(code) & {"cvxpy", "plotly", "rosbags"}


def test_the_package_has_one_version():
    assert (
        re.search("<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
        == de.__version__
    )
