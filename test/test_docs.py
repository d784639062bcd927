"""The manual's examples run, and what it lists is what there is."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest

from descest_ros.cli.main import main
from descest_ros.estimators.catalogue import FAMILIES
from descest_ros.model.file.reader import bundled_models
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.parameters import ros_name

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path.read_text() for path in sorted(ROOT.glob("docs/*.md"))}
EXAMPLE = re.compile(r"^```(sh|yaml|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if EXAMPLE.search(text)])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in EXAMPLE.findall(PAGES[page]):
        if language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "descest" and main(arguments) == 0, arguments


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("estimators", [*FAMILIES, *(key for row in FAMILIES.values() for key in row.options)]),
        ("model", bundled_models()),
        ("nodes", [ros_name(field.name) for field in dataclasses.fields(EstimatorParameters)]),
    ],
)
def test_every_name_is_documented(page, names):
    assert not [name for name in names if f"`{name}`" not in PAGES[page]]


def test_every_link_and_test_that_is_named_exists():
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", path.read_text()):
            assert (path.parent / target).exists(), (path, target)
    tests = "".join(path.read_text() for path in ROOT.glob("test/**/*.py"))
    assert not [
        name
        for name in re.findall(r"`(test_\w+)`", PAGES["mathematics"])
        if f"def {name}(" not in tests
    ]
